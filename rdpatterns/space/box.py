"""The domain and its grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import Error, no_more_keywords, whole_number
from ..formulas.parser import positive
from ..tomlfile import plain
from .boundary import AXES, Condition, Rule, condition_on, read_rules
from .domain import Measures
from .lattice import Lattice


def _per_axis(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return list(value) if several else [value]


@dataclass(frozen=True, init=False, eq=False)
class Box:
    """The box (0, Lx) × (0, Ly) × (0, Lz), with 1 to 3 axes, cut into equal cells.

    Fields are sampled at the cell centres, and stored with the axes reversed: (z, y, x).

    Args:
        size: The side lengths, x first. Numbers, or text such as "16*pi".
        cells: The cell counts, x first, or one count for every axis. If left out, `simulate`
            chooses them from the model.
        boundary: "neumann", for zero flux; "periodic"; "outflow"; {"dirichlet": value};
            {"flux": inward flux}; or {"robin": {"rate": h, "value": g}}, for an inward flux of
            h (g - u). Or a dict that gives those by axis ("x"), by side ("x-", "x+") or by
            species, nested in any order. What it leaves out has zero flux.
        mask: The habitat, as a condition on the coordinates, an array or a file. Its edge has
            zero flux, and results are NaN outside it.
    """

    size: tuple[float, ...]
    cells: tuple[int, ...]
    boundary: Any
    mask: Any
    rules: tuple[Rule, ...] = field(repr=False)

    def __init__(
        self,
        size: float | str | Sequence[float | str],
        cells: int | Sequence[int] | None = None,
        boundary: Any = "neumann",
        mask: Any = None,
        **unknown: object,
    ) -> None:
        no_more_keywords(unknown, Box.__init__)
        sides = [positive(side, "box size") for side in _per_axis(size)]
        counts = [] if cells is None else _per_axis(cells)
        if not isinstance(size, list | tuple | np.ndarray):
            sides *= max(1, len(counts))
        if not isinstance(cells, list | tuple | np.ndarray):
            counts *= len(sides)
        if not 1 <= len(sides) <= 3:
            raise Error(f"A box has 1 to 3 sides, and this one has {len(sides)}.")
        if cells is not None and len(counts) != len(sides):
            raise Error(
                f"The box has {len(sides)} sizes and {len(counts)} cell counts. "
                "Give one of each per axis."
            )
        rules = tuple(read_rules(boundary))
        if beyond := [rule.axis for rule in rules if (rule.axis or 0) >= len(sides)]:
            raise Error(f"boundary: the box has no axis {AXES[beyond[0] or 0]}.")
        object.__setattr__(self, "size", tuple(sides))
        object.__setattr__(self, "cells", tuple(whole_number(n, "cells", 1) for n in counts))
        named = rules[0].condition.kind if isinstance(boundary, str) else plain(boundary)
        self.__dict__.update(boundary=named, rules=rules, mask=mask)

    def _key(self) -> tuple[Any, ...]:
        mask = self.mask if isinstance(self.mask, str) else id(self.mask)
        return self.size, self.cells, self.rules, mask

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def condition(self, species: str | None, axis: int, side: int) -> Condition:
        return condition_on(self.rules, species, axis, side)

    def kinds(self, species: Sequence[str]) -> tuple[str, ...]:
        """The kind of boundary along each axis, x first. Empty for one that has several."""
        kinds = (
            {self.condition(name, axis, side).kind for name in species for side in (0, 1)}
            for axis in range(self.ndim)
        )
        return tuple(found.pop() if len(found) == 1 else "" for found in kinds)

    def conditions(self, species: str) -> tuple[tuple[Condition, ...], ...]:
        """Per axis, x first, the conditions at 0 and at L."""
        axes = range(self.ndim)
        return tuple(tuple(self.condition(species, a, side) for side in (0, 1)) for a in axes)

    def layout(self, species: Sequence[str]) -> Lattice:
        for index, axis in enumerate(self.axes):
            sides = (side for name in species for side in self.conditions(name)[index])
            if len({side.kind == "periodic" for side in sides}) > 1:
                raise Error(
                    f"boundary: if {axis} is periodic, it is so on both sides, for every species."
                )
        return Lattice(self.shape, self.kinds(species)[::-1], self.mask is not None)

    def measures(self, mask: np.ndarray | None, dtype: Any) -> Measures:
        return {"spacing": np.array(self.spacing, dtype), "mask": mask}

    def lengths(self) -> dict[str, float]:
        """The side lengths, by the names that formulas know them by."""
        return {f"L{axis}": side for axis, side in zip(self.axes, self.size, strict=True)}

    @property
    def ndim(self) -> int:
        return len(self.size)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.ndim]

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of a field's array axes."""
        return self.axes[::-1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field."""
        return self.cells[::-1]

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(side / n for side, n in zip(self.size, self.cells, strict=True))

    def centres(self) -> dict[str, np.ndarray]:
        """The cell centres along each axis."""
        rows = zip(self.axes, self.cells, self.spacing, strict=True)
        return {axis: (np.arange(n) + 0.5) * h for axis, n, h in rows}

    def mesh(self) -> dict[str, np.ndarray]:
        """The cell centres, shaped to broadcast against a field."""
        centres = self.centres().items()
        return {axis: c.reshape((-1,) + (1,) * i) for i, (axis, c) in enumerate(centres)}

    def with_cells(self, cells: int | Sequence[int]) -> Box:
        return Box(self.size, cells, self.boundary, self.mask)

    def to_dict(self) -> dict[str, Any]:
        """The [box] table of a run file."""
        sides = {"size": self.size, "cells": self.cells or None, "boundary": self.boundary}
        return sides if self.mask is None else {**sides, "mask": self.mask}

    def __str__(self) -> str:
        text = " × ".join(f"{side:.6g}" for side in self.size)
        return f"{text} with {' × '.join(map(str, self.cells))} cells" if self.cells else text


def as_box(box: object) -> Box:
    if not isinstance(box, Box):
        raise Error(f"Expected a box, as in rd.Box(size=(50, 50), cells=128), not {box!r:.60}.")
    return box

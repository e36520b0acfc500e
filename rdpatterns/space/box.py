"""The domain and its grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import Error, choice, no_more_keywords, whole_number
from ..model.parser import positive

AXES = ("x", "y", "z")
_BOUNDARIES = ("neumann", "zero-flux", "no-flux")


def _per_axis(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return list(value) if several else [value]


@dataclass(frozen=True, init=False)
class Box:
    """The box (0, Lx) × (0, Ly) × (0, Lz), with 1 to 3 axes, cut into equal cells.

    Fields are sampled at the cell centres, and stored with the axes reversed: (z, y, x).

    Args:
        size: The side lengths, x first. Numbers, or text such as "16*pi".
        cells: The cell counts, x first, or one count for every axis. If left out, `simulate`
            chooses them from the model.
        boundary: "neumann", for zero flux through every side.
    """

    size: tuple[float, ...]
    cells: tuple[int, ...]
    boundary: str

    def __init__(
        self,
        size: float | str | Sequence[float | str],
        cells: int | Sequence[int] | None = None,
        boundary: str = "neumann",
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
        choice(boundary, _BOUNDARIES, "boundary")
        object.__setattr__(self, "size", tuple(sides))
        object.__setattr__(self, "cells", tuple(whole_number(n, "cells", 1) for n in counts))
        object.__setattr__(self, "boundary", "neumann")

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
        return Box(self.size, cells, self.boundary)

    def to_dict(self) -> dict[str, Any]:
        """The [box] table of a run file."""
        return {"size": self.size, "cells": self.cells or None, "boundary": self.boundary}

    def __str__(self) -> str:
        text = " × ".join(f"{side:.6g}" for side in self.size)
        return f"{text} with {' × '.join(map(str, self.cells))} cells" if self.cells else text


def as_box(box: object) -> Box:
    if not isinstance(box, Box):
        raise Error(f"Expected a box, as in rd.Box(size=(50, 50), cells=128), not {box!r:.60}.")
    return box

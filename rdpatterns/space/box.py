"""The domain and its grid."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import Error, choice, no_more_keywords, whole_number
from ..formulas.parser import constant, positive
from ..tomlfile import plain
from .boundary import AXES, PAIRS, Condition, Rule, condition_on, read_rules, rules_among
from .domain import Domain, Measures
from .edges import edge_shares
from .lattice import Lattice
from .radial import shell_volumes
from .shapes.shape import Shape


def _per_axis(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return list(value) if several else [value]


def _read_origin(origin: Any, count: int) -> tuple[float, ...]:
    places = [constant(place, "box origin") for place in _per_axis(origin)]
    if not isinstance(origin, list | tuple | np.ndarray):
        places *= count
    if len(places) != count:
        raise Error(
            f"The box has {count} sizes, and its origin {len(places)} coordinates. "
            "Give one of each per axis."
        )
    return tuple(places)


def _read_radial(radial: Any) -> int:
    if str(radial).strip().removesuffix(".0") not in ("2", "3"):
        raise Error(f"radial must be 2, for a disc, or 3, for a ball, not {radial!r:.60}.")
    return int(float(radial))


@dataclass(frozen=True, init=False, eq=False, repr=False)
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
            species, nested in any order. What it leaves out has zero flux. For fourth order there
            are "clamped", "hinged", and the keys "gradient" and "laplacian".
        mask: The habitat, as a condition on the coordinates, an array or a file. Results are NaN
            outside it. Its edge has zero flux, or what the boundary gives under "edge".
        origin: The lower corner, x first. By default 0.
        growth: A formula in t and the parameters, which is 1 at t = 0. It multiplies each side,
            and all positions.
        radial: 2 for a disc and 3 for a ball, on which the fields depend on the radius x alone.
            With an origin above 0 it is an annulus or a shell.
    """

    size: tuple[float, ...]
    cells: tuple[int, ...]
    boundary: Any
    mask: Any
    origin: tuple[float, ...] | None
    growth: str | float | None
    radial: int | None
    rules: tuple[Rule, ...] = field(repr=False)
    _fitted: bool = field(repr=False)

    def __init__(
        self,
        size: float | str | Sequence[float | str],
        cells: int | Sequence[int] | None = None,
        boundary: Any = "neumann",
        mask: Any = None,
        *,
        origin: float | str | Sequence[float | str] | None = None,
        growth: str | float | None = None,
        radial: int | None = None,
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
        named = plain(boundary)
        if isinstance(boundary, str):
            paired = len(rules[0].condition.data()) > 1
            named = choice(boundary, PAIRS, "boundary") if paired else rules[0].condition.kind
        self.__dict__.update(
            boundary=named,
            rules=rules,
            mask=mask,
            origin=None if origin is None else _read_origin(origin, len(sides)),
            growth=growth if isinstance(growth, str | None) else constant(growth, "box growth"),
            radial=None if radial is None else _read_radial(radial),
            _fitted=False,
        )
        if self.radial:
            self._check_radial()

    def _check_radial(self) -> None:
        if self.ndim != 1:
            raise Error(
                f"A radial box has one axis, the radius, and this one has {self.ndim}. Give one "
                "size and one cell count."
            )
        if self.corner[0] < 0:
            raise Error("The origin of a radial box is its inner radius. Make it zero or positive.")
        if any(rule.condition.kind == "periodic" for rule in self.rules):
            raise Error('A radial box cannot be periodic. Use "neumann", for zero flux.')
        closed = Condition("neumann")
        if self._has_centre and any(r.side == 0 and r.condition != closed for r in self.rules):
            raise Error(
                "boundary: the centre of a radial box has no wall. Give the condition at the rim, "
                '"x+", or cut a hole with an origin above 0.'
            )

    @property
    def _has_centre(self) -> bool:
        return bool(self.radial) and self.corner[0] == 0

    def _key(self) -> tuple[Any, ...]:
        mask = self.mask if isinstance(self.mask, str) else id(self.mask)
        return self.size, self.cells, self.rules, mask, self.corner, self.growth, self.radial

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def among(
        self,
        species: Sequence[str],
        complex_fields: Sequence[str] | None = None,
        velocities: Mapping[str, str] | None = None,
    ) -> Box:
        """The box with its rules read for these species. See `boundary.rules_among`."""
        if self._fitted:
            return self
        if complex_fields is None:  # a name that is no species can stand for nothing else
            names = dict.fromkeys(rule.species for rule in self.rules if rule.species)
            complex_fields = [n for n in names if n not in species and f"{n}_imag" in species]
        rules = rules_among(self.rules, species, complex_fields, velocities or {})
        for rule in (rule for rule in rules if rule.edge):
            if self.mask is None:
                raise Error(
                    'boundary: "edge" is the edge of a mask, and the box has none. Give it a mask, '
                    'or write "default" for the walls of the box.'
                )
            if rule.axis is not None or rule.condition.kind == "periodic":
                raise Error(
                    'boundary: the "edge" of a mask has no axes or sides, and cannot be periodic. '
                    "Give one condition for each species. Its values may depend on the place."
                )
        fitted = copy.copy(self)
        fitted.__dict__.update(rules=rules, _fitted=True)
        return fitted

    def condition(self, species: str | None, axis: int, side: int) -> Condition:
        if self._has_centre and side == 0:
            return Condition("neumann")
        return condition_on(self.rules, species, axis, side)

    def kinds(self, species: Sequence[str]) -> tuple[str, ...]:
        """The kind of boundary along each axis, x first. Empty for one that has several."""
        box = self.among(species)
        kinds = (
            {box.condition(name, axis, side).kind for name in species for side in (0, 1)}
            for axis in range(self.ndim)
        )
        return tuple(found.pop() if len(found) == 1 else "" for found in kinds)

    def conditions(self, species: str) -> tuple[tuple[Condition, ...], ...]:
        """Per axis, x first, those on the lower and the upper wall, and on any "edge" likewise."""
        edge = (condition_on(self.rules, species, 0, 0, edge=True),) * 2 * self._edged
        axes = range(self.ndim)
        return tuple((*(self.condition(species, a, side) for side in (0, 1)), *edge) for a in axes)

    @property
    def _edged(self) -> bool:
        return any(rule.edge for rule in self.rules)

    def walls_beside_edge(self, mask: np.ndarray) -> list[str]:
        """The walls that the habitat touches and that have no rule, if its "edge" has one."""
        stated = [(rule.axis, rule.side) for rule in self.rules if not rule.edge]
        return [
            name + "-+"[side]
            for axis, name in enumerate(self.axes * self._edged)
            for side in range(self._has_centre, 2)
            if mask.take(-side, -1 - axis).any()
            and not any(a in (None, axis) and s in (None, side) for a, s in stated)
        ]

    def layout(self, species: Sequence[str]) -> Lattice:
        box = self.among(species)
        for index, axis in enumerate(self.axes):
            sides = (box.condition(name, index, side) for name in species for side in (0, 1))
            if len({side.kind == "periodic" for side in sides}) > 1:
                raise Error(
                    f"boundary: if {axis} is periodic, it is so on both sides, for every species."
                )
        kinds = box.kinds(species)[::-1]
        return Lattice(self.shape, kinds, self.mask is not None, box._edged, self.radial)

    def measures(self, mask: np.ndarray | None, dtype: Any) -> Measures:
        measures = {"spacing": np.array(self.spacing, dtype), "mask": mask}
        if self.origin is not None:
            measures["origin"] = np.array(self.origin, dtype)
        if self._edged and mask is not None:
            # An axis is periodic for all species or for none, so any one tells.
            name = next((rule.species for rule in self.rules if rule.species), None)
            wraps = [self.condition(name, a, 0).kind == "periodic" for a in range(self.ndim)]
            measures["shares"] = edge_shares(mask, self.spacing[::-1], wraps[::-1]).astype(dtype)
        return measures

    def lengths(self) -> dict[str, float]:
        """The side lengths, by the names that formulas know them by."""
        return {f"L{axis}": side for axis, side in zip(self.axes, self.size, strict=True)}

    @property
    def ndim(self) -> int:
        return len(self.size)

    @property
    def dimensions(self) -> int:
        """Those of the space that it stands for: a radial box has one axis for two or three."""
        return self.radial or self.ndim

    @property
    def corner(self) -> tuple[float, ...]:
        """The lower corner, whether or not an origin was given."""
        return self.origin or (0.0,) * self.ndim

    def volumes(self) -> np.ndarray:
        """Those of the cells at t = 0: one number, or one for each cell of a radial box."""
        if not self.radial:
            return np.array(math.prod(self.spacing))
        return shell_volumes(self.centres()["x"], self.spacing[0], self.radial)

    def volume(self, mask: np.ndarray | None = None) -> float:
        """That of the habitat at t = 0. `mask` is true in its cells."""
        inside = True if mask is None else mask
        return float(np.broadcast_to(self.volumes(), self.shape).sum(where=inside))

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
        rows = zip(self.axes, self.cells, self.spacing, self.corner, strict=True)
        return {axis: low + (np.arange(n) + 0.5) * h for axis, n, h, low in rows}

    def mesh(self) -> dict[str, np.ndarray]:
        """The cell centres, shaped to broadcast against a field."""
        centres = self.centres().items()
        return {axis: c.reshape((-1,) + (1,) * i) for i, (axis, c) in enumerate(centres)}

    def with_cells(self, cells: int | Sequence[int]) -> Box:
        return self.replace(cells=cells)

    def replace(self, **arguments: Any) -> Box:
        """A copy with some of the constructor's arguments replaced."""
        return Box(**{**self.to_dict(), **arguments})

    def to_dict(self) -> dict[str, Any]:
        """The [box] table of a run file."""
        sides = {"size": self.size, "cells": self.cells or None, "boundary": self.boundary}
        others = {key: getattr(self, key) for key in ("mask", "origin", "growth", "radial")}
        return sides | {key: value for key, value in others.items() if value is not None}

    def __repr__(self) -> str:
        shown = {"size": 0, "cells": 0, "boundary": 0, "mask": 0} | self.to_dict()
        return f"Box({', '.join(f'{key}={getattr(self, key)!r}' for key in shown)})"

    def __str__(self) -> str:
        text = " × ".join(f"{side:.6g}" for side in self.size)
        return f"{text} with {' × '.join(map(str, self.cells))} cells" if self.cells else text


def fitted(
    domain: Domain,
    species: Sequence[str],
    complex_fields: Sequence[str],
    velocities: Mapping[str, str],
) -> Domain:
    """The domain with its rules read for these species, if it has more than one reading."""
    known = isinstance(domain, Box | Shape)
    return as_region(domain).among(species, complex_fields, velocities) if known else domain


#: What a user may give as the `box` of a run.
Region = Box | Shape


def as_region(box: object) -> Region:
    if not isinstance(box, Box | Shape):
        raise Error(
            f"Expected a box, as in rd.Box(size=(50, 50), cells=128), or a Disc, Sphere, Mesh or "
            f"Network, not {box!r:.60}."
        )
    return box

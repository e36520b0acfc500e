"""Formulas on a wall, for the terms that let species through it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ...formulas.expression import Expr
from ...space.boundary import Condition
from ...space.domain import Wall
from ...space.transform import Array
from .base import Fields, System

HELD = ("dirichlet", "robin")  # the walls that draw a species towards a value


def _between(first: Fields, second: Fields) -> Fields:
    return tuple((a + b) / 2 for a, b in zip(first, second, strict=True))


@dataclass(frozen=True)
class AtWall:
    """One wall, with each species' condition on it, next to some fields at a time."""

    system: System
    axis: int
    wall: Wall
    conditions: tuple[Condition, ...]
    fields: Fields
    t: Array

    def value(self, tree: Expr, fields: Fields | None = None) -> Array:
        place = {k: v for k, v in self.wall.place.items() if k in self.system.scheme.varying}
        return self.system.pointwise([tree], fields or self.fields, self.t, None, **place)[0]

    def gain(self, inflow: Array) -> Array:
        """The rate of change of each cell from a flux in through the wall."""
        return self.system.xp.where(self.wall.exposure, inflow * self.wall.exposure, 0)

    def robin_share(self, condition: Condition, diffusivity: Array) -> Array:
        """The share of the drop to a Robin wall's value that lies within the cell next to it.

        The wall and that half cell resist in series.
        """
        rate = self.value(condition.rate) * self.wall.share * self.wall.distance
        return rate / self.system.xp.where(diffusivity + rate == 0, 1, diffusivity + rate)

    def _state(self) -> Fields:
        """The species on the wall. At a Robin wall it is an estimate, good to first order."""
        rows = list(zip(self.conditions, self.fields, strict=True))
        estimate = outer = [self.value(c.value) if c.kind in HELD else u for c, u in rows]
        own = self.system.scheme.transport.own(self.axis)
        for _ in range(2 * any(c.kind == "robin" for c in self.conditions)):
            middle = _between(self.fields, estimate)
            estimate = [
                u + (g - u) * self.robin_share(c, self.value(d, middle)) if c.kind == "robin" else g
                for (c, u), g, d in zip(rows, outer, own, strict=True)
            ]
        return estimate

    def diffusivity(self, tree: Expr) -> Array:
        """Its mean over the states between the wall and the cell, by Simpson's rule.

        Its value at the cell alone would keep the wall shut for ever, if it starts as zero there.
        """
        if tree.names.isdisjoint(self.system.kinetics.species):
            return self.value(tree)
        outer = self._state()
        middle = self.value(tree, _between(self.fields, outer))
        return (self.value(tree) + 4 * middle + self.value(tree, outer)) / 6


def open_walls(system: System, fields: Fields, t: Array) -> Iterator[AtWall]:
    """Those that some species can cross."""
    for axis, faces in enumerate(system.geometry.faces):
        sides = zip(*(row[axis] for row in system.scheme.walls), strict=True)
        for index, conditions in enumerate(sides):
            if any(c.kind not in ("neumann", "periodic") for c in conditions):
                yield AtWall(system, axis, faces.walls()[index], conditions, fields, t)

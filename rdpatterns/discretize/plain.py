"""A system on cells in their natural order, where general terms take finite differences."""

from __future__ import annotations

from collections.abc import Sequence

from ..formulas.expression import Expr
from ..space.transform import Array
from .general import constraints
from .general.differences import Differences
from .scheme import Scheme
from .system import ALL_TIMES, Fields, Numbers, System, Window, total


class PlainSystem(System):
    arranged = False  # whether the cells are in the order that a transform takes

    def __init__(self, scheme: Scheme, numbers: Numbers, window: Window = ALL_TIMES) -> None:
        super().__init__(scheme, numbers, window)
        self.geometry = scheme.layout.geometry(numbers)
        self.inside = self.geometry.inside

    def calculus(self, fields: Fields, t: Array) -> Differences:
        return Differences(self, fields, t)

    def solved(self, fields: Fields, t: Array) -> Fields:
        return constraints.solved(self, fields, t) if self.scheme.algebraic else fields

    def general_terms(self, trees: Sequence[Expr], fields: Fields, t: Array) -> Fields:
        """A tree of each species' equation, with what its walls let in. A constraint has none."""
        calculus, zero = self.calculus(fields, t), self.xp.zeros_like(fields[0])
        return [
            zero if name in self.scheme.algebraic else total(calculus.terms(i, tree) or [zero])
            for i, (name, tree) in enumerate(zip(self.kinetics.species, trees, strict=True))
        ]

"""A system on cells in their natural order, where general terms take finite differences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..formulas.expression import Expr
from ..space.transform import Array
from .general import constraints
from .general.differences import Differences
from .general.links import Links
from .scheme import Scheme
from .system import ALL_TIMES, Fields, Numbers, System, Window, total


class PlainSystem(System):
    arranged = False  # whether the cells are in the order that a transform takes

    def __init__(self, scheme: Scheme, numbers: Numbers, window: Window = ALL_TIMES) -> None:
        super().__init__(scheme, numbers, window)
        self.geometry = scheme.layout.geometry(numbers)
        self.inside = self.geometry.inside

    def calculus(self, fields: Fields, t: Array) -> Differences:
        return (Links if self.scheme.layout.nodal else Differences)(self, fields, t)

    def _holding(self, species: int) -> Iterator[tuple[Array, Expr]]:
        """The cells of each wall that sets a species' values, and what it sets them to."""
        if self.scheme.pinned:
            rows = zip(self.geometry.faces[0].walls(), self.scheme.walls[species][0], strict=True)
            yield from ((w.exposure > 0, c.value) for w, c in rows if c.kind == "dirichlet")

    def free(self, species: int, change: Array) -> Array:
        for cells, _ in self._holding(species):
            change = self.xp.where(cells, 0, change)
        return change

    def pinned(self, fields: Fields, t: Array) -> Fields:
        """With the values that walls set. The state itself need not follow those."""
        result = list(fields)
        for i in range(len(fields)):
            for cells, tree in self._holding(i):
                result[i] = self.xp.where(cells, self.pointwise([tree], fields, t)[0], result[i])
        return tuple(result) if self.scheme.pinned else fields

    def solved(self, fields: Fields, t: Array) -> Fields:
        fields = self.pinned(fields, t)
        return constraints.solved(self, fields, t) if self.scheme.algebraic else fields

    def general_terms(self, trees: Sequence[Expr], fields: Fields, t: Array) -> Fields:
        """A tree of each species' equation, with what its walls let in. A constraint has none."""
        calculus, zero = self.calculus(fields, t), self.xp.zeros_like(fields[0])
        return [
            zero if name in self.scheme.algebraic else total(calculus.terms(i, tree) or [zero])
            for i, (name, tree) in enumerate(zip(self.kinetics.species, trees, strict=True))
        ]

"""The structure of a model on a domain, which keys compiled code, and what it allows."""

from __future__ import annotations

from dataclasses import dataclass

from ..formulas.expression import ZERO, Expr
from ..model.kinetics import Kinetics
from ..model.transport import Transport
from ..space.domain import Layout
from .habitat import Walls
from .terms import terms_of

SPECTRAL, DIFFERENCES = "spectral", "finite-difference"


@dataclass(frozen=True)
class Scheme:
    """It holds no parameter's value, so changing one does not recompile."""

    kinetics: Kinetics
    transport: Transport
    walls: Walls
    layout: Layout
    varying: frozenset[str]  # the names that are arrays, coordinates or the time
    series: tuple[tuple[str, tuple[int, ...]], ...]  # the arrays over time, and their shapes
    method: str = DIFFERENCES
    precision: str = "float64"
    positive: tuple[str, ...] = ()  # the species that a stencil keeps from going negative
    truncation: int = 1  # the factor by which a modal system keeps fewer modes along each axis

    def __repr__(self) -> str:
        """The same text in every process, as it names a file in the cache."""
        return repr({**vars(self), "varying": sorted(self.varying)})

    @property
    def masked(self) -> bool:
        return self.layout.masked

    def constant(self, tree: Expr) -> bool:
        return tree.names.isdisjoint({*self.varying, *self.kinetics.species})

    @property
    def obstacle(self) -> str:
        """What keeps a transform from diagonalising the transport. Empty if nothing does."""
        terms = [term.obstacle(self.constant) for term in terms_of(self.transport)]
        if reason := next(filter(None, [self.layout.obstacle, *terms]), ""):
            return reason
        for row in self.walls:
            values = [side.value for pair in row for side in pair if side.kind == "dirichlet"]
            # One pair of opposite sides may differ: a straight line joins them.
            if not all(map(self.constant, values)) or (len(values) > 2 and len(set(values)) > 1):
                return "boundary values that vary"
        return ""

    def trees(self) -> list[Expr]:
        sides = [side for row in self.walls for pair in row for side in pair]
        boundary = [tree for side in sides for tree in (side.value, side.rate)]
        return [
            tree
            for tree in (*self.kinetics.reactions, *self.transport.trees(), *boundary)
            if tree is not ZERO
        ]

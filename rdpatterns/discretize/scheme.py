"""The structure of a problem, which keys its compiled code, and what that structure allows."""

from __future__ import annotations

from dataclasses import dataclass

from ..formulas.expression import ZERO, Expr
from ..model.kinetics import Kinetics
from ..model.transport import Transport
from .habitat import Walls


@dataclass(frozen=True)
class Scheme:
    """It holds no parameter's value, so changing one does not recompile."""

    kinetics: Kinetics
    transport: Transport
    walls: Walls
    shape: tuple[int, ...]
    varying: frozenset[str]  # the names that are arrays, coordinates or the time
    series: tuple[tuple[str, tuple[int, ...]], ...]  # the arrays over time, and their shapes
    masked: bool
    method: str = "spectral"
    stepper: str = "adams"
    adaptive: bool = True
    precision: str = "float64"
    positive: tuple[str, ...] = ()  # the species that a stencil keeps from going negative
    stages: int = 0  # of a Chebyshev step; 0 lets each step choose
    devices: int = 1

    def __repr__(self) -> str:
        """The same text in every process, as it names a file in the cache."""
        return repr({**vars(self), "varying": sorted(self.varying)})

    def constant(self, tree: Expr) -> bool:
        return tree.names.isdisjoint({*self.varying, *self.kinetics.species})

    @property
    def axis_kinds(self) -> tuple[str, ...]:
        """The kind of boundary along each axis, x first. Empty for one that has several."""
        kinds = (
            {side.kind for row in self.walls for side in row[axis]}
            for axis in range(len(self.shape))
        )
        return tuple(next(iter(found)) if len(found) == 1 else "" for found in kinds)

    def _transport_obstacle(self) -> str:
        transport = self.transport
        if self.masked:
            return "a mask"
        if transport.crossed:
            return "cross-diffusion or taxis"
        if transport.drifts:
            return "advection or taxis"
        constant = all(
            self.constant(d) for axis in range(transport.axes) for d in transport.own(axis)
        )
        return "" if constant else "a diffusivity that varies"

    @property
    def plain(self) -> bool:
        """Whether it is constant diffusion on a zero-flux box."""
        return not self._transport_obstacle() and set(self.axis_kinds) == {"neumann"}

    @property
    def obstacle(self) -> str:
        """What keeps a transform from diagonalising the transport. Empty if nothing does."""
        if reason := self._transport_obstacle():
            return reason
        if not set(self.axis_kinds) <= {"neumann", "periodic", "dirichlet"}:
            return "flux, Robin, outflow or mixed boundaries"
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

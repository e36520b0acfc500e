"""The structure of a model on a domain, which keys compiled code, and what it allows."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from ..formulas import expression as ex
from ..formulas.expression import ZERO, Expr
from ..formulas.pde.operators import VOLUME, Algebra, flattened, formulas_in
from ..formulas.pde.symbols import linearised
from ..model.kinetics import Kinetics
from ..model.transport import Transport
from ..space.domain import Layout
from .habitat import Walls
from .splitting import Split, split
from .terms import terms_of

SPECTRAL, DIFFERENCES = "spectral", "finite-difference"


@dataclass(frozen=True)
class Scheme:
    """It holds no parameter's value, so changing one does not recompile.

    With general terms, `kinetics` is the system at a uniform state, which only guides choices.
    """

    kinetics: Kinetics
    transport: Transport
    walls: Walls
    layout: Layout
    varying: frozenset[str]  # the names that are arrays, coordinates or the time
    series: tuple[tuple[str, tuple[int, ...]], ...]  # the arrays over time, and their shapes
    method: str = DIFFERENCES
    precision: str = "float64"
    positive: tuple[str, ...] = ()  # the species that a stencil keeps from going negative
    truncation: float = 1  # the factor by which a modal system keeps fewer modes along each axis
    growing: bool = False  # whether the domain is
    history: tuple[Expr, ...] = ()  # for each species with a delay, its values before t = 0
    capacity: int = 0  # the steps of their past that can be held

    def __repr__(self) -> str:
        """The same text in every process, as it names a file in the cache."""
        own = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return repr({**own, "varying": sorted(self.varying)})

    @property
    def masked(self) -> bool:
        return self.layout.masked

    def constant(self, tree: Expr) -> bool:
        return tree.names.isdisjoint({*self.varying, *self.kinetics.species})

    @property
    def algebraic(self) -> tuple[str, ...]:
        return self.transport.general.algebraic if self.transport.general else ()

    @functools.cached_property
    def pinned(self) -> bool:
        """Whether a wall sets the values of some cells."""
        kinds = {side.kind for row in self.walls for pair in row for side in pair}
        return "dirichlet" in kinds and self.layout.nodal

    @property
    def delays(self) -> tuple[Expr, ...]:
        return self.transport.general.delays if self.transport.general else ()

    @functools.cached_property
    def algebra(self) -> Algebra:
        names = frozenset([VOLUME.value]).union(*(tree.names for tree in self.trees()))
        return Algebra(names - {*self.varying - {"t"}, *self.kinetics.species})

    def flattened(self, tree: Expr) -> Expr:
        """At a uniform state, with a name for the integral of each kernel."""
        kernels = self.transport.general.kernels if self.transport.general else ()
        return flattened(tree, lambda kernel: mass_name(kernels.index(kernel)))

    @functools.cached_property
    def oscillates(self) -> bool:
        """Whether short waves may turn much faster than they decay, as in a wave equation."""
        general = self.transport.general
        for i, name in enumerate(general.species if general else ()):
            assert general is not None
            form = linearised(general.terms[i], general.species)
            highest = (j != i or not a.even for a, j in form if a.order == general.orders[i] > 1)
            if name in general.whole and name not in general.algebraic and any(highest):
                return True
        return False

    @functools.cached_property
    def stiff(self) -> bool:
        """Whether stabilised explicit stages cope ever worse as the grid is refined."""
        general = self.transport.general
        rows = zip(general.species, general.orders, strict=True) if general else ()
        return self.oscillates or any(n > 2 and name not in self.algebraic for name, n in rows)

    @functools.cached_property
    def stencil_reason(self) -> str:
        """A term that is better off on a stencil, where that keeps populations non-negative."""
        steady = self.algebra.uniform if self.growing else self.constant
        reasons = (term.obstacle(steady) for term in terms_of(self.transport))
        return "" if self.stiff else next(filter(None, reasons), "")

    @functools.cached_property
    def split(self) -> Split | None:
        """None if each mode of each species just decays, at a steady rate, and reacts."""
        if self.layout.nodal or not (self.transport.general or self.growing or self.stencil_reason):
            return None
        return split(self.kinetics, self.transport, self.algebra, self.layout.basis.kinds[::-1])

    @property
    def coupled(self) -> bool:
        return not self.obstacle and self.split is not None and self.split.coupled

    @functools.cached_property
    def obstacle(self) -> str:
        """What keeps a transform from taking the stiff linear part. Empty if nothing does."""
        if self.layout.obstacle:
            return self.layout.obstacle
        if self.split and (self.split.obstacle or not self._uniform_movement):
            return self.stencil_reason or self.split.obstacle or "transport that varies"
        for row in self.walls:
            sides = [side for pair in row for side in pair]
            values = [side.value for side in sides if side.kind == "dirichlet"]
            if any(
                s.gradient is not None and (s.kind, s.gradient) != ("neumann", ZERO) for s in sides
            ):
                return "a wall with a given gradient"
            stated = {*values, *(side.laplacian or ZERO for side in sides)}
            if self.split and stated - {ZERO}:
                return self.stencil_reason or "boundary values other than zero"
            # One pair of opposite sides may differ: a straight line joins them.
            if not all(map(self.constant, values)) or (len(values) > 2 and len(set(values)) > 1):
                return "boundary values that vary"
        return ""

    @property
    def _uniform_movement(self) -> bool:
        transport = self.transport
        trees = [d for axis in range(transport.axes) for d in transport.matrix(axis)]
        trees += [a for velocity in transport.advection for a in velocity]
        return all(map(self.algebra.uniform, trees)) and not any(transport.taxis)

    def trees(self) -> list[Expr]:
        """All formulas that are evaluated cell by cell."""
        sides = [side for row in self.walls for pair in row for side in pair]
        boundary = [tree for side in sides for tree in (*side.data().values(), side.rate)]
        trees = (*self.kinetics.reactions, *self.transport.trees(), *boundary)
        return [tree for tree in formulas_in(trees) if tree is not ZERO]


def mass_name(index: int) -> Expr:
    """What stands for the integral of a kernel."""
    return ex.name(f"<mass {index}>")

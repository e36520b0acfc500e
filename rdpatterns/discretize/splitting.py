"""Split a system into the linear part that its modes make small matrices of, and the rest."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from ..formulas import expression as ex
from ..formulas.expression import ONE, ZERO, Expr
from ..formulas.pde.operators import DERIVATIVES, OPERATORS, Algebra, order, pointwise, summed
from ..formulas.pde.symbols import IDENTITY, Action
from ..model.kinetics import Kinetics
from ..model.transport import Transport
from .terms import right_sides

#: By an action, a row and a column, its coefficient, which is the same everywhere.
Entries = dict[tuple[Action, int, int], Expr]
#: Per direction: 0 if a field goes on beyond the walls as its mirror image, 1 if as the negative of
#: that, and None if it does neither smoothly.
Parity = tuple[int | None, ...]
_ODD = ("neg", "sin", "tan", "sinh", "tanh", "arcsin", "arctan", "arcsinh", "arctanh", "delay")


@dataclass(frozen=True)
class Split:
    """Each species' rate is `linear` + `local` + `rest`. A constraint has no part in these.

    `obstacle` says why the rest cannot be stepped explicitly in the modes. Empty if it can.
    """

    linear: Entries
    local: tuple[Expr, ...]
    rest: tuple[Expr, ...]
    obstacle: str

    @property
    def coupled(self) -> bool:
        """Whether the linear part is more than one steady real rate for each mode and species."""
        items = self.linear.items()
        return any(i != j or not a.even or "t" in tree.names for (a, i, j), tree in items)

    @property
    def predictable(self) -> bool:
        """Whether the rest is Laplacians of pointwise formulas, as Δ(u³) is.

        Its Jacobian is then that of the formulas, times a power of k².
        """
        found = (node for node in ex.walk(self.rest) if node.op in OPERATORS)
        return all(node.op == "flow" and node.args[0] is ONE for node in found)


def as_derivative(core: Expr) -> tuple[Action, str] | None:
    """The action and the name, if a tree is a plain derivative of a name."""
    action = IDENTITY
    while core.op == "partial" or (core.op == "flow" and core.args[0] is ONE):
        action, core = action.along(core.value, 1 + (core.op == "flow")), core.args[-1]
    return (action, core.value) if core.op == "name" else None


def representable(action: Action, kinds: Sequence[str]) -> bool:
    """Whether each mode of a basis with these kinds of axes, x first, stays among its like."""
    odd = (kind for kind, power in zip(kinds, action.powers, strict=False) if power % 2)
    return action.differential and all(kind == "periodic" for kind in odd)


@functools.lru_cache(maxsize=1024)
def parity(
    tree: Expr, algebra: Algebra, species: tuple[str, ...], kinds: tuple[str, ...]
) -> Parity:
    def along(direction: int, node: Expr, args: list[int | None]) -> int | None:
        if node.op == "name" and node.value in species:
            return int(kinds[direction] == "dirichlet")
        if node.op == "name" and node.value not in algebra.constants:
            return 0 if node.value in ("x", "y", "z") and node.value != "xyz"[direction] else None
        if node.op in ("mean", "integral", "convolve"):
            return 0
        known = [arg for arg in args if arg is not None]
        if len(known) < len(args):
            return None
        if node.op in ("mul", "div", "flow", "dot", "partial"):
            return (sum(known) + (node.op == "partial" and node.value == direction)) % 2
        if not any(known) or node.op in ("cos", "cosh", "abs"):
            return 0
        if node.op == "pow" and (count := node.args[1].integer) is not None:
            return count % 2
        return 1 if node.op in _ODD or (node.op == "add" and all(known)) else None

    return tuple(
        0 if kind == "periodic" else ex.fold([tree], functools.partial(along, direction))[0]
        for direction, kind in enumerate(kinds)
    )


def _smooth(tree: Expr, algebra: Algebra, species: tuple[str, ...], kinds: tuple[str, ...]) -> bool:
    """Whether all that is differentiated has a series, and no flux passes a wall that is shut."""

    def of(node: Expr) -> Parity:
        return parity(node, algebra, species, kinds)

    inner = (arg for node in ex.walk((tree,)) if node.op in DERIVATIVES for arg in node.args)
    fluxes = (core for _, core in algebra.summands(tree) if core.op in ("flow", "partial"))
    leaks = (
        p and kind == "neumann" for core in fluxes for p, kind in zip(of(core), kinds, strict=True)
    )
    return not any(None in of(arg) for arg in inner) and not any(leaks)


@functools.lru_cache(maxsize=64)
def split(
    kinetics: Kinetics, transport: Transport, algebra: Algebra, kinds: tuple[str, ...]
) -> Split:
    """`kinds` are the boundaries along the axes, x first."""
    species, general = kinetics.species, transport.general
    algebraic, whole = (general.algebraic, general.whole) if general else ((), ())
    moving = [name for name in species if name not in algebraic]
    pointwise_parts = general.local if general else kinetics.reactions
    linear: Entries = {}

    def taken(i: int, tree: Expr, columns: Sequence[str]) -> Expr:
        """Move the plain derivatives of some species from a tree to the linear part."""
        left = []
        for factor, core in (terms := algebra.summands(tree)):
            found = as_derivative(core)
            if found and found[1] in columns and representable(found[0], kinds):
                key = found[0], i, species.index(found[1])
                linear[key] = linear.get(key, ZERO) + factor
            else:
                left.append((factor, core))
        return tree if len(left) == len(terms) else summed(left)

    rest, obstacle = [], ""
    for i, side in enumerate(right_sides(kinetics, transport, reactions=False)):
        side = ex.fold([side], lambda n, args: n if pointwise(n) else algebra.rebuild(n, args))[0]
        rest.append(left := side if species[i] in algebraic else taken(i, side, moving))
        highest = max((a.order for a, row, _ in linear if row == i), default=0)
        if not _smooth(left, algebra, species, kinds):
            obstacle = "a derivative that the modes between these walls do not have"
        elif species[i] in moving and order(left, frozenset(moving)) >= max(highest, 2):
            obstacle = "a highest derivative whose coefficient varies"
    # A linear reaction may all but cancel a derivative, as in Swift and Hohenberg's equation.
    coupled, local = Split(linear, (), (), "").coupled, list(pointwise_parts)
    for i, name in enumerate(species):
        steady = ex.add(*(f for f, core in algebra.summands(local[i]) if core.op == "name"))
        if name in whole and name in moving and "t" not in steady.names:
            local[i] = taken(i, local[i], moving if coupled else [name])
    rest = [ZERO if name in algebraic else tree for name, tree in zip(species, rest, strict=True)]
    return Split(linear, tuple(local), tuple(rest), obstacle)

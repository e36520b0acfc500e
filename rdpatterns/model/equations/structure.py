"""Recognise reactions, diffusion, taxis and advection in a system of equations.

What is none of those stays a general term. An equation of second order is taken apart only if all
of its fluxes can be, so that one rule says what passes through its walls.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from ...formulas import expression as ex
from ...formulas.derivative import STEPS, differentiate
from ...formulas.expression import ONE, ZERO, Expr
from ...formulas.pde.operators import Algebra, order, pointwise, scaled, summed
from ..transport import General, PerAxis, Transport
from .reading import Equations


@dataclass
class _Row:
    """The movement of one species, along each axis."""

    diffusion: dict[tuple[str, int], Expr] = field(default_factory=dict)
    advection: dict[int, Expr] = field(default_factory=dict)
    taxis: list[tuple[Expr, Expr]] = field(default_factory=list)


def split(tree: Expr, algebra: Algebra) -> tuple[Expr, Expr]:
    """The terms that are pointwise, in the form in which they were typed, and the others."""
    if pointwise(tree):
        return tree, ZERO
    if tree.op == "add":
        local, rest = zip(*(split(term, algebra) for term in tree.args), strict=True)
        return ex.add(*local), ex.add(*rest)
    terms = algebra.summands(tree)
    return summed(t for t in terms if pointwise(t[1])), summed(
        t for t in terms if not pointwise(t[1])
    )


def _per_unit(tree: Expr, species: str) -> Expr | None:
    """a in tree = a·u, if u is plainly a factor."""
    if tree is ex.name(species):
        return ONE
    inner = [_per_unit(arg, species) if species in arg.names else None for arg in tree.args]
    found = [i for i, part in enumerate(inner) if part is not None]
    parts = [part for part in inner if part is not None]
    if not found:
        return None
    if tree.op == "mul":
        return ex.multiply(*tree.args[: found[0]], parts[0], *tree.args[found[0] + 1 :])
    if tree.op in ("add", "neg") and len(found) == len(inner):
        return ex.add(*parts) if tree.op == "add" else -parts[0]
    if tree.op == "div" and found[0] == 0:
        return parts[0] / tree.args[1]
    if tree.op == "pow" and found[0] == 0 and (count := tree.args[1].integer or 0) > 1:
        return parts[0] * tree.args[0] ** (count - 1)
    return None


def _recognised(name: str, rest: Expr, system: Equations, axes: int) -> tuple[_Row, Expr] | None:
    """The movement in some terms, and what is left. None if a flux in them is of no known form."""
    row, left, algebra = _Row(), [], system.algebra
    for factor, core in algebra.summands(rest):
        moving = [s for s in system.sides if s in core.args[-1].names]
        if core.op not in ("flow", "partial") or core.names.isdisjoint(system.sides):
            if order(core, frozenset(system.sides)) > 1:
                return None
            left.append((factor, core))
        elif not all(map(pointwise, core.args)):
            return None
        elif core.op == "partial":
            if (speed := _per_unit(core.args[0], name)) is None:
                return None
            row.advection[core.value] = row.advection.get(core.value, ZERO) - scaled(factor, speed)
        elif not moving:
            if core.value is not None or (chi := _per_unit(core.args[0], name)) is None:
                return None
            row.taxis.append((-scaled(factor, chi), core.args[1]))
        else:
            mobility, potential = core.args
            # The chain rule would miss a jump, and what the potential owes to its place.
            if potential.names - {*moving, *algebra.constants} or potential.ops & {*STEPS, "mod"}:
                return None
            for other in moving:
                d = mobility * differentiate(potential, other)
                # With the sign outside, as the table of taxis gives it.
                d = -scaled(-factor, d) if factor.op == "neg" else scaled(factor, d)
                for axis in range(axes) if core.value is None else [core.value]:
                    row.diffusion[other, axis] = row.diffusion.get((other, axis), ZERO) + d
    return row, summed(left)


def _collapsed(trees: list[Expr]) -> PerAxis:
    return tuple(trees[:1] if len(set(trees)) == 1 else trees)


def structure(
    system: Equations, noise: tuple[Expr, ...], axes: int
) -> tuple[tuple[Expr, ...], Transport]:
    """The pointwise part of each species' rate, and the rest, on so many axes."""
    special = {*system.algebraic, *system.velocities, *system.velocities.values()}
    special |= {f"{name}_{part}" for name in system.complex_fields for part in ("real", "imag")}
    rows, local, terms, whole = [], [], [], []
    for name, tree in system.sides.items():
        reaction, rest = (ZERO, tree) if name in system.algebraic else split(tree, system.algebra)
        found = None if name in special else _recognised(name, rest, system, axes)
        if found is None:
            whole.append(name)
        row, rest = found or (_Row(), rest)
        rows.append(row)
        local.append(reaction)
        terms.append(rest)
    general = General(
        tuple(system.sides),
        tuple(local),
        tuple(terms),
        tuple(whole),
        system.algebraic,
        tuple(system.velocities.items()),
        system.algebra.constants,
    )
    along = range(axes)
    return tuple(local), Transport(
        tuple(
            tuple(_collapsed([r.diffusion.get((s, a), ZERO) for a in along]) for s in system.sides)
            for r in rows
        ),
        tuple(tuple(r.advection.get(a, ZERO) for a in along) if r.advection else () for r in rows),
        tuple(tuple(r.taxis) for r in rows),
        noise,
        general if set(terms) != {ZERO} else None,
    )

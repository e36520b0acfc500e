"""Which equation carries a species' flux, and which conditions its walls can then state."""

from __future__ import annotations

import functools

from ...errors import Error
from ...formulas import expression as ex
from ...formulas.expression import ZERO, Expr
from ...formulas.pde.operators import nodes, order
from ...formulas.pde.symbols import linearised
from ...notes import Note
from ..scheme import Scheme

_HINGED = (
    "The equation of {u} is of order {order}, so a wall needs a further condition. Where {u} is "
    'held, its Laplacian was taken as 0. Write "hinged" for that, or "clamped" for no slope, or '
    'add "laplacian" or "gradient" to "dirichlet".'
)


def owner(scheme: Scheme, row: int) -> int:
    """The species whose conditions hold for a row's flux: for the row of u_t, that is u."""
    species, general = scheme.kinetics.species, scheme.transport.general
    owners = {rate: name for name, rate in general.velocities} if general else {}
    return species.index(owners.get(species[row], species[row]))


@functools.lru_cache(maxsize=256)
def carries(scheme: Scheme, row: int) -> bool:
    """Whether a row's general terms hold a flux, to which its walls apply."""
    general, name = scheme.transport.general, scheme.kinetics.species[row]
    if not general or name not in general.whole or name in dict(general.velocities):
        return False
    if name not in general.algebraic:
        return True
    cores = (core for _, core in scheme.algebra.summands(general.terms[row]))
    return any(core.op == "flow" and name in core.args[1].names for core in cores)


def _row_of(scheme: Scheme, j: int) -> int:
    return max(i for i in range(len(scheme.walls)) if j in (i, owner(scheme, i)))


@functools.lru_cache(maxsize=256)
def conductivity(scheme: Scheme, j: int, axis: int) -> Expr | None:
    """The D in a species' flux -D ∂u along an axis. None if its equation is of higher order."""
    general, row = scheme.transport.general, _row_of(scheme, j)
    assert general is not None
    if general.orders[row] > 2:
        return None
    form = linearised(general.terms[row], general.species).items()
    own = (
        c
        for (a, k), c in form
        if k == j and a.differential and (a.laplacians or a.powers[axis] == 2)
    )
    return ex.add(scheme.transport.own(axis)[j], *map(scheme.flattened, own))


def _check_flux_wall(scheme: Scheme, j: int, kind: str) -> None:
    general, row = scheme.transport.general, _row_of(scheme, j)
    assert general is not None
    name, tree = general.species[j], general.terms[row]
    if name not in general.whole:
        return
    cores = (
        core for _, core in scheme.algebra.summands(tree) if core.op not in ("flow", "partial")
    )
    if any(order(core, frozenset([name])) > 1 for core in cores):
        raise Error(
            f"boundary: a {kind} wall sets the flux of {name}, whose equation has none, as it is "
            "not in divergence form. Write it with div(...), or hold the value on that wall."
        )
    crossed = (a.order == 2 and k != j for a, k in linearised(tree, general.species))
    if kind == "robin" and general.orders[row] == 2 and any(crossed):
        raise Error(
            f"boundary: a robin wall cannot take the equation of {name}, whose flux follows other "
            "species too. Use a zero-flux, flux or dirichlet wall."
        )


def check_walls(scheme: Scheme) -> list[Note]:
    """Refuse the conditions that have no meaning, and tell of those that were chosen."""
    species, general, notes = scheme.kinetics.species, scheme.transport.general, []
    terms = general.terms if general else (ZERO,) * len(species)
    orders = [max(order(tree, frozenset([name])) for tree in terms) for name in species]
    highest = max(orders)
    for j, name in enumerate(species):
        sides = [side for pair in scheme.walls[j] for side in pair]
        if highest < 3 and any(len(side.data()) > 1 for side in sides):
            raise Error(
                f"boundary: {name} has two conditions on one wall, which takes an equation of "
                'fourth order. Keep one of them; for a given gradient, give the "flux".'
            )
        if not general or owner(scheme, j) != j:
            continue
        if orders[j] < 3 and any(s.kind == "dirichlet" and s.gradient is not None for s in sides):
            raise Error(
                f"boundary: {name} has a value and a gradient on one wall, and its equation is of "
                "second order. Give that condition only for the species of fourth order."
            )
        if orders[j] > 3 and any(s.kind == "dirichlet" and len(s.data()) == 1 for s in sides):
            notes.append(Note(_HINGED, {"u": name, "order": orders[j]}))
        for kind in {side.kind for side in sides} & {"flux", "robin"}:
            _check_flux_wall(scheme, j, kind)
        form = linearised(terms[_row_of(scheme, j)], species)
        for axis, pair in enumerate(scheme.walls[j]):
            top = max((2 * a.laplacians + a.powers[axis] for a, _ in form), default=0)
            if top > 2 and top % 2 and (pair[0].kind != "periodic" or scheme.masked):
                raise Error(
                    f"The highest derivative along {'xyz'[axis]} in the equation of {name} is of "
                    f"odd order, {top}, for which the walls have no conditions. Use "
                    'boundary = "periodic", with no mask.'
                )
    return notes


def check_radial(typed: tuple[tuple[Expr, Expr], ...]) -> None:
    """Under radial symmetry, only operators that know no direction keep their meaning."""
    trees = [side for pair in typed for side in pair]
    along = [node for node in nodes(trees, "operator") if node.value[0] in "xyz"]
    if along or nodes(trees, "vector"):
        raise Error(
            "A radial box cannot take a derivative along one axis, such as u_x, or a vector of "
            "components. Write the equations with Δ, div, grad and dot."
        )
    if nodes(trees, "convolve"):
        raise Error("A radial box cannot take convolve. Use a box with two or three sides.")

"""The terms that move species, one to a file. The solver and the dispersion relation read these."""

from __future__ import annotations

import functools

from ...formulas import expression as ex
from ...formulas.expression import ZERO, Expr
from ...formulas.pde.operators import VOLUME, flattened
from ...formulas.pde.symbols import Action, linearised
from ...model.equations.kernels import mass_tree
from ...model.kinetics import Kinetics
from ...model.model import Model
from ...model.transport import Transport
from .base import Term
from .diffusion import Diffusion
from .drift import Drift

TERMS: tuple[type[Term], ...] = (Diffusion, Drift)


@functools.lru_cache(maxsize=256)
def terms_of(transport: Transport) -> tuple[Term, ...]:
    """Those that a model has."""
    return tuple(term for kind in TERMS if (term := kind(transport)).present)


@functools.lru_cache(maxsize=256)
def right_sides(
    kinetics: Kinetics, transport: Transport, reactions: bool = True
) -> tuple[Expr, ...]:
    """Each species' whole rate, or its constraint, as a tree with operators."""
    general = transport.general
    parts = [term.trees(kinetics.species) for term in terms_of(transport)]
    parts += [general.local if general else kinetics.reactions] * reactions
    parts += [general.terms] if general else []
    return tuple(ex.add(*row) for row in zip(*parts, strict=True))


def symbol(model: Model) -> dict[Action, tuple[Expr, ...]]:
    """The model linearised about a uniform state: the matrix, row by row, of each action.

    A wave's amplitudes a obey λ a = Σ action(k, λ) · matrix · a, with 0 in place of λ on the left
    for a constraint. The entries are trees in the species and the parameters.
    """
    count, dimensions = len(model.species), model.dimensions
    size = {VOLUME.value: ex.number(model.space.volume)} if model.space.volume else {}
    matrices: dict[Action, list[Expr]] = {}
    for i, side in enumerate(right_sides(model.kinetics, model.transport)):
        for (action, j), tree in linearised(side, model.species).items():
            entry = flattened(tree, lambda k: mass_tree(k, model.parameters, dimensions))
            if entry is not ZERO:
                matrix = matrices.setdefault(action, [ZERO] * count**2)
                matrix[i * count + j] = ex.substitute(entry, size)
    return {action: tuple(matrix) for action, matrix in matrices.items()}

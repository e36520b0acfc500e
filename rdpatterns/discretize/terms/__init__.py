"""The terms that move species, one to a file. The solver and the dispersion relation read these."""

from __future__ import annotations

import functools

from ...formulas.expression import Expr, add
from ...model.transport import Transport
from .base import Term
from .diffusion import Diffusion
from .drift import Drift

TERMS: tuple[type[Term], ...] = (Diffusion, Drift)


@functools.lru_cache(maxsize=256)
def terms_of(transport: Transport) -> tuple[Term, ...]:
    """Those that a model has."""
    return tuple(term for kind in TERMS if (term := kind(transport)).present)


def symbol(transport: Transport, axis: int, power: int) -> tuple[Expr, ...]:
    """The matrix, row by row, that multiplies (ik)^power for a wave along an axis."""
    parts = [term.symbol(axis).get(power) for term in terms_of(transport)]
    entries = range(len(transport.diffusion) ** 2)
    return tuple(add(*(part[i] for part in parts if part)) for i in entries)

"""The fields that constraints give at the start."""

from __future__ import annotations

import functools
from dataclasses import replace

import jax
import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.general.constraints import form_of
from ...discretize.general.history import Past
from ...discretize.scheme import Scheme
from ...discretize.system import Fields, Numbers
from ...errors import Error
from ...notes import Note, tell

_FLOATING = "The constraint fixes {c} up to a constant only. Its mean was taken as 0."


@functools.partial(jax.jit, static_argnums=0)
def _solved(scheme: Scheme, numbers: Numbers, fields: Fields) -> Fields:
    past = Past.first(scheme, fields) if scheme.delays else ()
    return CellSystem(scheme, numbers).remembering(past).solved(fields, jax.numpy.zeros(()))


def why_unsolved(scheme: Scheme) -> str:
    names, form = " and ".join(scheme.algebraic), form_of(scheme)
    if any(form.floating):
        return (
            f"Only derivatives of {names} stand in it, and no wall holds its value, so its other "
            f"terms must average to zero. Subtract their mean, as in 0 = Δ{scheme.algebraic[0]} + "
            f"u - mean(u), add a term in {names}, or hold it on a wall."
        )
    if form.direct:
        return (
            f"The coefficient of {names} vanishes, in some cell or for some mode of the box. "
            f"Check its signs: 0 = Δ{scheme.algebraic[0]} - {scheme.algebraic[0]} + u is regular."
        )
    return (
        f"Newton's method found no solution for {names}. If there is one, give a guess at it in "
        "initial."
    )


def consistent(scheme: Scheme, numbers: Numbers, fields: Fields) -> list[np.ndarray]:
    """The fields with their constraints met."""
    if not scheme.algebraic:
        return list(
            CellSystem(scheme, numbers).pinned(fields, np.float64(0)) if scheme.pinned else fields
        )
    with jax.enable_x64(True):
        found = _solved(replace(scheme, capacity=8), numbers, tuple(fields))
    found = [np.array(field) for field in found]
    if not all(np.isfinite(field).all() for field in found):
        raise Error(
            f"A constraint is singular, or has no solution, at t = 0. {why_unsolved(scheme)}"
        )
    for name, floating in zip(scheme.algebraic, form_of(scheme).floating, strict=True):
        if floating:
            tell(Note(_FLOATING, {"c": name}))
    return found

"""The compiled parts of a steady problem. Fields are stacked, and numbers are arguments."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from ...discretize.cells import CellSystem
from ...discretize.linear import Jacobian
from ...discretize.scheme import Scheme
from ...discretize.system import Numbers
from ...space.transform import Array


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled once for each scheme. A call then costs no hash of that."""
    return functools.lru_cache(maxsize=64)(
        lambda scheme: jax.jit(functools.partial(function, scheme))
    )


def _jacobian(scheme: Scheme, numbers: Numbers, fields: Array) -> Jacobian:
    return Jacobian(CellSystem(scheme, numbers), tuple(fields), jnp.zeros(()))


@_compiled
def rates(scheme: Scheme, numbers: Numbers, fields: Array) -> Array:
    return jnp.stack(CellSystem(scheme, numbers).rates(tuple(fields), jnp.zeros(())))


@_compiled
def completed(scheme: Scheme, numbers: Numbers, fields: Array) -> Array:
    """With the values that constraints and walls give."""
    return jnp.stack(CellSystem(scheme, numbers).solved(tuple(fields), jnp.zeros(())))


@_compiled
def action(scheme: Scheme, numbers: Numbers, fields: Array, vector: Array) -> Array:
    return jnp.stack(_jacobian(scheme, numbers, fields).action()(tuple(vector)))


@_compiled
def actions(scheme: Scheme, numbers: Numbers, fields: Array, vectors: Array) -> Array:
    apply = _jacobian(scheme, numbers, fields).action()
    return jax.vmap(lambda vector: jnp.stack(apply(tuple(vector))))(vectors)


@_compiled
def mean_inverse(
    scheme: Scheme, numbers: Numbers, fields: Array, shift: Array, right: Array
) -> Array:
    """The inverse of J - shift, with each coefficient of J at its mean."""
    return -jnp.stack(_jacobian(scheme, numbers, fields).by_modes(1 / shift)(tuple(right))) / shift

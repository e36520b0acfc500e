"""The second-order Runge-Kutta-Chebyshev method (Sommeijer, Shampine and Verwer, 1998).

It is explicit, and s stages are stable for real h λ down to -0.65 s². Each step takes as many
stages as a bound on the spectrum asks for, so the stencil sets no limit on the step.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import lax

from ...discretize.cells import CellSystem
from ...discretize.system import State, materialized
from ...space.transform import Array
from .base import Stepper, Trial, select

_DAMPING = 2 / 13
MAX_STAGES = 2000  # round-off grows with the square of the stage count


def _chebyshev(j: Array, angle: Array) -> tuple[Array, Array, Array]:
    """T_j and its first two derivatives at cosh(angle)."""
    value, sinh = jnp.cosh(j * angle), jnp.sinh(angle)
    slope = j * jnp.sinh(j * angle) / sinh
    return value, slope, (j * j * value - jnp.cosh(angle) * slope) / sinh**2


def _attempt(
    system: CellSystem, y: State, memory: object, t: Array, h: Array, _: object, pairs: Any = None
) -> Trial:
    # An odd count, so that the stages after the first come in pairs, and two buffers take turns.
    if pairs is None:
        wanted = jnp.ceil(jnp.sqrt(1 + 1.54 * h * system.spectral_radius(y, t)))
        pairs = jnp.clip(jnp.nan_to_num(wanted), 2, MAX_STAGES).astype(int) // 2
    stages = 2.0 * pairs + 1
    angle = 2 * jnp.arcsinh(jnp.sqrt(_DAMPING / 2) / stages)
    w0, (_, slope, curvature) = jnp.cosh(angle), _chebyshev(stages, angle)
    w1 = slope / curvature

    def weight(j: Array) -> Array:
        _, slope, curvature = _chebyshev(jnp.maximum(j, 2), angle)
        return curvature / slope**2

    first = materialized(system.rates(y, t))

    # The recurrence runs on increments from y, so its round-off is relative to the change.
    def stage(j: Array, carry: tuple[State, State]) -> tuple[State, State]:
        value, slope, _ = _chebyshev(j - 1, angle)
        b, before = weight(j), weight(j - 1)
        when = t + h * w1 * before * slope
        gain = 2 * h * w1 * b / before
        c = jnp.stack([2 * w0 * b / before, -b / weight(j - 2), gain, gain * (before * value - 1)])
        c = materialized(c.astype(system.dtype))
        last, older = carry
        rates = system.rates(tuple(a + d for a, d in zip(y, last, strict=True)), when)
        rows = zip(last, older, rates, first, strict=True)
        return materialized(
            tuple(c[0] * d + c[1] * e + c[2] * f + c[3] * g for d, e, f, g in rows)
        ), last

    opening = (h * w1 * weight(1)).astype(system.dtype)
    carry = tuple(opening * f for f in first), tuple(map(jnp.zeros_like, y))
    change, _ = lax.fori_loop(1, pairs + 1, lambda i, c: stage(2 * i + 1, stage(2 * i, c)), carry)
    new = materialized(tuple(a + d for a, d in zip(y, change, strict=True)))
    rows = zip(change, first, system.rates(new, t + h), strict=True)
    error = tuple(0.4 * h.astype(system.dtype) * (f + g) - 0.8 * d for d, f, g in rows)
    new, error = system.projected(new, error)
    count = 2 * pairs + 2
    return Trial(
        new, materialized(error), 3, count, lambda accepted, _: (select(accepted, new, y), memory)
    )


def _with_set_stages(stepper: Stepper, reach: Callable[[], float]) -> Stepper:
    """A gradient needs a set number of stages. These allow thrice the rates of the start."""
    pairs = max(math.ceil(math.sqrt(1 + 3 * 1.54 * reach())), 2) // 2
    return replace(stepper, attempt=functools.partial(_attempt, pairs=pairs))


RKC = Stepper(CellSystem, 2, _attempt, traceable=_with_set_stages)

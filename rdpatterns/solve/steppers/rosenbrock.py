"""Rodas3 (Sandu and others, 1997), for stiff kinetics: linearly implicit, L-stable, of order 3.

Reactions and transport are implicit together, since splitting them loses the order when the
kinetics are stiff.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...discretize.cells import CellSystem
from ...discretize.linear import Jacobian
from ...discretize.system import State, materialized, total
from ...numerics import rodas3
from ...space.transform import Array
from .base import Stepper, Trial, select

_SHARE = 0.2  # the estimate is of order 2, and the step of order 3


def _tolerance(system: CellSystem, h: Array, rtol: Array) -> Array:
    """That of the linear solves, relative to the change in a step.

    A shorter step does not lessen their share of the error, so it must be far below rtol.
    """
    return jnp.maximum(jnp.where(rtol > 0, 1e-4 * rtol, 1e-9), 30 * np.finfo(system.dtype).eps)


def _attempt(system: CellSystem, y: State, memory: object, t: Array, h: Array, tol: Array) -> Trial:
    length = h.astype(system.dtype)
    solve = Jacobian(system, y, t).solver(rodas3.GAMMA * length, tol)
    drift = jax.jvp(lambda when: system.rates(y, when), (t,), (jnp.ones_like(t),))[1]

    def combined(weights: Array, ks: State) -> State:
        return [total(weights[j] * k[j] for j in range(len(weights))) for k in ks]

    def stage(i: Array, carry: tuple[State, State]) -> tuple[State, State]:
        ks, leftover = carry
        tables = rodas3.A[:, :3], rodas3.C[:, :3], rodas3.DRIFT
        a, c, lag = materialized([jnp.asarray(table, system.dtype)[i] for table in tables])
        state = materialized(tuple(u + d for u, d in zip(y, combined(a, ks), strict=True)))
        rates = system.rates(state, t + h * jnp.asarray(rodas3.TIMES)[i])
        rows = zip(rates, drift, combined(c, ks), strict=True)
        right = [rodas3.GAMMA * (length * (f + lag * length * g) + d) for f, g, d in rows]
        new, residual = solve(materialized(right))
        ks = [lax.dynamic_update_index_in_dim(k, x, i, 0) for k, x in zip(ks, new, strict=True)]
        return ks, [a + b for a, b in zip(leftover, residual, strict=True)]

    start = [jnp.zeros((4, *u.shape), u.dtype) for u in y], list(map(jnp.zeros_like, y))
    ks, leftover = lax.fori_loop(0, 4, stage, start)
    change, error = (
        combined(np.array(w, system.dtype), ks) for w in (rodas3.WEIGHTS, rodas3.ERROR)
    )
    new = materialized(tuple(u + d for u, d in zip(y, change, strict=True)))
    # A solve that has not converged counts as an error, which shortens the step until it does.
    new, error = system.projected(new, [e + 10 * r for e, r in zip(error, leftover, strict=True)])
    return Trial(new, error, 3, 5, lambda accepted, _: (select(accepted, new, y), memory), _SHARE)


ROSENBROCK = Stepper(CellSystem, 3, _attempt, prepare=_tolerance, spectral=True, implicit=True)

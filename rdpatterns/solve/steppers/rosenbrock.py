"""Rodas3 (Sandu and others, 1997), for stiff kinetics: linearly implicit, L-stable, of order 3.

Reactions and transport are implicit together, since splitting them loses the order when the
kinetics are stiff. The linear systems are solved by BiCGSTAB with no matrix. Its preconditioner
inverts each cell's own block, which takes out the stiffness of the kinetics.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.sparse.linalg import bicgstab

from ...discretize.cells import CellSystem
from ...discretize.system import State, materialized, total
from ...space.transform import Array
from .base import Stepper, Trial, select

_GAMMA = 0.5
_A = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [2, 0, 0, 0], [2, 0, 1, 0]], float)
_C = np.array([[0, 0, 0, 0], [4, 0, 0, 0], [1, -1, 0, 0], [1, -1, -8 / 3, 0]])
_WHEN, _DRIFT = np.array([0, 0, 1.0, 1]), np.array([0.5, 1.5, 0, 0])
_ITERATIONS = 400


def _inverses(blocks: Array) -> Array:
    """Gauss-Jordan elimination with pivoting, on (n, n, *cells)."""
    n = len(blocks)
    rows = np.arange(n).reshape((n,) + (1,) * (blocks.ndim - 1))
    unit = jnp.broadcast_to(rows == rows.swapaxes(0, 1), blocks.shape).astype(blocks.dtype)

    def eliminate(k: Array, work: Array) -> Array:
        column = lax.dynamic_slice_in_dim(work, k, 1, axis=1)
        best = rows == jnp.where(rows >= k, abs(column), -1).argmax(axis=0)
        pivot = jnp.where(best, work, 0).sum(axis=0)
        work, pivot = jnp.where(best, work[k], work), pivot / pivot[k]
        return jnp.where(
            rows == k, pivot, work - lax.dynamic_slice_in_dim(work, k, 1, axis=1) * pivot
        )

    return lax.fori_loop(0, n, eliminate, jnp.concatenate([blocks, unit], axis=1))[:, n:]


def _attempt(system: CellSystem, y: State, memory: object, t: Array, h: Array, _: object) -> Trial:
    count, length, start = len(y), h.astype(system.dtype), jnp.stack(y)
    eye = np.eye(count, dtype=system.dtype).reshape((count, count) + (1,) * y[0].ndim)
    # In units of each species' size, so that the solver's norm weighs them alike.
    size = (abs(start) + length * 1e-6 * abs(jnp.stack(system.rates(y, t)))).max(
        tuple(range(1, start.ndim)), keepdims=True
    )
    size = jnp.where(size > 0, size, jnp.where(size.max() > 0, size.max(), 1))

    def rates(scaled: Array, when: Array) -> Array:
        return jnp.stack(system.rates(tuple(scaled * size), when)) / size

    def moved(scaled: Array) -> Array:
        return (
            jnp.stack([system.inside(m) for m in system.transport(tuple(scaled * size), t)]) / size
        )

    def times(matrix: Array, vector: Array) -> Array:
        return total(matrix[:, j] * vector[j] for j in range(count))

    here, balance = start / size, size[None] / size[:, None]
    kinetic = materialized(system.inside(system.kinetic_jacobian(y, t)) * balance)
    inverse = materialized(
        _inverses(eye - _GAMMA * length * (kinetic - system.transport_diagonal(y, t) * balance))
    )
    transported = jax.linearize(moved, here)[1]
    drift = jax.jvp(lambda when: rates(here, when), (t,), (jnp.ones_like(t),))[1]

    def matrix(k: Array) -> Array:
        k = materialized(k)
        return times(
            inverse, materialized(k - _GAMMA * length * (times(kinetic, k) + transported(k)))
        )

    def stage(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        ks, leftover = carry
        a, c, lag = (jnp.asarray(table, system.dtype)[i] for table in (_A, _C, _DRIFT))
        slope = rates(
            materialized(here + total(a[j] * ks[j] for j in range(3))),
            t + h * jnp.asarray(_WHEN)[i],
        )
        right = length * (slope + lag * length * drift) + total(c[j] * ks[j] for j in range(3))
        right = times(inverse, materialized(_GAMMA * right))
        unit = jnp.where(abs(right).max() > 0, abs(right).max(), 1)
        tolerance = max(1e-9, 30 * float(np.finfo(system.dtype).eps))
        k = unit * bicgstab(matrix, right / unit, tol=tolerance, maxiter=_ITERATIONS)[0]
        return ks.at[i].set(k), leftover + matrix(k) - right

    ks, leftover = lax.fori_loop(
        0, 4, stage, (jnp.zeros((4, *start.shape), start.dtype), 0 * start)
    )
    new, change = system.projected(tuple(start + size * (2 * ks[0] + ks[2] + ks[3])))
    # A solve that has not converged counts as an error, which shortens the step until it does.
    error = size * (ks[3] + 100 * leftover) + (0 if change is None else jnp.stack(change))
    return Trial(
        new, tuple(error), 3, 5, lambda accepted, _: (select(accepted, new, y), memory), 0.2
    )


ROSENBROCK = Stepper(CellSystem, 3, _attempt, spectral=True, implicit=True)

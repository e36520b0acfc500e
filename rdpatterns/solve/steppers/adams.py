"""Exponential Adams methods of variable step and order (2 to 5): one evaluation of N a step.

With θ = (s - t)/h, the exact step is y(t + h) = e^z y + h ∫ e^{z(1-θ)} N dθ, and the integral of
θ^j is j! φ_{j+1}(z).

1. Predict p, with N replaced by the polynomial through its last m values.
2. Evaluate N(p). Its distance r from that polynomial adds one term, β r, to the integral.
3. Correct by one Newton step, (I - β J) δ = β r, with J one Jacobian for the whole box. That is a
   small system per mode, and makes the method implicit in the mean kinetics. The order does not
   depend on J, and the stable step grows by a factor of 2 to 3.
4. Keep y = p + δ, and N(p) + J δ for N(y).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...space.transform import Array
from ..system import ModalSystem, State, total
from .base import Gauge, Stepper, Trial
from .etdrk4 import ETDRK4
from .phi import phis

DEPTH = 4  # past values of N
_MOST_COUPLED = 4  # beyond this many species the Newton step costs more than it gains
_SAMPLES = 256  # cells at which J is averaged
# β r is the error of the predictor. The corrected step is far more accurate than that.
_ERROR_SHARE = 0.15


class Memory(NamedTuple):
    history: State  # per species, N at DEPTH past times, in a ring
    age: Array  # per slot, the steps since it was written
    elapsed: Array  # per slot, the time since it was written
    nodes: Array  # m, the number of slots in use
    streak: Array  # steps since m changed


def _start(system: ModalSystem, state: State, t: Array) -> Memory:
    history = tuple(np.zeros((DEPTH, *y.shape), y.dtype) for y in state)
    for ring, first in zip(history, ETDRK4.start(system, state, t), strict=True):
        ring[0] = first
    age = np.arange(DEPTH, dtype=np.int32)
    return Memory(history, age, np.zeros(DEPTH), np.int32(1), np.int32(0))


def _polynomials(x: Array, used: Array) -> Array:
    """Lagrange's basis on the nodes x[used] and 1, as weights of φ₁ to φ₅.

    Row a < DEPTH is the basis polynomial of slot a on the past nodes. The last row is that of
    θ = 1 on all the nodes.
    """
    at, own = jnp.append(x, 1.0), np.eye(DEPTH + 1, dtype=bool)
    columns: list[Array] = [jnp.append(used, True).astype(float)]
    for b in range(DEPTH):
        active = used[b] & ~own[b]
        gap = jnp.where(active & (at != x[b]), at - x[b], 1.0)
        slope, offset = jnp.where(active, 1 / gap, 0.0), jnp.where(active, -x[b] / gap, 1.0)
        columns = [
            offset * c + slope * d for c, d in zip([*columns, 0], [0, *columns], strict=True)
        ]
    return jnp.stack([math.factorial(j) * column for j, column in enumerate(columns)], axis=1)


def _extrapolation(x: Array, used: Array) -> Array:
    """The weight of each slot in the value at θ = 1 of the polynomial through x[used]."""
    gap = x[:, None] - x
    return used * jnp.where(used & (gap != 0), (1 - x) / gap, 1.0).prod(axis=1)


def _typical_jacobian(system: ModalSystem, fields: State, t: Array) -> Array:
    cells = fields[0].size
    # Steps of the golden ratio sample evenly, whatever the period of the pattern.
    index = np.sort((np.arange(min(cells, _SAMPLES)) * 0.6180339887 % 1 * cells).astype(np.int32))
    sample = tuple(field.reshape(-1).at[index].get(mode="promise_in_bounds") for field in fields)
    return system.slopes(sample, t).mean(axis=-1)


def _determinant(rows: list[list[Array]]) -> Array:
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    return total((-1) ** j * rows[0][j] * _determinant(minor) for j, minor in enumerate(minors))


def _newton_step(beta: State, jacobian: Array, right: State) -> State:
    """Solve (I - β J) δ = right in every mode, by Cramer's rule."""
    species = range(len(right))
    matrix = [[float(i == j) - beta[i] * jacobian[i, j] for j in species] for i in species]
    determinant = _determinant(matrix)
    solutions = (
        _determinant([[*matrix[i][:j], right[i], *matrix[i][j + 1 :]] for i in species])
        for j in species
    )
    # Near a singular matrix, in a mode that grows within one step, the plain correction is safer.
    return tuple(
        jnp.where(determinant > 0.25, solution / determinant, plain)
        for solution, plain in zip(solutions, right, strict=True)
    )


def _attempt(system: ModalSystem, y: State, memory: Memory, t: Array, h: Array, _: object) -> Trial:
    history, age, elapsed, nodes, streak = memory
    species, slots, x = range(len(y)), range(DEPTH), -elapsed / h
    # Each step also weighs one neighbouring order: the one above and the one below in turn.
    rival = jnp.clip(nodes + 1 - 2 * (streak % 2), 1, DEPTH)
    basis = (h * _polynomials(x, age < nodes)).astype(system.dtype)
    reach = jnp.stack([_extrapolation(x, age < m) for m in (nodes, rival)]).astype(system.dtype)

    def combine(weights: Array, i: int) -> Array:
        return total(weights[a] * history[i][a] for a in slots)

    predicted, beta = [], []
    for i in species:
        z, exp_z = system.exponent(i, h)
        phi = phis(z, exp_z, DEPTH + 1)
        predicted.append(exp_z * y[i] + total(phi[j] * combine(basis[:, j], i) for j in slots))
        beta.append(total(basis[DEPTH, j] * phi[j] for j in range(DEPTH + 1)))
    fields = system.cells(tuple(predicted))
    forcing = system.forcing(fields, t + h)
    correction, rival_correction = (
        tuple(beta[i] * (forcing[i] - combine(weights, i)) for i in species) for weights in reach
    )
    error = tuple(_ERROR_SHARE * c for c in correction)

    def settle(accepted: Array, gauge: Gauge) -> tuple[State, Memory]:
        delta, latest = correction, forcing
        if len(y) <= _MOST_COUPLED:
            jacobian = _typical_jacobian(system, fields, t + h)
            delta = _newton_step(tuple(beta), jacobian, correction)
            latest = tuple(
                forcing[i] + total(jacobian[i, j] * delta[j] for j in species) for i in species
            )
        slot = jnp.argmax(age)
        rings = tuple(
            lax.dynamic_update_index_in_dim(ring, jnp.where(accepted, new, ring[slot]), slot, 0)
            for ring, new in zip(history, latest, strict=True)
        )
        own, other = gauge(error), gauge(tuple(_ERROR_SHARE * c for c in rival_correction))
        # An instability shows as differences that grow with the order, and so lowers it.
        switch = jnp.where(
            rival > nodes, accepted & (streak > 0) & (other < 0.5 * own), other < own
        )
        switch &= rival != nodes
        fresh = (age + 1) % DEPTH
        return tuple(jnp.where(accepted, predicted[i] + delta[i], y[i]) for i in species), Memory(
            rings,
            jnp.where(accepted, fresh, age),
            jnp.where(accepted, jnp.where(fresh == 0, 0.0, elapsed + h), elapsed),
            jnp.where(switch, rival, nodes),
            jnp.where(switch, 0, streak + accepted).astype(jnp.int32),
        )

    return Trial(tuple(predicted), error, nodes + 1, 1, settle)


ADAMS = Stepper(ModalSystem, _attempt, _start, fixed=False)

"""Exponential Adams methods of variable step and order (2 to 5): one evaluation of N a step.

With θ = (s - t)/h, the exact step is y(t + h) = e^z y + h ∫ e^{z(1-θ)} N dθ, and the integral of
θ^j is j! φ_{j+1}(z).

1. Predict p, with N replaced by the polynomial through its last m values.
2. Evaluate N(p). Its distance r from that polynomial adds one term, β r, to the integral.
3. Correct by one Newton step, (I - β J) δ = β r, with J one Jacobian for the whole box. That is a
   small system per mode, and makes the method implicit in the mean kinetics. The order does not
   depend on J, and the stable step grows by a factor of 2 to 3. Where N has derivatives, as
   Δ(u³) has, J differs from mode to mode.
4. Keep y = p + δ, and N(p) + J δ for N(y).

β r is the error of the predictor. How much of it remains depends on how far the cells' own
Jacobians depart from J: a hundredth on a weak pattern, and all of it at a front. The formula for
that share was fitted to the accuracy suite.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...discretize.modes import ModalSystem
from ...discretize.system import Fields, State, materialized, spread_evenly, total
from ...formulas.expression import ZERO, determinant
from ...space.transform import Array
from .base import Gauge, Stepper, Trial
from .phi import phis

DEPTH = 4  # past values of N
_MOST_COUPLED = 4  # beyond this many species the Newton step costs more than it gains
_SAMPLES = 256  # cells at which J is averaged
_LEAST_SHARE = 0.01  # of β r that remains after the correction, where J is exact
_LAPLACIAN_SHARE = 0.1  # more, where J stands for a Laplacian of a formula too


class Memory(NamedTuple):
    history: Array  # N at DEPTH past times, in a ring
    age: Array  # per slot, the steps since it was written
    elapsed: Array  # per slot, the time since it was written
    nodes: Array  # m, the number of slots in use
    streak: Array  # steps since m changed
    departure: Array = np.float64(0)  # of the cells' Jacobians from J, renewed once round the ring


def _start(system: ModalSystem, state: State, t: Array) -> Memory:
    first, xp = system.nonlinear(system.cells(state), t, state), system.xp
    history: Array
    if xp is np:  # untouched pages cost no memory
        (history := np.zeros((DEPTH, *state.shape), state.dtype))[0] = first
    else:
        history = jnp.zeros((DEPTH, *state.shape), state.dtype).at[0].set(first)
    return Memory(history, np.arange(DEPTH), np.zeros(DEPTH), np.int64(1), np.int64(0))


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


def _typical_jacobian(system: ModalSystem, fields: Fields, t: Array) -> Array:
    cells = spread_evenly(fields[0].size, _SAMPLES)
    return system.sampled_jacobians(fields, t, cells, local=True).mean(axis=-1)


def _rate(matrix: Array) -> Array:
    """The size of a Jacobian, or of one in each cell, whatever the units of the species."""
    pairs = itertools.combinations_with_replacement(range(len(matrix)), 2)
    products = (abs(matrix[i][j] * matrix[j][i]) for i, j in pairs)
    return jnp.sqrt(functools.reduce(jnp.maximum, products).max()).astype(float)


def _departure(system: ModalSystem, fields: Fields, t: Array, jacobian: Array) -> Array:
    """The largest rate by which a cell's own Jacobian differs from J."""
    rows = enumerate(system.kinetic_jacobian(fields, t, local=True))
    return _rate([[entry - jacobian[i, j] for j, entry in enumerate(row)] for i, row in rows])


def _newton_step(beta: Array, jacobian: Any, right: Array) -> list[Array]:
    """Solve (I - β J) δ = right in every mode, by Cramer's rule."""
    species = range(len(right))
    matrix = [[float(i == j) - beta[i] * jacobian[i, j] for j in species] for i in species]
    whole = determinant(matrix)
    solutions = (
        determinant([[*matrix[i][:j], right[i], *matrix[i][j + 1 :]] for i in species])
        for j in species
    )
    # Near a singular matrix, in a mode that grows within one step, the plain correction is safer.
    inverse = materialized(jnp.where(whole > 0.25, 1 / whole, 0))
    return [jnp.where(inverse > 0, s * inverse, right[i]) for i, s in enumerate(solutions)]


def _newest_weight(weights: Array) -> Array:
    """b₀, a and b of (b₀ - a z)/(1 - b z + a z²), which stands for Σ weights[j] φ_{j+1}(z).

    It has the sum's first two terms at z = 0 and at infinity, and is within 2 % in between. That
    is enough for a correction, at a fraction of the cost.
    """
    inverse = [1 / math.factorial(j) for j in range(DEPTH + 3)]
    value, slope = (total(w * inverse[j + k] for j, w in enumerate(weights)) for k in (1, 2))
    rise = total(w * j * inverse[j] for j, w in enumerate(weights))
    a = (value**2 - slope) / (1 - value * rise)
    return jnp.stack([value, a, value + a * rise])


def _attempt(system: ModalSystem, y: State, memory: Memory, t: Array, h: Array, _: object) -> Trial:
    history, age, elapsed, nodes, streak, _ = memory
    x, length = -elapsed / h, h.astype(system.dtype)
    polynomials = materialized(_polynomials(x, age < nodes))
    basis = materialized((h * polynomials).astype(system.dtype))
    b0, a, b = materialized(_newest_weight(polynomials[DEPTH]).astype(system.dtype))

    def combine(weights: Array) -> Array:
        return total(weights[slot] * history[slot] for slot in range(DEPTH))

    def correction(count: Array) -> Array:
        weights = materialized(_extrapolation(x, age < count).astype(system.dtype))
        return materialized(beta * (nonlinear - combine(weights)))

    z, exp_z = system.exponent(h)
    terms = (phi * combine(basis[:, j]) for j, phi in enumerate(phis(z, exp_z, DEPTH)))
    predicted = materialized(exp_z * y + total(terms))
    fields = system.cells(predicted)
    nonlinear = materialized(system.nonlinear(fields, t + h, predicted))
    beta = materialized(length * (b0 - a * z) / (1 + z * (a * z - b)))
    error = correction(nodes)
    jacobian = materialized(_typical_jacobian(system, fields, t + h))
    by_mode = system.typical_derivatives(fields, t + h, spread_evenly(fields[0].size, _SAMPLES))
    # A steep reaction shows in the Jacobian only while some cell is on its slope, so that is
    # remembered for a while.
    gap = lax.cond(
        age[0] == 0,
        lambda: jnp.maximum(_departure(system, fields, t + h, jacobian), 0.9 * memory.departure),
        lambda: memory.departure,
    )

    def settle(accepted: Array, gauge: Gauge) -> tuple[State, Memory]:
        state, latest = predicted + error, nonlinear
        if len(y) <= _MOST_COUPLED and by_mode:
            species = range(len(y))
            full = {
                (i, j): jacobian[i, j] + by_mode.get((i, j), 0) for i in species for j in species
            }
            delta = _newton_step(beta, full, error)
            state = predicted + jnp.stack(delta)
            latest += jnp.stack([total(full[i, j] * delta[j] for j in species) for i in species])
        elif len(y) <= _MOST_COUPLED:
            delta = _newton_step(beta, jacobian, error)
            state, latest = (
                base + total(system.by_species(matrix[:, j]) * d for j, d in enumerate(delta))
                for base, matrix in (
                    (predicted, np.eye(len(y), dtype=y.dtype)),
                    (nonlinear, jacobian),
                )
            )
        # Every other step weighs a neighbouring order: the one above and the one below in turn.
        # An instability shows as differences that grow with the order, and so lowers it.
        rival = jnp.where(accepted & (streak % 4 == 1) & (nodes < DEPTH), nodes + 1, nodes - 1)
        due = (rival > 0) & (~accepted | (streak % 2 == 1))
        other = lax.cond(due, lambda: gauge(correction(rival)), lambda: jnp.inf)
        switch = other < jnp.where(rival > nodes, 0.5, 1) * gauge(error)
        # The oldest slot is written in place. After a rejection that only clears it, so one node
        # fewer is left. Its index depends on `other`, which orders the write after every read.
        slot = jnp.argmax(age) + (other < 0)
        ring = lax.dynamic_update_index_in_dim(
            history, materialized(jnp.where(accepted, latest, 0)), slot, 0
        )
        older = (age + 1) % DEPTH
        return jnp.where(accepted, state, y), Memory(
            ring,
            jnp.where(accepted, older, age),
            jnp.where(accepted, jnp.where(older == 0, 0.0, elapsed + h), elapsed),
            jnp.minimum(jnp.where(switch, rival, nodes), DEPTH - 1 + accepted),
            jnp.where(switch | ~accepted, accepted & (rival > nodes), streak + 1),
            jnp.minimum(gap, 4 / h),  # more may come from a step that went wild
        )

    uneven = gap / (gap + (rate := _rate(jacobian)) + 1e-300)
    share = _LEAST_SHARE + 2 * uneven * (h * gap + uneven)
    # No Jacobian tells of a jump in the reactions, and with many species J is not used.
    share += system.kinetics.jumps + (len(y) > _MOST_COUPLED) * h * rate
    if system.split and set(system.split.rest) != {ZERO}:
        share += _LAPLACIAN_SHARE if system.split.predictable and len(y) <= _MOST_COUPLED else 1
    return Trial(predicted, error, nodes + 1, 1, settle, jnp.minimum(share, 4))


ADAMS = Stepper(ModalSystem, 4, _attempt, _start, fixed=False, spectral=True, leak=0.01)

"""An explicit Runge-Kutta method of order 4 with a long stable interval, after Abdulle (2002).

s stages are stable for real h λ down to about -0.33 s². The first s - 4 follow a three-term
recurrence, and damp the short waves. The last four give the order. Every stage adds differences to
a state, so a cell whose neighbourhood is at rest stays as it is to the last bit.

The coefficients are in rock4.json, which experiments/rock4_table.py derives.
"""

from __future__ import annotations

import functools
import json
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...discretize.cells import CellSystem
from ...discretize.system import State, materialized, total
from ...space.transform import Array
from .base import Stepper, Trial, select

_RENEWAL = 8  # steps between two estimates of the spectral radius
_SHARE = 0.075  # the estimate is of order 3, and the step of order 4


class Memory(NamedTuple):
    radius: Array  # a bound on the decay rates
    age: Array  # the steps since it was estimated


@functools.cache
def table() -> dict[str, np.ndarray]:
    """Row i is the method of 2i + 5 stages. Short rows are padded with zeros."""
    rows = json.loads(Path(__file__).with_suffix(".json").read_text())
    columns = {key: np.zeros((len(rows), *np.shape(last))) for key, last in rows[-1].items()}
    for key, column in columns.items():
        for i, row in enumerate(rows):
            column[i : i + 1].flat[: np.size(row[key])] = np.ravel(row[key])
    return columns


def _start(system: CellSystem, y: State, t: Array) -> Memory:
    return Memory(np.float64(0), np.int64(_RENEWAL))


def _limit(system: CellSystem, memory: Memory, h: Array) -> Array:
    """The step up to h that costs the fewest stages per unit of time."""
    lengths = table()["length"]
    stages = 2 * np.arange(len(lengths)) + 5
    steps = jnp.minimum(h, 0.99 * lengths / memory.radius)
    best = steps[jnp.argmax(steps / (stages + 2))]
    # A radius that leaps belongs to a root's slope near zero. Step control is the better judge.
    return jnp.where(best > h / 100, best, h)


def _attempt(system: CellSystem, y: State, memory: Memory, t: Array, h: Array, _: object) -> Trial:
    due = memory.age >= _RENEWAL
    radius = lax.cond(due, lambda: system.spectral_radius(y, t), lambda: memory.radius)
    pairs = (h * radius > table()["length"][:-1]).sum()
    row = {key: jnp.asarray(column)[pairs] for key, column in table().items()}
    mu, kappa, alpha, beta, gamma = materialized(
        [
            (row[key] * (h if key in ("mu", "beta") else 1)).astype(system.dtype)
            for key in ("mu", "kappa", "alpha", "beta", "gamma")
        ]
    )

    def rates(state: State, stage: Array) -> State:
        return system.rates(state, t + h * row["times"][stage])

    def damped(j: Array, last: State, older: State) -> State:
        a, b = materialized((mu[j], kappa[j]))
        rows = zip(last, older, rates(last, j), strict=True)
        return materialized(tuple(u + (a * f + b * (v - u)) for u, v, f in rows))

    def pair(i: Array, carry: tuple[State, State]) -> tuple[State, State]:
        middle = damped(2 * i + 1, *carry)
        return damped(2 * i + 2, middle, carry[0]), middle

    first = materialized(tuple(u + mu[0] * f for u, f in zip(y, rates(y, 0), strict=True)))
    stages = [lax.fori_loop(0, pairs, pair, (first, y))[0]]
    for i in range(4):
        rows = zip(rates(stages[i], 2 * pairs + 1 + i), *stages, strict=True)
        stage = tuple(
            base + total([beta[i] * f, *(alpha[i, j] * (u - base) for j, u in enumerate(later))])
            for f, base, *later in rows
        )
        stages.append(materialized(stage))
    rows = zip(y, *stages, strict=True)
    error = tuple(total(gamma[j] * (u - old) for j, u in enumerate(us)) for old, *us in rows)
    new, error = system.projected(stages[-1], error)

    def settle(accepted: Array, _: object) -> tuple[State, Memory]:
        age = jnp.where(accepted, jnp.where(due, 0, memory.age) + 1, _RENEWAL)
        return select(accepted, new, y), Memory(radius, age)

    return Trial(new, materialized(error), 4, 2 * pairs + 5, settle, _SHARE)


ROCK4 = Stepper(CellSystem, 4, _attempt, _start, limit=_limit, fixed=False, reach=700)

"""Newton's method on the balance of gains and losses, in logarithms.

Each reaction is split as f = P - Q, with P the sum of its positive terms and Q of its negative
ones, and log(P/Q) = 0 is solved for the logarithms of the species. In those variables a sum of
power laws is close to piecewise linear, so the iteration converges from many orders of magnitude
away and is blind to units. Signs and zeros stay as they are in the starting point.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...formulas.expression import Expr, apply, fold
from ...model.kinetics import Kinetics, Values
from ...numerics.scalar import EPS

#: A state is an equilibrium if each rate is below this share of the size of its terms.
ROUND_OFF = 8 * EPS

_Parts = tuple[Any, Any, Any]  # the value, P and Q. None is a part that is zero throughout.


def _by_sign(value: Any) -> _Parts:
    if (value.min(initial=0) if isinstance(value, np.ndarray) else value) >= 0:
        return value, value, None
    return value, np.maximum(value, 0), np.maximum(-value, 0)


def _sum(terms: Iterable[Any]) -> Any:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def _times(a: _Parts, b: _Parts) -> _Parts:
    def product(i: int, j: int) -> Any:
        return None if a[i] is None or b[j] is None else a[i] * b[j]

    value = a[0] * b[0]
    if a[2] is None and b[2] is None:
        return value, value, None
    return value, _sum([product(1, 1), product(2, 2)]), _sum([product(1, 2), product(2, 1)])


def _split(node: Expr, args: list[_Parts], names: Values) -> _Parts:
    if node.op == "neg":
        return -args[0][0], args[0][2], args[0][1]
    if node.op == "add":
        value = _sum(arg[0] for arg in args)
        loss = _sum(arg[2] for arg in args)
        return value, value if loss is None else _sum(arg[1] for arg in args), loss
    if node.op == "div":
        return _times(args[0], _by_sign(np.divide(1, args[1][0])))
    if node.op == "mul":
        return functools.reduce(_times, args)
    if node.op == "pow" and 0 < (power := node.args[1].integer or 0) < 9:
        return functools.reduce(_times, [args[0]] * power)
    value = apply(node, [arg[0] for arg in args], names)
    if node.op in ("sin", "cos", "tan", "log", "log10", "log2"):
        # These cross zero with no second term to balance: write f as (f + 1) - 1.
        return value, np.maximum(value, 0) + 1, np.maximum(-value, 0) + 1
    return _by_sign(value)


def _imbalance(kinetics: Kinetics, states: np.ndarray, values: Values) -> np.ndarray:
    rule = functools.partial(_split, names=kinetics.bind(states, values))
    result = np.empty(states.shape)
    for i, (value, gain, loss) in enumerate(fold(kinetics.reactions, rule)):
        lesser = 0.0 if gain is None or loss is None else np.minimum(gain, loss)
        logarithm = np.sign(value) * np.log1p(np.abs(value) / lesser)
        result[..., i] = np.where(value == 0, 0, logarithm)
    return result


def backward_error(kinetics: Kinetics, states: np.ndarray, values: Values) -> np.ndarray:
    """The largest rate, as a share of the size of its terms. NaN where a rate is undefined."""
    count = len(kinetics.species)
    both = kinetics.at((*kinetics.guarded, *kinetics.magnitudes), states, values)
    rates, sizes = abs(both[..., :count]), both[..., count:]
    with np.errstate(all="ignore"):
        return np.where(rates == 0, 0, rates / np.where(np.isfinite(sizes), sizes, 0)).max(-1)


def subset(values: Values, rows: np.ndarray) -> dict[str, Any]:
    """Parameter values for some rows of a batch. Those that are plain numbers stay."""
    return {
        name: value[rows] if getattr(value, "ndim", 0) else value for name, value in values.items()
    }


def _least_step(matrix: np.ndarray, residual: np.ndarray, damping: float) -> np.ndarray:
    """The least-squares Newton step. The damping picks the shortest one if there are many."""
    normal = matrix.swapaxes(-1, -2) @ matrix
    size = np.einsum("...ii", normal)[..., None, None]
    normal += (damping * size + 1e-200) * np.eye(matrix.shape[-1])
    return -np.linalg.solve(normal, matrix.swapaxes(-1, -2) @ residual[..., None])[..., 0]


def descend(kinetics: Kinetics, starts: np.ndarray, values: Values, rounds: int = 50) -> np.ndarray:
    """Iterate from each row of `starts`. Rows that come close to no equilibrium end as NaN."""
    result, rows, states = np.full(starts.shape, np.nan), np.arange(len(starts)), starts
    nudges = 1 + 1e-7 * np.eye(starts.shape[1] + 1, starts.shape[1], -1)[:, None, :]
    radius, previous = np.full(len(rows), 4.0), np.full(len(rows), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            sampled = _imbalance(kinetics, states * nudges, subset(values, rows))
            size = abs(sampled[0]).max(-1)
            close = size < 1e-9
            result[rows[close]] = states[close]
            radius = np.where(size < previous, np.minimum(1.5 * radius, 12), 0.3 * radius)
            keep = ~close & np.isfinite(sampled).all((0, 2)) & (radius > 1e-3)
            if not keep.any():
                break
            rows, radius, previous, sampled = rows[keep], radius[keep], size[keep], sampled[:, keep]
            step = _least_step(
                np.moveaxis(sampled[1:] - sampled[0], 0, -1) * 1e7, sampled[0], 1e-13
            )
            shrink = np.minimum(1, radius / abs(step).max(-1))
            states = states[keep] * np.exp(step * shrink[:, None])
    return result


def scaled_jacobian(
    kinetics: Kinetics, states: np.ndarray, values: Values
) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian and the rates, per relative change of a species and per size of the terms."""
    count, trees = len(kinetics.species), (*kinetics.guarded, *kinetics.magnitudes)
    found = kinetics.at((*trees, *kinetics.jacobian_entries), states, values)
    rates = found[..., :count]
    sizes = found[..., count : 2 * count]
    entries = found[..., 2 * count :]
    with np.errstate(all="ignore"):
        matrix = kinetics.square(entries) * states[..., None, :] / sizes[..., None]
        rates = rates / sizes
    return np.where(np.isfinite(matrix), matrix, 0), np.where(np.isfinite(rates), rates, 0)


def polish(kinetics: Kinetics, states: np.ndarray, values: Values, rounds: int = 30) -> np.ndarray:
    """Refine near-equilibria with the exact Jacobian. Rows that are no equilibrium end as NaN."""
    states, rows = states.copy(), np.flatnonzero(np.isfinite(states).all(-1))
    if not rows.size:
        return np.full(states.shape, np.nan)
    for _ in range(rounds):
        matrix, rates = scaled_jacobian(kinetics, states[rows], subset(values, rows))
        step = _least_step(matrix, rates, 16 * EPS)
        absent = np.eye(states.shape[-1]) * (states[rows] == 0)[..., None]
        hard = abs(np.linalg.det(matrix + absent)) < 1e-6
        if hard.any():  # the normal equations would square a large condition number
            step[hard] = -(np.linalg.pinv(matrix[hard], 1e-13) @ rates[hard, :, None])[..., 0]
        moving = abs(rates).max(-1) > EPS / 2
        # At a multiple root a residual of round-off would throw the state far.
        moving &= (abs(rates).max(-1) > ROUND_OFF / 2) | (abs(step).max(-1) < 1e-6)
        states[rows[moving]] *= 1 + np.clip(step[moving], -0.5, 0.5)
        rows = rows[moving & (abs(step).max(-1) > 1e-13)]
        if not rows.size:
            break
    states[~(backward_error(kinetics, states, values) <= ROUND_OFF)] = np.nan
    return states

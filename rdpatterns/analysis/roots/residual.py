"""Whether a state with a small residual is an equilibrium, where round-off cannot tell.

A reaction such as -q + (1 - p) exp(q) is zero to round-off at p = 1 for every large q, as its large
term swamps the other. If the same term swamps a second reaction, nothing is left to fix q. Such a
state counts only if Newton's method, which sees the large terms cancel, leads to a root from it.
"""

from __future__ import annotations

import contextlib
import functools
import math
from typing import Any

import numpy as np

from ...formulas.expression import Expr, apply, evaluate, fold
from ...model.kinetics import Kinetics, Values
from .balance import ROUND_OFF, backward_error, scaled_jacobian, subset

_SWAMPED = 1e-7  # a term's share of its reaction, and a singular value of the scaled Jacobian
_ROUNDS = 25


def _least_terms(kinetics: Kinetics, states: np.ndarray, values: Values) -> np.ndarray:
    """The smallest term other than zero of each reaction, with its products multiplied out."""
    names = kinetics.bind(states, values)

    def rule(node: Expr, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        value, least = apply(node, [arg[0] for arg in args], names), [arg[1] for arg in args]
        if node.op in ("add", "neg"):
            return value, functools.reduce(np.fmin, least)
        if node.op == "mul":
            return value, math.prod(least)
        if node.op == "div":
            return value, least[0] / np.abs(args[1][0])
        return value, np.where(value == 0, np.nan, np.abs(value))

    found = fold(kinetics.guarded, rule)
    return np.stack([np.broadcast_to(least, len(states)) for _, least in found], axis=-1)


def _doubts(
    kinetics: Kinetics, states: np.ndarray, values: Values
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that a swamped term leaves undetermined, and the direction in which it does."""
    shares = _least_terms(kinetics, states, values) / kinetics.at(
        kinetics.magnitudes, states, values
    )
    rows = np.flatnonzero(np.isfinite(states).all(-1) & (shares < _SWAMPED).any(-1))
    if not rows.size:
        return rows, states[rows]
    matrix, _ = scaled_jacobian(kinetics, states[rows], subset(values, rows))
    absent = np.eye(states.shape[1]) * (states[rows] == 0)[:, None, :]
    _, singular, directions = np.linalg.svd(np.concatenate([matrix, absent], axis=1))
    weak = singular[:, -1] < _SWAMPED
    return rows[weak], directions[weak, -1]


def _newton(kinetics: Kinetics, starts: np.ndarray, values: Values) -> np.ndarray:
    """Newton's method with no damping, which would hide the weak direction. NaN if it fails."""
    result, rows, states = np.full(starts.shape, np.nan), np.arange(len(starts)), starts
    for _ in range(_ROUNDS):
        matrix, rates = scaled_jacobian(kinetics, states, subset(values, rows))
        matrix = matrix + np.eye(states.shape[1]) * (states == 0)[..., None]
        regular = np.linalg.slogdet(matrix)[0] != 0
        rows, states = rows[regular], states[regular]
        step = -np.linalg.solve(matrix[regular], rates[regular, :, None])[..., 0]
        states, size = states + states * np.clip(step, -0.9, 1), abs(step).max(-1)
        result[rows[size < 1e-9]] = states[size < 1e-9]
        rows, states = rows[size >= 1e-9], states[size >= 1e-9]
        if not rows.size:
            break
    return result


class _Precise:
    """The functions of NumPy that `evaluate` calls, on the numbers of one mpmath context."""

    exact = True

    def __init__(self, context: Any) -> None:
        self.context, self.number, self.divide = context, context.mpf, context.fdiv
        self.abs, self.minimum, self.maximum, self.mod = abs, min, max, context.fmod

    def where(self, condition: bool, first: float, second: float) -> float:
        return first if condition else second

    def log2(self, value: Any) -> Any:
        return self.context.log(value, 2)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name.replace("arc", "a"))


def _precise_root(kinetics: Kinetics, start: np.ndarray, values: Values) -> np.ndarray:
    """Newton's method with enough digits for every term to count. NaN if it finds no root."""
    import mpmath

    context, count, present = mpmath.mp.clone(), len(start), np.flatnonzero(start).tolist()
    functions, point = _Precise(context), [context.mpf(value) for value in start.tolist()]
    fixed = {name: context.mpf(float(value)) for name, value in values.items()}
    trees = (
        *kinetics.guarded,
        *(kinetics.jacobian_entries[i * count + j] for i in present for j in present),
    )
    with contextlib.suppress(ArithmeticError, TypeError, ValueError):  # a reaction is undefined
        for _ in range(_ROUNDS):
            state = np.array([float(x) for x in point])
            least = np.nan_to_num(_least_terms(kinetics, state[None], values)[0], nan=1.0)
            sizes = kinetics.at(kinetics.magnitudes, state, values)
            sizes = np.where(sizes == 0, 1, sizes)
            lost = math.ceil(max((np.log10(sizes) - np.log10(least)).max(), 0))
            context.dps = 2 * lost + 80
            names = {**fixed, **dict(zip(kinetics.species, point, strict=True))}
            found = evaluate(trees, names, functions)
            if all(abs(found[i]) <= context.mpf(least[i]) * 1e-14 for i in range(count)):
                return state
            entries = iter(found[count:])
            matrix = context.matrix(
                [[next(entries) * point[j] / float(sizes[i]) for j in present] for i in present]
            )
            rates = context.matrix([found[i] / float(sizes[i]) for i in present])
            # The damping picks the shortest step on a line of equilibria.
            damping = context.eye(len(present)) * context.mpf(10) ** (-2 * lost - 40)
            step = context.lu_solve(matrix.T * matrix + damping, -matrix.T * rates)
            for j, change in zip(present, step, strict=True):
                point[j] *= 1 + min(max(change, context.mpf(-0.9)), 1)
    return np.full(count, np.nan)


def confirm(
    kinetics: Kinetics, states: np.ndarray, values: Values, hopeless: np.ndarray | None = None
) -> np.ndarray:
    """The rows of `states`, with each doubtful one moved to the root that it leads to, or NaN.

    Rows marked `hopeless` are kept only if double precision is enough to find that root.
    """
    hopeless = np.zeros(len(states), bool) if hopeless is None else hopeless
    result = np.where(hopeless[:, None], np.nan, states)
    with np.errstate(all="ignore"):
        rows, directions = _doubts(kinetics, states, values)
        if not rows.size:
            return result
        # If the lost terms do not count, these two stay apart.
        own = subset(values, rows)
        first, second = (
            _newton(kinetics, states[rows] * (1 + gap * directions), own) for gap in (-1e-3, 1e-3)
        )
        agreed = (abs(first - second) <= 1e-8 * abs(first)).all(-1)
        agreed &= backward_error(kinetics, first, own) <= ROUND_OFF
        result[rows[agreed]] = first[agreed]
        for row in rows[~agreed & ~hopeless[rows]]:
            result[row] = _precise_root(kinetics, states[row], subset(values, row))
    return result

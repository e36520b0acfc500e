"""Many orbits at once, each with its own steps.

The method is Rodas3 (Sandu and others, 1997): linearly implicit, L-stable and of order 3, so stiff
orbits cost no more than others.
"""

from __future__ import annotations

import functools

import numpy as np

from ..analysis.roots.balance import subset
from ..model.kinetics import Kinetics, Values
from ..numerics.linear import inverses
from ..numerics.rodas3 import ERROR, GAMMA, WEIGHTS, A, C


def _combine(weights: list[float], stages: list[np.ndarray], *start: np.ndarray) -> np.ndarray:
    """start + Σ weight·stage, over the stages so far."""
    terms = (k if w == 1 else w * k for w, k in zip(weights, stages, strict=False) if w)
    return functools.reduce(np.add, (*start, *terms))


def _step(
    kinetics: Kinetics, y: np.ndarray, values: Values, h: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    jacobian, h = kinetics.jacobian(y, values), h[:, None]
    jacobian = np.where(np.isfinite(jacobian), jacobian, 0)
    inverse = inverses(1 / (GAMMA * h[..., None]) * np.eye(y.shape[1]) - jacobian)

    def solve(right: np.ndarray) -> np.ndarray:
        return np.einsum("nij,nj->ni", inverse, right)

    stages: list[np.ndarray] = []
    rates = kinetics.rates(y, values)
    for a, c in zip(A.tolist(), C.tolist(), strict=True):
        if any(a):  # the first two stages are both at y
            rates = kinetics.rates(_combine(a, stages, y), values)
        stages.append(solve(rates + _combine(c, stages) / h if stages else rates))
    return _combine(WEIGHTS.tolist(), stages, y), _combine(ERROR.tolist(), stages)


def flow(
    kinetics: Kinetics,
    states: np.ndarray,
    values: Values,
    duration: float,
    rtol: float = 1e-5,
    most: int = 5000,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each row of `states` is after `duration`, and whether `most` steps took it that far.

    A row that blows up ends as NaN.
    """
    states = np.array(states, float)
    rows, left = np.flatnonzero(np.isfinite(states).all(-1)), np.full(len(states), float(duration))
    h, peak = left * 1e-3, abs(states)
    with np.errstate(all="ignore"):
        for _ in range(most):
            if not len(rows):
                break
            length = np.minimum(h[rows], left[rows])
            new, error = _step(kinetics, states[rows], subset(values, rows), length)
            scale = np.maximum(abs(states[rows]), abs(new)) + 1e-6 * peak[rows] + 1e-300
            ratio = np.nan_to_num((abs(error) / scale).max(-1) / rtol, nan=np.inf)
            taken = rows[good := (ratio <= 1) & np.isfinite(new).all(-1)]
            states[taken], peak[taken] = new[good], np.maximum(peak[taken], abs(new[good]))
            left[taken] -= length[good]
            h[rows] = length * np.clip(0.85 * ratio ** (-1 / 3), 0.1, np.where(good, 6, 0.5))
            rows = rows[(left[rows] > 0) & (h[rows] > 1e-14 * duration)]
    states[(left > 0) & (h <= 1e-14 * duration)] = np.nan
    return states, left <= 0

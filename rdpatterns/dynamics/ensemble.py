"""Many orbits at once, each with its own steps.

The method is Rodas3 (Sandu and others, 1997): linearly implicit, L-stable and of order 3, so stiff
orbits cost no more than others.
"""

from __future__ import annotations

import numpy as np

from ..analysis.roots.balance import subset
from ..model.kinetics import Kinetics, Values


def _inverse(matrix: np.ndarray) -> np.ndarray:
    if matrix.shape[-1] == 2:
        (a, b), (c, d) = matrix.transpose(1, 2, 0)
        return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
    singular = np.linalg.slogdet(matrix)[0] == 0
    return np.linalg.inv(np.where(singular[:, None, None], np.nan, matrix))


def _step(
    kinetics: Kinetics, y: np.ndarray, values: Values, h: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    jacobian, h = kinetics.jacobian(y, values), h[:, None]
    jacobian = np.where(np.isfinite(jacobian), jacobian, 0)
    inverse = _inverse(2 / h[..., None] * np.eye(y.shape[1]) - jacobian)

    def solve(right: np.ndarray) -> np.ndarray:
        return np.einsum("nij,nj->ni", inverse, right)

    k1 = solve(first := kinetics.rates(y, values))
    k2 = solve(first + 4 * k1 / h)
    k3 = solve(kinetics.rates(y + 2 * k1, values) + (k1 - k2) / h)
    k4 = solve(kinetics.rates(y + 2 * k1 + k3, values) + (k1 - k2 - 8 / 3 * k3) / h)
    return y + 2 * k1 + k3 + k4, k4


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

"""Derive the coefficients of the stepper rock4, and write its table.

The construction is Abdulle's (2002). A method of s stages has the stability polynomial w(z) P(z).
P has degree m = s - 4, and is orthogonal for the weight w²/√(1 - x²), with x = a + z/d. That makes
the product nearly equioscillate, and gives the first m stages a three-term recurrence. The quartic
w is the Taylor polynomial of e^z/P, and belongs to four last stages that meet the eight conditions
of order 4. Their two free coefficients make the terms of order 5 least, with the stages spread
over the step.
"""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial as poly
from scipy.optimize import least_squares, minimize_scalar

DEGREES = range(1, 42, 2)
DAMPING = 0.9  # the largest |wP| away from the origin


def recurrence(m: int, a: float, d: float, w: np.ndarray) -> np.ndarray:
    """Rows (μ, κ) of P_j = (1 + μz) P_{j-1} + κ (P_{j-2} - P_{j-1}), by Stieltjes' procedure."""
    z = d * (np.cos(np.pi * (np.arange(m + 6) + 0.5) / (m + 6)) - a)
    weight, older, last, rows = poly.polyval(z, w) ** 2, 0 * z, 1 + 0 * z, []
    for j in range(m):
        centre = weight @ (z * last**2) / (weight @ last**2)
        back = weight @ (z * last * older) / (weight @ older**2) if j else 0.0
        mu = -1 / (centre + back)
        rows.append((mu, -mu * back))
        older, last = last, mu * ((z - centre) * last - back * older)
    return np.array(rows)


def values(rows: np.ndarray, one: np.ndarray, times_z: Callable[..., np.ndarray]) -> np.ndarray:
    older = last = one
    for mu, kappa in rows:
        older, last = last, last + mu * times_z(last) + kappa * (older - last)
    return last


def polynomial(m: int, a: float, d: float) -> tuple[np.ndarray, float]:
    """The recurrence, and the largest |wP| between its first minimum and z = -d (1 + a)."""
    w = 0.7 ** np.arange(5) / [1, 1, 2, 6, 24]
    for _ in range(25):
        rows = recurrence(m, a, d, w)
        series = values(rows, np.eye(5)[0], lambda p: np.append(0, p[:-1]))
        for n in range(5):
            w[n] = 1 / math.factorial(n) - w[:n] @ series[n:0:-1]
    z = -d * (1 + a) * np.sin(np.linspace(0, np.pi / 2, 60 * (m + 4))) ** 2
    size = abs(poly.polyval(z, w) * values(rows, 1 + 0 * z, lambda p: z * p))
    return rows, size[z < -0.5].max()


def longest(m: int) -> tuple[np.ndarray, float]:
    """The recurrence with the longest damped interval, and that length."""

    def reach(shift: float) -> tuple[float, float]:
        low, high = 0.05 * (m + 4) ** 2, 0.2 * (m + 4) ** 2
        for _ in range(20):
            d = (low + high) / 2
            low, high = (d, high) if polynomial(m, 1 + shift / d, d)[1] <= DAMPING else (low, d)
        return 1 + shift / low, low

    def length(shift: float) -> float:
        a, d = reach(shift)
        return d * (1 + a)

    options = {"bounds": (-1.5, 1.5), "options": {"xatol": 0.02}}
    shift = minimize_scalar(lambda s: -length(s), **options).x
    return polynomial(m, *reach(shift))[0], length(shift)


def tableau(rows: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Butcher's matrix, with the weights as one more row."""
    m = len(rows)
    matrix = np.zeros((m + 5, m + 5))
    for j, (mu, kappa) in enumerate(rows, 1):
        matrix[j] = matrix[j - 1] + kappa * (matrix[max(j - 2, 0)] - matrix[j - 1])
        matrix[j, j - 1] += mu
    matrix[m:] = matrix[m]
    matrix[m:, m:][np.tril_indices(5, -1)] = last
    return matrix


def trees(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per stage, the elementary weights of the 17 trees up to order 5; and their exact values."""
    c = a.sum(1)
    ac, acc = a @ c, a @ c**2
    inner = [c**0, c, c**2, ac, c**3, c * ac, acc, a @ ac]
    inner += [c**4, c**2 * ac, c * acc, c * (a @ ac), ac**2, *(a @ v for v in inner[4:])]
    density = [1, 2, 3, 6, 4, 8, 12, 24, 5, 10, 15, 30, 20, 20, 40, 60, 120]
    return np.array(inner) @ a.T, 1 / np.array(density)


def method(rows: np.ndarray, length: float) -> dict[str, object]:
    m, symmetry = len(rows), np.array([24, 2, 2, 1, 2, 6, 1, 2, 1])

    def residual(last: np.ndarray, share: float) -> np.ndarray:
        weights, exact = trees(tableau(rows, last))
        gap, times = weights[:, -1] - exact, weights[0, m:-1]
        # Stages that crowd together would make the error estimate ill conditioned.
        apart = times - np.linspace(times[0], 1, 4)
        wishes = np.concatenate([gap[8:] / symmetry, 3e-3 * last, 0.02 * apart])
        return np.append(gap[:8], share * wishes)

    last = 0.7 * np.array([1 / 3, -1 / 3, 1, 1, -1, 1, 1 / 8, 3 / 8, 3 / 8, 1 / 8])
    for share in (1, 0.1, 0.01, 1e-3):
        last = least_squares(residual, last, args=(share,), xtol=1e-14, ftol=1e-14, gtol=None).x
    for _ in range(6):
        slopes = np.transpose([residual(last + 1e-7 * e, 0) for e in np.eye(10)])
        last -= np.linalg.pinv(1e7 * (slopes - residual(last, 0)[:, None])) @ residual(last, 0)
    assert abs(residual(last, 0)).max() < 1e-14
    matrix = tableau(rows, last)
    # In terms of the stages' values: Y_i = Y_0 + Σ α_ij (Y_j - Y_0) + β_i h F(Y_{i-1}).
    block = matrix[m + 1 :, m : m + 4]
    alpha = np.eye(4) - np.diag(np.diag(block)) @ np.linalg.inv(block)
    # The combination of Y_0 to Y_4, less y, that starts with h⁴ F'F'F'F/24.
    weights = trees(matrix)[0][[0, 1, 2, 3, 7], m:]
    return {
        "length": length,
        "times": matrix.sum(1)[:-1].tolist(),
        "mu": rows[:, 0].tolist(),
        "kappa": rows[:, 1].tolist(),
        "alpha": np.tril(alpha, -1)[:, :3].tolist(),
        "beta": np.diag(block).tolist(),
        "gamma": np.linalg.solve(weights, np.eye(5)[4] / 24).tolist(),
    }


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        lines = ",\n".join(json.dumps(method(*longest(m))) for m in DEGREES)
    Path(sys.argv[1]).write_text(f"[\n{lines}\n]\n")

"""Test functions, whose zeros along a branch of equilibria indicate its bifurcations."""

from __future__ import annotations

from enum import StrEnum

import numpy as np

from ..numerics.eigenvalues import pairs, pencil_roots, spectrum

NOISE = 1e-13  # of an entry of the Jacobian along a branch, as a share of the size of its terms


class Indicator(StrEnum):
    """The kinds of test function."""

    FOLD = "fold"
    BRANCH = "branch"
    INVASION = "invasion"  # an absent species starts to grow
    PAIR = "pair"  # two eigenvalues sum to zero
    TURING = "turing"
    WAVE = "wave"
    SHORT_TURING = "short turing"  # in the limit of large k
    SHORT_WAVE = "short wave"
    FAINT_TURING = "faint turing"  # the same, where the growth rate falls as 1/k²


#: Those that need no zero eigenvalue without diffusion, and the onset that each can stand for.
ONSET_KINDS = {
    Indicator.PAIR: "hopf",
    Indicator.TURING: "turing",
    Indicator.WAVE: "wave",
    Indicator.SHORT_TURING: "turing",
    Indicator.SHORT_WAVE: "wave",
    Indicator.FAINT_TURING: "turing",
}


def _beyond_round_off(value: float) -> float:
    """So that a test that vanishes along a branch, as Lotka–Volterra's trace does, is quiet."""
    return 0.0 if abs(value) < 1e-13 else float(value)


def determinant_test(matrix: np.ndarray) -> float:
    """The determinant, or zero if round-off in the entries could make it so."""
    if not np.isfinite(matrix).all():
        return np.nan
    if not (value := float(np.linalg.det(matrix))):
        return 0.0
    return 0.0 if abs(matrix * np.linalg.inv(matrix).T).sum() * NOISE > 1 else value


def double_root_test(a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray]:
    """A scaled discriminant of det(a - μ b), and the midpoint of its two closest roots."""
    size = max(abs(np.diag(a)).max(), abs(spectrum(a)).max()) / max(abs(b).max(), 1e-300)
    roots = pencil_roots(a, b, -0.7319 * size)
    roots = roots[abs(roots) < 1e11 * size]
    first, second = (roots[i] for i in pairs(len(roots)))
    if not len(first):
        return np.nan, np.array(np.nan)
    with np.errstate(all="ignore"):
        gaps = (first - second) / (abs(first) + abs(second))
    return _beyond_round_off((gaps**2).prod().real), ((first + second) / 2)[abs(gaps).argmin()].real


def pair_test(jacobian: np.ndarray) -> float:
    """Zero where two eigenvalues sum to zero: at a Hopf point or a neutral saddle."""
    values = spectrum(jacobian)
    first, second = (values[i] for i in pairs(len(values)))
    # The last term keeps the scale finite where both eigenvalues of a pair vanish.
    couplings = np.sqrt(abs(jacobian * jacobian.T)).max()
    sizes = abs(first) + abs(second) + 0.01 * couplings + 1e-300
    return _beyond_round_off(((first + second) / sizes).prod().real)

"""The stability of a periodic pattern on the whole line, from its Bloch spectra.

A perturbation exp(λt) w(x) has w(x + period) = exp(iγ) w(x). The matrix for each γ is a Fourier sum
of the Jacobian's response on many periods, so every term is the one that `simulate` steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .family import PERIODS, Period

_STEPS = (1, 2, 3, 6, 11, 16, 21, 26, 32)  # γ, in units of 2π/PERIODS
_ACROSS = (1 / 128, 2 / 128, 3 / 128, 0.125, 0.25, 0.5, 0.75, 1, 1.4, 2, 3, 4.5)  # in units of k


class Threat(NamedTuple):
    """A growth rate, over a weight that vanishes where a symmetry makes the rate do so."""

    margin: float
    name: str


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """By rising size."""
    real = abs(matrix.imag).max() <= 1e-13 * abs(matrix).max()
    values = np.linalg.eigvals(matrix.real if real else matrix)
    return values[np.argsort(abs(values))]


def _leading(values: np.ndarray) -> complex:
    return complex(values[values.real.argmax()])


def _instability(step: int, swings: bool) -> str:
    if step <= 3:
        return "eckhaus"
    if swings:
        return "hopf"
    return "period doubling" if 2 * step == PERIODS else "finite wavelength"


def _longest(threats: list[Threat]) -> Threat:
    """The limit of long waves, from three whose wavenumbers are as 1, 2 and 3."""
    return threats[0]._replace(margin=np.dot([1.5, -0.6, 0.1], [one.margin for one in threats]))


def along(period: Period, x: np.ndarray, quick: bool = False) -> list[Threat]:
    """`quick` stops at the first sign of growth."""
    problem = period.problem
    responses = period.responses(period.long, x, np.ones(1))[:, :, 0]
    neutral = len(problem.moving(x)[1]) + len(problem.masses)

    def spectrum(step: int) -> np.ndarray:
        phases = np.exp(-2j * np.pi * step * np.arange(PERIODS) / PERIODS)
        return _eigenvalues((phases @ responses).reshape(len(responses), -1))

    zeros, others = np.split(spectrum(0), [neutral])
    # The neutral eigenvalues would be zero, but for the cells. A margin must exceed their error.
    uniform, doubt = _leading(others), 3 * abs(zeros).max(initial=0)
    threats = [
        Threat(uniform.real, "hopf" if abs(uniform.imag) > 1e-6 * abs(uniform) + 1e-9 else "fold")
    ]
    if uniform.real > 0:
        return threats
    for step in _STEPS:
        value = _leading(spectrum(step))
        name = _instability(step, abs(value.imag) > 1e-3 * abs(uniform) + abs(value.real))
        threats.append(
            Threat((value.real + doubt) / (2 * np.sin(np.pi * step / PERIODS)) ** 2, name)
        )
        if step == 3:
            threats[1] = _longest(threats[1:])
        if quick and step >= 3 and max(threats).margin > 0:
            break
    return threats


def across(period: Period, x: np.ndarray) -> list[Threat]:
    """Of stripes, to waves along their length."""
    threats, wave = [], np.array([1, 1j, -1, -1j])
    for share in _ACROSS:
        responses = period.responses(period.wide, x, wave.real, share * np.exp(x[-1]))[:, :, :, 0]
        value = _leading(_eigenvalues((wave.conj() @ responses).reshape(len(responses), -1) / 2))
        threats.append(
            Threat(value.real / min(share, 1) ** 2, "zigzag" if share < 0.1 else "transverse")
        )
    return [_longest(threats[:3]), *threats[1:]]


def worst(period: Period, x: np.ndarray, quick: bool = False) -> Threat:
    """The pattern is stable if its margin is negative."""
    found = max(along(period, x, quick))
    return (
        max(found, *across(period, x))
        if period.plane and not (quick and found.margin > 0)
        else found
    )

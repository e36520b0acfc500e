"""Whether a factor of growth can be followed until the end of a run."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import Error

_SAMPLES, _CLOSER, _ZOOMS = 4097, 65, 7
Factor = Callable[[np.ndarray], np.ndarray]


def _logarithms(factor: Factor, times: np.ndarray) -> np.ndarray:
    values = factor(times)
    if (bad := ~((values > 0) & np.isfinite(values))).any():
        raise Error(
            f"growth is {values[bad][0]:g} at t = {times[bad][0]:.6g}. It must be positive and "
            "finite until the end. Change the formula, or end the run earlier."
        )
    return np.log(values)


def check_factor(factor: Factor, end: float) -> None:
    """A zero, a pole or a jump may lie between samples, so the sharpest bend is looked into."""
    times, rises = np.linspace(0, end, _SAMPLES), []
    for _ in range(_ZOOMS):
        logarithms = _logarithms(factor, times)
        rises.append(abs(np.diff(logarithms)).max())
        before = int(abs(np.diff(logarithms, 2)).argmax())
        times = np.linspace(times[before], times[before + 2], _CLOSER)
    # The steps of a continuous function shrink with the spacing of the samples.
    if rises[-1] > max(0.2 * rises[-3], 1e-9):
        raise Error(
            f"growth jumps, vanishes or has a pole at t = {times[0]:.6g}. It must be continuous, "
            "positive and finite until the end. Change the formula, or end the run earlier."
        )

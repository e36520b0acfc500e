"""Whether a run has settled, oscillates or wanders, from the last third of its frames."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

_MOST_FRAMES, _CELLS = 600, 4096
_FEWEST_FRAMES = 7  # to tell an oscillation from wandering


def _recurs(series: np.ndarray) -> bool:
    """Whether it comes back to itself, or is a sum of a few oscillations."""

    def likeness(a: np.ndarray, b: np.ndarray) -> float:
        return np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300)

    lags = np.array([likeness(series[k:], series[:-k]) for k in range(1, len(series) * 2 // 3)])
    after_a_low = lags[np.logical_or.accumulate(lags < 0.2)]
    return len(series) >= _FEWEST_FRAMES and bool((after_a_low > 0.8).any())


def _unsettled(series: np.ndarray) -> str | None:
    """For frames that differ widely, less their mean."""
    if _recurs(series):
        return "oscillating"
    strengths, courses = np.linalg.eigh(series @ series.T)
    if strengths[-2:].sum() < 0.9 * strengths.sum():
        return "irregular"
    # Two shapes make up the motion. Only many swings, well sampled, could show it to be irregular.
    turns = np.count_nonzero(np.diff(np.diff(courses[:, -1]) > 0))
    return "irregular" if 8 <= turns <= len(series) / 3 else "oscillating" if turns else None


def behaviour(times: np.ndarray, frames: Any) -> str | None:
    """`frames` is indexed by time, and may be unread. None if they are too few to tell."""
    first = min(int(np.searchsorted(times, times[0] + np.ptp(times) * 2 / 3)), len(times) - 3)
    if first < 1:
        return None
    cells = frames.shape[1:]
    strides = [slice(None, None, max(1, round((math.prod(cells) / _CELLS) ** (1 / len(cells)))))]
    recent = slice(max(first, len(times) - _MOST_FRAMES), None)
    sample = np.asarray(frames[(recent, *strides * len(cells))], float)
    sample = sample.reshape(len(sample), -1)
    if not (sample := sample[:, np.isfinite(sample).all(axis=0)]).size:
        return None
    start = float(np.nanmax(abs(np.asarray(frames[0]))))
    scale = max(sample[-1].std(), 1e-3 * abs(sample).mean(), 1e-9 * start, 1e-300)
    spreads = sample.std(axis=1)
    changes = np.diff(spreads)
    if spreads[-1] > max(1.3 * spreads[0], 1e-9 * scale) and (changes > 0).all():
        return "growing"
    level = np.ptp(sample.mean(axis=1)) < spreads[0] + 0.01 * scale  # no uniform oscillation
    if spreads[0] > 1.3 * spreads[-1] and (changes < 0).all() and level:
        return "decaying"
    # Defects creep one way, and slowly. The wobble is what is left after that.
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(sample)), min(3, len(sample) - 1)))[0]
    wobble = (sample - trend @ (trend.T @ sample)) / scale
    if wobble.std() < 0.05 and np.sqrt(((sample[-1] - sample[0]) ** 2).mean()) < 0.7 * scale:
        return "oscillating" if wobble.std() > 0.003 and _recurs(wobble) else "steady"
    if len(sample) < _FEWEST_FRAMES:
        return None
    return _unsettled((sample - sample.mean(axis=0)) / scale)

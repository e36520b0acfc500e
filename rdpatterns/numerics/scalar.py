"""Zeros of functions of one variable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

EPS = float(np.finfo(float).eps)


def bisect(positive: Callable[[float], bool], low: float, high: float) -> float:
    """The point between `low` and `high` where the answer changes, to round-off."""
    at_low = positive(low)
    while (middle := (low + high) / 2) not in (low, high) and abs(high - low) > EPS * abs(middle):
        low, high = (middle, high) if positive(middle) == at_low else (low, middle)
    return middle

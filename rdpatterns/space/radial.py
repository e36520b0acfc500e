"""The measures of a disc or a ball that is cut into shells, and the zeros of its modes."""

from __future__ import annotations

import math

import numpy as np

from .transform import Array


def sphere_areas(radius: Array, dimensions: int) -> Array:
    return 2 * math.pi * radius if dimensions == 2 else 4 * math.pi * radius**2


def shell_volumes(centres: Array, h: Array, dimensions: int) -> Array:
    """Exact, and with no difference of powers, which would lose digits in a thin shell."""
    return h * (sphere_areas(centres, dimensions) + (dimensions == 3) * math.pi / 3 * h**2)


def bessel_zeros(order: float, counts: np.ndarray) -> np.ndarray:
    """The positive zeros of J with these numbers, from 1 on: McMahon's guess, then Newton."""
    from scipy import special

    zeros = (counts + order / 2 - 0.25) * np.pi
    for _ in range(5):
        zeros = zeros - special.jv(order, zeros) / special.jvp(order, zeros)
    return zeros

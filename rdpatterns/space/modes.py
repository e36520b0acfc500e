"""The eigenfunctions of the Laplacian that a box admits."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..errors import Error
from .box import Box

MAX_MODES = 5_000_000


def modes_between(box: Box, bands: Sequence[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
    """The mode numbers, shaped (modes, axes), and the k² of all modes in the closed bands.

    The geometry alone decides. Only a band without an upper edge is cut off at the grid.
    """
    top = max((high for _, high in bands), default=0.0)
    if top < math.inf:
        counts = [int(side * math.sqrt(top) / math.pi) + 1 for side in box.size]
    elif box.cells:
        counts = list(box.cells)
    else:
        raise Error("Infinitely many modes are unstable. Give the box cells to list the grid's.")
    if math.prod(counts) > MAX_MODES:
        raise Error(f"The box has more modes than the limit of {MAX_MODES:,} for listing them.")
    numbers = np.indices(counts).reshape(box.ndim, -1).T
    k2 = ((numbers * np.pi / np.array(box.size)) ** 2).sum(axis=1)
    inside = np.zeros(len(k2), bool)
    for low, high in bands:
        inside |= (low <= k2) & (k2 <= high)
    return numbers[inside], k2[inside]

"""The slope of a mask's edge, which its staircase of cells hides.

A staircase is longer than the line that it follows, by 4/π for a circle, however small its steps.
A face across axis a stands for the share |n_a| of its own area, where n is the true unit normal.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

_FLAT = 3  # faces in a row, from which on they are a flat piece of the edge


def _next(array: np.ndarray, axis: int, offset: int, periodic: bool) -> np.ndarray:
    """The neighbour along an axis. At a wall, a cell is its own."""
    places = np.arange(array.shape[axis]) + offset
    return array.take(places, axis, mode="wrap" if periodic else "clip")


def _flat(jumps: np.ndarray, axis: int) -> np.ndarray:
    from scipy import ndimage

    patch = np.ones([1 if i == axis else min(_FLAT, n) for i, n in enumerate(jumps.shape)], bool)
    return ndimage.binary_opening(jumps > 0, patch) | ndimage.binary_opening(jumps < 0, patch)


def _widths(shape: tuple[int, ...]) -> tuple[float, ...]:
    """Of the smoothing, in cells. The first must span ever more cells, and ever less of the box."""
    return max(1.5, max(shape) ** (1 / 3) / 2.5), 1.0, 0.5


def edge_shares(mask: np.ndarray, spacing: Sequence[float], periodic: Sequence[bool]) -> np.ndarray:
    """Per array axis, the share of each cell's upper face, shaped (axes, *cells).

    The normal is the gradient of the smoothed mask. `spacing` and `periodic` are per array axis.
    """
    from scipy import ndimage

    axes, modes = range(mask.ndim), ["wrap" if wraps else "constant" for wraps in periodic]
    jumps = [_next(mask, a, 1, periodic[a]).astype(np.float32) - mask for a in axes]
    flat = [_flat(jumps[a], a) for a in axes]
    shares, pending = np.ones((mask.ndim, *mask.shape)), [jump != 0 for jump in jumps]

    def smoothed(jump: np.ndarray, axis: int, width: float) -> np.ndarray:
        """At the cell centres. The mean of two faces smooths too, and all axes must be alike."""
        widths = [math.sqrt(width**2 - (i == axis) / 4) for i in axes]
        smooth = ndimage.gaussian_filter(jump, widths, mode=modes)
        return (smooth + _next(smooth, axis, -1, periodic[axis])) / 2

    def on_faces(cells: np.ndarray, axis: int) -> np.ndarray:
        return (cells + _next(cells, axis, 1, periodic[axis]))[pending[axis]] / 2

    for width in _widths(mask.shape):
        if not any(faces.any() for faces in pending):
            break
        whole = [smoothed(jumps[a], a, width) for a in axes]
        # Two flat pieces meet in a true corner, which must not be rounded off.
        steps = [smoothed(jumps[a] * ~flat[a], a, width) for a in axes]
        for a in axes:
            here = pending[a]
            slopes = np.array([on_faces(whole[b], a) for b in axes], float)
            for b in set(axes) - {a}:
                slopes[b] = np.where(flat[a][here], on_faces(steps[b], a), slopes[b])
            # The two sides of a thin feature cancel. It is left to a narrower smoothing.
            lone_edge = 1 / math.sqrt(2 * math.pi * (width**2 + 0.25))
            clear = np.linalg.norm(slopes, axis=0) > 0.3 * lone_edge
            normals = slopes[:, clear] / np.reshape(spacing, (-1, 1))
            settled = tuple(index[clear] for index in np.nonzero(here))
            shares[a][settled] = abs(normals[a]) / np.linalg.norm(normals, axis=0)
            here[settled] = False
    return shares

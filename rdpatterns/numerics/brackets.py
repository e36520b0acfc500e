"""Peaks and changes of sign of many functions of one variable at once, each in its bracket.

A function takes the indices of some brackets and a point for each. One call costs far more than
one point, so each round tries several.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Batched = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _tried(
    function: Batched, live: np.ndarray, points: np.ndarray, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The known points and the new ones in order, with their values."""
    values = function(live.repeat(points.shape[1]), points.ravel()).reshape(points.shape)
    points, values = np.hstack([x, points]), np.hstack([y, values])
    order = np.argsort(points, axis=1, kind="stable")
    return np.take_along_axis(points, order, 1), np.take_along_axis(values, order, 1)


def _vertex(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    (a, b, c), (fa, fb, fc) = x.T, y.T
    with np.errstate(all="ignore"):
        left, right = (b - a) * (fb - fc), (c - b) * (fb - fa)
        vertex = b + ((c - b) * right - (b - a) * left) / (2 * (left + right))
    return np.where((a < vertex) & (vertex < c), vertex, b)


def peaks(function: Batched, x: np.ndarray, y: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The place of a maximum in each row of three points, of which the middle one is highest.

    A bracket shrinks to `width`. A step of Newton's method then gives about twice as many digits.
    """
    x, y, spacing = x.copy(), y.copy(), np.maximum((x[:, 2] - x[:, 0]) / 300, width)
    outer = x[:, [0, 2]]
    for _ in range(40):
        if not len(live := np.flatnonzero(x[:, 2] - x[:, 0] > width)):
            break
        a, b, c = x[live].T
        gap = np.maximum((c - a) / 60, width[live] / 4)
        centre = np.clip(_vertex(x[live], y[live]), a + 1.5 * gap, c - 1.5 * gap)
        # Two points that nearly coincide would let round-off choose the side.
        centre = np.where(abs(centre - b) < 1.3 * gap, b + np.sign(centre - b) * gap / 3, centre)
        centre = np.where(centre == b, b + gap / 3, centre)
        points = np.stack([centre - gap, centre, centre + gap, (a + b) / 2, (b + c) / 2], 1)
        points, values = _tried(function, live, np.clip(points.T, a, c).T, x[live], y[live])
        around = values[:, 1:-1].argmax(1)[:, None] + np.arange(3)
        x[live], y[live] = (np.take_along_axis(part, around, 1) for part in (points, values))
    top = _vertex(x, y)
    # Points further apart feel less of the function's noise, and five cancel its skew.
    points = top[:, None] + spacing[:, None] * np.arange(-2, 3)
    live = np.flatnonzero((points[:, 0] > outer[:, 0]) & (points[:, 4] < outer[:, 1]))
    if len(live):
        a, b, c, d, e = function(live.repeat(5), points[live].ravel()).reshape(-1, 5).T
        with np.errstate(all="ignore"):
            step = spacing[live] * (a - e + 8 * (d - b)) / (a + e - 16 * (b + d) + 30 * c)
        top[live] += np.where(abs(step) < width[live] / 10, step, 0)
    return top


def changes(
    function: Batched, x: np.ndarray, y: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of two points, at just one of which a function is positive, shrunk to `width`.

    The function may jump, or be zero or -∞ on the other side. Its values are returned too.
    """
    x, y = x.copy(), y.copy()
    first, reach = x[:, 1] - x[:, 0], np.full(len(x), 0.02)
    for _ in range(64):
        if not len(live := np.flatnonzero(x[:, 1] - x[:, 0] > width)):
            break
        (a, b), (fa, fb) = x[live].T, y[live].T
        with np.errstate(all="ignore"):
            share = fa / (fa - fb)
        # A secant errs by the square of the bracket. Without one, the bracket is quartered.
        secant = (share > 0) & (share < 1) & (reach[live] < 0.2)
        gap = np.maximum(reach[live] * (b - a) / first[live], width[live] / (b - a) / 3)
        share, gap = np.where(secant, share, 0.5), np.where(secant, gap, 0.25)
        shares = np.clip(np.stack([share - gap, share + gap, np.full(len(a), 0.5)]), 0, 1)
        points, values = _tried(function, live, (a + shares * (b - a)).T, x[live], y[live])
        around = np.diff(values > 0).argmax(1)[:, None] + np.arange(2)
        x[live], y[live] = (np.take_along_axis(part, around, 1) for part in (points, values))
        missed = x[live, 1] - x[live, 0] > 2.1 * gap * (b - a)
        reach[live] *= np.where(missed, 2, 1)
    return x, y

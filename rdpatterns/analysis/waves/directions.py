"""The direction of the least stable waves, where that matters."""

from __future__ import annotations

import itertools

import numpy as np

from .characteristic import Characteristic
from .survey import Survey


def fan(problem: Characteristic) -> np.ndarray:
    """Unit vectors that span all directions that differ, the axes first."""
    if problem.isotropic or problem.dimensions == 1:
        return np.eye(3)[:1]
    named = np.any([action.powers for action in problem.actions], axis=0)
    # Axes that no derivative names are all alike, so one stands for them.
    axes = [*np.flatnonzero(named), *np.flatnonzero(~named[: problem.dimensions])[:1]]
    reach = 4 if len(axes) == 2 else 2
    points = np.array(list(itertools.product(range(reach, -reach - 1, -1), repeat=len(axes))))
    points = points[abs(points).max(1) == reach]
    vectors = np.zeros((len(points), 3))
    vectors[:, axes] = points / np.linalg.norm(points, axis=1, keepdims=True)
    odd = np.any([np.array(action.powers) % 2 for action in problem.actions], axis=0)
    # A wave and its opposite are conjugate, and an axis with only even derivatives is a mirror.
    mirrored = ~odd | (np.arange(3) == odd.argmax())
    vectors = vectors[(vectors[:, mirrored] >= 0).all(1)]
    return vectors[np.lexsort((-abs(vectors[:, 0]), np.count_nonzero(vectors, axis=1)))]


def _climb(problem: Characteristic, vectors: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The wave vector of the nearest peak, by a compass search along the `free` axes."""
    moves = np.zeros((3 ** free.sum(), 3))
    moves[:, free] = list(itertools.product((0, -1, 1), repeat=free.sum()))
    vectors, length = vectors.copy(), np.linalg.norm(vectors, axis=1)
    step = length / 10
    for _ in range(80):
        if not len(live := np.flatnonzero(step > 2e-6 * length)):
            break
        trials = vectors[live, None] + step[live, None, None] * moves
        roots = problem.waves(live.repeat(len(moves)), trials.reshape(-1, 3)).roots(1, -1)
        rates, doubt = (part.reshape(len(live), -1) for part in (roots.values.real, roots.doubt))
        # It must not slide down to the uniform mode, nor turn where all directions are alike.
        rates[np.linalg.norm(trials, axis=2) < length[live, None] / 2] = -np.inf
        best = np.where(rates.max(1) > rates[:, 0] + doubt[:, 0], rates.argmax(1), 0)
        vectors[live] = trials[np.arange(len(live)), best]
        step[live[best == 0]] /= 3
    return vectors


def least_stable(problem: Characteristic, thorough: bool = False) -> tuple[Survey, Survey]:
    """A survey of each case along the direction of its highest peak, and one of the whole `fan`."""
    vectors, count = fan(problem), len(problem)
    if len(vectors) == 1:
        return (survey := Survey(problem, thorough)), survey
    cases = np.arange(count)
    around = Survey(problem.take(cases.repeat(len(vectors)), np.tile(vectors, (count, 1))))
    k, roots = (part.reshape(count, -1) for part in around.highest_peak())
    faulty = (around.ill_posed | np.isfinite(around.pole)).reshape(count, -1)
    heights = np.where(faulty, 1e300, np.maximum(roots.real, -1e300))
    top = heights.max(1, keepdims=True)
    best = (heights >= top - 1e-9 * abs(top)).argmax(1)
    direction, k = vectors[best], k[cases, best]
    rows = np.flatnonzero((k > 0) & (k < np.inf) & ~faulty.any(1))
    start = k[rows, None] * direction[rows]
    found = _climb(around.problem.take(rows * len(vectors)), start, np.asarray(vectors.any(0)))
    direction[rows] = found / np.linalg.norm(found, axis=1, keepdims=True)
    return Survey(problem.take(cases, direction), thorough), around

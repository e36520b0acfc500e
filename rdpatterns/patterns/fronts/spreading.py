"""The speed at which small perturbations of an unstable state spread.

It is the least, over the steepness μ of an envelope exp(-μx), of the fastest growth under that
envelope divided by μ. A species that only follows the others, and decays by itself, is left out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from ..steady.waves import Waves


def _refined(
    function: Callable[[float], float], places: np.ndarray, values: np.ndarray
) -> tuple[float, float]:
    """The least of a function near the least of its values at some places."""
    i = int(np.nanargmin(values))
    low, high = places[max(i - 1, 0)], places[min(i + 1, len(places) - 1)]
    best = minimize_scalar(
        function, bounds=(low, high), method="bounded", options={"xatol": 1e-9 * (high - low)}
    )
    return min((float(best.fun), float(best.x)), (float(values[i]), float(places[i])))


def _of_block(
    waves: Waves, block: np.ndarray, way: int, scales: np.ndarray
) -> tuple[float, float] | None:
    k = np.geomspace(scales.min() / 30, scales.max() * 30, 120)
    k = np.concatenate([[0], k])

    def growth(steepness: float, at: np.ndarray) -> np.ndarray:
        matrices = waves.matrices(at + 1j * way * steepness)
        return np.linalg.eigvals(matrices[:, block][:, :, block]).real.max(axis=1)

    def fastest(steepness: float) -> float:
        return -_refined(
            lambda at: -growth(steepness, np.array([at]))[0], k, -growth(steepness, k)
        )[0]

    size = abs(waves.matrices(np.zeros(1))).max()
    if not fastest(0.0) > 1e-10 * size:
        return None
    steep = np.geomspace(scales.min() / 1e4, scales.max() * 1e3, 100)
    speeds = np.array([growth(mu, k).max() / mu for mu in steep])
    rising = np.flatnonzero(np.diff(speeds) > 0)  # beyond the first dip there may be poles
    if not len(rising):  # nothing diffuses, so perturbations only drift
        return float(2 * speeds[-1] - growth(steep[-1] / 2, k).max() / (steep[-1] / 2)), np.inf
    part = slice(max(rising[0] - 2, 0), rising[0] + 3)
    return _refined(
        lambda mu: fastest(mu) / mu, steep[part], np.array([fastest(mu) / mu for mu in steep[part]])
    )


def spreading_speed(waves: Waves, way: int, absent: np.ndarray) -> tuple[float, float] | None:
    """The speed towards +x if `way` is 1, or else -x, and μ. None if the state is stable.

    Species that are `absent` do not count, unless they interact both ways with others.
    """
    scales = scales if len(scales := waves.scales()) else np.ones(1)
    links = abs(waves.matrices(np.array([0, *scales]))).sum(axis=0) > 0
    count, labels = connected_components(links, connection="strong")
    blocks = (labels == label for label in range(count))
    own = absent[~waves.problem.held]
    found = (_of_block(waves, block, way, scales) for block in blocks if not own[block].all())
    return max(filter(None, found), default=None)

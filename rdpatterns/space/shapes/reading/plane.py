"""Geometry of segments and rings in the plane. A ring (n, 2) does not repeat its first point."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def length(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def sides(ring: np.ndarray) -> np.ndarray:
    """The vector from each point to the next."""
    return np.roll(ring, -1, 0) - ring


def ring_area(ring: np.ndarray) -> float:
    """Positive if the ring runs anticlockwise."""
    return float(cross(ring - ring[0], sides(ring)).sum() / 2)


def triangle_areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = points[triangles.T]
    return cross(b - a, c - a) / 2


def ring_segments(rings: list[np.ndarray]) -> np.ndarray:
    """The sides (k, 2) of the rings, as indices into their joined points."""
    counts = np.array([len(ring) for ring in rings])
    ends = np.cumsum(counts)
    following = np.arange(1, ends[-1] + 1)
    following[ends - 1] = ends - counts
    return np.column_stack([np.arange(ends[-1]), following])


def ragged(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with j < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def divided(ring: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ring with each side cut into its count of equal parts."""
    side, step = ragged(counts)
    return ring[side] + sides(ring)[side] * (step / counts[side])[:, None]


def winding_number(ring: np.ndarray, point: np.ndarray) -> int:
    """How often the ring goes anticlockwise around the point."""
    above = ring[:, 1] > point[1]
    cut = np.flatnonzero(above != np.roll(above, -1))
    a, b = ring[cut] - point, ring[(cut + 1) % len(ring)] - point
    return int(np.where(above[cut], -1, 1)[(cross(a, b) > 0) != above[cut]].sum())


def crossings(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Pairs (k, 2) of segments that cross, not just touch. Some are given, if there are any."""
    start, end = points[segments.T]
    along, middle = end - start, (start + end) / 2
    lengths = length(along)
    slack = 1e-14 * abs(points).max() * lengths  # the round-off of a point that is on a segment

    def straddles(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        one, other = cross(along[i], start[j] - start[i]), cross(along[i], end[j] - start[i])
        return (np.minimum(one, other) < -slack[i]) & (np.maximum(one, other) > slack[i])

    # The middles of two that cross are within the longer one's length, so search by length.
    scale = np.frexp(lengths)[1]
    for level in np.unique(scale):
        these, shorter = np.flatnonzero(scale == level), np.flatnonzero(scale <= level)
        tree = KDTree(middle[shorter])
        for part in np.array_split(these, 1 + len(these) // 1000):
            near = KDTree(middle[part]).sparse_distance_matrix(
                tree, lengths[part].max(), output_type="ndarray"
            )
            i, j = part[near["i"]], shorter[near["j"]]
            if (found := straddles(i, j) & straddles(j, i)).any():
                return np.column_stack([i[found], j[found]])
    return np.empty((0, 2), int)

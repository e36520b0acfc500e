"""Rings redrawn with sides near 1, and without finer detail. Lengths are in spacings."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from .delaunay import find
from .plane import cross, crossings, divided, length, ring_segments, sides

#: No two points stay closer than this,
_CLOSEST = 0.35
#: and no point stays closer to a segment than this.
_CLEARANCE = 0.25


def resampled(ring: np.ndarray) -> np.ndarray:
    """The ring's corners, and points evenly between them. Under three if it is too small."""
    ring = _thinned(ring, 0.2)
    if len(ring) < 3:
        return ring
    turn, lengths = _turns(ring), length(sides(ring))
    beside_long = np.maximum(lengths, np.roll(lengths, 1)) > 0.75
    corner = (turn > np.radians(30)) | (beside_long & (turn > np.radians(1)))
    first = int(corner.argmax())
    ring, lengths, corner = (np.roll(x, -first, 0) for x in (ring, lengths, corner))
    corner[0] = True
    arc = np.append(0, np.cumsum(lengths))
    knots = np.append(arc[:-1][corner], arc[-1])
    steps = np.append(0, np.cumsum(_parts(np.diff(knots))))
    places = np.interp(np.arange(steps[-1]), steps, knots)
    ring = np.column_stack([np.interp(places, arc, np.append(x, x[0])) for x in ring.T])
    ring = _thinned(ring, 0.45)
    return divided(ring, _parts(length(sides(ring)))) if len(ring) > 2 else ring


def _parts(lengths: np.ndarray) -> np.ndarray:
    return np.maximum(np.round(lengths), np.ceil(lengths / 1.35)).astype(int).clip(1)


def _turns(ring: np.ndarray) -> np.ndarray:
    after = sides(ring)
    before = np.roll(after, 1, 0)
    return abs(np.arctan2(cross(before, after), (before * after).sum(1)))


def _thinned(ring: np.ndarray, shortest: float) -> np.ndarray:
    """Drop from each short side the end that changes the area less, until none is short."""
    random = np.random.default_rng(0)
    while len(ring) > 2 and (short := length(after := sides(ring)) < shortest).any():
        # Ties are broken at random, so that each round thins the whole of an even ring.
        cost = abs(cross(np.roll(after, 1, 0), after)) * random.uniform(1, 1.5, len(ring))
        cost += random.uniform(0, 1e-12, len(ring))
        cost[~(short | np.roll(short, 1))] = np.inf
        drop = (cost < np.roll(cost, 1)) & (cost <= np.roll(cost, -1))
        drop[cost.argmin()] = True
        ring = ring[~drop]
    return ring


def snapped(rings: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Points and directed segments in which what nearly touched is joined, and nothing crosses.

    The two banks of a narrow spit or gap fall on each other and cancel. The loop ends, since each
    step removes a point or lowers the sum of the squared lengths, and splitting is limited.
    """
    points, segments = np.concatenate(rings), ring_segments(rings)
    rank, splits = np.concatenate([_turns(ring) for ring in rings]), 3
    while len(segments := _cancelled(segments)):
        used, inverse = np.unique(segments, return_inverse=True)
        points, rank, segments = points[used], rank[used], inverse.reshape(-1, 2)
        tree = KDTree(points)
        if len(close := tree.query_pairs(_CLOSEST, output_type="ndarray")):
            segments = _merged(close, rank)[segments]
        elif ((via := _grazed(tree, segments)) >= 0).any():
            segments = _routed(segments, via)
        elif len(crossed := crossings(points, segments)):
            ends = segments[crossed].reshape(-1, 4)[:, [[0, 2], [0, 3], [1, 2], [1, 3]]]
            nearest = length(points[ends[..., 0]] - points[ends[..., 1]]).argmin(1)
            segments = _merged(ends[np.arange(len(ends)), nearest], rank)[segments]
        elif splits and (long := length(np.subtract(*points[segments.T])) > 1.5).any():
            via = np.where(long, len(points) + np.cumsum(long) - 1, -1)
            points = np.vstack([points, points[segments[long]].mean(1)])
            rank = np.append(rank, np.full(long.sum(), -1))
            segments, splits = _routed(segments, via), splits - 1
        else:
            break
    return points, segments


def _cancelled(segments: np.ndarray) -> np.ndarray:
    """Without the pairs of segments that run against each other, and those of no length."""
    pairs, counts = np.unique(segments, axis=0, return_counts=True)
    opposite = find(pairs[:, ::-1], pairs)
    return np.repeat(pairs, (counts - np.where(opposite < 0, 0, counts[opposite])).clip(0), 0)


def _merged(pairs: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """The point that each point becomes. Of a pair, the one of higher rank stays."""
    pairs = np.where((rank[pairs[:, 0]] < rank[pairs[:, 1]])[:, None], pairs[:, ::-1], pairs)
    target, staying = np.arange(len(rank)), set()
    for stays, goes in pairs[np.argsort(-rank[pairs[:, 0]], kind="stable")].tolist():
        if target[stays] == stays and target[goes] == goes and goes not in staying:
            target[goes] = stays
            staying.add(stays)
    return target


def _grazed(tree: KDTree, segments: np.ndarray) -> np.ndarray:
    """For each segment a point that it passes too closely, or -1."""
    start, end = tree.data[segments.T]
    near = tree.query((start + end) / 2)[1]
    a, b, span = start - tree.data[near], end - tree.data[near], length(end - start)
    close = abs(cross(a, b)) < _CLEARANCE * span * np.maximum(span, 1)
    return np.where(close & ((a * b).sum(1) < -1e-9), near, -1)


def _routed(segments: np.ndarray, via: np.ndarray) -> np.ndarray:
    """Each segment led through its point, unless that is -1."""
    paths = np.column_stack([segments[:, 0], via, via, segments[:, 1]])
    return np.vstack([segments[via < 0], paths[via >= 0].reshape(-1, 2)])

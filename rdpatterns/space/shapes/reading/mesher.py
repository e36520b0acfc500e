"""Nearly equilateral triangles within a boundary. Lengths are in spacings.

The core is a hexagonal lattice, whose triangles are known. Only the band between it and the
boundary is triangulated and smoothed.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..delaunay import half_edges
from .delaunay import components, find, rim, triangulate
from .plane import length, ragged

ROW_HEIGHT = np.sqrt(3) / 2
_BAND = 3.5


def fill(points: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and anticlockwise triangles for the region on the left of the segments."""
    start, end = points[segments.T]
    shore = KDTree(np.concatenate([start + t * (end - start) for t in np.arange(6) / 6]))
    cells, lattice = _lattice(start, end)
    depth = shore.query(lattice, distance_upper_bound=_BAND + 1)[0]
    cells, lattice, depth = (x[depth > 0.55] for x in (cells, lattice, depth))
    deep = np.flatnonzero(depth > _BAND)
    core = len(points) + deep[_lattice_triangles(cells[deep])]
    free = np.arange(len(points) + len(lattice)) >= len(points)
    free[core] = False
    points, walls = np.vstack([points, lattice]), np.vstack([segments, rim(core)[:, ::-1]])
    for _ in range(3):
        band = _band(points, free, walls)
        points = _smoothed(points, free, band, shore)
        added = _gaps(points, band, shore)
        points, free = np.vstack([points, added]), np.append(free, np.ones(len(added), bool))
    points = _smoothed(points, free, _band(points, free, walls), shore)
    band = _band(points, free, walls)
    points, band = _unpinched(points, band, segments)
    triangles = np.vstack([band, core])
    used = np.bincount(triangles.ravel(), minlength=len(points)) > 0
    return points[used], (np.cumsum(used) - 1)[triangles]


def _lattice(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lattice points within closed loops of segments: their (row, column), and their (x, y)."""
    low, high = start.min(0), start.max(0)
    origin = np.array([(low[0] + high[0]) / 2, low[1]])
    a, b = ((x - origin) / [1, ROW_HEIGHT] for x in (start, end))
    first, last = np.sort(np.ceil([a[:, 1], b[:, 1]]).astype(int), axis=0)
    cut, step = ragged(last - first)
    a, b, row = a[cut], b[cut], first[cut] + step
    column = a[:, 0] + (row - a[:, 1]) / (b - a)[:, 1] * (b - a)[:, 0] - row / 2
    order = np.lexsort([column, row])
    enter, leave = np.ceil(column[order]).astype(int).reshape(-1, 2).T
    run, step = ragged(leave - enter)
    row, column = row[order][::2][run], enter[run] + step
    places = origin + np.column_stack([column + row / 2, row * ROW_HEIGHT])
    return np.column_stack([row, column]), places


def _lattice_triangles(cells: np.ndarray) -> np.ndarray:
    here = np.arange(len(cells))
    east, north_east, north_west = (
        find(cells + d, cells) for d in np.array([[0, 1], [1, 0], [1, -1]])
    )
    triangles = np.hstack([[here, east, north_east], [here, north_east, north_west]]).T
    return triangles[(triangles >= 0).all(1)]


def _band(points: np.ndarray, free: np.ndarray, walls: np.ndarray) -> np.ndarray:
    members = np.union1d(np.flatnonzero(free), walls)
    return members[triangulate(points[members], np.searchsorted(members, walls))[0]]


def _smoothed(points: np.ndarray, free: np.ndarray, band: np.ndarray, shore: KDTree) -> np.ndarray:
    """Move the free points towards the mean of their neighbours, but never onto the boundary."""
    edges, points = half_edges(band), points.copy()
    here, there = edges[free[edges[:, 0]]].T
    moving, slot, count = np.unique(here, return_inverse=True, return_counts=True)
    for _ in range(4 if len(moving) else 0):
        mean = np.column_stack([np.bincount(slot, x) / count for x in points[there].T])
        step = 0.7 * (mean - points[moving])
        moved = points[moving] + step / np.maximum(1, length(step) / 0.3)[:, None]
        clear = shore.query(moved, distance_upper_bound=1)[0] > 0.4
        points[moving[clear]] = moved[clear]
    return points


def _gaps(points: np.ndarray, band: np.ndarray, shore: KDTree) -> np.ndarray:
    """New points: the middles of the sides that are too long."""
    edges = half_edges(band)
    start, end = points[edges[edges[:, 0] < edges[:, 1]].T]
    middles = ((start + end) / 2)[length(end - start) > 1.5]
    middles = middles[shore.query(middles)[0] > 0.4]
    return np.delete(middles, KDTree(middles).query_pairs(0.9, output_type="ndarray")[:, 1], 0)


def _unpinched(
    points: np.ndarray, triangles: np.ndarray, segments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the boundary touches itself, give each fan of triangles a point of its own."""
    edges, corners = half_edges(triangles), triangles.flatten()
    pinched = np.flatnonzero(np.bincount(segments[:, 0], minlength=len(points))[corners] > 1)
    if not len(pinched):
        return points, triangles
    previous = triangles[:, [2, 0, 1]].ravel()[pinched]
    beside = find(np.column_stack([corners[pinched], previous]), edges[pinched])
    fan = components(len(pinched), np.column_stack([np.arange(len(pinched)), beside])[beside >= 0])
    drawn_in = 0.9 * points[corners[pinched]] + 0.1 * points[triangles[pinched // 3]].mean(1)
    added = np.column_stack([np.bincount(fan, x) / np.bincount(fan) for x in drawn_in.T])
    corners[pinched] = len(points) + fan
    return np.vstack([points, added]), corners.reshape(-1, 3)

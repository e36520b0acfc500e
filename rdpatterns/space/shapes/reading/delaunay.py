"""Constrained Delaunay triangulation, of points that are about 1 apart."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from ..delaunay import half_edges
from .plane import cross


def find(pairs: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The row of `among` that equals each pair of indices, or -1."""
    if not len(among):
        return np.full(len(pairs), -1)
    wanted, keys = ((x[:, 0].astype(np.int64) << 32) + x[:, 1] for x in (pairs, among))
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == wanted, rows, -1)


def rim(triangles: np.ndarray) -> np.ndarray:
    """The sides that belong to only one triangle, which is on their left."""
    edges = half_edges(triangles)
    return edges[find(edges[:, ::-1], edges) < 0]


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """A label for each of `count` items, shared by those that the pairs connect."""
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def triangulate(points: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Anticlockwise triangles with every segment as a side, and the winding number of each.

    The directed segments form closed loops and do not cross. Triangles of winding 0 are left out.
    """
    low, high = points.min(0), points.max(0)
    frame = (high - low).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    # Qhull is slow on points that share a line or a circle, and may give flat triangles there.
    shaken = np.vstack([points - (low + high) / 2, frame])
    shaken += np.random.default_rng(0).uniform(-1e-3, 1e-3, shaken.shape)
    triangles = Delaunay(shaken).simplices.astype(np.int64)
    missing = segments[find(segments, half_edges(triangles)) < 0]
    if len(missing):
        triangles = _recovered(shaken, triangles, missing)
    winding = _winding(triangles, segments)
    return triangles[winding != 0], winding[winding != 0]


def _winding(triangles: np.ndarray, segments: np.ndarray) -> np.ndarray:
    edges = half_edges(triangles)
    twin = find(edges[:, ::-1], edges)
    left = find(segments, edges)
    rise = np.bincount(left, minlength=len(edges)) - np.bincount(twin[left], minlength=len(edges))
    across = np.column_stack([np.arange(len(edges)), twin]) // 3
    region = components(len(triangles), across[(twin >= 0) & (rise == 0)])
    (inner, outer), rise = region[across[rise != 0]].T, rise[rise != 0]
    winding = np.full(region.max() + 1, np.nan)
    winding[region[triangles.max(1).argmax()]] = 0  # at the frame
    while (reached := np.isnan(winding[inner]) & ~np.isnan(winding[outer])).any():
        winding[inner[reached]] = winding[outer[reached]] + rise[reached]
    return winding[region].astype(int)


def _recovered(points: np.ndarray, triangles: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Remove the triangles that each segment crosses, and fill the gap on both its sides."""
    edges = half_edges(triangles).tolist()
    apex = dict(zip(map(tuple, edges), triangles[:, [2, 0, 1]].ravel().tolist(), strict=True))
    neighbour = dict(edges)

    def is_left(a: int, b: int, c: int) -> bool:
        return bool(cross(points[b] - points[a], points[c] - points[a]) > 0)

    def remove(a: int, b: int) -> int:
        c = apex.pop((a, b))
        del apex[b, c], apex[c, a]
        return c

    def fill(a: int, b: int, chain: list[int]) -> None:
        """`chain` runs from a to b on their left. Its point that sees them widest is the apex."""
        if chain:
            u, v = points[a] - points[chain], points[b] - points[chain]
            c = chain[best := int(np.arctan2(cross(u, v), (u * v).sum(1)).argmax())]
            apex.update({(a, b): c, (b, c): a, (c, a): b})
            neighbour.update({a: b, b: c, c: a})
            fill(a, c, chain[:best])
            fill(c, b, chain[best + 1 :])

    for a, b in missing.tolist():
        if (a, b) in apex:
            continue
        first = neighbour[a]
        while is_left(a, b, first) or not is_left(a, b, apex[a, first]):
            first = apex[a, first]
        right, left = [first], [remove(a, first)]
        while (c := remove(left[-1], right[-1])) != b:
            (left if is_left(a, b, c) else right).append(c)
        fill(a, b, left)
        fill(b, a, right[::-1])
    return np.array([(a, b, c) for (a, b), c in apex.items() if a < b and a < c])

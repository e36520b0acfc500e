"""A triangle mesh as it is given, checked and tidied. Errors count elements from 0, as given."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...display import show
from ...errors import Error
from .delaunay import half_edges, keys

_SAME_PLACE = 1e-10  # of the mesh's extent
_NO_AREA = 1e-12  # of the square of a triangle's longest side


def numbers(source: Any, what: str, widths: tuple[int, ...]) -> np.ndarray:
    """A table of finite numbers, with one row for each of some things."""
    try:
        array = np.array(source, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] not in widths or not len(array):
        shapes = " or ".join(f"(n, {width})" for width in widths)
        raise Error(f"Give each {what} as a row of numbers, in an array of shape {shapes}.")
    for row in np.flatnonzero(~np.isfinite(array).all(1))[:1]:
        raise Error(f"{what.capitalize()} {row} is ({show(array[row])}). Make it finite.")
    return array


def indices(source: Any, what: str, width: int, count: int) -> np.ndarray:
    array = numbers(source, what, (width,))
    for row in np.flatnonzero(((array % 1 != 0) | (array < 0) | (array >= count)).any(1))[:1]:
        shifted = " Subtract 1 if they count from 1." * bool(
            array.min() == 1 and array.max() == count
        )
        raise Error(
            f"{what.capitalize()} {row} has the vertex indices ({show(array[row])}). Each must be "
            f"a whole number from 0 to {count - 1}.{shifted}"
        )
    return array.astype(np.int64)


def merged(points: np.ndarray) -> np.ndarray:
    """For each point, the first that lies in the same place."""
    from scipy import sparse, spatial

    order = np.lexsort(points.T)
    new = np.append(True, np.diff(points[order], axis=0).any(1))
    places, reach = points[order[new]], _SAME_PLACE * np.ptp(points, axis=0).max()
    close = spatial.cKDTree(places, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(close)), close.T), (len(places),) * 2)
    count, groups = sparse.csgraph.connected_components(graph, directed=False)
    (group := np.empty(len(points), int))[order] = groups[new.cumsum() - 1]
    np.minimum.at(first := np.full(count, len(points)), group, np.arange(len(points)))
    return first[group]


def normals(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Each is twice as long as its triangle's area."""
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a)


def check_triangles(points: np.ndarray, triangles: np.ndarray) -> None:
    pairs = half_edges(triangles)
    longest = ((points[pairs[:, 0]] - points[pairs[:, 1]]) ** 2).sum(1).reshape(-1, 3).max(1)
    areas = np.linalg.norm(normals(points, triangles), axis=1)
    for row in np.flatnonzero(~(areas > _NO_AREA * longest))[:1]:
        raise Error(
            f"Triangle {row}, with the vertices {show(triangles[row])}, has zero area: they "
            "coincide or lie on a line. Remove it, or move one of them."
        )
    order = np.lexsort((corners := np.sort(triangles)).T)
    for i in np.flatnonzero(~np.diff(corners[order], axis=0).any(1))[:1]:
        raise Error(
            f"Triangles {order[i]} and {order[i + 1]} have the same vertices, "
            f"{show(corners[order[i]])}. Remove one."
        )
    found = np.sort(every := keys(pairs))
    for key in found[2:][found[2:] == found[:-2]][:1]:
        shared = np.flatnonzero(every == key)
        raise Error(
            f"The edge between the vertices {show(np.sort(pairs[shared[0]]))} has {len(shared)} "
            f"faces: the triangles {show(shared[:6] // 3)}. Two is the most. Remove the others."
        )


def check_unfolded(points: np.ndarray, triangles: np.ndarray, other: np.ndarray) -> None:
    """In a flat mesh, two triangles on one edge must lie on its two sides."""
    start, turn = triangles.ravel(), np.repeat(np.sign(normals(points, triangles)[:, 2]), 3)
    folded = ((turn == turn[other]) == (start == start[other])) & (other != np.arange(len(other)))
    for side in np.flatnonzero(folded)[:1]:
        raise Error(
            f"Triangles {side // 3} and {other[side] // 3} overlap: both lie on one side of their "
            "common edge. Check the order of their vertices' indices, and the places of those."
        )

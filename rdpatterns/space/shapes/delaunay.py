"""The conductances and volumes of a triangle mesh, by its Voronoi cells.

An edge conducts (cot α + cot β)/2, with the angles that face it. Between obtuse triangles that is
negative, and would drain a node below zero. So edges are flipped within the surface, which keeps
its shape and its nodes, until none is (Bobenko and Springborn, 2007). A front and a back copy,
sewn together along the boundary, let boundary edges flip too (Sharp and Crane, 2020).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import Error

_ROUNDS, _FLAT = 5000, 1e-9


def half_edges(triangles: np.ndarray) -> np.ndarray:
    """Side 3f + k of a mesh runs from corner k of triangle f to the next corner."""
    return np.stack([triangles.ravel(), np.roll(triangles, -1, 1).ravel()], 1)


def keys(pairs: np.ndarray) -> np.ndarray:
    """One number for each pair of nodes, in whichever order."""
    pairs = pairs.astype(np.int64)
    return pairs.min(1) << 32 | pairs.max(1)


def partners(triangles: np.ndarray) -> np.ndarray:
    """For each side, that of the other triangle on its edge. On the boundary it is itself."""
    order = np.argsort(found := keys(half_edges(triangles)), kind="stable")
    same = np.flatnonzero(np.diff(found[order]) == 0)
    result = np.arange(len(found))
    result[order[same]], result[order[same + 1]] = order[same + 1], order[same]
    return result


def _next(side: np.ndarray) -> np.ndarray:
    return side - side % 3 + (side + 1) % 3


def _cotangents(lengths: np.ndarray) -> np.ndarray:
    """Of the angle that faces each side. The area is by Kahan's form of Heron's formula."""
    c, b, a = np.sort(rows := lengths.reshape(-1, 3)).T
    squared = (a + (b + c)) * (c - (a - b)) * (c + (a - b)) * (a + (b - c))
    area4 = np.sqrt(np.maximum(squared, 1e-30 * a**4))[:, None]
    return (((rows**2).sum(1, keepdims=True) - 2 * rows**2) / area4).ravel()


def _doubled(
    triangles: np.ndarray, lengths: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, the length and the twin of each side of both copies. Twins run opposite ways."""
    front, start = np.arange(count := len(other)), triangles.ravel()
    back = count + front - front % 3 + 2 - front % 3
    aligned = start == start[other]
    starts = np.concatenate([start, triangles[:, [0, 2, 1]].ravel()])
    both, twins = np.empty(2 * count), np.empty(2 * count, int)
    both[front], both[back] = lengths, lengths
    twins[front], twins[back] = (
        np.where(aligned, back[other], other),
        np.where(aligned, other, back[other]),
    )
    return starts, both, twins


def _flip(starts: np.ndarray, lengths: np.ndarray, twins: np.ndarray) -> bool:
    """Flip some edges that share no triangle, in place. Returns whether any needed it."""
    cot, every = _cotangents(lengths), np.arange(len(twins))
    bad = np.flatnonzero((cot + cot[twins] < -_FLAT) & (every // 3 < twins // 3))
    if not len(bad):
        return False
    rank, best = np.random.default_rng(0).permutation(len(bad)), np.full(len(twins) // 3, -1)
    for faces in (bad // 3, twins[bad] // 3):
        np.maximum.at(best, faces, rank)
    ab = bad[(best[bad // 3] == rank) & (best[twins[bad] // 3] == rank)]
    ca, db = _next(bc := _next(ab)), _next(ad := _next(ba := twins[ab]))
    angle = np.arctan2(1, cot[bc]) + np.arctan2(1, cot[db])  # at a
    p, q = lengths[ca], lengths[ad]
    diagonal = np.sqrt((p - q) ** 2 + 4 * p * q * np.sin(angle / 2) ** 2)
    c, d, moved = starts[ca], starts[db], every.copy()
    moved[ca], moved[ad], moved[db], moved[bc] = bc, ca, ad, db
    starts[moved], lengths[moved], twins[moved] = starts.copy(), lengths.copy(), moved[twins]
    starts[ab], starts[ba], lengths[ab], lengths[ba] = d, c, diagonal, diagonal
    return True


def voronoi(points: np.ndarray, triangles: np.ndarray, other: np.ndarray) -> tuple[Any, np.ndarray]:
    """The conductances, as a sparse matrix, and the volumes. `other` has the `partners`."""
    from scipy import sparse

    starts, ends = half_edges(triangles).T
    lengths, twins, copies = np.linalg.norm(points[ends] - points[starts], axis=1), other, 1
    if ((cot := _cotangents(lengths)) + cot[other]).min() < -_FLAT:
        (starts, lengths, twins), copies = _doubled(triangles, lengths, other), 2
        if all(_flip(starts, lengths, twins) for _ in range(_ROUNDS)):
            raise Error(
                "The mesh has so many needle-like triangles that it is unusable. Remesh it."
            )
        ends, cot = starts[_next(np.arange(len(starts)))], _cotangents(lengths)
    # Each side takes half of its edge's conductance, or all of it on the boundary.
    shares, count = np.maximum(cot + cot[twins], 0) / (4 * copies), len(points)
    volumes = sum(np.bincount(end, shares * lengths**2 / 4, count) for end in (starts, ends))
    kept = (starts != ends) & (shares > _FLAT / 4)
    half = sparse.csr_array((shares[kept], (starts[kept], ends[kept])), (count, count))
    return half + half.T, np.asarray(volumes)

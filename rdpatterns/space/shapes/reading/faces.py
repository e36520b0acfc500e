"""Faces with any number of corners, cut into triangles."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .plane import cross


def by_size(faces: Iterable[Sequence[int]]) -> list[np.ndarray]:
    """The faces as one (m, k) array for each number k of corners."""
    groups: dict[int, list[Sequence[int]]] = {}
    for face in faces:
        groups.setdefault(len(face), []).append(face)
    return [np.array(group, np.int64) for group in groups.values()]


def cut_faces(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Triangles (m(k - 2), 3) that cover the faces (m, k), and turn the same way."""
    count = faces.shape[1]
    if count <= 3:
        return faces if count == 3 else np.empty((0, 3), np.int64)
    flat = _flattened(points[faces])
    if count > 4:
        return np.concatenate([face[_ears(xy)] for face, xy in zip(faces, flat, strict=True)])
    # The smallest of the four corner triangles is inverted or flat if any is: cut through it.
    turns = cross(flat - np.roll(flat, 1, 1), np.roll(flat, -1, 1) - flat)
    faces = np.where(turns.argmin(1)[:, None] % 2, np.roll(faces, -1, 1), faces)
    return faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _flattened(corners: np.ndarray) -> np.ndarray:
    """Each face as seen along its normal, so that it runs anticlockwise: (m, k, 2)."""
    corners = np.pad(corners - corners[:, :1], [(0, 0), (0, 0), (0, 3 - corners.shape[2])])
    normal = np.cross(corners, np.roll(corners, -1, 1)).sum(1)
    first = np.cross(normal, np.eye(3)[abs(normal).argmin(1)])
    axes = np.stack([first, np.cross(normal, first)], -1)
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    return corners @ (axes / np.where(lengths > 0, lengths, 1))


def _ears(xy: np.ndarray) -> np.ndarray:
    """Ear clipping of an anticlockwise polygon, the best-shaped ear first."""
    left, triangles = np.arange(len(xy)), []
    while len(left) > 3:
        here = xy[left]
        before, after = xy[np.roll(left, 1)], xy[np.roll(left, -1)]
        area = cross(here - before, after - here)
        size = ((here - before) ** 2 + (after - here) ** 2 + (after - before) ** 2).sum(1)
        order = np.argsort(-area / np.where(size > 0, size, 1), kind="stable")
        ears = (i for i in order if _is_empty(before[i], here[i], after[i], here))
        ear = next(ears, order[0])
        triangles.append(left[[ear - 1, ear, (ear + 1) % len(left)]])
        left = np.delete(left, ear)
    return np.array([*triangles, left])


def _is_empty(a: np.ndarray, b: np.ndarray, c: np.ndarray, others: np.ndarray) -> bool:
    """Whether no other point lies in the triangle or on its sides."""
    others = others[(others != a).any(1) & (others != b).any(1) & (others != c).any(1)]
    slack = -1e-9 * abs(cross(b - a, c - a))
    within = [cross(q - p, others - p) >= slack for p, q in ((a, b), (b, c), (c, a))]
    return not np.all(within, axis=0).any()

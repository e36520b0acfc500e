"""Triangles to pixels. It is done once for a mesh, and each frame is then one sparse product."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

_LIGHT = np.array([-0.3, 0.35, 0.89])  # from above the viewer's left shoulder
#: The brightness of a face that the light does not reach. One that faces it has 1.
AMBIENT = 0.55


@dataclass(frozen=True, eq=False)
class Raster:
    """A mesh as seen along -z.

    Attributes:
        covered: Which pixels show the mesh, shaped (rows, columns), with the lowest row first.
        weights: For each of those, the barycentric weights of the nearest triangle's nodes.
        seen: The triangles that show.
        extent: The left, right, lower and upper edges of the picture.
    """

    covered: np.ndarray
    weights: Any
    seen: np.ndarray
    extent: tuple[float, float, float, float]


def camera(elevation: float, azimuth: float) -> np.ndarray:
    """Rows that point right, up and at the viewer. The angles are matplotlib's, in degrees."""
    up, around = np.radians([elevation, azimuth])
    eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    right = np.array([-np.sin(around), np.cos(around), 0])
    return np.array([right, np.cross(eye, right), eye])


def _between(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers in each interval, after the index of their interval."""
    first = np.ceil(low).astype(int)
    counts = np.maximum(np.floor(high).astype(int) - first + 1, 0)
    owner = np.repeat(np.arange(len(first)), counts)
    return owner, np.arange(len(owner)) + (first + counts - counts.cumsum())[owner]


def rasterise(points: np.ndarray, triangles: np.ndarray, sides: tuple[int, int]) -> Raster:
    """By scan lines and a depth buffer, on so many pixels across and up."""
    low, span = points[:, :2].min(0), np.ptp(points[:, :2], axis=0)
    step = np.maximum(span, 1e-9 * span.max()) / sides
    x, y = ((points[:, :2] - low) / step - 0.5)[triangles].transpose(2, 0, 1)
    (x1, y1), (x2, y2) = ((np.roll(x, -n, 1), np.roll(y, -n, 1)) for n in (1, 2))
    offset = x1 * y2 - x2 * y1
    facing = np.flatnonzero(abs(area := offset.sum(1)) > 1e-7)
    # A corner's weight is a·column + b·row + c.
    a, b, c = (part[facing] / area[facing, None] for part in (y1 - y2, x2 - x1, offset))
    face, row = _between(y[facing].min(1), y[facing].max(1))
    slope, start = a[face], b[face] * row[:, None] + c[face]
    zero = -(start + 1e-7) / np.where(slope == 0, 1, slope)
    left, right = np.where(slope > 0, zero, 0).max(1), np.where(slope < 0, zero, sides[0]).min(1)
    line, column = _between(left.clip(0, sides[0]), right.clip(-1, sides[0] - 1))
    weights = (slope[line] * column[:, None] + start[line]).clip(0, 1)
    weights /= weights.sum(1, keepdims=True)
    face, pixel = facing[face[line]], row[line] * sides[0] + column
    depth = (weights * points[triangles[face], 2]).sum(1)
    np.maximum.at(nearest := np.full(sides[0] * sides[1], -np.inf), pixel, depth)
    front = np.flatnonzero(depth == nearest[pixel])
    (owner := np.full(len(nearest), -1))[pixel[front]] = front
    shown = owner[owner >= 0]
    entries = weights[shown].ravel(), triangles[face[shown]].ravel(), 3 * np.arange(len(shown) + 1)
    matrix, high = sparse.csr_array(entries, (len(shown), len(points))), low + step * sides
    covered = (owner >= 0).reshape(sides[::-1])
    return Raster(covered, matrix, np.unique(face[shown]), (low[0], high[0], low[1], high[1]))


def brightness(points: np.ndarray, triangles: np.ndarray, raster: Raster) -> np.ndarray:
    """Lambert's shading of each covered pixel. The triangles may be wound either way."""
    a, b, c = points[(seen := triangles[raster.seen]).T]
    faces = np.cross(b - a, c - a)
    np.add.at(nodes := np.zeros_like(points), seen, (faces * np.sign(faces[:, 2:]))[:, None])
    normals = raster.weights @ (nodes / (np.linalg.norm(nodes, axis=1, keepdims=True) + 1e-300))
    lit = normals @ _LIGHT / (np.linalg.norm(normals, axis=1) + 1e-300)
    return AMBIENT + (1 - AMBIENT) * lit.clip(0, 1) ** 0.7

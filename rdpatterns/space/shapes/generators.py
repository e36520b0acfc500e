"""Shapes that need no file."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...errors import Error

MAX_NODES = 20_000_000


def check_count(area: float, spacing: float) -> None:
    if (count := area / spacing / spacing / 0.866) > MAX_NODES:
        raise Error(
            f"A spacing of {spacing:g} needs {count:.2g} nodes, above the limit of {MAX_NODES:,}. "
            "Give a larger one."
        )


def disc(radius: float, inner: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Points on concentric rings, and their Delaunay triangles."""
    from scipy.spatial import Delaunay

    count = max(round((radius - inner) / spacing), 1)
    radii, step = np.linspace(inner, radius, count + 1), (radius - inner) / count
    sizes = np.maximum(
        np.round(6 * radii / (min(spacing, 2 * step) if inner else step)), 6 if inner else 1
    )
    ring = np.repeat(np.arange(count + 1), sizes := sizes.astype(int))
    turns = (
        np.arange(len(ring)) - (sizes.cumsum() - sizes)[ring] + bool(inner) * ring / 2
    ) / sizes[ring]
    points = radii[ring, None] * np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], 1)
    triangles = Delaunay(points / radius).simplices
    return points, triangles[ring[triangles].max(1) > 0]


def sphere(radius: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Each face of an icosahedron cut into equal arcs. Points on its edges are repeated."""
    golden, cuts = (1 + 5**0.5) / 2, max(round(1.2046 * radius / spacing), 1)
    corners = np.array(
        [np.roll([0, a, b * golden], k) for k in range(3) for a in (1, -1) for b in (1, -1)]
    )
    close = corners @ corners.T > 0
    faces = [f for f in itertools.combinations(range(12), 3) if close[np.ix_(f, f)].all()]
    faces = [f if np.linalg.det(corners[list(f)]) > 0 else f[::-1] for f in faces]
    i, j = np.nonzero(np.add.outer(*[np.arange(cuts + 1)] * 2) <= cuts)
    (index := np.full((cuts + 2, cuts + 2), -1))[i, j] = np.arange(len(i))
    up = np.stack([index[i, j], index[i + 1, j], index[i, j + 1]], 1)
    down = np.stack([index[i + 1, j], index[i + 1, j + 1], index[i, j + 1]], 1)
    patch = (both := np.vstack([up, down]))[both.min(1) >= 0]
    weights = np.sin(math.atan(2) * np.stack([cuts - i - j, i, j], 1) / cuts)
    points = np.vstack([weights @ corners[list(face)] for face in faces])
    triangles = np.vstack([patch + k * len(i) for k in range(len(faces))])
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True), triangles


def island(radius: float, seed: int) -> list[np.ndarray]:
    """A random coast of about this radius, and a lake within it."""
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 720, endpoint=False)

    def shore(waves: int, roughness: float) -> np.ndarray:
        n = np.arange(2, waves + 1)[:, None]
        bays = (np.cos(n * angles + rng.uniform(0, 2 * np.pi, n.shape)) / n**1.3).sum(0)
        return np.exp(roughness * bays / abs(bays).max())[:, None] * np.stack(
            [np.cos(angles), np.sin(angles)], 1
        )

    return [radius * shore(14, 0.4), radius * (0.16 * shore(5, 0.3) + [0.2, 0.1])]


def scale_free(nodes: int, links: int, seed: int) -> np.ndarray:
    """Each new node joins so many earlier ones, by their degrees (Barabási and Albert, 1999)."""
    rng, ends = (
        np.random.default_rng(seed),
        [k for pair in itertools.combinations(range(links + 1), 2) for k in pair],
    )
    for new in range(links + 1, nodes):
        chosen: set[int] = set()
        while len(chosen) < links:
            chosen.add(ends[rng.integers(len(ends))])
        ends += [k for old in sorted(chosen) for k in (new, old)]
    return np.reshape(ends, (-1, 2))

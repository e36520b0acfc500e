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
    """Points on concentric rings, and their Delaunay triangles.

    A whole disc is a hexagon made round. Its three rhombi are numbered row by row, for `banded`.
    """
    from scipy.spatial import Delaunay

    count = max(round((radius - inner) / spacing), 1)
    radii = np.linspace(inner, radius, count + 1)
    if inner:
        sizes = np.maximum(np.round(6 * radii / min(spacing, 2 * (radii[1] - inner))), 6).astype(
            int
        )
        ring = np.repeat(np.arange(count + 1), sizes)
        turns = (np.arange(len(ring)) - (sizes.cumsum() - sizes)[ring] + ring / 2) / sizes[ring]
    else:
        k, i, j = np.mgrid[:3, 1 : count + 1, : count + 1].reshape(3, -1)
        turns = np.append(0, (2 * k + 1 + (j - i) / np.maximum(i, j)) / 6)
        ring = np.append(0, np.maximum(i, j))
    points = radii[ring, None] * np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], 1)
    triangles = Delaunay(points / radius).simplices
    return points, triangles[ring[triangles].max(1) > 0]


def sphere(radius: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """An icosahedron as ten rhombi, each cut into equal arcs and numbered row by row.

    The poles, and the repeats of points that another rhombus has, come last.
    """
    cuts, angles = max(round(1.2046 * radius / spacing), 1), np.pi / 5 * np.arange(12)
    zigzag = np.stack([2 * np.cos(angles), 2 * np.sin(angles), (-1) ** np.arange(12)], 1) / 5**0.5
    i, j = np.mgrid[: cuts + 1, : cuts + 1].reshape(2, -1)
    shares = [cuts - np.maximum(i, j), np.maximum(i - j, 0), np.maximum(j - i, 0), np.minimum(i, j)]
    weights, patches = np.sin(math.atan(2) * np.transpose(shares) / cuts), []
    for k in range(10):
        beside = (zigzag[k + 1], (0, 0, 1)) if k % 2 == 0 else ((0, 0, -1), zigzag[k + 1])
        patches.append(weights @ np.array([zigzag[k], *beside, zigzag[k + 2]]))
    order = np.argsort(repeated := np.tile(np.maximum(i, j) == cuts, 10), kind="stable")
    corner, step = np.flatnonzero(~repeated)[:, None], cuts + 1
    triangles = np.vstack([corner + np.array(t) for t in ([0, step, step + 1], [0, step + 1, 1])])
    points = np.vstack(patches)[order]
    points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
    return points, np.argsort(order)[triangles]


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

"""Places for the nodes of a network that has none."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_PIVOTS, _PAIRS = 30, 250_000


def _scaled_hops(links: sparse.csr_array, random: np.random.Generator) -> np.ndarray:
    """Multidimensional scaling of the hops to a few nodes. It keeps rings and grids untangled."""
    pivots = random.permutation(links.shape[0])[:_PIVOTS]
    hops = csgraph.dijkstra(links, directed=False, indices=pivots, unweighted=True).T
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
    squares -= squares.mean(0)
    left, sizes, _ = np.linalg.svd(squares - squares.mean(1, keepdims=True), full_matrices=False)
    places = left[:, :2] @ (np.sqrt(sizes[:2]) * [1, 1j])
    return places / places.std()


def force_layout(pairs: np.ndarray, count: int) -> np.ndarray:
    """Fruchterman and Reingold's layout, shaped (count, 2), and the same at every call.

    In a large network a fresh sample of the nodes stands for all in each step's repulsion.
    """
    random, (start, end) = np.random.default_rng(0), pairs.T
    links = sparse.csr_array((np.ones(len(pairs)), (start, end)), (count, count))
    z = _scaled_hops(links, random) + 0.02 * random.normal(size=(count, 2)) @ [1, 1j]
    sample = min(count, max(_PAIRS // count, 16))
    # Links pull in all as hard as the nodes push, so the layout keeps the size that it has.
    stiffness = 0.5 * count / max((abs(z[start] - z[end]) ** 3).sum(), 1e-9)
    for reach in np.geomspace(0.15, 0.003, 120 if count < 5000 else 40):
        apart = z[:, None] - z[random.permutation(count)[:sample]]
        force = (apart / (apart.real**2 + apart.imag**2 + 1e-6)).mean(1) - 0.15 * z
        pull = stiffness * (z[end] - z[start]) * abs(z[end] - z[start])
        np.add.at(force, start, pull)
        np.add.at(force, end, -pull)
        z += reach * force / np.maximum(abs(force), 0.1)
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z**2).sum()))  # the long axis lies across
    return np.stack([z.real, z.imag], 1)

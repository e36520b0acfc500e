"""The Laplacian of a surface of which only the nodes are known, as in one field of a run."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse, spatial

_NEAREST, _BATCH = 14, 4096


def _faces(offsets: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Each neighbour's side of the Voronoi cell in the tangent plane, over its distance."""
    tangents = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)[1][..., 1:]
    z = offsets @ tangents @ [1, 1j]
    # Neighbour k cuts the bisector z_j (1/2 + i t) where t Im w = (|w|² - Re w)/2, w = z_k/z_j.
    w = z[:, None, :] / np.where(z == 0, 1e-30, z)[:, :, None]
    slack = (abs(w) ** 2 - w.real) / 2
    cuts = slack / np.where(abs(w.imag) > 1e-9, w.imag, 1)
    high = np.where(w.imag > 1e-9, cuts, np.inf).min(2)
    low = np.where(w.imag < -1e-9, cuts, -np.inf).max(2)
    hidden = ((abs(w.imag) <= 1e-9) & (slack < -1e-9)).any(2) | (high <= low)
    # A side that runs far out has left the surface. It ends at the boundary, which is the link.
    high, low = (
        np.where(abs(z) * np.hypot(0.5, t.clip(-1e6, 1e6)) > reach, 0, t) for t in (high, low)
    )
    return np.where(hidden, 0, (high - low).clip(0))


def conductance_between(points: np.ndarray, volumes: np.ndarray) -> Any:
    """The finite-volume conductances, as a symmetric sparse matrix. `points` is shaped (n, 3)."""
    count, sizes = len(points), np.sqrt(volumes)
    near = spatial.KDTree(points).query(points, min(_NEAREST + 1, count))[1][:, 1:]
    reach = 1.3 * np.maximum(sizes[near].mean(1, keepdims=True), sizes[near])
    parts = (slice(start, start + _BATCH) for start in range(0, count, _BATCH))
    faces = np.vstack([_faces(points[near[p]] - points[p, None], reach[p]) for p in parts])
    rows = np.repeat(np.arange(count), near.shape[1])
    matrix = sparse.csr_array((faces.ravel(), (rows, near.ravel())), (count, count))
    return (matrix + matrix.T) / 2

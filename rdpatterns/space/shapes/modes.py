"""The eigenfunctions of a shape's own Laplacian."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...errors import Error
from .shape import Shape

_DENSE, _SMALL, _MOST_MODES = 5000, 600, 800


def _held(shape: Shape, species: Sequence[str]) -> tuple[bool, ...] | None:
    """Which walls hold the fields. None if the species have no eigenfunctions in common."""
    rows = [shape.among(species).conditions(name)[0] for name in species]
    if any(c.kind == "robin" or c.gradient is not None for row in rows for c in row):
        return None
    held = {tuple(c.kind == "dirichlet" for c in row) for row in rows}
    return held.pop() if len(held) == 1 else None


def why_none(shape: Shape, species: Sequence[str]) -> str:
    if _held(shape, species) is None:
        return (
            "Modes are listed only if each edge has zero flux, or is a Dirichlet edge, for all "
            "species alike."
        )
    arriving, leaving = shape.conductance.sum(0), shape.conductance.sum(1)
    if not np.allclose(arriving, leaving, rtol=1e-9, atol=0):
        return (
            "No modes are listed: the links into some node do not balance those out of it, so the "
            "uniform state is no equilibrium on this network, and the verdict does not apply."
        )
    return ""


@functools.lru_cache(maxsize=4)
def _solved(shape: Shape, held: tuple[bool, ...], top: float) -> tuple[np.ndarray, np.ndarray]:
    from scipy import linalg, sparse

    free = np.flatnonzero(~(shape.walls()[0][list(held)] > 0).any(0))
    root = np.sqrt(shape.volumes()[free])
    matrix = -shape.laplacian()[free][:, free] * root[:, None] / root
    count = int(1.2 * shape.volume() * min(top, 1e99) / (4 * math.pi)) + 20 if shape.ndim else 40
    while len(free) > _SMALL and not shape.directed and count < min(len(free) / 6, 2 * _MOST_MODES):
        start = np.random.default_rng(0).normal(size=len(free))
        shift = -1e-3 * (top or matrix.diagonal().mean())
        values, vectors = sparse.linalg.eigsh(matrix.tocsc(), count, sigma=shift, v0=start)
        if values.max() > top:
            break
        count *= 2
    else:
        if len(free) > _DENSE:
            raise Error(
                f"The {shape} has too many modes in the band to list them. The limit is about "
                f"{_MOST_MODES}, or all on {_DENSE:,} nodes."
            )
        values, vectors = (linalg.eig if shape.directed else linalg.eigh)(matrix.toarray())
    order = np.argsort(values.real, kind="stable")[
        : (values.real <= top * (1 + 1e-12) + 1e-12 * abs(values).max(initial=0)).sum()
    ]
    shapes = np.zeros((len(order), len(shape.points)), vectors.dtype)
    shapes[:, free] = vectors[:, order].T / root
    shapes /= shapes[np.arange(len(order)), abs(shapes).argmax(1)][:, None]
    return np.where(abs(values) < 1e-11 * matrix.diagonal().max(initial=0), 0, values)[
        order
    ], shapes


def eigenmodes(shape: Shape, species: Sequence[str], top: float) -> tuple[np.ndarray, np.ndarray]:
    """All k² up to `top` with Δφ = -k²φ, in rising order, and each φ with 1 as its largest value.

    On a directed network they are complex, and all are given.
    """
    if reason := why_none(shape, species):
        raise Error(reason)
    return _solved(shape, _held(shape, species) or (), math.inf if shape.directed else top)

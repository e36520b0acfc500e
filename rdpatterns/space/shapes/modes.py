"""The eigenfunctions of a shape's own Laplacian."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import Error
from .shape import Shape

_DENSE, _SMALL, _MOST_MODES, _WINDOW = 5000, 600, 2000, 48
_MARGIN = 1.0000137  # so that no window ends on a round eigenvalue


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


def _factors(matrix: Any, shift: float) -> Any:
    """With no pivoting, so that they are those of L D Lᵀ."""
    from scipy import sparse

    shifted = (matrix - shift * sparse.eye_array(matrix.shape[0])).tocsc()
    return sparse.linalg.splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


def _below(matrix: Any, value: float) -> int:
    """How many eigenvalues are, by Sylvester's law of inertia."""
    return int((_factors(matrix, value).U.diagonal() < 0).sum())


def _sliced(matrix: Any, low: float, high: float, first: int, last: int) -> list[Any]:
    """The eigenpairs between two values, a window at a time. Their count shows none is lost."""
    from scipy.sparse import linalg

    if (count := last - first) <= 0:
        return []
    middle = (low + high) / 2
    if count > _WINDOW and high - low > 1e-6 * high:
        split = _below(matrix, middle)
        return _sliced(matrix, low, middle, first, split) + _sliced(
            matrix, middle, high, split, last
        )
    inverse = linalg.LinearOperator(matrix.shape, _factors(matrix, middle).solve, dtype=float)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    for more in (0, count + 8):  # Lanczos's method may pass over a repeated eigenvalue
        values, vectors = linalg.eigsh(
            matrix, count + more, sigma=middle, OPinv=inverse, v0=start, tol=1e-11
        )
        if (inside := (low <= values) & (values <= high)).sum() == count:
            return [(values[inside], vectors[:, inside])]
    raise Error(
        f"Not all of the {count} modes near k² = {middle:.6g} were found, so none is listed."
    )


@functools.lru_cache(maxsize=4)
def _solved(shape: Shape, held: tuple[bool, ...], top: float) -> tuple[np.ndarray, np.ndarray]:
    from scipy import linalg

    free = np.flatnonzero(~(shape.walls()[0][list(held)] > 0).any(0))
    root = np.sqrt(shape.volumes()[free])
    matrix = -shape.laplacian()[free][:, free] * root[:, None] / root
    large = len(free) > (_SMALL if shape.ndim else _DENSE) and top < math.inf
    if large and (
        count := _below(matrix, reach := _MARGIN * top + 1e-9 * matrix.diagonal().max())
    ) <= min(len(free) / 4, _MOST_MODES):
        found = _sliced(matrix, -0.01 * reach, reach, 0, count)
        values = np.concatenate([np.empty(0), *(part for part, _ in found)])
        vectors = np.hstack([np.empty((len(free), 0)), *(part for _, part in found)])
    elif len(free) > _DENSE:
        raise Error(
            f"The {shape} has too many modes in the band to list them. The limit is "
            f"{_MOST_MODES:,}, or all on {_DENSE:,} nodes."
        )
    else:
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

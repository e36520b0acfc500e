"""Linear systems, dense and sparse."""

from __future__ import annotations

from typing import Any

import numpy as np

Matrix = Any  # a NumPy array, or a sparse array of SciPy


def inverses(matrix: np.ndarray) -> np.ndarray:
    """The inverses of matrices shaped (count, n, n). That of a singular one is not finite."""
    if matrix.shape[-1] == 2:
        (a, b), (c, d) = matrix.transpose(1, 2, 0)
        return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)
    singular = np.linalg.slogdet(matrix)[0] == 0
    return np.linalg.inv(np.where(singular[:, None, None], np.nan, matrix))


def adjugate(matrix: np.ndarray) -> np.ndarray:
    """By the singular values, as it is wanted where the matrix is singular."""
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape, np.nan)
    left, singular, right = np.linalg.svd(matrix)
    others = np.where(np.eye(len(singular), dtype=bool), 1, singular).prod(axis=1)
    return np.linalg.det(left) * np.linalg.det(right) * (right.T * others) @ left.T


def solve_bordered(
    matrix: Matrix,
    border: np.ndarray,
    right: np.ndarray,
    units: np.ndarray,
    ordering: str = "COLAMD",
) -> np.ndarray:
    """Solve the square system of `matrix` with the dense rows `border` below it.

    Args:
        right: Shaped (unknowns, systems), like the result. That is NaN if the system is singular.
        units: The size of each unknown, by which a dense system is equilibrated.
        ordering: SuperLU's order of the columns of a sparse system. "NATURAL" suits a banded one.
    """
    try:
        if not isinstance(matrix, np.ndarray):
            return _solve_sparse(matrix.tocoo(), border, right, ordering)
        whole = np.vstack([matrix, border]) * units
        rows = abs(whole).max(axis=1, keepdims=True)
        return np.linalg.solve(whole / rows, right / rows) * units[:, None]
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)


def _solve_sparse(
    matrix: Matrix, border: np.ndarray, right: np.ndarray, ordering: str
) -> np.ndarray:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    count, size = matrix.shape
    # The dense rows are scaled down, so that pivoting leaves them for last and the factors sparse.
    weights = 1e-8 / abs(border).max(axis=1, keepdims=True)
    entries = np.append(matrix.data, weights * border)
    if not np.isfinite(entries).all():
        raise np.linalg.LinAlgError
    rows = np.append(matrix.row, np.repeat(np.arange(count, size), size))
    columns = np.append(matrix.col, np.tile(np.arange(size), len(border)))
    try:
        factors = splu(csc_array((entries, (rows, columns)), (size, size)), ordering)
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error
    return factors.solve(np.vstack([right[:count], weights * right[count:]]))

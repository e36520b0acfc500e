"""Linear systems, dense and sparse."""

from __future__ import annotations

from collections.abc import Callable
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


def gmres(
    action: Callable[[np.ndarray], np.ndarray], right: np.ndarray, goal: float, most: int
) -> tuple[np.ndarray, float]:
    """The x that makes |right - action(x)| least, until that is below `goal`, and that residual."""
    if not (left := float(np.linalg.norm(right))) > goal:
        return 0 * right, left
    basis, triangle = np.empty((most + 1, len(right))), np.zeros((most, most))
    basis[0], turns, size = right / left, np.eye(most + 1), left
    for j in range(most):
        image, column = action(basis[j]), np.zeros(j + 2)
        for _ in range(2):  # twice, as the first pass leaves round-off
            column[:-1] += (overlap := basis[: j + 1] @ image)
            image = image - overlap @ basis[: j + 1]
        column[-1] = beyond = np.linalg.norm(image)
        column = turns[: j + 2, : j + 2] @ column
        if not 0 < (radius := np.hypot(*column[-2:])) < np.inf:
            return np.full(len(right), np.nan), np.nan
        cos, sin = column[-2:] / radius
        turns[j : j + 2] = np.array([[cos, sin], [-sin, cos]]) @ turns[j : j + 2]
        triangle[: j + 1, j] = [*column[:-2], radius]
        if (left := size * abs(turns[j + 1, 0])) <= goal:
            break
        basis[j + 1] = image / beyond
    return np.linalg.solve(triangle[: j + 1, : j + 1], size * turns[: j + 1, 0]) @ basis[
        : j + 1
    ], left

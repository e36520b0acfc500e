"""Eigenvalues of small dense matrices and pencils."""

from __future__ import annotations

import functools

import numpy as np


@functools.cache
def pairs(size: int) -> tuple[np.ndarray, ...]:
    """The indices i and j of all pairs with i < j."""
    return np.triu_indices(size, 1)


def pair_sums(matrix: np.ndarray) -> np.ndarray:
    """The bialternate product 2A ⊙ I, whose eigenvalues are λ_i + λ_j for i < j. Batched."""
    size = matrix.shape[-1]
    r, s = pairs(size)
    p, q = r[:, None], s[:, None]
    return (
        matrix[..., p, r] * (q == s)
        - matrix[..., p, s] * (q == r)
        + matrix[..., q, s] * (p == r)
        - matrix[..., q, r] * (p == s)
    )


def spectrum(matrix: np.ndarray) -> np.ndarray:
    """Eigenvalues of a batch of matrices. For two species, by a formula free of cancellation."""
    if matrix.shape[-1] != 2:
        return np.linalg.eigvals(matrix).astype(complex)
    a, b, c, d = matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 0], matrix[..., 1, 1]
    root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
    large = (a + d) / 2 + np.where(a + d < 0, -root, root)
    small = np.where(root.imag != 0, large.conj(), (a * d - b * c) / np.where(large == 0, 1, large))
    return np.stack([large, small], axis=-1)


def pencil_roots(a: np.ndarray, b: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
    """The μ with det(a - μ b) = 0, batched. They are most accurate near `shift`.

    Roots at infinity, and those of a pencil that is singular for every μ, are not finite.
    """
    shift = np.asarray(shift)[..., None]
    shifted = a - shift[..., None] * b
    singular = np.linalg.slogdet(shifted)[0] == 0
    shifted = np.where(singular[..., None, None], np.eye(a.shape[-1]), shifted)
    with np.errstate(all="ignore"):
        roots = shift + 1 / spectrum(np.linalg.solve(shifted, np.broadcast_to(b, shifted.shape)))
    return np.where(singular[..., None], np.nan, roots)


def eigenvectors(matrix: np.ndarray, near: complex) -> tuple[complex, np.ndarray, np.ndarray]:
    """The eigenvalue closest to `near`, its unit vector q, and the left vector p with p·q = 1."""
    values, right = np.linalg.eig(matrix)
    transposed, left = np.linalg.eig(matrix.T)
    value = values[index := abs(values - near).argmin()]
    q, p = right[:, index], left[:, abs(transposed - value).argmin()]
    return complex(value), q, p / (p @ q)

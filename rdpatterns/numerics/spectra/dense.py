"""Eigenvalues of small complex matrices, each with its own bound on the error.

One tolerance for all would hide a slow rate beside a fast one, as at short waves.
"""

from __future__ import annotations

import math

import numpy as np


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of each matrix, or NaN where there is none."""
    with np.errstate(all="ignore"):
        if matrix.shape[-1] == 1:
            return np.where(matrix == 0, np.nan, 1 / matrix)
        singular = ~np.isfinite(np.linalg.slogdet(matrix)[1])[..., None, None]
    inverted = np.linalg.inv(np.where(singular, np.eye(matrix.shape[-1]), matrix))
    return np.where(singular, np.nan, inverted)


def _of_two(matrix: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c, d = matrix.reshape(-1, 4).T
    ea, eb, ec, ed = errors.reshape(-1, 4).T
    half = (a - d) / 2
    root = np.sqrt(half**2 + b * c + 0j)
    far = half + np.where((half.conj() * root).real < 0, -root, root)
    near = b * c / np.where(far == 0, 1, far)
    moved = np.stack([ea * abs(far) + ed * abs(near), ed * abs(far) + ea * abs(near)], -1)
    moved += (eb * abs(c) + ec * abs(b))[:, None]
    doubt = moved / (2 * abs(root)[:, None] + np.sqrt(moved) + 1e-300)
    return np.stack([a + near, d - near], -1), np.where(moved > 0, doubt, np.stack([ea, ed], -1))


def _of_many(matrix: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, right = np.linalg.eig(matrix if matrix.imag.any() else matrix.real)
    left = inverse(right)
    with np.errstate(all="ignore"):
        doubt = np.einsum("pij,pji->pi", abs(left), errors @ abs(right))
        # The Rayleigh quotient regains the digits that a slow rate loses to a fast one.
        refined = np.einsum("pij,pji->pi", left, matrix @ right)
    repeated = 4 * np.sqrt(errors * abs(matrix).swapaxes(1, 2)).max((1, 2), initial=0)
    repeated = (repeated + 1e-7 * abs(values).max(-1))[:, None]
    simple = doubt < repeated
    return np.where(simple, refined, values) + 0j, np.where(simple, doubt, repeated)


def eigenvalues(matrix: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For finite matrices (count, n, n), and how far errors in their entries can move them."""
    if matrix.shape[-1] == 1:
        return matrix[:, 0] + 0j, errors[:, 0]
    return (_of_two if matrix.shape[-1] == 2 else _of_many)(matrix, errors)


def cleaned(values: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """With zero for each real or imaginary part that lies within its doubt."""
    result = np.empty(values.shape, complex)
    result.real, result.imag = (
        np.where(abs(part) <= doubt, 0, part) for part in (values.real, values.imag)
    )
    return result


def polynomial_roots(coefficients: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The x with det(Σ_p C_p x^p) = 0, for C shaped (count, degree + 1, n, n).

    They are most accurate near `shift`, which must be no root. Those at infinity are not finite.
    """
    count, terms, size = coefficients.shape[:3]
    # With x = shift·(1 + 1/μ), the leading coefficient in μ is the matrix at the shift.
    binomials = np.array([[math.comb(p, q) for p in range(terms)] for q in range(terms)])
    scaled = coefficients * (shift[:, None] ** np.arange(terms))[..., None, None]
    about = np.einsum("qp,cpij->cqij", binomials, scaled)
    rows = abs(about).max((1, 3), keepdims=True)
    about = about / np.where(rows > 0, rows, 1)
    top = -inverse(about[:, 0]) @ about[:, 1:].transpose(0, 2, 1, 3).reshape(count, size, -1)
    usable = np.isfinite(top).all((1, 2))
    companion = np.tile(np.eye(top.shape[-1], k=-size, dtype=top.dtype), (count, 1, 1))
    companion[usable, :size] = top[usable]
    with np.errstate(all="ignore"):
        return shift[:, None] * (1 + 1 / np.linalg.eigvals(companion).astype(complex))

"""A root of the characteristic equation, refined in mpmath's working precision."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import mpmath
import numpy as np

from ..analysis.waves.characteristic import symbol_of
from ..formulas.symbolic import evaluate_precisely
from ..model.model import Model


def precise_root(model: Model, at: Mapping[str, Any], vector: np.ndarray, near: complex) -> complex:
    """The root `near` a known one, for the wave with this vector at the state and values `at`.

    It stays as it is where more digits cannot be had: with a kernel, whose transform is a
    quadrature, or where the secant method does not settle, as at a multiple root.
    """
    terms, size = symbol_of(model), len(model.species)
    if any(action.kernels for action in terms):
        return near
    k, parts = [mpmath.mpf(float(x)) for x in vector], []
    for action, trees in terms.items():
        factor = (-sum(x**2 for x in k)) ** action.laplacians * (not (action.averaged and any(k)))
        factor *= mpmath.fprod((1j * x) ** p for x, p in zip(k, action.powers, strict=True))
        lag, *entries = evaluate_precisely([action.delay, *trees], at)
        parts.append((lag, factor * mpmath.matrix(np.reshape(entries, (size, size)).tolist())))
    if any(mpmath.isnan(entry) for _, matrix in parts for entry in matrix):
        return near
    mass = mpmath.diag([int(name not in model.algebraic) for name in model.species])

    def determinant(root: Any) -> Any:
        matrix = sum((-part * mpmath.exp(-root * lag) for lag, part in parts), root * mass)
        # mpmath takes a pivot far below the largest entry for zero, and fails on a zero column.
        if not all(any(matrix.column(j)) for j in range(size)):
            return 0
        with mpmath.extradps(100):
            return mpmath.det(matrix)

    own = (
        abs(matrix[i, j] * matrix[j, i]) for _, matrix in parts for i, j in np.ndindex(size, size)
    )
    rate = abs(near) or mpmath.sqrt(max(own)) or 1
    a, b = mpmath.mpc(near) + 1e-12 * rate, mpmath.mpc(near) + 2e-12 * rate
    fa, fb = determinant(a), determinant(b)
    for _ in range(12):
        if fa == fb:
            break
        a, fa, b = b, fb, b - fb * (b - a) / (fb - fa)
        fb = determinant(b)
        if abs(b - near) > 1e-6 * rate:
            break
        if abs(b - a) < 1e-32 * rate:
            return complex(*(float(x) * (abs(x) > 1e-30 * rate) for x in (b.real, b.imag)))
    return near

"""The Jacobian at an equilibrium, its eigenvalues, and the equilibrium's kind."""

from __future__ import annotations

import numpy as np

from ..model.kinetics import Kinetics, Values
from ..numerics.scalar import EPS


def linearise(kinetics: Kinetics, state: np.ndarray, values: Values) -> np.ndarray:
    """The Jacobian, with infinity or NaN in the entries that do not exist."""
    jacobian = kinetics.jacobian(state, values)
    if np.isnan(jacobian).any():
        # The rules of differentiation can give 0·∞ where a limit exists, as for u·sqrt(u) at 0.
        near, nearer = (
            kinetics.jacobian(state + gap * (state == 0), values) for gap in (1e-50, 1e-100)
        )
        limit = np.where(abs(nearer) < 1e-3 * abs(near), 0, np.nan)
        limit = np.where(np.isclose(near, nearer, 1e-12, 0), nearer, limit)
        limit = np.where(abs(nearer) > 1.5 * abs(near), np.copysign(np.inf, nearer), limit)
        jacobian = np.where(np.isnan(jacobian), limit, jacobian)
    return jacobian


def entry_errors(
    kinetics: Kinetics, state: np.ndarray, values: Values, uncertainty: float = 0.0
) -> np.ndarray:
    """How far each entry of the Jacobian may be off, for a state with this relative error."""
    sizes = kinetics.square(kinetics.at(kinetics.jacobian_magnitudes, state, values))
    return (8 * EPS + uncertainty) * np.where(np.isfinite(sizes), sizes, 0)


def eigenvalues(jacobian: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Eigenvalues by falling real part. Parts that lie within the entries' errors become zero.

    Each eigenvalue is judged by how far it moves when the entries are disturbed. That suits rates
    of very different sizes, and repeated eigenvalues, which one tolerance for all would not.
    """
    values = np.linalg.eigvals(jacobian).astype(complex)
    signs = np.random.default_rng(0).uniform(-1, 1, (8, *jacobian.shape))
    disturbed = np.linalg.eigvals(jacobian + signs * errors)
    moved = abs(disturbed[:, None, :] - values[:, None]).min(-1).max(0)
    doubt = 4 * moved + 2 * EPS * abs(values).max()
    real, imag = (np.where(abs(part) <= doubt, 0, part) for part in (values.real, values.imag))
    return (real + 1j * imag)[np.lexsort((-imag, -real))]


def classify(values: np.ndarray) -> str:
    if (values.real > 0).any() and (values.real < 0).any():
        return "saddle"
    if (values == 0).any():
        return "degenerate"
    if (values.real == 0).any():
        return "center"
    shape = "focus" if values.imag.any() else "node"
    return f"{'stable' if values[0].real < 0 else 'unstable'} {shape}"

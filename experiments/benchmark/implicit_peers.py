"""BDF methods on the five-point stencil with zero flux. Nothing of rdpatterns is imported."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp


def solver(
    reactions: Callable[..., Any],
    diffusivities: Sequence[float],
    side: float,
    start: np.ndarray,
    end: float,
    linear: str,
) -> Callable[[int], np.ndarray]:
    """A function from 1/rtol to u at the end. `linear` is "BDF" for SciPy, or CVODE's solver.

    Each gets the exact Jacobian, and GMRES the inverse of each cell's block as its preconditioner.
    """
    count, cells = start.shape[:2]
    difference = sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells)) * (cells / side)
    line, first = -difference.T @ difference, start.reshape(count, -1).T.ravel()
    transport = sparse.kron(sparse.kronsum(line, line), np.diag(diffusivities)).tocsr()
    transport.eliminate_zeros()

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        return transport @ y + np.stack(reactions(*y.reshape(-1, count).T), axis=1).ravel()

    def blocks(y: np.ndarray) -> np.ndarray:
        """Each cell's kinetic Jacobian, by a complex step."""
        nudged = (y.reshape(-1, count) + 1e-30j * unit for unit in np.eye(count))
        return 1e30 * np.transpose([reactions(*z.T) for z in nudged]).imag

    def jacobian(t: float, y: np.ndarray) -> Any:
        index = np.arange(cells**2 + 1)
        return (transport + sparse.bsr_matrix((blocks(y), index[:-1], index))).tocsc()

    def by_scipy(effort: int) -> np.ndarray:
        options = {"jac": jacobian, "rtol": 1 / effort, "atol": 1e-3 / effort, "t_eval": [end]}
        return solve_ivp(rates, (0, end), first, "BDF", **options).y[::count].reshape(cells, cells)

    def by_cvode(effort: int) -> np.ndarray:
        from sksundae.cvode import CVODE, CVODEPrecond

        pattern = abs(transport) + sparse.kron(sparse.eye(cells**2), np.ones((count, count)))
        pattern, inverses = pattern.tocsc(), np.empty((cells**2, count, count))
        pattern.sort_indices()
        rows, columns = pattern.tocoo().coords
        own = transport.diagonal().reshape(-1, count, 1) * np.eye(count)

        def into(t: float, y: np.ndarray, out: np.ndarray) -> None:
            out[:] = rates(t, y)

        def entries(t: float, y: np.ndarray, _: Any, out: np.ndarray) -> None:
            out[:] = np.ravel(jacobian(t, y)[rows, columns])

        def prepare(t: float, y: np.ndarray, _: Any, ok: bool, new: Any, gamma: float) -> None:
            inverses[:], new[0] = np.linalg.inv(np.eye(count) - gamma * (blocks(y) + own)), 1

        def apply(t: Any, y: Any, f: Any, right: Any, out: Any, g: Any, d: Any, side: Any) -> None:
            out[:] = np.einsum("nij,nj->ni", inverses, right.reshape(-1, count)).ravel()

        direct = {"sparsity": pattern, "jacfn": entries}
        options = direct if linear == "sparse" else {"precond": CVODEPrecond(prepare, apply)}
        tolerances = {"rtol": 1 / effort, "atol": 1e-3 / effort, "max_num_steps": 10**6}
        cvode = CVODE(into, linsolver=linear, **tolerances, **options)
        cvode.init_step(0, first)
        return cvode.step(end).y[::count].reshape(cells, cells)

    return by_scipy if linear == "BDF" else by_cvode

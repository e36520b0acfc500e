"""The same grid, solved by SciPy, with formulas read by SymPy. Nothing here calls rdpatterns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import sympy
from scipy import sparse
from scipy.integrate import solve_ivp

from .problems import Problem


def _function(problem: Problem, formula: Any, *by: str) -> Callable[..., np.ndarray]:
    """A formula, or its derivative by a species, as a function of t and the species."""
    names = ["t", *problem.species]
    known = {**{name: sympy.Symbol(name) for name in names}, **problem.parameters}
    expression = sympy.sympify(str(formula), known)
    return sympy.lambdify(names, expression.diff(known[by[0]]) if by else expression)


def _faces(inside: np.ndarray, spacing: float) -> tuple[Any, Any]:
    """Matrices from the cells to the gradient, and to the mean, on each face between two cells."""
    index = np.arange(inside.size).reshape(inside.shape)
    pairs = np.hstack(
        [[np.delete(index, end, a).ravel() for end in (-1, 0)] for a in range(inside.ndim)]
    )
    unit = sparse.eye(inside.size, format="csr")
    low, high = (unit[cells] for cells in pairs[:, inside.ravel()[pairs].all(0)])
    return (high - low) / spacing, (high + low) / 2


def solve(problem: Problem, start: np.ndarray, method: str) -> np.ndarray:
    """The fields at the end, from those at the start. Both are NaN outside a mask."""
    inside, shape = np.isfinite(start[0]), start.shape[1:]
    gradient, mean = _faces(inside, problem.side / shape[0])
    divergence = (-gradient.T).tocsr()
    k2 = sum(np.ix_(*((np.pi * np.arange(n) / problem.side) ** 2 for n in shape)))
    rows = [[_function(problem, text) for text in row[:2]] for row in problem.species.values()]

    def diffusion(u: np.ndarray, d: Any) -> np.ndarray:
        if method == "spectral":
            return -d * scipy.fft.idctn(k2 * scipy.fft.dctn(u.reshape(shape))).ravel()
        return divergence @ ((mean @ d if np.ndim(d) else d) * (gradient @ u))

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        fields = y.reshape(len(rows), -1)
        terms = zip(fields, rows, strict=True)
        return np.ravel([f(t, *fields) + diffusion(u, d(t, *fields)) for u, (f, d) in terms])

    def jacobian(t: float, y: np.ndarray) -> Any:
        """With the stencil for either method, which is close enough for Newton's iteration."""
        fields, ones = y.reshape(len(rows), -1), np.ones(inside.size)
        blocks = [[sparse.diags(ones * slope(t, *fields)) for slope in row] for row in slopes]
        for i, (_, d) in enumerate(rows):
            blocks[i][i] += (1.7 if method == "spectral" else 1) * d(t, *fields) * laplacian
        return sparse.bmat(blocks, "csc")

    options: dict[str, Any] = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-13}
    if problem.stiff:
        names, laplacian = problem.species, divergence @ gradient
        slopes = [[_function(problem, row[0], name) for name in names] for row in names.values()]
        options = {"method": "BDF", "rtol": 1e-8, "atol": 1e-13, "jac": jacobian}
    else:
        # Steps at the edge of stability would fill a flat region with noise, which may then grow.
        fields = np.nan_to_num(start).reshape(len(rows), -1)
        fastest = max(np.max(d(0, *fields)) for _, d in rows) * k2.max()
        options["max_step"] = (3 if method == "spectral" else 7) / fastest
    with np.errstate(all="ignore"):
        first = np.nan_to_num(start).ravel()
        solution = solve_ivp(rates, (0, problem.end), first, t_eval=[problem.end], **options)
    assert solution.success, solution.message
    return np.where(inside, solution.y.reshape(start.shape), np.nan)


def relative_error(fields: np.ndarray, exact: np.ndarray) -> float:
    """The largest ‖u - exact‖₂ / ‖exact - mean(exact)‖₂ among the species."""
    rows = zip(fields, exact, strict=True)
    return max(float(np.nanmean((u - e) ** 2) ** 0.5 / np.nanstd(e)) for u, e in rows)


def error_of(problem: Problem, run: Any) -> float:
    frames = np.stack([run[name].values for name in problem.species], axis=1)
    return relative_error(frames[-1], solve(problem, frames[0], run.attrs["method"]))

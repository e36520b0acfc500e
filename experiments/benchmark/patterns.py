"""Branches of patterns, and one steady state against Newton's method with SciPy."""

from __future__ import annotations

import subprocess
import sys
import time

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, splu

import rdpatterns as rd
from rdpatterns.display import Table

#: Each runs in a process of its own, so its time includes the imports and the compilation.
_DIAGRAMS = {
    "snaking, 128 cells": """
model = rd.Model(equations="u_t = r*u - (1 + Δ)²u + 1.8*u^2 - u^3", parameters={"r": -0.3})
start = {"u": "1.2*cos(x)*exp(-(x/6)^2)"}
diagram = rd.continue_patterns(model, rd.Box("16*pi", 128), "r", (-1, 0), start)
""",
    "allee, 32 × 20 cells": """
side = rd.dispersion("allee").wavelength
diagram = rd.continue_patterns("allee", rd.Box((side, side / 3**0.5), (32, 20)), "s", (1.2, 5))
""",
}
_COUNTS = "print(len(diagram.branches), sum(p.kind == 'fold' for p in diagram.points))"
MODEL, BOX = rd.Model.named("allee", s=3), rd.Box((20, 20), 256)


def diagrams(repeats: int) -> Table:
    rows = []
    for name, code in _DIAGRAMS.items():
        command, times = (
            [sys.executable, "-W", "ignore", "-c", f"import rdpatterns as rd{code}{_COUNTS}"],
            [],
        )
        for _ in range(repeats):
            started = time.perf_counter()
            counts = subprocess.check_output(command, text=True).split()
            times.append(time.perf_counter() - started)
        rows.append([name, *counts, f"{np.median(times):.1f}"])
    return Table(["diagram", "branches", "folds", "s, whole process"], rows)


def with_scipy(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Five-point differences, a new LU in each step, and the 6 eigenvalues nearest to zero."""
    (n, _), (h, _) = BOX.cells, BOX.spacing
    line = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    line[0, 0] = line[-1, -1] = -1
    spreading = sparse.kron(np.diag(MODEL.diffusivities), sparse.kronsum(line, line) / h**2)
    state, kinetics = guess.reshape(2, -1).copy(), MODEL.kinetics

    def jacobian() -> sparse.csc_array:
        blocks = kinetics.jacobian(state.T, MODEL.parameters).transpose(1, 2, 0)
        return (
            spreading + sparse.block_array([[*map(sparse.diags_array, row)] for row in blocks])
        ).tocsc()

    for _ in range(20):
        residual = spreading @ state.ravel() + kinetics.rates(state.T, MODEL.parameters).T.ravel()
        state -= (update := splu(jacobian()).solve(residual).reshape(2, -1))
        if abs(update).max() < 1e-7:
            break
    values = eigs(jacobian(), 6, sigma=0, tol=1e-8)[0]
    return state.reshape(guess.shape), np.sort(values.real)[::-1]


def steady(repeats: int) -> Table:
    run = rd.simulate(MODEL, BOX, 10_000, save_every=10_000, perturbation=0.05)
    started = time.perf_counter()
    state, values = with_scipy(run.to_array()[:, -1].values)
    peer = time.perf_counter() - started
    rows = [["SciPy", f"{peer:.1f}", "", "", "", ""]]
    for method in ("finite-difference", "spectral"):
        times = []
        jax.clear_caches()
        for _ in range(1 + repeats):
            started = time.perf_counter()
            found = rd.steady_pattern(MODEL, initial=run, method=method)
            times.append(time.perf_counter() - started)
        gaps = abs(found.state - state).max(), abs(found.eigenvalues - values).max()
        warm = np.median(times[1:])
        rows.append(
            [
                method,
                f"{warm:.2f}",
                f"{times[0]:.2f}",
                f"**{peer / warm:.1f}**",
                *(f"{gap:.0e}" for gap in gaps),
            ]
        )
    return Table(
        ["solver", "s", "s, first call", "ratio", "gap in the state", "in the eigenvalues"], rows
    )


MEASURES = {
    "diagrams": ("Diagrams of patterns", diagrams),
    "steady": ("One steady state with 6 eigenvalues, on 256²", steady),
}

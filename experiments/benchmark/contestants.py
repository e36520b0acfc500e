"""Each solver as a function from an effort to u at the end. More effort gives less error."""

from __future__ import annotations

import ctypes
import functools
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import rdpatterns as rd

from . import exponax_peer
from .problems import ALLEE, Problem

Solve = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Contestant:
    """`build()` sets the solver up afresh. The effort is a number of steps, or 1/tolerance."""

    name: str
    build: Callable[[], Solve]
    describe: Callable[[int], str]
    first: int  # the effort from which to search
    least: int = 1
    tuned: bool = True  # whether its effort is searched for, or fixed at `first`


def _stepping(problem: Problem, cells: int, detail: str = "") -> Callable[[int], str]:
    return lambda steps: f"{cells} cells, {detail}dt {problem.end / steps:.3g}"


def _euler_steps(problem: Problem, cells: int) -> int:
    """The fewest Euler steps that are stable, with 1 % to spare."""
    rate = 4 * problem.ndim * problem.model.diffusivities.max() * (cells / problem.side) ** 2
    return 2 * math.ceil(1.01 * problem.end * rate / 4)


def ours(
    problem: Problem, cells: int, method: str, steps: str, stepper: str = "auto"
) -> Contestant:
    """`steps` is "default", "adaptive" with a tuned rtol, or "fixed"."""

    def solve(effort: int) -> np.ndarray:
        control = {"adaptive": {"rtol": 1 / effort}, "fixed": {"dt": problem.end / effort}}
        try:
            run = problem.run(cells, method=method, stepper=stepper, **control.get(steps, {}))
        except rd.SimulationError:
            return np.array(np.inf)
        return run["u"].values[-1]

    name = f"rdpatterns, {steps}" + ("" if stepper == "auto" else f" {stepper}")
    if steps == "fixed":
        return Contestant(name, lambda: solve, _stepping(problem, cells), 100)
    setting = f"{cells} cells, rtol {{:.2g}}".format
    return Contestant(name, lambda: solve, lambda e: setting(1 / e), 10_000, 10, steps != "default")


def exponax(problem: Problem, cells: int, order: int) -> Contestant:
    arguments = problem.model.diffusivities, problem.side, problem.start(cells), problem.end, order
    build = functools.partial(exponax_peer.solver, problem.reactions, *arguments)
    return Contestant("exponax", build, _stepping(problem, cells, f"order {order}, "), 128)


def py_pde(problem: Problem, cells: int, backend: str) -> Contestant:
    """Euler at its stability limit. Its other explicit solvers cost more per stable step."""
    start, model = problem.start(cells), problem.model

    def build() -> Solve:
        import pde

        grid = pde.CartesianGrid([[0, problem.side]] * problem.ndim, cells)
        rows = zip(model.species, model.diffusivities, strict=True)
        rates = {s: f"{d}*laplace({s}) + {model.reactions[s]}".replace("^", "**") for s, d in rows}
        for name, value in model.parameters.items():  # as literals, which it compiles in
            rates = {s: re.sub(rf"\b{name}\b", repr(value), rate) for s, rate in rates.items()}
        equation = pde.PDE(rates, bc={"derivative": 0})

        def state() -> Any:
            return pde.FieldCollection([pde.ScalarField(grid, field) for field in start])

        @functools.cache  # its compiled stepper is reused, which solve() itself would not do
        def stepper(steps: int) -> Any:
            euler = pde.EulerSolver(equation, backend=backend, adaptive=False)
            return euler.make_stepper(state(), problem.end / steps)

        def solve(steps: int) -> np.ndarray:
            fields = state()
            stepper(steps)(fields, 0.0, problem.end)
            return fields.data[0]

        return solve

    steps = _euler_steps(problem, cells)
    return Contestant(
        f"py-pde, {backend}", build, _stepping(problem, cells, "Euler, "), steps, steps
    )


def diffrax(problem: Problem, cells: int) -> Contestant:
    """Euler at its stability limit. Per evaluation, Tsit5's stable step is under a third of it."""
    start, weights = problem.start(cells), problem.model.diffusivities * (cells / problem.side) ** 2

    def build() -> Solve:
        import diffrax as dx

        def laplacian(field: Any) -> Any:
            wide = jnp.pad(field, 1, mode="edge")
            return wide[2:, 1:-1] + wide[:-2, 1:-1] + wide[1:-1, 2:] + wide[1:-1, :-2] - 4 * field

        def rates(t: Any, y: Any, _: Any) -> Any:
            rows = zip(weights, y, problem.reactions(*y), strict=True)
            return tuple(weight * laplacian(field) + f for weight, field, f in rows)

        @jax.jit
        def march(y: Any, dt: Any) -> Any:
            term = dx.ODETerm(rates)
            return dx.diffeqsolve(term, dx.Euler(), 0, problem.end, dt, y, max_steps=None).ys[0][-1]

        return lambda steps: np.asarray(march(tuple(start), problem.end / steps))

    steps = _euler_steps(problem, cells)
    return Contestant("diffrax", build, _stepping(problem, cells, "Euler, "), steps, steps)


def c_euler(cells: int, end: float) -> Solve:
    """Compile stencil.c, for the allee problem. The number of steps must be even."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-fopenmp", "-shared", "-fPIC"]
        source, library = Path(__file__).with_name("stencil.c"), f"{folder}/stencil.so"
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library], check=True)
        euler = ctypes.CDLL(library).euler
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    euler.argtypes = [*[array] * 4, *[ctypes.c_long] * 2, *[ctypes.c_double] * 2]
    start = ALLEE.start(cells)

    def solve(steps: int) -> np.ndarray:
        fields = start.copy()
        euler(*fields, *np.empty_like(start), cells, steps, (cells / ALLEE.side) ** 2, end / steps)
        return fields[0]

    return solve


def c_loop(cells: int) -> Contestant:
    steps, build = _euler_steps(ALLEE, cells), functools.partial(c_euler, cells, ALLEE.end)
    return Contestant(
        "C with OpenMP", build, _stepping(ALLEE, cells, "Euler, "), steps, tuned=False
    )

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

from . import exponax_peer, implicit_peers
from .problems import FD, AnyProblem, Problem

Solve = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Contestant:
    """`build()` sets the solver up afresh. The effort is a number of steps, or 1/tolerance.

    The error should fall as effort^-order. With an order of 0, the effort is not searched for.
    """

    name: str
    build: Callable[[], Solve]
    describe: Callable[[int], str]
    first: int  # the effort from which to search
    order: float = 0
    least: int = 1
    work: float = 1  # the power of the effort that the time goes as
    exact: Callable[[], np.ndarray] | None = None  # a reference for its own discretisation


def _stepping(problem: AnyProblem, detail: str = "") -> Callable[[int], str]:
    return lambda steps: f"{detail}dt {problem.end / steps:.3g}"


def _tolerance(detail: str) -> Callable[[int], str]:
    return lambda effort: f"{detail}rtol {1 / effort:.2g}"


def _stable_steps(problem: Problem, reach: float = 2) -> int:
    """The fewest steps that the stencil allows, with 1 % to spare. It is even."""
    most = problem.profile(problem.box().centres()["x"]).max() if problem.profile else 1
    rate = (
        4 * problem.ndim * most * problem.diffusivities.max() * (problem.cells / problem.side) ** 2
    )
    return 2 * math.ceil(1.01 * problem.end * rate / reach / 2)


def _last(problem: AnyProblem, **options: Any) -> np.ndarray:
    try:
        return problem.run(**options)["u"].values[-1]
    except rd.SimulationError:
        return np.array(np.inf)


def default(problem: AnyProblem) -> Contestant:
    name = problem.run().attrs["stepper"]
    return Contestant("rdpatterns", lambda: lambda _: _last(problem), lambda _: name, 1)


def ours(problem: AnyProblem, stepper: str, fixed: bool = False) -> Contestant:
    """A stepper by name, with its tolerance or its step picked for the error."""

    def solve(effort: int) -> np.ndarray:
        control = {"dt": problem.end / effort} if fixed else {"rtol": 1 / effort}
        return _last(problem, stepper=stepper, **control)

    name = "rdpatterns, by hand"
    if fixed:
        return Contestant(name, lambda: solve, _stepping(problem, f"{stepper}, "), 128, 4)
    return Contestant(name, lambda: solve, _tolerance(f"{stepper}, "), 100, 0.8, 10, 0.2)


def exponax(problem: Problem, order: int = 4) -> Contestant:
    arguments = problem.diffusivities, problem.side, problem.start(), problem.end, order
    source = problem.source and (problem.onset, problem.source(**problem.box().mesh()))
    options = problem.method == FD, problem.boundary == "periodic", source
    build = functools.partial(exponax_peer.solver, problem.reactions, *arguments, *options)
    return Contestant("exponax", build, _stepping(problem, f"order {order}, "), 128, order)


def py_pde(problem: Problem, backend: str) -> Contestant:
    """Euler at its stability limit. Its other explicit solvers cost more per stable step."""
    start, model = problem.start(), problem.model

    def build() -> Solve:
        import pde

        grid = pde.CartesianGrid([[0, problem.side]] * problem.ndim, problem.cells)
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

    steps, setting = _stable_steps(problem), _stepping(problem, f"{backend}, Euler, ")
    return Contestant("py-pde", build, setting, steps)


def _stencil(problem: Problem, start: np.ndarray, fluxes: bool) -> Callable[..., Any]:
    """The right-hand side in JAX, as a user of diffrax would write it: by fluxes, or by padding."""
    weights, inside = (
        problem.diffusivities * (problem.cells / problem.side) ** 2,
        np.isfinite(start[0]),
    )
    across, up = inside[:, 1:] & inside[:, :-1], inside[1:] & inside[:-1]
    if problem.profile:
        d = problem.profile(problem.box().centres()["x"])
        varied = 2 * d[1:] * d[:-1] / (d[1:] + d[:-1]), d

    def laplacian(field: Any) -> Any:
        if fluxes:
            return divergence(field, 1, 1)
        wide = jnp.pad(field, 1, mode="edge")
        return wide[2:, 1:-1] + wide[:-2, 1:-1] + wide[1:-1, 2:] + wide[1:-1, :-2] - 4 * field

    def divergence(field: Any, along_x: Any, along_y: Any) -> Any:
        x = jnp.pad(along_x * jnp.diff(field, axis=1), ((0, 0), (1, 1)))
        y = jnp.pad(along_y * jnp.diff(field, axis=0), ((1, 1), (0, 0)))
        return jnp.diff(x, axis=1) + jnp.diff(y, axis=0)

    def rates(t: Any, y: Any, _: Any) -> Any:
        moved = [divergence(u, across, up) if problem.mask else laplacian(u) for u in y]
        if problem.profile:
            moved[-1] = divergence(y[-1], *varied)
        if problem.crossing:
            d = problem.crossing(y[-1])
            moved[-1] += divergence(y[0], (d[:, 1:] + d[:, :-1]) / 2, (d[1:] + d[:-1]) / 2)
        rows = zip(weights, moved, problem.reactions(*y), strict=True)
        return tuple(weight * m + f if weight else f for weight, m, f in rows)

    return rates


#: For each of diffrax's explicit solvers, its order and the largest -h λ at which it is stable.
EXPLICIT = {"Euler": (1, 2), "Heun": (2, 2), "Bosh3": (3, 2.5), "Tsit5": (5, 3.5)}


def diffrax(problem: Problem, method: str, fluxes: bool = True) -> Contestant:
    """With fixed steps, which cost it less than adaptive ones do."""
    start = problem.start()

    def build() -> Solve:
        import diffrax as dx

        term, solver = dx.ODETerm(_stencil(problem, start, fluxes)), getattr(dx, method)()

        @jax.jit
        def march(y: Any, dt: Any) -> Any:
            return dx.diffeqsolve(term, solver, 0, problem.end, dt, y, max_steps=None).ys[0][-1]

        fields = tuple(np.nan_to_num(start, nan=1))
        return lambda steps: np.asarray(march(fields, problem.end / steps))

    order, reach = EXPLICIT[method]
    steps = _stable_steps(problem, reach)
    name = "diffrax" if fluxes else "diffrax, by padding"
    return Contestant(name, build, _stepping(problem, f"{method}, "), steps, order, steps)


def implicit(problem: Problem, solver: str) -> Contestant:
    """SciPy's BDF, or CVODE with one of its linear solvers."""
    arguments = problem.reactions, problem.diffusivities, problem.side, problem.start(), problem.end
    build = functools.partial(implicit_peers.solver, *arguments, solver)
    name, detail = ("SciPy", "BDF, ") if solver == "BDF" else ("SUNDIALS", f"CVODE, {solver}, ")
    return Contestant(name, build, _tolerance(detail), 1000, 0.8, 10, 0.15)


def c_loop(function: str, problem: Problem) -> Solve:
    """A function of loops.c. The number of steps must be even."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-fopenmp", "-shared", "-fPIC"]
        source, library = Path(__file__).with_name("loops.c"), f"{folder}/loops.so"
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library], check=True)
        march = getattr(ctypes.CDLL(library), function)
    array, start, cells = (
        np.ctypeslib.ndpointer(np.float64, flags="C"),
        problem.start(),
        problem.cells,
    )
    march.argtypes = [*[array] * 4, *[ctypes.c_long] * 2, *[ctypes.c_double] * 2]

    def solve(steps: int) -> np.ndarray:
        fields, weight = start.copy(), (cells / problem.side) ** 2
        march(*fields, *np.empty((2, 2, cells, cells)), cells, steps, weight, problem.end / steps)
        return fields[0]

    return solve


def c_euler(problem: Problem) -> Contestant:
    build, setting = functools.partial(c_loop, "euler", problem), _stepping(problem, "Euler, ")
    return Contestant("C with OpenMP", build, setting, _stable_steps(problem))


def c_spiral(problem: Problem) -> Contestant:
    build, steps = functools.partial(c_loop, "spiral", problem), _stable_steps(problem, 2.5)
    return Contestant("C with OpenMP", build, _stepping(problem, "RK3, "), steps, 3, steps)

"""exponax and py-pde on the problems of periodic.py, each with its own class for the equation."""

from __future__ import annotations

import functools
import math
from typing import Any

import equinox
import exponax as ex
import jax
import jax.numpy as jnp
import numpy as np

from .contestants import Contestant, Solve
from .periodic import Periodic, reference


class _Isotropic(ex.stepper.KuramotoSivashinsky):
    """exponax's own has ∂x⁴ + ∂y⁴ in place of Δ², and takes the mean out of |∇u|²."""

    def _build_linear_operator(self, derivative_operator: Any) -> Any:
        laplacian = ex.spectral.build_laplace_operator(derivative_operator, order=2)
        return -laplacian - laplacian**2

    def _build_nonlinear_fun(self, derivative_operator: Any) -> Any:
        return ex.nonlin_fun.GradientNormNonlinearFun(
            self.num_spatial_dims,
            self.num_points,
            derivative_operator=derivative_operator,
            dealiasing_fraction=self.dealiasing_fraction,
            zero_mode_fix=False,
        )


_EXPONAX: dict[str, Any] = {
    "SwiftHohenberg": functools.partial(
        ex.stepper.reaction.SwiftHohenberg, reactivity=0.3, polynomial_coefficients=(0, 0, 0, -1)
    ),
    "CahnHilliard": functools.partial(ex.stepper.reaction.CahnHilliard, diffusivity=1, gamma=1),
    "KuramotoSivashinsky": _Isotropic,
}
_PY_PDE: dict[str, dict[str, float]] = {"SwiftHohenberg": {"rate": 0.3, "delta": 0}}


def exponax(problem: Periodic, order: int, first: int = 128, kept: float = 1) -> Contestant:
    """Dealiasing keeps the share `kept` of each axis. The state stays in Fourier space."""

    def build() -> Solve:
        size, options = (2, problem.side, problem.cells), {"order": order}
        make = equinox.filter_jit(
            lambda dt: _EXPONAX[problem.kind](*size, dt, dealiasing_fraction=kept, **options)
        )
        stepper = functools.cache(lambda steps: make(jnp.asarray(problem.end / steps)))

        @equinox.filter_jit
        def march(own: Any, u: Any, steps: Any) -> Any:
            modes = jax.lax.fori_loop(0, steps, lambda _, m: own.step_fourier(m), ex.fft(u))
            return ex.ifft(modes, num_spatial_dims=2, num_points=problem.cells)[0]

        start = jnp.asarray(problem.start[None])
        return lambda steps: np.asarray(march(stepper(steps), start, jnp.asarray(steps)))

    detail = f"order {order}, " + f"dealiased to {kept:.2g}, " * (kept < 1)
    return Contestant("exponax", build, lambda n: f"{detail}dt {problem.end / n:.3g}", first, order)


#: For each of py-pde's explicit solvers, its order and the largest -h λ at which it is stable.
_EXPLICIT = {"Euler": (1, 2), "AdamsBashforth": (2, 1), "RungeKutta": (4, 2.78)}


def py_pde(problem: Periodic, method: str, backend: str) -> Contestant:
    """With fixed steps, from its stability limit down."""
    order, reach = _EXPLICIT[method]
    rate = -problem.linear(np.array(-8 * (problem.cells / problem.side) ** 2))
    least = math.ceil(1.01 * problem.end * (rate + problem.stiffening) / reach)

    def build() -> Solve:
        import pde

        grid = pde.CartesianGrid([[0, problem.side]] * 2, problem.cells, periodic=True)
        equation = getattr(pde, f"{problem.kind}PDE")(**_PY_PDE.get(problem.kind, {}))
        options = {} if method == "AdamsBashforth" else {"adaptive": False}

        @functools.cache  # its compiled stepper is reused, which solve() itself would not do
        def stepper(steps: int) -> Any:
            solver = getattr(pde.solvers, f"{method}Solver")(equation, backend=backend, **options)
            march = solver.make_stepper(pde.ScalarField(grid), problem.end / steps)
            march(pde.ScalarField(grid), 0.0, problem.end / steps)
            return march

        def solve(steps: int) -> np.ndarray:
            field = pde.ScalarField(grid, problem.start)
            stepper(steps)(field, 0.0, problem.end)
            return field.data

        return solve

    return Contestant(
        "py-pde",
        build,
        lambda steps: f"{backend}, {method}, dt {problem.end / steps:.3g}",
        least,
        order,
        least,
        exact=functools.partial(reference, problem, stencil=True),
    )

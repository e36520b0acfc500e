"""exponax on a Neumann box, mirrored into a periodic one. It imports nothing of rdpatterns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import equinox
import exponax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def solver(
    reactions: Callable[..., Any],
    diffusivities: Sequence[float],
    side: float,
    start: np.ndarray,
    end: float,
    order: int,
) -> Callable[[int], np.ndarray]:
    """A function from the number of steps to u at the end.

    The state stays in Fourier space between steps, and nothing is dealiased: both favour exponax.
    """
    ndim, cells = start.ndim - 1, start.shape[-1]

    class Kinetics(exponax.nonlin_fun.BaseNonlinearFun):
        def __call__(self, modes: Any) -> Any:
            return self.fft(jnp.stack(reactions(*self.ifft(modes))))

    class Stepper(exponax.BaseStepper):
        def _build_linear_operator(self, derivative_operator: Any) -> Any:
            laplacian = exponax.spectral.build_laplace_operator(derivative_operator, order=2)
            return jnp.concatenate([d * laplacian for d in diffusivities])

        def _build_nonlinear_fun(self, derivative_operator: Any) -> Any:
            return Kinetics(ndim, 2 * cells)

    @equinox.filter_jit
    def march(stepper: Any, fields: Any, steps: Any) -> Any:
        modes = jax.lax.fori_loop(
            0, steps, lambda _, m: stepper.step_fourier(m), exponax.fft(fields)
        )
        return exponax.ifft(modes, num_spatial_dims=ndim, num_points=2 * cells)

    mirrored = jnp.asarray(np.pad(start, [(0, 0)] + [(0, cells)] * ndim, mode="symmetric"))
    build = equinox.filter_jit(
        lambda dt: Stepper(ndim, 2 * side, 2 * cells, dt, num_channels=2, order=order)
    )
    steppers: dict[int, Any] = {}  # their coefficients are made once, outside the warm timing

    def solve(steps: int) -> np.ndarray:
        if steps not in steppers:
            steppers[steps] = build(jnp.asarray(end / steps))
        fields = march(steppers[steps], mirrored, jnp.asarray(steps))
        return np.asarray(fields)[(0, *[slice(cells)] * ndim)]

    return solve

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
    stencil: bool = False,
    periodic: bool = False,
    source: tuple[float, np.ndarray] | None = None,
) -> Callable[[int], np.ndarray]:
    """A function from the number of steps to u at the end.

    With `stencil` the Laplacian is that of five points. `source` is a time, and what u gains from
    then on. The state stays in Fourier space between steps, and nothing is dealiased: both favour
    exponax.
    """
    ndim, cells, copies = start.ndim - 1, start.shape[-1], 1 if periodic else 2

    class Kinetics(exponax.nonlin_fun.BaseNonlinearFun):
        def __call__(self, modes: Any) -> Any:
            return self.fft(jnp.stack(reactions(*self.ifft(modes))))

    class Fed(Kinetics):
        def __call__(self, modes: Any) -> Any:
            first, *others = reactions(*self.ifft(modes))
            return self.fft(jnp.stack([first + source[1], *others]))

    def stepper_of(kinetics: type) -> Any:
        class Stepper(exponax.BaseStepper):
            def _build_linear_operator(self, derivative_operator: Any) -> Any:
                if stencil:
                    half = side / cells / 2
                    derivative_operator = 1j * jnp.sin(derivative_operator.imag * half) / half
                laplacian = exponax.spectral.build_laplace_operator(derivative_operator, order=2)
                return jnp.concatenate([d * laplacian for d in diffusivities])

            def _build_nonlinear_fun(self, derivative_operator: Any) -> Any:
                return kinetics(ndim, copies * cells)

        size = ndim, copies * side, copies * cells
        return equinox.filter_jit(lambda dt: Stepper(*size, dt, num_channels=2, order=order))

    @equinox.filter_jit
    def march(stepper: Any, fields: Any, steps: Any) -> Any:
        modes = jax.lax.fori_loop(
            0, steps, lambda _, m: stepper.step_fourier(m), exponax.fft(fields)
        )
        return exponax.ifft(modes, num_spatial_dims=ndim, num_points=copies * cells)

    widths = [(0, 0)] + [(0, (copies - 1) * cells)] * ndim
    mirrored = jnp.asarray(np.pad(start, widths, mode="symmetric"))
    plain = stepper_of(Kinetics)
    legs = [(plain, end, 1.0)]  # each with its span, and its share of the steps
    if source:  # a tenth of the steps is for the fast decay of the start
        onset, opening = source[0], end / 2000
        legs = [(plain, opening, 0.1), (plain, onset - opening, 0.9 * onset / end)]
        legs.append((stepper_of(Fed), end - onset, 0.9 * (1 - onset / end)))
    steppers: dict[Any, Any] = {}  # their coefficients are made once, outside the warm timing

    def solve(steps: int) -> np.ndarray:
        fields = mirrored
        for build, span, share in legs:
            count = max(1, round(steps * share))
            if (span, count) not in steppers:
                steppers[span, count] = build(jnp.asarray(span / count))
            fields = march(steppers[span, count], fields, jnp.asarray(count))
        return np.asarray(fields)[(0, *[slice(cells)] * ndim)]

    return solve

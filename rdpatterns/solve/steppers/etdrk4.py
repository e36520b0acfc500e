"""The fourth-order exponential Runge-Kutta method of Krogstad (2005).

It is exact for diffusion. The error estimate is the change that comes from replacing the last
stage's N by N at the new state, which the next step needs anyway.
"""

from __future__ import annotations

from typing import NamedTuple

from ...space.transform import Array
from ..system import ModalSystem, State
from .base import Stepper, Trial, select
from .phi import phis


class _Weights(NamedTuple):
    """e^z and h φ_j(z) for one species, over half a step and a whole one."""

    half0: Array
    half1: Array
    half2: Array
    full0: Array
    full1: Array
    full2: Array
    full3: Array


def _prepare(system: ModalSystem, h: Array) -> list[_Weights]:
    weights, length = [], h.astype(system.dtype)
    for i in range(len(system.diffusivities)):
        (z_half, half), (z, full) = system.exponent(i, h / 2), system.exponent(i, h)
        halves = (length * phi for phi in phis(z_half, half, 2))
        fulls = (length * phi for phi in phis(z, full, 3))
        weights.append(_Weights._make([half, *halves, full, *fulls]))
    return weights


def _start(system: ModalSystem, state: State, t: Array) -> State:
    return system.forcing(system.cells(state), t)


def _attempt(
    system: ModalSystem, y: State, n1: State, t: Array, h: Array, w: list[_Weights]
) -> Trial:
    species = range(len(y))
    a = tuple(w[i].half0 * y[i] + w[i].half1 / 2 * n1[i] for i in species)
    n2 = _start(system, a, t + h / 2)
    n3 = _start(system, tuple(a[i] + w[i].half2 * (n2[i] - n1[i]) for i in species), t + h / 2)
    c = tuple(
        w[i].full0 * y[i] + w[i].full1 * n1[i] + 2 * w[i].full2 * (n3[i] - n1[i]) for i in species
    )
    n4 = _start(system, c, t + h)
    new = tuple(
        c[i]
        + w[i].full2 * (2 * n2[i] - n1[i] - n4[i])
        + 4 * w[i].full3 * (n1[i] - n2[i] - n3[i] + n4[i])
        for i in species
    )
    n5 = _start(system, new, t + h)
    error = tuple((4 * w[i].full3 - w[i].full2) * (n5[i] - n4[i]) for i in species)
    return Trial(new, error, 4, 4, lambda accepted, _: select(accepted, (new, n5), (y, n1)))


ETDRK4 = Stepper(ModalSystem, _attempt, _start, _prepare)

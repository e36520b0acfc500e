"""The fourth-order exponential Runge-Kutta method of Krogstad (2005).

It is exact for diffusion. The error estimate is the change that comes from replacing the last
stage's N by N at the new state, which the next step needs anyway.
"""

from __future__ import annotations

from typing import NamedTuple

from ...discretize.modes import ModalSystem
from ...discretize.system import State, materialized
from ...space.transform import Array
from .base import Stepper, Trial, select
from .phi import phis


class _Weights(NamedTuple):
    """e^z and h φ_j(z), over half a step and a whole one."""

    half0: Array
    half1: Array
    half2: Array
    full0: Array
    full1: Array
    full2: Array
    full3: Array


def _prepare(system: ModalSystem, h: Array, rtol: Array) -> _Weights:
    (z_half, half), (z, full) = system.exponent(h / 2), system.exponent(h)
    length = h.astype(system.dtype)
    halves = (materialized(length * phi) for phi in phis(z_half, half, 2))
    fulls = (materialized(length * phi) for phi in phis(z, full, 3))
    return _Weights._make([half, *halves, full, *fulls])


def _nonlinear(system: ModalSystem, state: State, t: Array) -> State:
    return system.nonlinear(system.cells(state), t, state)


def _attempt(system: ModalSystem, y: State, n1: State, t: Array, h: Array, w: _Weights) -> Trial:
    def stage(state: State, when: Array) -> tuple[State, State]:
        state = materialized(state)
        return state, materialized(_nonlinear(system, state, when))

    a, n2 = stage(w.half0 * y + w.half1 / 2 * n1, t + h / 2)
    _, n3 = stage(a + w.half2 * (n2 - n1), t + h / 2)
    c, n4 = stage(w.full0 * y + w.full1 * n1 + 2 * w.full2 * (n3 - n1), t + h)
    new, n5 = stage(c + w.full2 * (2 * n2 - n1 - n4) + 4 * w.full3 * (n1 - n2 - n3 + n4), t + h)
    error = materialized((4 * w.full3 - w.full2) * (n5 - n4))
    return Trial(new, error, 4, 4, lambda accepted, _: select(accepted, (new, n5), (y, n1)))


ETDRK4 = Stepper(ModalSystem, 4, _attempt, _nonlinear, _prepare, spectral=True)

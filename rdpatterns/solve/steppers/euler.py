"""Forward Euler on the stencil: first order, fixed steps, and the scheme of many papers."""

from __future__ import annotations

from ...discretize.cells import CellSystem
from ...discretize.system import State
from ...space.transform import Array
from .base import Stepper, Trial


def _attempt(system: CellSystem, y: State, memory: object, t: Array, h: Array, _: object) -> Trial:
    new = tuple(a + h.astype(system.dtype) * f for a, f in zip(y, system.rates(y, t), strict=True))
    return Trial(new, error=None, power=2, evaluations=1, settle=lambda *_: (new, memory))


EULER = Stepper(CellSystem, 1, _attempt, adaptive=False, paired=True, reach=2)

"""What a stepper provides. Step control and saving are no concern of its own."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from ...discretize.modes import ModalSystem
from ...discretize.system import State, System
from ...space.transform import Array

#: An error estimate to its size relative to the tolerance.
Gauge = Callable[[State], Array]


@dataclass(frozen=True)
class Trial:
    """A step that was tried.

    `error` is proportional to h^`power`, and `share` times it estimates the local error of `state`.
    `settle(accepted, gauge)` gives the state and the stepper's memory to go on from: after a
    rejection those are the old ones, as `select` gives them.
    """

    state: State
    error: State | None
    power: Array
    evaluations: Array
    settle: Callable[[Array, Gauge], tuple[State, Any]]
    share: Array = 1.0


def _as_proposed(system: System, memory: Any, h: Array) -> Array:
    return h


def _itself(stepper: Stepper, reach: Callable[[], float]) -> Stepper:
    return stepper


def _nothing(*_: Any) -> Any:
    return ()


@dataclass(frozen=True)
class Stepper:
    """A time-stepping method.

    Attributes:
        system: The representation it steps.
        order: Its order of accuracy.
        attempt: (system, state, memory, t, h, prepared) to a `Trial`.
        start: (system, state, t) to the first memory. Runs on the host, with NumPy arrays.
        prepare: (system, h, rtol) to whatever does not depend on the state. With fixed steps rtol
            is 0, and this is computed outside the loop.
        limit: (system, memory, h) to the step to take, if step control allows h.
        adaptive, fixed: Which kinds of step it can take.
        spectral: Whether it can work with the spectral Laplacian.
        coupled: Whether, in modes, it takes a linear part that couples species or changes in time.
        implicit: Whether stiff kinetics leave its step free.
        leak: The share of the tolerance that may reach a cell at rest from the rest of the box.
        paired: Whether the fixed-step loop takes two steps a turn, and checks neither. A stencil
            cannot update its field in place, but two buffers can take turns. A step must cost one
            evaluation, and one of length 0 must change nothing.
        reach: The largest -h λ of the transport at which it is stable. Fixed steps are checked
            against it before they are taken.
        traceable: (stepper, a function that gives -h λ at the start) to a form of it that has a
            gradient.
    """

    system: type[System]
    order: int
    attempt: Callable[..., Trial]
    start: Callable[..., Any] = _nothing
    prepare: Callable[..., Any] = _nothing
    limit: Callable[..., Array] = _as_proposed
    adaptive: bool = True
    fixed: bool = True
    spectral: bool = False
    coupled: bool = False
    implicit: bool = False
    leak: float = 0.0
    paired: bool = False
    reach: float = math.inf
    traceable: Callable[[Stepper, Callable[[], float]], Stepper] = _itself

    @property
    def modal(self) -> bool:
        return self.system is ModalSystem


def select(accepted: Array, new: Any, old: Any) -> Any:
    """`new` if the step was accepted, else `old`, leaf by leaf."""
    if accepted is True:
        return new
    return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old)

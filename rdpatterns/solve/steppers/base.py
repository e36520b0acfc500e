"""What a stepper provides. Step control and saving are no concern of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from ...space.transform import Array
from ..system import State, System

#: An error estimate to its size relative to the tolerance.
Gauge = Callable[[State], Array]


@dataclass(frozen=True)
class Trial:
    """A step that was tried.

    `error` estimates the local error of `state`, and is proportional to h^`power`.
    `settle(accepted, gauge)` gives the state and the stepper's memory to go on from.
    """

    state: State
    error: State | None
    power: Array
    evaluations: Array
    settle: Callable[[Array, Gauge], tuple[State, Any]]


def _nothing(*_: Any) -> Any:
    return ()


@dataclass(frozen=True)
class Stepper:
    """A time-stepping method.

    Attributes:
        system: The representation it steps.
        attempt: (system, state, memory, t, h, prepared) to a `Trial`.
        start: (system, state, t) to the first memory. Runs on the host, with NumPy arrays.
        prepare: (system, h) to whatever depends on the step size alone. With fixed steps it is
            computed outside the loop.
        adaptive, fixed: Which kinds of step it can take.
        spectral: Whether it can work with the spectral Laplacian.
        error_share: The part of its error estimate that counts against the tolerance.
        paired: Whether the fixed-step loop takes two steps a turn, and checks neither. A stencil
            cannot update its field in place, but two buffers can take turns. A step must cost one
            evaluation, and one of length 0 must change nothing.
        reach: For a method with no error estimate to show an instability: the largest -h λ at
            which it is stable.
    """

    system: type[System]
    attempt: Callable[..., Trial]
    start: Callable[..., Any] = _nothing
    prepare: Callable[..., Any] = _nothing
    adaptive: bool = True
    fixed: bool = True
    spectral: bool = False
    error_share: float = 1.0
    paired: bool = False
    reach: float | None = None


def select(accepted: Array, new: Any, old: Any) -> Any:
    """`new` if the step was accepted, else `old`, leaf by leaf."""
    if accepted is True:
        return new
    return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old)

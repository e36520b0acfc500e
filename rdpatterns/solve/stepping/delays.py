"""The past of a run with delays: how much of it is held, and where steps must end because of it."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from ...discretize.general.history import NODES, Past, delayed_fields
from ...discretize.scheme import Scheme
from ...discretize.system import State, System
from ...errors import Error
from ...space.transform import Array
from ..machine import check_memory
from .breakpoints import Breakpoint

_FIRST_VALUES = 2**19  # that a ring holds at first. Enlarging it costs a compilation
_COPIES = 3  # of the ring: on the device, on the host, and in a checkpoint
_MOST_STOPS = 64


def lags(system: System) -> Array:
    return system.constants(system.scheme.delays).astype(float)


def _with_capacity(scheme: Scheme, steps: float, fix: str) -> Scheme:
    general = scheme.transport.general
    assert general is not None
    size = (
        len(general.delayed) * math.prod(scheme.layout.shape) * np.dtype(scheme.precision).itemsize
    )
    what = f"The history of {', '.join(general.delayed)}, {steps:,.0f} steps within the delay,"
    check_memory(_COPIES * steps * size, what, fix)
    return replace(scheme, capacity=int(steps))


def sized(system: System, scheme: Scheme, end: float, dt: float | None) -> Scheme:
    """The scheme with room for its history. With adaptive steps that is a first guess."""
    if not scheme.delays:
        return scheme
    values, cells = lags(system), math.prod(scheme.layout.shape)
    if dt and dt > (shortest := values[values > 0].min(initial=math.inf)) * (1 + 1e-9):
        raise Error(f"A fixed step cannot be longer than a delay. Keep dt at {shortest:g} or less.")
    if dt:
        steps = 1.25 * min(values.max(), end) / dt + 4 * NODES
        return _with_capacity(scheme, steps, "Use fewer cells, a longer dt or a shorter delay.")
    steps = 2 ** int(np.clip(math.log2(_FIRST_VALUES / cells), 5, 10))
    return _with_capacity(scheme, steps, "Use fewer cells.")


def enlarged(scheme: Scheme) -> Scheme:
    small = scheme.capacity * math.prod(scheme.layout.shape) < 2**24
    fix = "Use fewer cells, a larger rtol or a shorter delay."
    return _with_capacity(scheme, scheme.capacity * (4 if small else 1.5), fix)


def kinks(system: System, start: float, end: float) -> list[Breakpoint]:
    """Where the kink at t = 0 comes back, after one delay and after two. Later ones are mild."""
    if not system.scheme.delays:
        return []
    once = sorted(set(lags(system).tolist()) - {0.0})
    twice = map(sum, itertools.combinations_with_replacement(once, 2))
    found: list[float] = []
    for time in sorted([*once, *twice][:_MOST_STOPS]):
        time = next((edge for edge in (start, end) if math.isclose(time, edge)), time)
        if start <= time <= end and not (found and math.isclose(time, found[-1])):
            found.append(time)
    return [Breakpoint(time, True) for time in found]


def _now(system: System, state: State, t: Array) -> Array:
    general = system.scheme.transport.general
    assert general is not None
    given = system.scheme.pinned or set(general.delayed) & set(general.algebraic)
    return delayed_fields(system.scheme, system.fields(state, t) if given else system.decode(state))


def ratios(
    system: System, state: State, t: Array, rtol: Array, allowed: tuple[Array, Array]
) -> Array:
    """Per species, the error of its past against those `allowed` in its mean and its variation."""
    general, values = system.scheme.transport.general, lags(system)
    assert general is not None
    now = _now(system, state, t)
    errors, noise = system.past.error(now, t, jnp.where(values > 0, values, jnp.inf).min())
    result = jnp.zeros(len(general.species))
    for name, field, error in zip(general.delayed, now, errors.astype(float), strict=True):
        i, floor = general.species.index(name), noise * abs(field).max()
        for_mean, for_spread = allowed[0][i] + floor, allowed[1][i] + floor
        if name in general.algebraic:  # the state does not follow it
            for_mean, for_spread = (
                floor + rtol * abs(field).max() + 1e-300,
                floor + rtol * field.std() + 1e-300,
            )
        ratio = jnp.maximum(abs(error.mean()) / for_mean, error.std() / for_spread)
        result = result.at[i].set(ratio)
    return result


def remembered(system: System, state: State, t: Array, accepted: Array) -> tuple[Past, Array]:
    """The past after a step to t, and whether it must be enlarged before the next."""
    past = system.past.pushed(_now(system, state, t), t, jnp.asarray(accepted))
    return past, past.full(t, lags(system).max())

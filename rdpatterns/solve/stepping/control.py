"""Step control: how large an error is, and how long the next step may be.

Errors are relative to what is changing, and not to the state itself, so a perturbation of 1e-9
on a uniform state is followed as closely as a grown pattern. For each species:

- the spatially varying part of the error is held against the varying part of the field;
- the error of the mean is held against that plus the recent motion of the mean, or its size
  if that is less. Only a part of that counts where there is a pattern.

The errors of the steps add up where nothing damps them, as in the position of a front or the phase
of a wave. So the tolerance falls as 1/n over n steps, and their sum grows only as log n. That needs
no knowledge of the run's end, which may be moved later.

The only floor is round-off. Nothing depends on the units of the species or of time.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ...discretize.system import State, System
from ...space.transform import Array

TARGET = 0.4  # the error ratio that the controller steers for
_MOTION_MEMORY = 0.8  # per step, so that a turning point of the mean does not stall the run
ALLOWANCE, _MOST_TIGHTENING = 5.0, 1000
_HEAD_START = 5.0  # counted as spent, or the first few steps would make most of the error
_MOTION_SHARE, _FAINTEST = 0.02, 1e-6
_EARLY = 64  # steps
_ROUND_OFF = 8  # in units of eps


class Sizes(NamedTuple):
    """Per species: the mean, the RMS about it, and how far the mean has moved of late."""

    mean: Array
    spread: Array
    motion: Array

    @property
    def norm(self) -> Array:
        return abs(self.mean) + self.spread


def first_sizes(system: System, state: State) -> Sizes:
    mean, spread = system.moments(state)
    return Sizes(mean, spread, np.zeros_like(mean))


def next_sizes(system: System, state: State, old: Sizes) -> Sizes:
    mean, spread = system.moments(state)
    return Sizes(mean, spread, _MOTION_MEMORY * old.motion + abs(mean - old.mean))


def tolerances(
    system: System, old: Sizes, new: Sizes, t: Array, h: Array, rtol: Array, share: Array
) -> tuple[Array, Array]:
    """The error allowed in each species' mean, and in its varying part."""
    norm, limits = jnp.maximum(old.norm, new.norm) + system.offsets(), np.finfo(system.dtype)
    floor = _ROUND_OFF * limits.eps * system.round_off(norm, t, h)
    floor *= jnp.minimum(share / 0.07, 1)  # an estimate's round-off is discounted with it
    underflow = max(1e-145, 100 * float(limits.tiny))  # of squares in float64, or of the state
    varying = rtol * jnp.maximum(old.spread, new.spread) + floor + underflow
    # Where there is a pattern, however faint, the mean must be right on a scale nearer to its own.
    motion = jnp.minimum(new.motion, norm)
    motion *= jnp.where(new.spread > _FAINTEST * motion + 100 * floor, _MOTION_SHARE, 1)
    return varying + rtol * motion, varying


def step_tolerance(rtol: Array, spent: Array, allowance: Array) -> Array:
    """rtol for one step, after steps whose errors sum to `spent` times their own tolerances."""
    spent = jnp.maximum(spent, _HEAD_START)
    return rtol / jnp.minimum(1 + spent / allowance, _MOST_TIGHTENING)


def ratios(mean: Array, spread: Array, share: Array) -> Array:
    """A step's error against its tolerance, from those of its estimate's two parts."""
    # No diffusion damps an error of the mean, so it is never discounted by much.
    return jnp.maximum(mean * jnp.maximum(share, 0.1), spread * share)


def cramped(system: System, state: State, sizes: Sizes, rtol: Array, steps: Array) -> Array:
    """Whether the modes beyond a truncated basis are about to matter."""
    noise = 100 * np.finfo(system.dtype).eps * sizes.norm
    return (system.edge(state, 3 * rtol, steps < _EARLY) > sizes.spread + noise / rtol**1.2).any()


def growth(ratio: Array, previous: Array, power: Array) -> Array:
    """The factor on the next step, by a PI controller, which damps swings at a stability limit."""
    accepted = ratio <= 1
    now, before = jnp.log(TARGET / jnp.maximum(ratio, 1e-10)), jnp.log(previous / TARGET)
    # While the ratio stays far on one side of the target, there is no swing to damp.
    far = (jnp.maximum(ratio, previous) < TARGET / 2) | (jnp.minimum(ratio, previous) > 0.7)
    # A shorter step with the same past gains less than the order promises.
    power = jnp.where(accepted, power, jnp.minimum(power, 3))
    factor = jnp.exp(jnp.where(accepted & ~far, 0.7 * now + 0.3 * before, now) / power)
    return jnp.where(jnp.isfinite(ratio), jnp.clip(factor, 0.1, 4.0), 0.1)

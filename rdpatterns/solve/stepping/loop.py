"""The stepping loops. Each runs on the device from one frame to the next."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...discretize.general.constraints import form_of
from ...discretize.general.history import Past
from ...discretize.noise import kicked
from ...discretize.system import ALL_TIMES, Fields, Numbers, State, System, Window, materialized
from ...space.transform import Array
from ..program import Program
from ..steppers import Stepper
from ..steppers.base import Trial, select
from . import control, delays
from .control import Sizes

#: A run has failed after this many troubled steps in a row.
PATIENCE = {True: 100, False: 2}
# A fixed step is unstable if the solution grows, and the error estimate is larger than it is.
_UNSTABLE = 1.5


class Clock(NamedTuple):
    """The scalars of a run."""

    t: Array
    h: Array  # the next step
    ratio: Array  # the last accepted error, relative to the tolerance
    steps: Array
    rejected: Array
    evaluations: Array
    trouble: Array  # steps in a row that were too short to resolve, or unstable
    culprit: Array  # the species with the largest error
    spent: Array  # the sum of the accepted errors, each relative to its tolerance
    cramped: Array  # whether a truncated basis, or the room for the past, has become too small


class Carry(NamedTuple):
    """All that a run needs to go on."""

    state: State
    memory: Any
    sizes: Sizes
    clock: Clock
    past: Any = ()  # a `Past`, if there are delays


class Leg(NamedTuple):
    """One call of a loop: go to `until`, in at most `budget` steps."""

    until: Array
    budget: Array
    rtol: Array
    allowance: Array  # see control.step_tolerance
    first_step: Array
    longest_step: Array
    window: Window


def first_clock(step: float) -> Clock:
    counts = dict.fromkeys(("steps", "rejected", "evaluations", "trouble", "culprit"), np.int64(0))
    return Clock(
        np.float64(0),
        np.float64(step),
        np.float64(control.TARGET),
        spent=np.float64(0),
        cramped=np.False_,
        **counts,
    )


@functools.partial(jax.jit, static_argnums=0)
def _first_memory(program: Program, numbers: Numbers, window: Window, carry: Carry) -> Any:
    system = program.system(numbers, window).remembering(carry.past)
    return program.stepper.start(system, carry.state, carry.clock.t)


def begin(
    program: Program,
    numbers: Numbers,
    fields: Fields,
    clock: Clock,
    window: Window = ALL_TIMES,
    past: Any = (),
) -> Carry:
    """The carry for fields at the clock's time. With delays and no `past`, that is the start.

    It is made on the host, which spares compiling. Only general terms need the device.
    """
    with np.errstate(all="ignore"):
        system = program.system(numbers, window)
        state = system.encode(fields)
        past = Past.first(program.scheme, fields) if program.scheme.delays and not past else past
        carry = Carry(state, (), control.first_sizes(system, state), clock, past)
        if not (program.scheme.transport.general and program.stepper.modal):
            return carry._replace(memory=program.stepper.start(system, state, clock.t))
    with jax.enable_x64(True):
        memory = _first_memory(program, numbers, np.array(window), carry)
    return carry._replace(memory=jax.tree.map(np.array, memory))


def completed(system: System, state: State, t: Array) -> State:
    """A stepper's new state, ready for the next step.

    It holds the solution of the constraints, if that is the next solve's first guess.
    """
    if not system.scheme.algebraic or form_of(system.scheme).direct:
        return system.cleaned(state)
    return system.from_cells(system.solved(system.cells(state), t))


def _after(system: System, carry: Carry, accepted: Array) -> Carry:
    """What follows any step, of either kind."""
    state, t = completed(system, carry.state, carry.clock.t), carry.clock.t
    if not system.scheme.delays:
        return carry._replace(state=state)
    past, full = delays.remembered(system, state, t, accepted)
    return carry._replace(state=state, past=past, clock=carry.clock._replace(cramped=full))


def _adaptive_step(stepper: Stepper, system: System, leg: Leg, carry: Carry) -> Carry:
    state, memory, old, clock, past = carry
    system = system.remembering(past)
    # Equal steps up to the frame, so that no sliver is left before it.
    longest = stepper.limit(system, memory, jnp.minimum(clock.h, leg.longest_step) / 0.97)
    count = jnp.ceil((leg.until - clock.t) / longest)
    h = (leg.until - clock.t) / count
    shortest = 64 * np.finfo(float).eps * jnp.maximum(clock.t, leg.first_step)
    # Near a singular moment, a falling tolerance would only put off the step across it.
    rtol = control.step_tolerance(leg.rtol, clock.spent * (h > 1e4 * shortest), leg.allowance)
    trial = stepper.attempt(system, state, memory, clock.t, h, stepper.prepare(system, h, rtol))
    assert trial.error is not None
    new = control.next_sizes(system, trial.state, old)
    for_mean, for_spread = control.tolerances(system, old, new, clock.t, h, rtol, trial.share)
    # A species that is exactly zero has no scale yet. A short step is all that can be asked.
    unborn = (old.norm == 0) & (
        h <= jnp.minimum(leg.first_step, 4 * leg.rtol * (leg.until - clock.t))
    )

    def ratios(error: State) -> Array:
        mean, spread = system.moments(error)
        ratio = control.ratios(abs(mean) / for_mean, spread / for_spread, trial.share)
        return jnp.where(jnp.isfinite(ratio + new.norm), jnp.where(unborn, 0, ratio), jnp.inf)

    each = ratios(trial.error)
    if system.scheme.delays:
        lagging = delays.ratios(system, trial.state, clock.t + h, rtol, (for_mean, for_spread))
        each = jnp.where(jnp.isfinite(each + lagging), jnp.maximum(each, lagging), jnp.inf)
    # At the resolution of t, a finite step is taken anyway: that carries a run across a jump.
    ratio, forced = each.max(), h <= 2 * shortest
    accepted = (ratio <= 1) | (forced & jnp.isfinite(ratio))
    state, memory = trial.settle(accepted, lambda error: ratios(error).max())
    proposal = h * control.growth(ratio, clock.ratio, trial.power)
    clock = Clock(
        t=jnp.where(accepted, jnp.where(count == 1, leg.until, clock.t + h), clock.t),
        h=jnp.maximum(proposal, shortest),
        ratio=jnp.where(accepted, jnp.clip(ratio, 0.01, 1), clock.ratio),
        steps=clock.steps + accepted,
        rejected=clock.rejected + ~accepted,
        evaluations=clock.evaluations + trial.evaluations,
        trouble=jnp.where(h <= 64 * shortest, clock.trouble + 1, 0),
        culprit=jnp.argmax(each),
        spent=clock.spent + jnp.where(ratio <= 1, ratio, 0),
        cramped=system.scheme.truncation > 1
        and accepted & control.cramped(system, trial.state, new, leg.rtol, clock.steps),
    )
    return _after(system, Carry(state, memory, select(accepted, new, old), clock, past), accepted)


def fixed_move(
    stepper: Stepper,
    system: System,
    state: State,
    memory: Any,
    t: Array,
    h: Array,
    prepared: Any,
    count: Array,
) -> tuple[Trial, State, Any]:
    """Step number `count`. Noise gives half a kick on either side of it."""
    noisy = system.scheme.transport.noisy
    if noisy:
        state = materialized(kicked(system, state, t, h / 2, 2 * count))
        memory = stepper.start(system, state, t)
    trial = stepper.attempt(system, state, memory, t, h, prepared)
    state, memory = trial.settle(True, lambda _: 0.0)
    return trial, kicked(system, state, t + h, h / 2, 2 * count + 1) if noisy else state, memory


def _fixed_step(
    stepper: Stepper, system: System, leg: Leg, prepared: Any, h: Array, carry: Carry
) -> Carry:
    state, memory, old, clock, past = carry
    system = system.remembering(past)
    trial, state, memory = fixed_move(
        stepper, system, state, memory, clock.t, h, prepared, clock.steps
    )
    clock = clock._replace(
        t=jnp.where(leg.until - clock.t < 1.5 * h, leg.until, clock.t + h),
        steps=clock.steps + 1,
        evaluations=clock.evaluations + trial.evaluations,
    )
    if trial.error is None:
        return _after(system, Carry(state, memory, old, clock, past), True)
    new = control.next_sizes(system, state, old)
    mean, spread = system.moments(trial.error)
    broken = ~jnp.isfinite(new.norm)
    unstable = (abs(mean) + spread > _UNSTABLE * new.norm) & (new.norm > old.norm) & (old.norm > 0)
    unstable &= not system.scheme.transport.noisy
    trouble = jnp.where(unstable.any(), clock.trouble + 1, 0) + PATIENCE[False] * broken.any()
    clock = clock._replace(trouble=trouble, culprit=jnp.argmax(2 * broken + unstable))
    return _after(system, Carry(state, memory, new, clock, past), True)


def _paired_steps(stepper: Stepper, system: System, leg: Leg, carry: Carry) -> Carry:
    """Fixed steps that nothing checks, two a turn.

    They are counted in advance, as each scalar that a turn updates is a kernel of its own.
    """
    clock, h = carry.clock, carry.clock.h
    left = jnp.round((leg.until - clock.t) / h).astype(int)
    count = jnp.minimum(left, leg.budget)
    prepared = stepper.prepare(system, h, 0.0)

    def turn(pair: Array, moving: tuple[State, Any]) -> tuple[State, Any]:
        for done, length in ((2 * pair, h), (2 * pair + 1, h * (2 * pair + 1 < count))):
            t = leg.until - (left - done) * h
            moving = materialized(
                fixed_move(stepper, system, *moving, t, length, prepared, done)[1:]
            )
        return moving

    state, memory = lax.fori_loop(0, (count + 1) // 2, turn, (carry.state, carry.memory))
    clock = clock._replace(
        t=leg.until - (left - count) * h,
        steps=clock.steps + count,
        evaluations=clock.evaluations + count,
    )
    return Carry(state, memory, carry.sizes, clock)


def advance(program: Program, numbers: Numbers, carry: Carry, leg: Leg) -> tuple[Carry, Fields]:
    """Step until the leg's end, its budget or a failure. Returns the carry and the fields.

    With fixed steps, `carry.clock.h` is the step, and must divide the leg.
    """
    system, stepper = program.system(numbers, leg.window), program.stepper
    transport = program.scheme.transport
    last = carry.clock.steps + carry.clock.rejected + leg.budget

    def going(carry: Carry) -> Array:
        clock = carry.clock
        within = (clock.t < leg.until) & (clock.steps + clock.rejected < last)
        return within & ~clock.cramped & (clock.trouble < PATIENCE[program.adaptive])

    if program.adaptive:
        carry = lax.while_loop(going, lambda c: _adaptive_step(stepper, system, leg, c), carry)
    elif stepper.paired and not (transport.noisy or transport.general):
        carry = _paired_steps(stepper, system, leg, carry)
    else:
        h = carry.clock.h
        prepared = stepper.prepare(system, h, 0.0)
        carry = lax.while_loop(
            going, lambda c: _fixed_step(stepper, system, leg, prepared, h, c), carry
        )
    return carry, system.remembering(carry.past).fields(carry.state, carry.clock.t)

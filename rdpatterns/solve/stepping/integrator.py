"""Drive the compiled loop from one time to the next."""

from __future__ import annotations

import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ...discretize.assembly import with_values
from ...discretize.cells import CellSystem
from ...discretize.general.history import delayed_fields
from ...discretize.scheme import Scheme
from ...discretize.system import ALL_TIMES, Fields
from ...errors import Error, SimulationError
from ...model.model import Model
from ...notes import Note
from ...storage.writer import Checkpoint
from ..machine import agreed, find_device
from ..options import DEFAULT_RTOL, intervals_in
from ..program import Program
from ..setup.probe import Probe
from ..setup.problem import Problem
from . import checkpoints, delays, failures, loop
from .breakpoints import Breakpoint, breakpoints
from .compiled import compiled_loop, placement
from .control import ALLOWANCE
from .runaway import runaway
from .supervision import Change, Findings, Origin, Supervisor

# The loop returns to Python about this often, for the progress bar, Ctrl-C and the wall clock.
# On a large grid a call costs two steps more, to map its work space and to make the fields, so it
# may last longer there.
_SECONDS_PER_CALL, _MOST_SECONDS, _ENOUGH_STEPS = 0.5, 4.0, 32
Proceed = Callable[[float], bool]


class Frame(NamedTuple):
    clock: loop.Clock
    fields: list[np.ndarray]


class Integrator:
    """A live run. It can advance, take new fields, and take new parameters.

    How long a call of the loop lasts depends on the wall clock, so no decision is taken at the end
    of just any call. That keeps a run deterministic.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings, self.model = problem, problem.settings, problem.model
        self.device, self.supervisor = find_device(problem.device), Supervisor(problem)
        self.rtol = self.settings.rtol or DEFAULT_RTOL
        rate = max(problem.plan.rate, 1 / problem.times[1])
        self.first_step = self.settings.dt or 4 * self.rtol / rate
        self.budget = max(4, int(6e7 / (problem.fields[0].size + 5000)))
        self.window = ALL_TIMES
        #: The last time that was asked for, and the last at which the fields were given.
        self.frame = self.origin = Frame(loop.first_clock(self.first_step), problem.fields)
        self.origin_past: Any = ()
        program = problem.plan.program
        scheme = delays.sized(self.system, program.scheme, self.settings.end, self.settings.dt)
        self._begin(replace(program, scheme=scheme), *self.frame, ())

    @property
    def scheme(self) -> Scheme:
        return self.program.scheme

    @property
    def stepper(self) -> str:
        return self.program.name

    @property
    def system(self) -> CellSystem:
        """On the host."""
        return self.supervisor.system

    @property
    def past(self) -> Any:
        """On the host. It is empty without delays."""
        return jax.tree.map(np.array, self.carry.past)

    def _begin(self, program: Program, clock: loop.Clock, fields: Fields, past: Any) -> None:
        """Start a stepper, with no memory of any earlier step but the `past` of the delays."""
        if past and len(past.times) < program.scheme.capacity:
            past = past.enlarged(program.scheme.capacity)
        self.program, self.clock, self.fields, self.target = program, clock, list(fields), 0.0
        self._place(loop.begin(program, self.system.numbers, fields, clock, self.window, past))

    def _place(self, carry: loop.Carry) -> None:
        arguments = self.system.numbers, carry
        with jax.enable_x64(True):
            self.numbers, self.carry = jax.device_put(
                arguments, placement(self.program, self.device, arguments)
            )

    def set_fields(self, fields: Fields) -> None:
        """Go on from other fields, at the same time."""
        fields = [np.ascontiguousarray(field, self.settings.precision) for field in fields]
        if past := self.past:
            past.values[(past.size - 1) % len(past.times)] = delayed_fields(self.scheme, fields)
        self._begin(self.program.truncated(1), self.clock, fields, past)
        self.origin_past = past
        self.frame = self.origin = Frame(self.clock, self.fields)

    def set_parameters(self, **changes: float) -> None:
        """Go on with other values of parameters that are numbers. Nothing is compiled again."""
        self.set_model(self.model.with_parameters(**changes))

    def set_model(self, model: Model) -> None:
        """The same, for a model that has those values already."""
        self.supervisor.watch(with_values(self.system, self.model, model, self.problem.box))
        self.model = model
        self.set_fields(self.fields)

    def runaway(self) -> Note | None:
        """A note if the solution grows without bound."""
        history = self.supervisor.findings.sizes[:2]
        return runaway(self.system, history, self.fields, float(self.clock.t))

    def _switch(self, change: Change) -> None:
        program, reason, origin = change
        noticed, clock, fields, past = self.clock.t, self.clock, self.fields, self.past
        if past and origin is not Origin.NOW:  # the ring may no longer reach back from a frame
            origin, past = Origin.START, self.origin_past
        if origin is Origin.LAST_FRAME:
            clock, fields = self.frame
        elif origin is Origin.START:
            clock, fields = clock._replace(t=self.origin.clock.t), self.origin.fields
        if origin is not Origin.NOW:
            self.supervisor.begin_again(float(clock.t))
        if reason:
            method = program.scheme.method
            what = f"the method {method} with " * (method != self.scheme.method)
            back = ", and went back to the start with it" * (origin is Origin.START)
            wording = (
                f"Changed to {what}the stepper {program.name} at t = {{t:.6g}}{back}, because "
            )
            facts = {**reason.facts, "t": noticed if back else clock.t}
            self.problem.tell(Note(f"{wording}{reason.wording}.", facts))
        h, self.window = clock.h / (1 if self.settings.dt else 100), ALL_TIMES
        h = h if origin is Origin.NOW or self.settings.dt else np.float64(self.first_step)
        spent = clock.spent * (origin is not Origin.START)
        self._begin(
            program,
            clock._replace(h=h, trouble=np.int64(0), spent=spent, cramped=np.False_),
            fields,
            past,
        )

    def advance(self, until: float, proceed: Proceed = lambda t: True) -> None:
        """Step to a time. `proceed` is told the time now and then, and may end the leg early."""

        def going_on(t: float) -> bool:
            return proceed(t) or t < self.frame.clock.t  # a run that went back must catch up

        while self.clock.t < until:
            try:
                change = self._run(until, going_on)
            except SimulationError:
                if not (change := self._rescue()):
                    raise
            if not change and self.clock.t < until:
                return
            rows = zip(self.problem.model.species, self.fields, strict=True)
            if not change and any(s in self.scheme.positive and u.min() < 0 for s, u in rows):
                change = self._rescue()
            if change := change or self.supervisor.review(self.program, self.clock, self.fields):
                self._switch(change)
        self.frame = Frame(self.clock, self.fields)

    def _rescue(self) -> Change | None:
        return self.supervisor.rescue(self.program, self.frame.fields, float(self.frame.clock.t))

    def _stops(self, until: float) -> Iterator[Breakpoint]:
        (clock, fields), numbers = self.frame, self.system.numbers
        start = float(clock.t) if self.clock.t >= clock.t else float(self.origin.clock.t)
        timed = "t" in self.scheme.varying
        forced = breakpoints(self.scheme, numbers, fields, start, until) if timed else ()
        for point in heapq.merge(forced, delays.kinks(self.system, start, until)):
            if point.jump or self.program.adaptive:
                yield point

    def _enlarge_past(self) -> None:
        try:
            self.program = replace(self.program, scheme=delays.enlarged(self.scheme))
        except Error as error:
            raise SimulationError(f"The run stopped at t = {self.clock.t:.6g}. {error}") from None
        self.clock = self.clock._replace(cramped=np.False_)
        clock, past = self.carry.clock._replace(cramped=np.False_), self.past
        self._place(self.carry._replace(clock=clock, past=past.enlarged(self.scheme.capacity)))

    def _run(self, until: float, proceed: Proceed) -> Change | None:
        last = Breakpoint(-math.inf, False)
        for stop in itertools.chain(self._stops(until), [end := Breakpoint(until, False)]):
            if stop.time > self.clock.t:
                # No stage may see a formula's value on the other side of a jump, or miss a peak.
                margin = min(16 * np.spacing(stop.time), (stop.time - last.time) / 2)
                self.window = (
                    last.time + margin if last.jump else -math.inf,
                    math.inf if stop is end else stop.time - margin * stop.jump,
                )
                if last.jump and last.time == self.clock.t:
                    self._begin(self.program, self.clock, self.fields, self.past)
                if change := self._run_to(stop.time, proceed):
                    return change
                if self.clock.t < stop.time or (stop.time < until and not proceed(stop.time)):
                    break
            last = stop
        return None

    def _run_to(self, until: float, proceed: Proceed) -> Change | None:
        if (dt := self.settings.dt) and until != self.target:
            span = until - self.clock.t
            step = np.float64(span / intervals_in(span, dt))
            if (reach := self.program.stepper.reach) < math.inf:
                probe = Probe(self.system, self.fields, self.clock.t, self.settings)
                failures.check_step(self.problem, probe, step, reach)
            self.carry = self.carry._replace(clock=self.clock._replace(h=step))
        self.target, supervisor = until, self.supervisor
        while True:
            if self.clock.cramped and self.scheme.delays:
                self._enlarge_past()
            before, tried = self.clock, int(self.clock.steps + self.clock.rejected)
            due = tried >= supervisor.findings.due or self.clock.cramped
            if due and (change := supervisor.review(self.program, self.clock, self.fields)):
                return change
            budget, started = min(self.budget, supervisor.findings.due - tried), time.perf_counter()
            self._call(until, budget)
            failures.check_progress(self.problem, self.program, before, self.clock, self.fields)
            if self.clock.t >= until or not proceed(float(self.clock.t)):
                return None
            self._pace(budget, time.perf_counter() - started)

    def _pace(self, done: int, seconds: float) -> None:
        """Choose the steps of the next call, from the time that the last one took."""
        rate = done / seconds
        steps = max(rate * _SECONDS_PER_CALL, min(rate * _MOST_SECONDS, _ENOUGH_STEPS))
        self.budget = agreed(max(2, int(min(steps, 8 * self.budget, 1e9))), self.program.devices)

    def leg(self, until: float, budget: int) -> loop.Leg:
        growth_step = self.supervisor.growth_step(self.program, self.rtol)
        # A low order pays dearly for a falling tolerance. One that was asked for is spared that.
        spared = self.settings.stepper != "auto" and self.program.stepper.order < 3
        return loop.Leg(
            until=np.float64(until),
            budget=np.int64(budget),
            rtol=np.float64(self.rtol),
            allowance=np.float64(math.inf if spared else ALLOWANCE),
            first_step=np.float64(self.first_step),
            longest_step=np.float64(min(self.problem.plan.longest_step, growth_step)),
            window=np.array(self.window),
        )

    def _call(self, until: float, budget: int) -> None:
        with jax.enable_x64(True):
            arguments = self.numbers, self.carry, self.leg(until, budget)
            self.carry, fields = compiled_loop(self.program, self.device, arguments)(*arguments)
        self.clock = loop.Clock(*(np.array(value)[()] for value in self.carry.clock))
        self.fields = list(jax.device_get(fields))
        if self.program.devices > 1 or not self.program.stepper.modal:
            # They may share the memory of the carry, which the next call overwrites.
            self.fields = [np.array(field) for field in self.fields]

    def _state(self, carry: loop.Carry) -> dict[str, Any]:
        own = {"target": self.target, "first_step": self.first_step}
        return {**own, "carry": carry, "frame": self.frame, "found": vars(self.supervisor.findings)}

    def checkpoint(self) -> Checkpoint:
        """Everything that the run's future depends on."""
        choice = {
            "method": self.scheme.method,
            "stepper": self.stepper,
            "truncation": self.scheme.truncation,
        }
        return checkpoints.packed({**choice, **self._state(self.carry)})

    def restore(self, saved: Checkpoint) -> None:
        checkpoints.check_version(saved)
        scheme = replace(
            self.scheme,
            method=str(saved["method"]),
            truncation=float(saved.get("truncation", 1)),
            capacity=len(saved.get("carry.past.times", ())),
        )
        self.program = replace(self.program, scheme=scheme, name=str(saved["stepper"]))
        like = loop.begin(self.program, self.system.numbers, self.fields, self.clock)
        saved = checkpoints.migrated(saved, like, len(self.fields))
        state = checkpoints.unpacked(saved, self._state(like))
        self.target, self.first_step = float(state["target"]), float(state["first_step"])
        self.frame, self.supervisor.findings = state["frame"], Findings(**state["found"])
        self.clock, self.fields = state["carry"].clock, self.frame.fields
        if self.clock.t > self.frame.clock.t:  # it was stopped between two frames
            system = self.program.system(self.system.numbers)
            self.fields = list(system.decode(state["carry"].state))
        self._place(state["carry"])

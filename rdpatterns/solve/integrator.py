"""Drive the compiled loop from one time to the next."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ..errors import SimulationError, notify
from ..storage.writer import Checkpoint
from . import failures, forcing, loop
from .compiled import compiled_loop, placement
from .machine import find_device
from .problem import Problem
from .selection import FD, Probe
from .settings import DEFAULT_RTOL, intervals_in
from .steppers import STEPPERS
from .system import Fields, ModalSystem

# The loop returns to Python about this often, for the progress bar, Ctrl-C and the wall clock.
# On a large grid a call costs two steps more, to map its work space and to make the fields, so it
# may last longer there.
_SECONDS_PER_CALL, _MOST_SECONDS, _ENOUGH_STEPS = 0.5, 4.0, 32
_FIRST_REVIEW = 1024  # after this many steps, and each doubling of it, stiffness is looked for


class Integrator:
    """The running solution of a problem.

    How long a call of the loop lasts depends on the wall clock, so no decision is taken at the end
    of just any call. That keeps a run deterministic.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings
        self.device = find_device(problem.device)
        self.rtol = self.settings.rtol or DEFAULT_RTOL
        rate = max(problem.rate, 1 / problem.times[1])
        self.first_step = self.settings.dt or 4 * self.rtol / rate
        self.budget = max(4, int(6e7 / (problem.fields[0].size + 5000)))
        self.scheme, self.fields, self.target = problem.scheme, problem.fields, 0.0
        zero = np.int64(0)
        self.clock = loop.Clock(
            np.float64(0), np.float64(self.first_step), np.float64(0.4), *[zero] * 5
        )
        self.anchor = self.clock, self.fields  # the last time that was asked for
        self._place(loop.begin(self.scheme, problem.numbers, self.fields, self.clock))

    def _place(self, carry: loop.Carry) -> None:
        arguments = self.problem.numbers, carry
        with jax.enable_x64(True):
            self.numbers, self.carry = jax.device_put(
                arguments, placement(self.scheme, self.device, arguments)
            )

    def _switch(self, stepper: str, reason: str, clock: loop.Clock, fields: Fields) -> None:
        self.scheme, self.fields = replace(self.scheme, stepper=stepper), list(fields)
        h = clock.h if self.settings.dt else np.float64(self.first_step)
        self.clock, self.target = clock._replace(h=h, trouble=np.int64(0)), 0.0
        self._place(loop.begin(self.scheme, self.problem.numbers, fields, self.clock))
        self.problem.notes.append(
            f"Changed to the stepper {stepper} at t = {clock.t:.6g}, because {reason}."
        )
        notify(self.problem.notes[-1])

    def advance(self, until: float, proceed: Callable[[float], bool]) -> None:
        """Step to a time. `proceed` is told the time now and then, and may end the leg early."""
        may_fall_back = self.settings.stepper == "auto" and self.scheme.method == FD
        may_fall_back &= (
            bool(self.scheme.positive) and STEPPERS[self.scheme.stepper].system is ModalSystem
        )
        try:
            self._run(until, proceed)
            rows = zip(self.problem.model.species, self.fields, strict=True)
            negative = may_fall_back and any(
                s in self.scheme.positive and u.min() < 0 for s, u in rows
            )
        except SimulationError:
            if not (negative := may_fall_back):
                raise
        if negative and (self.clock.t >= until or self.clock.trouble):
            self._switch("rkc", "a species nears zero, and must stay non-negative", *self.anchor)
            self._run(until, proceed)
        if self.clock.t >= until:
            self.anchor = self.clock, self.fields

    def _run(self, until: float, proceed: Callable[[float], bool]) -> None:
        stops = [until]
        if self.scheme.adaptive and "t" in self.scheme.varying:
            start, fields = self.anchor
            stops[:0] = forcing.peaks(self.scheme, self.problem.numbers, fields, start.t, until)
        for stop in (stop for stop in stops if stop > self.clock.t):
            self._run_to(stop, proceed)
            if self.clock.t < stop or (stop < until and not proceed(stop)):
                return

    def _run_to(self, until: float, proceed: Callable[[float], bool]) -> None:
        if (dt := self.settings.dt) and until != self.target:
            span = until - self.clock.t
            step = np.float64(span / intervals_in(span, dt))
            if reach := STEPPERS[self.scheme.stepper].reach:
                failures.check_step(self.problem, self._probe(), step, reach)
            self.carry = self.carry._replace(clock=self.clock._replace(h=step))
        self.target = until
        while True:
            before, started = self.clock, time.perf_counter()
            tried = int(before.steps + before.rejected)
            review = max(_FIRST_REVIEW, 1 << tried.bit_length())
            budget = min(self.budget, review - tried) if self.scheme.adaptive else self.budget
            self._call(until, budget)
            failures.check_progress(self.problem, self.scheme, before, self.clock, self.fields)
            if self.scheme.adaptive and self.clock.steps + self.clock.rejected == review:
                self._review()
            if self.clock.t >= until or not proceed(float(self.clock.t)):
                return
            self._pace(budget, time.perf_counter() - started)

    def _pace(self, done: int, seconds: float) -> None:
        """Choose the steps of the next call, from the time that the last one took."""
        rate = done / seconds
        steps = max(rate * _SECONDS_PER_CALL, min(rate * _MOST_SECONDS, _ENOUGH_STEPS))
        self.budget = max(2, int(min(steps, 8 * self.budget, 1e9)))

    def _probe(self) -> Probe:
        return Probe(self.scheme, self.problem.numbers, self.fields, self.clock.t)

    def _review(self) -> None:
        left = self.settings.end - self.clock.t
        free = self.settings.stepper == "auto" and self.scheme.stepper != "rosenbrock"
        if free and left > 0 and (reason := self._probe().stiffness(left)):
            self._switch("rosenbrock", reason, self.clock, self.fields)

    def _call(self, until: float, budget: int) -> None:
        leg = loop.Leg(
            np.float64(until),
            np.int64(budget),
            *map(np.float64, (self.rtol, self.first_step, self.problem.longest_step)),
        )
        with jax.enable_x64(True):
            arguments = self.numbers, self.carry, leg
            self.carry, fields = compiled_loop(self.scheme, self.device, arguments)(*arguments)
        self.clock = loop.Clock(*(np.array(value)[()] for value in self.carry.clock))
        self.fields = list(jax.device_get(fields))
        if self.scheme.devices > 1 or STEPPERS[self.scheme.stepper].system is not ModalSystem:
            # They may share the memory of the carry, which the next call overwrites.
            self.fields = [np.array(field) for field in self.fields]

    def checkpoint(self) -> Checkpoint:
        """Everything that the run's future depends on."""
        leaves = jax.tree.leaves((self.carry, self.anchor[0], list(self.anchor[1])))
        own = {
            "method": self.scheme.method,
            "stepper": self.scheme.stepper,
            "target": self.target,
            "first_step": self.first_step,
        }
        return {
            key: np.array(value)
            for key, value in (*own.items(), *((f"leaf{i}", v) for i, v in enumerate(leaves)))
        }

    def restore(self, saved: Checkpoint) -> None:
        self.scheme = replace(
            self.scheme, method=str(saved["method"]), stepper=str(saved["stepper"])
        )
        like = loop.begin(self.scheme, self.problem.numbers, self.fields, self.clock)
        shape: Any = jax.tree.structure((like, self.clock, list(self.fields)))
        carry, *anchor = shape.unflatten(saved[f"leaf{i}"][()] for i in range(shape.num_leaves))
        self.clock, self.anchor, self.fields = carry.clock, tuple(anchor), anchor[1]
        self.target, self.first_step = float(saved["target"]), float(saved["first_step"])
        self._place(carry)

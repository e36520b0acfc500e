"""Drive the compiled loop from frame to frame, and say why a run failed."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import jax
import numpy as np

from ..errors import SimulationError
from . import loop
from .compiled import compiled_loop, find_device
from .problem import Problem
from .settings import MAX_STEPS
from .steppers import STEPPERS

# The loop returns to Python about this often, for the progress bar and for Ctrl-C.
_SECONDS_PER_CALL = 1.0
_STEPS_BEFORE_GIVING_UP = 200_000


def _sampled_jacobians(problem: Problem, fields: list[np.ndarray]) -> np.ndarray:
    model, stride = problem.model, max(1, fields[0].size // 17)
    states = np.stack([field.ravel()[::stride] for field in fields], axis=-1).astype(float)
    slopes = model.kinetics.jacobian(states, model.parameters)
    return np.where(np.isfinite(slopes), slopes, 0)


def _first_step(problem: Problem) -> float:
    """A short step, from the fastest kinetic rate at a few cells. The control does the rest."""
    rate = abs(np.linalg.eigvals(_sampled_jacobians(problem, problem.fields))).max()
    return 4 * (problem.settings.rtol or 0) / max(rate, 1 / problem.times[1])


class Integrator:
    """The running solution of a problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scheme = problem, problem.scheme
        system = STEPPERS[self.scheme.stepper].system
        numbers = system.numbers_of(self.scheme, problem.model, problem.box)
        self.first_step = problem.settings.dt or _first_step(problem)
        carry = loop.begin(self.scheme, numbers, problem.fields, self.first_step)
        self.device, self.clock = find_device(problem.device), carry.clock
        with jax.enable_x64(True):
            self.numbers, self.carry = jax.device_put((numbers, carry), self.device)
        self.fields = problem.fields
        self.budget = max(4, int(2e7 / problem.fields[0].size))

    def advance(self, until: float, report: Callable[[float], None]) -> list[np.ndarray]:
        """Step to a time, and return the fields there."""
        if dt := self.problem.settings.dt:
            span = until - self.clock.t
            step = np.float64(span / max(1, math.ceil(span / dt - 1e-9)))
            self._check_stability(step)
            self.carry = self.carry._replace(clock=self.clock._replace(h=step))
        while True:
            before, started = self.clock, time.perf_counter()
            fields = self.fields = self._call(until)
            self._check(before, fields)
            report(float(self.clock.t))
            if self.clock.t >= until:
                return fields
            pace = _SECONDS_PER_CALL / (time.perf_counter() - started)
            self.budget = max(4, int(self.budget * min(pace, 8)))

    def _call(self, until: float) -> list[np.ndarray]:
        rtol, first_step = np.float64(self.problem.settings.rtol or 0), np.float64(self.first_step)
        leg = loop.Leg(np.float64(until), np.int64(self.budget), rtol, first_step)
        with jax.enable_x64(True):
            arguments = self.numbers, self.carry, leg
            self.carry, fields = compiled_loop(self.scheme, self.device, arguments)(*arguments)
        self.clock = loop.Clock(*(np.array(value)[()] for value in self.carry.clock))
        return list(jax.device_get(fields))

    def _check_stability(self, step: float) -> None:
        if (reach := STEPPERS[self.scheme.stepper].reach) is None:
            return
        model, box = self.problem.model, self.problem.box
        rows = zip(box.cells, box.spacing, strict=True)
        k2 = sum((2 * math.cos(math.pi / (2 * n)) / h) ** 2 for n, h in rows)  # the shortest wave
        matrices = _sampled_jacobians(self.problem, self.fields) - k2 * np.diag(model.diffusivities)
        if step * (decay := -np.linalg.eigvals(matrices).real.min()) > 1.002 * reach:
            name = model.species[np.einsum("nii->ni", matrices).min(0).argmin()]
            raise SimulationError(
                f"{name} would blow up from t = {self.clock.t:.6g}: the fixed step "
                f"dt = {self.problem.settings.dt:g} is unstable. Keep dt below "
                f"{reach / decay:.4g}, or use the stepper 'rkc', which has no such limit."
            )

    def _check(self, before: loop.Clock, fields: list[np.ndarray]) -> None:
        clock, end = self.clock, self.problem.settings.end
        broken = [i for i, field in enumerate(fields) if not np.isfinite(field).all()]
        if clock.trouble >= loop.PATIENCE[self.scheme.adaptive]:
            raise self._failure(int(clock.culprit), f"at t = {clock.t:.6g}", fields)
        if broken:
            raise self._failure(broken[0], f"between t = {before.t:.6g} and {clock.t:.6g}", fields)
        steps = int(clock.steps - before.steps)
        if clock.steps > _STEPS_BEFORE_GIVING_UP and (
            (end - clock.t) * steps > MAX_STEPS * (clock.t - before.t)
        ):
            name = self.problem.model.species[clock.culprit]
            raise SimulationError(
                f"The run stalled at t = {clock.t:.6g}: {name} "
                f"holds the steps near {clock.h:.2g}, which would pass the limit of {MAX_STEPS:g} "
                "steps. The kinetics are very stiff, or switch back and forth at a jump."
            )

    def _failure(self, species: int, when: str, fields: list[np.ndarray]) -> SimulationError:
        model, dt = self.problem.model, self.problem.settings.dt
        name = model.species[species]
        if dt:
            return SimulationError(
                f"{name} blew up {when}. The fixed step dt = {dt:g} is probably unstable: reduce "
                "it, or leave it out for adaptive steps. If those fail too, the solution itself "
                "blows up."
            )
        growth = [
            abs(now).max() / (abs(start).max() or 1)
            for now, start in zip(fields, self.problem.fields, strict=True)
        ]
        if not max(growth) < 100:
            species = int(np.argmax(growth))
            return SimulationError(
                f"{model.species[species]} blew up {when}, where it reached "
                f"{abs(fields[species]).max():.3g}. The solution probably grows without bound: "
                "check the signs of the reactions, or end the run earlier."
            )
        return SimulationError(
            f"The reaction of {name} became infinite or undefined {when}, with {name} between "
            f"{fields[species].min():.3g} and {fields[species].max():.3g}. Look for a division by "
            "zero, or a root or logarithm of a negative value. If a species cannot be negative, "
            "say so with nonnegative; if the grid is coarse, use more cells."
        )

"""Newton's method for a steady problem: as a corrector, and from a rough guess."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics.curves import Curve
from ...numerics.newton import Newton
from .linear import Linearised
from .problem import Stationary

_CONVERGED = 1e-7  # an update. The error that it leaves is far smaller
_LONGEST = 0.5
_DAMPED_STEPS, _TIME_STEPS = 40, 400


def curve_of(problem: Stationary, contraction: tuple[float, ...] = (0.7,) * 8) -> Curve:
    """The steady states along the parameter."""
    memory = problem.memory

    def equations(x: np.ndarray) -> tuple[np.ndarray, Linearised]:
        return (linear := Linearised(problem, x)).residual, linear

    def solver(
        linear: Linearised, border: np.ndarray, right: np.ndarray, units: np.ndarray
    ) -> np.ndarray:
        if not np.isfinite(right).all():
            return right * np.nan
        solve, damping = linear.solver(border), linear.damping()
        update = (linear.solver(border, damping) if damping else solve)(right[:, 0], 1e-4)
        tangent, memory["units"] = np.zeros(len(update)), units
        if size(update) < 10 * _CONVERGED:  # only the last tangent is used
            tangent = solve(right[:, 1], 1e-6)
        return np.stack([update + 0 * tangent, tangent], axis=1)

    def size(update: np.ndarray) -> float:
        return float(np.linalg.norm(update / memory["units"]))

    newton = Newton(10 * _CONVERGED, _CONVERGED, contraction, size, solver)
    return Curve(equations, problem.units, phase_conditions=problem.conditions, newton=newton)


@dataclass(frozen=True)
class Attempt:
    """One way to reach a steady state, and how it went.

    `linear` is true if the first step all but did it, so that the guess was close.
    """

    method: str
    x: np.ndarray
    converged: bool
    steps: int
    residual: float
    linear: bool = False

    def __str__(self) -> str:
        if self.converged:
            return f"{self.method} converged in {self.steps} steps"
        return (
            f"{self.method} stopped after {self.steps} steps, at a residual of {self.residual:.1e}"
        )


class _Iterate:
    """Steps from one x at a fixed parameter, each with the correction that would follow it."""

    def __init__(self, problem: Stationary, x: np.ndarray) -> None:
        self.problem, self.x, self.linear = problem, x, Linearised(problem, x)
        rows = problem.conditions(x)
        self.border, self.units = (
            np.array([*rows, np.arange(len(x)) == len(x) - 1]),
            problem.units(x),
        )

    def size(self, update: np.ndarray) -> float:
        return float(np.linalg.norm(update / self.units))

    def update(self, shift: float, tolerance: float) -> np.ndarray:
        self.shift, self.solve = (
            shift,
            self.linear.solver(self.border, shift or self.linear.damping()),
        )
        return self.solve(np.pad(-self.linear.residual, (0, len(self.border))), tolerance)

    def following(self, update: np.ndarray) -> np.ndarray:
        left = self.problem.residual(self.x + update) - self.shift * update[: self.problem.size]
        return self.solve(np.pad(-left, (0, len(self.border))), 1e-2)


def _attempt(
    method: str, problem: Stationary, x: np.ndarray, done: bool, steps: int, linear: bool = False
) -> Attempt:
    return Attempt(method, x, done, steps, float(np.linalg.norm(problem.residual(x))), linear)


def damped(
    problem: Stationary,
    x: np.ndarray,
    method: str = "Newton's method",
) -> Attempt:
    """Each step is shortened until the next correction is smaller (Deuflhard, 2004)."""
    share, linear, size = 1.0, False, 1.0
    for step in range(1, _DAMPED_STEPS + 1):
        here = _Iterate(problem, x)
        size = here.size(update := here.update(0.0, 1e-4))
        if size < _CONVERGED:
            return _attempt(method, problem, x + update, True, step, linear or step == 1)
        if not np.isfinite(size):
            break
        share = min(1, 4 * share, 4 * _LONGEST / size)
        while share > 1e-3:
            ratio = here.size(here.following(share * update)) / size if size > 1e-4 else 0.0
            if ratio < 1 - share / 4:
                break
            share /= 2.5
        else:
            break
        x, linear = x + share * update, linear if step > 1 else share == 1 and ratio < 0.1
    return _attempt(method, problem, x, False, step)


def relaxed(problem: Stationary, x: np.ndarray, steps: int = _TIME_STEPS) -> Attempt:
    """Implicit Euler steps that grow as long as they stay nearly linear, and end as Newton's.

    They follow the dynamics at first, and so prefer a stable state.
    """
    method, here = "pseudo-time stepping", _Iterate(problem, x)
    if not np.isfinite(here.linear.residual).all():
        return _attempt(method, problem, x, False, 0)
    slowest, fastest = here.linear.rates
    shift = 2 * fastest
    for step in range(1, steps + 1):
        size = here.size(update := here.update(shift, 1e-3))
        ratio = here.size(more := here.following(update)) / max(size, 1e-12)
        if not (ratio < 0.5 and size < _LONGEST):
            if (shift := 3 * shift) > 1e9 * fastest:
                break
            continue
        here = _Iterate(problem, x := x + update + more)
        if not abs(here.units).max() < 1e12:
            break
        if size < 1e-4 and shift < 1e-3 * slowest:
            last = damped(problem, x)
            if last.converged or shift < 1e-9 * slowest:
                return _attempt(method, problem, last.x, last.converged, step + last.steps)
        shift /= 2 if ratio < 0.05 else 1.3 if ratio < 0.2 else 1
    return _attempt(method, problem, x, False, step)


def attempts(problem: Stationary, x: np.ndarray) -> Iterator[Attempt]:
    """From the most direct way to those that stray furthest from the guess."""
    yield damped(problem, x)
    yield relaxed(problem, x)
    fields = problem.raw(x)
    axes = tuple(range(1, fields.ndim))
    level = (fields * problem.shares).sum(axes, keepdims=True)
    for factor in (1.5, 2.5, 0.6) if np.linalg.norm(problem.vector(fields - level)) > 1e-8 else ():
        guess = problem.point(level + factor * (fields - level), x[-1], problem.speeds(x))
        yield damped(problem, guess, f"Newton's method from {factor:g} times the guess's contrast")


def at_rest(problem: Stationary, x: np.ndarray) -> np.ndarray:
    """A mesh is not quite round, so a pattern turns slowly. Turn it to where it rests."""
    start = x
    for _ in range(12):
        combinations, changes, _ = problem.moving(x)
        linear = Linearised(problem, x)
        if np.linalg.norm(problem.speeds(x) @ problem.slopes(x)) < 1e-11 * linear.rates[0]:
            return x
        # Newton's step for a speed of zero, in place of the conditions that hold the pattern.
        rows = np.array([*problem.conditions(x), np.arange(len(x)) == len(x) - 1], float)
        rows[: len(changes)] = np.pad(
            combinations, ((0, 0), (problem.size, len(problem.masses) + 1))
        )
        wanted = np.pad(-rows[: len(changes)] @ x, (problem.size, len(rows) - len(changes)))
        update = linear.solver(rows)(wanted, 1e-6)
        share = min(1, 0.1 / np.linalg.norm(update[: problem.size]).clip(1e-300))
        if not (found := damped(problem, x + share * update)).converged:
            break
        x = found.x
    return start

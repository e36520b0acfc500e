"""Branches of cycles, by pseudo-arclength continuation of the collocation problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from ...analysis.branches import Limit, stop_notes
from ...analysis.equilibria import Equilibrium, examine, searched
from ...analysis.stability import linearise
from ...errors import Error
from ...model.model import Model
from ...numerics.continuation import Step, StepControl, locate, march
from ...numerics.curves import Curve
from ...numerics.eigenvalues import eigenvectors
from ...numerics.ends import End, Reason
from ..orbits import Flow
from ..points import Point
from .collocation import FINEST, Collocation, Loop, node_phases
from .results import Cycle, Cycles, collocation_near, cycle_of, loop_through

_TOLERANCE = 1e-7  # of the mesh between its points; at them the error is about its square
_FIRST, _LONGEST, _SHORTEST = 2e-3, 0.12, 1e-7
_MOST_STEPS = 800
#: Relative to the branch's shortest period: where one may count as infinite, and where to give up.
_LONG_PERIOD, _LONGEST_PERIOD = 3000, 1e7
_DEEPEST = -400  # the logarithm of a population


class CycleLimit(Reason):
    """The ends that only a branch of cycles has."""

    HOPF = "the cycle shrinks into a Hopf point", True
    INFINITE_PERIOD = "the period diverges ({})", True
    LONG_PERIOD = "the period is {:.3g}, too long to follow further"
    UNDERFLOW = "a species falls below {:.0e} of its size along the cycle"
    NO_START = "Newton's method does not converge at the cycle given"


class _Indicator(StrEnum):
    """The test functions, by the kind of point at which each vanishes."""

    FOLD = "cycle-fold"
    PERIOD_DOUBLING = "period-doubling"
    TORUS = "torus"


@dataclass(frozen=True)
class CycleBranch:
    """Cycles along a parameter, the special ones among them, and why the branch ends."""

    values: np.ndarray
    cycles: list[Cycle]
    points: list[Point]
    end: End
    notes: tuple[str, ...] = ()


class _BranchBuilder:
    """Collects a branch from the steps of the continuation. `base` has the current mesh."""

    def __init__(self, problem: Collocation, start: Loop, low: float, high: float) -> None:
        self.problem, self.base, self.low, self.high = problem, start, low, high
        self.loops, self.points, self.notes = [start], list[Point](), list[str]()
        # The tangents' cosine, 1 - turn²/2, stays above 0.9.
        self.control = StepControl(_FIRST, _SHORTEST, lambda s: s.turn**2 < 0.2, self._next_length)

    def _next_length(self, step: Step) -> float:
        # Steps stay in proportion to a small cycle, so that none jumps far across a Hopf point.
        room = max(_FIRST, 0.25 * np.ptp(self.loops[-1].nodes, axis=0).max())
        factor = 1.6 if step.iterations <= 3 else 1.1 if step.iterations < 6 else 0.6
        return min(step.length * factor, _LONGEST, room)

    def _remesh(self, step: Step) -> tuple[Curve, np.ndarray, np.ndarray]:
        loop, tangent = self.base.like(step.x), self.base.like(step.tangent)
        self.base = loop.on(mesh := loop.better_mesh(_TOLERANCE))
        curve = self.problem.curve(self.base, self.high - self.low)
        return curve, self.base.vector, tangent.on(mesh).vector

    def tests(self, x: np.ndarray) -> dict[_Indicator, float]:
        values = self.problem.multipliers(self.base.like(x))
        values = values / np.maximum(abs(values) / 1e50, 1)
        first, second = (values[i] for i in np.triu_indices(len(values), 1))
        pairs = first * second
        return {
            _Indicator.FOLD: ((values - 1) / (abs(values) + 1)).prod().real,
            _Indicator.PERIOD_DOUBLING: ((values + 1) / (abs(values) + 1)).prod().real,
            _Indicator.TORUS: ((pairs - 1) / (abs(pairs) + 1)).prod().real,
        }

    def _add_bifurcation(self, step: Step, test: _Indicator, swing: float) -> None:
        """Add the cycle within a step that has a multiplier on the unit circle, if there is one.

        `swing` is the change in the test function over the step.
        """
        # A multiplier also passes 1 where another branch of cycles crosses this one. Nothing else
        # confirms that, so it must do so by more than the error of the mesh.
        onwards = step.start_tangent[-1] * step.tangent[-1] > 0
        crossed = test is _Indicator.FOLD and len(self.problem.present) > 2 and onwards
        # Round-off is larger still in the tiny cycles at the very value of a Hopf point.
        moved = abs(self.base.value - self.loops[0].value) / (self.high - self.low)
        unclear = crossed and (swing < _TOLERANCE or moved < _TOLERANCE * (len(self.loops) > 1))
        if unclear or not (part := locate(step, lambda x: self.tests(x)[test], self.control)):
            self.notes.append(
                f"A possible {test} point near {self.problem.parameter} = {self.base.value:.5g} "
                "could not be located."
            )
            return
        values = self.problem.multipliers(loop := self.base.like(part.x))
        critical = values[abs(abs(values) - 1) < 1e-3]
        genuine = critical.imag.any() if test is _Indicator.TORUS else len(critical)
        if genuine and self.low <= loop.value <= self.high:
            kind = "cycle-branch" if crossed else test.value
            self.loops.append(loop)
            self.points.append(self.point(kind, loop))

    def point(self, kind: str, loop: Loop) -> Point:
        states, model = self.problem.decode(loop.nodes), self.problem.model
        state = dict(zip(model.species, states[states[:, 0].argmax()].tolist(), strict=True))
        return Point(
            kind,
            {str(self.problem.parameter): float(loop.value)},
            state,
            period=float(np.exp(loop.log_period)),
        )

    def _touched(self, loop: Loop, value: float, gap: float) -> list[Equilibrium]:
        """The equilibria at a value of the parameter that lie on the cycle, to a share of it."""
        model = self.problem.model.with_parameters(**{str(self.problem.parameter): value})
        states = self.problem.decode(loop.nodes)
        size = np.ptp(states, axis=0) + 1e-300
        equilibria = (examine(model, root) for root in searched(model) if root.isolated)
        return [e for e in equilibria if abs((states - e.vector) / size).max(axis=1).min() < gap]

    def limit(self, loop: Loop, tangent: Loop) -> Point | None:
        """What the cycle becomes if its period diverges here. A long period alone does not show it.

        The parameter must have come to rest, and an equilibrium must lie on the cycle: a saddle, or
        a pair that is born just ahead.
        """
        if not abs(tangent.value) < 1e-5 * (self.high - self.low) * tangent.log_period:
            return None
        if saddles := [e for e in self._touched(loop, loop.value, 1e-3) if e.kind == "saddle"]:
            kind = "homoclinic" if len(saddles) == 1 else "heteroclinic"
            return replace(self.point(kind, loop), state=saddles[0].state)
        ahead = loop.value + 3 * tangent.value / tangent.log_period
        born = len(self._touched(loop, ahead, 0.02)) > len(self._touched(loop, loop.value, 0.02))
        return self.point("infinite-period", loop) if born else None

    def _passed_hopf(self, loop: Loop) -> bool:
        """Whether the cycle has shrunk through a point, and come out half a period later."""
        before = self.loops[-1].on(loop.mesh)
        waves = [item.nodes - (item.nodes * item.shares).sum(axis=0) for item in (before, loop)]
        return len(self.loops) > 2 and (waves[0] * waves[1] * loop.shares).sum() <= 0

    def _end_at(self, loop: Loop, tangent: Loop) -> End | None:
        """Why the branch ends with this cycle, if it does. A point that it ends in is added."""
        stretch = loop.log_period - min(item.log_period for item in self.loops)
        settled = abs(tangent.value) < 3e-8 * (self.high - self.low) * tangent.log_period
        deep = loop.nodes[:, self.problem.logarithmic].min(initial=0) < _DEEPEST
        long = deep or stretch > np.log(_LONG_PERIOD)
        # In a canard the parameter settles too, but the cycle touches no saddle.
        point = self.limit(loop, tangent) if long or (stretch > 1 and settled) else None
        if point and (long or point.kind != "infinite-period"):
            self.points.append(point)
            return End(CycleLimit.INFINITE_PERIOD, point.kind)
        if deep:
            return End(CycleLimit.UNDERFLOW, np.exp(_DEEPEST))
        if stretch > np.log(_LONGEST_PERIOD) or np.diff(loop.mesh).min() < FINEST:
            return End(CycleLimit.LONG_PERIOD, np.exp(loop.log_period))
        return None

    def _follow(self, tangent: Loop, from_hopf: bool) -> End:
        curve, x = self.problem.curve(self.base, self.high - self.low), self.base.vector
        steps = march(curve, x, tangent.vector, _MOST_STEPS, self.control, self._remesh)
        before = {} if from_hopf else self.tests(x)
        while isinstance(step := next(steps), Step):
            if self._passed_hopf(loop := self.base.like(step.x)):
                return End(CycleLimit.HOPF)
            after = self.tests(step.x)
            for test, value in before.items():
                if value * after[test] < 0:
                    self._add_bifurcation(step, test, abs(after[test] - value))
            if not self.low <= loop.value <= self.high:
                bound = float(np.clip(loop.value, self.low, self.high))
                share = (bound - self.base.value) / (loop.value - self.base.value)
                guess = loop.like(step.start + share * (step.x - step.start))
                self.loops += filter(None, [self.problem.solve(guess, _TOLERANCE)])
                return End(Limit.RANGE_ENDS)
            self.loops.append(loop)
            if end := self._end_at(loop, loop.like(step.tangent)):
                return end
            before = after
        return step

    def build(self, tangent: Loop, from_hopf: bool) -> CycleBranch:
        end = self._follow(tangent, from_hopf)
        cycles = [cycle_of(self.problem, loop, self.problem.model) for loop in self.loops]
        values = np.array([loop.value for loop in self.loops])
        return CycleBranch(values, cycles, self.points, end, tuple(self.notes))


def branch_from_hopf(
    model: Model, hopf: Point, low: float, high: float, scale: np.ndarray
) -> CycleBranch:
    """Follow the cycles that are born at a Hopf point."""
    (parameter,), state, frequency = hopf.parameters, hopf.vector, hopf.frequency or 0
    flow = Flow(model, np.where(state == 0, scale, np.maximum(abs(state), 1e-2 * scale)))
    problem, mesh = collocation_near(flow, parameter, state[None]), np.linspace(0, 1, 31)
    jacobian = linearise(model.kinetics, state, {**model.parameters, **hopf.parameters})
    wave = np.outer(
        np.exp(2j * np.pi * node_phases(mesh)), eigenvectors(jacobian, 1j * frequency)[1]
    ).real
    centre = problem.encode(np.tile(state, (len(wave), 1)))
    shape = problem.encode(state + 1e-6 * wave / abs(wave / flow.scale).max()) - centre
    start = Loop(mesh, centre, float(np.log(2 * np.pi / frequency)), hopf.value)
    return _BranchBuilder(problem, start, low, high).build(Loop(mesh, shape, 0, 0), from_hopf=True)


def branches_through(
    model: Model, parameter: str, cycle: Cycle, low: float, high: float
) -> list[CycleBranch]:
    """Follow a known cycle both ways."""
    problem = collocation_near(
        Flow(model, abs(cycle.states).max(axis=0) + 1e-300), parameter, cycle.states
    )
    value = cycle.model.parameters[parameter]
    if not (
        loop := problem.solve(loop_through(problem, cycle.times, cycle.states, value), _TOLERANCE)
    ):
        raise Error("The cycle does not belong to this model. Take it from rd.limit_cycles(model).")
    if not (found := problem.correct(loop)):
        return [CycleBranch(np.array([value]), [cycle], [], End(CycleLimit.NO_START))]
    headings = [found[1].like(sign * found[1].vector) for sign in (1, -1)]
    return [_BranchBuilder(problem, loop, low, high).build(heading, False) for heading in headings]


def cycles_from_hopf(model: Model, hopf: object) -> Cycles:
    """The cycles at the model's parameters on the branch that starts at a Hopf point."""
    if not isinstance(hopf, Point) or hopf.kind != "hopf" or len(hopf.parameters) != 1:
        raise Error("The guess must be a dict of species and values, or a Hopf point of a diagram.")
    given = model
    model, parameter = model.freeing(next(iter(hopf.parameters)))
    target = model.parameters[parameter]
    scale = np.full(len(hopf.state), abs(hopf.vector).max() or 1)
    reach = max(2 * abs(target - hopf.value), 0.05 * abs(target))
    branch, found = branch_from_hopf(model, hopf, target - reach, target + reach, scale), []
    notes = stop_notes("cycles", parameter, [(branch.values[-1], branch.end)])
    for i in np.flatnonzero(np.diff(branch.values > target)).tolist():
        nearer = i + int(abs(branch.values[i : i + 2] - target).argmin())
        near = branch.cycles[nearer or 1]
        problem = collocation_near(
            Flow(model, abs(near.states).max(axis=0) + 1e-300), parameter, near.states
        )
        if loop := problem.solve(loop_through(problem, near.times, near.states, target)):
            found.append(cycle_of(problem, loop, model))
        else:
            notes.append(f"A cycle with a period near {near.period:.6g} could not be refined.")
    return Cycles(found, given, notes)

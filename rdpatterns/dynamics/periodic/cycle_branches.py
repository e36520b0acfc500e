"""Branches of cycles, by pseudo-arclength continuation of the collocation problem."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ...analysis.branches import stop_notes
from ...analysis.equilibria import Equilibrium, examine, searched
from ...analysis.linear.stability import linearise
from ...errors import Error
from ...model.model import Model
from ...numerics.eigenvalues import eigenvectors
from ..orbits import Flow
from ..points import Point
from .collocation import FINEST, Collocation, Loop, node_phases
from .cycles import Cycle, Cycles, collocation_near, cycle_of, loop_through

_TOLERANCE = 1e-7  # of the mesh between its points; at them the error is about its square
_FIRST, _LONGEST, _SHORTEST = 2e-3, 0.12, 1e-7
_MOST_STEPS = 800
#: Relative to the branch's shortest period: where one may count as infinite, and where to give up.
_LONG_PERIOD, _LONGEST_PERIOD = 3000, 1e7
_DEEPEST = -400  # the logarithm of a population


@dataclass(frozen=True)
class CycleBranch:
    """Cycles along a parameter, the special ones among them, and why the branch ends."""

    values: np.ndarray
    cycles: list[Cycle]
    points: list[Point]
    end: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Place:
    loop: Loop
    tangent: Loop


class _Tracer:
    def __init__(self, problem: Collocation, low: float, high: float) -> None:
        self.problem, self.low, self.high = problem, low, high
        self.notes: list[str] = []

    def metric(self, loop: Loop) -> np.ndarray:
        """Weights of the squared length: the orbit's mean square, log T, and the parameter."""
        size = np.maximum(np.ptp(loop.nodes, axis=0), 1)
        return np.append(loop.shares / size**2, [0.5, 4 / (self.high - self.low) ** 2])

    def step(self, place: _Place, length: float) -> tuple[_Place, int] | None:
        metric, heading = self.metric(place.loop), place.tangent.vector
        heading = heading / np.sqrt(metric @ heading**2)
        found = self.problem.correct(
            place.loop.like(place.loop.vector + length * heading), metric * heading
        )
        if not found:
            return None
        turned = found[1].vector / np.sqrt(metric @ found[1].vector ** 2)
        return (
            (_Place(found[0], found[1].like(turned)), found[2])
            if metric @ (turned * heading) > 0.9
            else None
        )

    def tests(self, place: _Place) -> dict[str, float]:
        values = self.problem.multipliers(place.loop)
        values = values / np.maximum(abs(values) / 1e50, 1)
        first, second = (values[i] for i in np.triu_indices(len(values), 1))
        pairs = first * second
        return {
            "cycle-fold": ((values - 1) / (abs(values) + 1)).prod().real,
            "period-doubling": ((values + 1) / (abs(values) + 1)).prod().real,
            "torus": ((pairs - 1) / (abs(pairs) + 1)).prod().real,
        }

    def locate(self, place: _Place, length: float, kind: str) -> Loop | None:
        """The cycle within a step at which a multiplier is on the unit circle, if there is one."""

        def at(distance: float) -> _Place:
            if not (found := self.step(place, distance)):
                raise ValueError
            return found[0]

        try:
            loop = at(brentq(lambda s: self.tests(at(s))[kind], 0, length, xtol=1e-9 * length)).loop
        except (ValueError, RuntimeError):
            self.notes.append(
                f"A possible {kind} point near {self.problem.parameter} = {place.loop.value:.5g} "
                "could not be located."
            )
            return None
        values = self.problem.multipliers(loop)
        critical = values[abs(abs(values) - 1) < 1e-3]
        return loop if (critical.imag.any() if kind == "torus" else len(critical)) else None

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
        rests = (examine(model, root) for root in searched(model) if root.isolated)
        return [e for e in rests if abs((states - e.vector) / size).max(axis=1).min() < gap]

    def limit(self, place: _Place) -> Point | None:
        """What the cycle becomes if its period diverges here. A long period alone does not show it.

        The parameter must have come to rest, and an equilibrium must lie on the cycle: a saddle, or
        a pair that is born just ahead.
        """
        loop, tangent = place.loop, place.tangent
        if not abs(tangent.value) < 1e-5 * (self.high - self.low) * tangent.log_period:
            return None
        if saddles := [e for e in self._touched(loop, loop.value, 1e-3) if e.kind == "saddle"]:
            kind = "homoclinic" if len(saddles) == 1 else "heteroclinic"
            return replace(self.point(kind, loop), state=saddles[0].state)
        ahead = loop.value + 3 * tangent.value / tangent.log_period
        born = len(self._touched(loop, ahead, 0.02)) > len(self._touched(loop, loop.value, 0.02))
        return self.point("infinite-period", loop) if born else None

    def ending(self, loops: list[Loop], new: _Place) -> str | Point:
        """Why the branch ends with this step, or the point that it ends in. Empty if it goes on."""
        loop, before, width = new.loop, loops[-1].on(new.loop.mesh), self.high - self.low
        waves = [item.nodes - (item.nodes * item.shares).sum(axis=0) for item in (before, loop)]
        if len(loops) > 2 and (waves[0] * waves[1] * loop.shares).sum() <= 0:
            return "hopf"
        stretch = loop.log_period - min(item.log_period for item in loops)
        settled = abs(new.tangent.value) < 3e-8 * width * new.tangent.log_period
        deep = loop.nodes[:, self.problem.logarithmic].min(initial=0) < _DEEPEST
        long = deep or stretch > np.log(_LONG_PERIOD)
        # In a canard the parameter settles too, but the cycle touches no saddle.
        point = self.limit(new) if long or (stretch > 1 and settled) else None
        if point and (long or point.kind != "infinite-period"):
            return point
        if deep:
            return f"a species falls below {np.exp(_DEEPEST):.0e} of its size along the cycle"
        if stretch > np.log(_LONGEST_PERIOD) or np.diff(loop.mesh).min() < FINEST:
            return f"the period is {np.exp(loop.log_period):.3g}, too long to follow further"
        return ""

    def trace(self, place: _Place, from_hopf: bool) -> CycleBranch:
        loops, points, length = [place.loop], list[Point](), _FIRST
        end = f"stopped at the limit of {_MOST_STEPS} steps"
        tests = None if from_hopf else self.tests(place)
        for _ in range(_MOST_STEPS):
            if not (found := self.step(place, length)):
                if (length := length / 3) < _SHORTEST:
                    end = "Newton's method does not converge, however short the step"
                    break
                continue
            new, iterations = found
            ending = self.ending(loops, new)
            if ending == "hopf":
                end = "the cycle shrinks into a Hopf point"
                break
            following = self.tests(new)
            for kind, value in following.items() if tests else ():
                special = tests and value * tests[kind] < 0 and self.locate(place, length, kind)
                if special and self.low <= special.value <= self.high:
                    loops.append(special)
                    # A multiplier also passes 1 where another branch of cycles crosses this one.
                    crossed = (
                        len(self.problem.present) > 2
                        and place.tangent.value * new.tangent.value > 0
                    )
                    name = "cycle-branch" if kind == "cycle-fold" and crossed else kind
                    points.append(self.point(name, special))
            if not self.low <= new.loop.value <= self.high:
                wall = float(np.clip(new.loop.value, self.low, self.high))
                share = (wall - place.loop.value) / (new.loop.value - place.loop.value)
                guess = new.loop.like(
                    place.loop.vector + share * (new.loop.vector - place.loop.vector)
                )
                loops += filter(None, [self.problem.solve(guess, _TOLERANCE)])
                end = "the range ends"
                break
            loops.append(new.loop)
            if isinstance(ending, Point):
                points.append(ending)
                end = f"the period diverges ({ending.kind})"
                break
            if ending:
                end = ending
                break
            mesh, tests = new.loop.better_mesh(_TOLERANCE), following
            place = _Place(new.loop.on(mesh), new.tangent.on(mesh))
            # Steps stay in proportion to a small cycle, so that none jumps far across a Hopf point.
            room = max(_FIRST, 0.25 * np.ptp(new.loop.nodes, axis=0).max())
            length = min(
                length * (1.6 if iterations <= 3 else 1.1 if iterations < 6 else 0.6),
                _LONGEST,
                room,
            )
        cycles = [cycle_of(self.problem, loop, self.problem.model) for loop in loops]
        values = np.array([loop.value for loop in loops])
        return CycleBranch(values, cycles, points, end, tuple(self.notes))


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
    start = _Place(
        Loop(mesh, centre, float(np.log(2 * np.pi / frequency)), hopf.value),
        Loop(mesh, shape, 0, 0),
    )
    return _Tracer(problem, low, high).trace(start, from_hopf=True)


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
    found = problem.correct(loop, 1.0 * (np.arange(loop.nodes.size + 2) > loop.nodes.size))
    if not found:
        end = "Newton's method does not converge at the cycle given"
        return [CycleBranch(np.array([value]), [cycle], [], end)]
    headings = [found[1].like(sign * found[1].vector) for sign in (1, -1)]
    return [_Tracer(problem, low, high).trace(_Place(loop, heading), False) for heading in headings]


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

"""Pseudo-arclength continuation of a curve F(x) = 0, whose Jacobian is dense or sparse.

Lengths and angles are measured in units that the problem supplies at each point, so a step needs
no tuning. `march` takes the steps, and lets the problem change its mesh between them. `follow`
marches both ways within bounds, and locates the zeros of the test functions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .curves import Arc, Curve, Path
from .ends import End, Stop
from .events import with_events

_LONGEST = 0.05
_TURN = 0.12  # the angle, in radians, that the tangent should turn by in one step
_CRAWL, _PATIENCE = 1e-8, 60  # a march gives up after so many steps in a row that are so short


@dataclass(frozen=True)
class Step:
    """A predictor-corrector step of `length` along a curve, from `start` to `x`.

    Attributes:
        start_tangent, tangent: The tangents at those two points.
        turn: The distance between the two unit tangents, which is about their angle.
        deviation: The same between the first of them and the chord.
        iterations: Those that the corrector took.
    """

    curve: Curve
    start: np.ndarray
    start_tangent: np.ndarray
    length: float
    x: np.ndarray
    tangent: np.ndarray
    turn: float
    deviation: float
    iterations: int

    @property
    def angle(self) -> float:
        """How far the curve bends. The chord shows a jump to another curve that runs alongside."""
        return max(self.turn, 2 * self.deviation)


@dataclass(frozen=True)
class StepControl:
    """The lengths of steps. By default they keep the angle of each near a target.

    Attributes:
        first, shortest: The first length, and the one below which the march gives up.
        accepts: Whether a step can be trusted. If not, it is tried again a third as long.
        next_length: The length to try after an accepted step.
    """

    first: float = _LONGEST / 8
    shortest: float = 1e-11
    accepts: Callable[[Step], bool] = lambda step: step.angle < 2 * _TURN
    next_length: Callable[[Step], float] = lambda step: min(
        _LONGEST, step.length * min(2, _TURN / max(step.angle, 1e-9))
    )


BY_ANGLE = StepControl()
#: A step to the curve on a new mesh, with the step's last point and tangent carried over to it.
#: If the control judges `deviation`, as the default does, the point must be corrected onto it too.
Remesh = Callable[[Step], tuple[Curve, np.ndarray, np.ndarray]]


def advance(
    curve: Curve, x: np.ndarray, tangent: np.ndarray, length: float, control: StepControl
) -> Step | None:
    """One step, unless it is too long to trust."""
    units = curve.units(x)
    heading = tangent / units / np.linalg.norm(tangent / units)
    if not (found := curve.correct(x + length * heading * units, tangent)):
        return None
    chord = found.x - x if length else tangent
    turn, deviation = (
        float(np.linalg.norm(v / (np.linalg.norm(v) or 1) - heading))
        for v in (found.tangent / units, chord / units)
    )
    step = Step(
        curve, x, tangent, length, found.x, found.tangent, turn, deviation, found.iterations
    )
    return step if control.accepts(step) else None


def march(
    curve: Curve,
    x: np.ndarray,
    tangent: np.ndarray,
    most: int,
    control: StepControl = BY_ANGLE,
    remesh: Remesh | None = None,
) -> Iterator[Step | End]:
    """Each accepted step from x along `tangent`, and last the reason why there are no more.

    The curve's bounds and tests are left to the caller, who sees each step before `remesh` does.
    """
    length, crawled = control.first, 0
    for _ in range(most):
        while not (step := advance(curve, x, tangent, length, control)):
            if (length := length / 3) < control.shortest:
                yield End(Stop.NO_CONVERGENCE)
                return
        yield step
        if (crawled := crawled + 1 if length < _CRAWL else 0) > _PATIENCE:
            yield End(Stop.STALLED)
            return
        curve, x, tangent = remesh(step) if remesh else (curve, step.x, step.tangent)
        length = control.next_length(step)
    yield End(Stop.STEP_LIMIT, most)


def locate(step: Step, test: Callable[[np.ndarray], float], control: StepControl) -> Step | None:
    """The part of a step that ends where `test` changes sign, or None if that cannot be found.

    Unlike the search on an `Arc`, it corrects each trial, so it needs no smoothness along the step.
    """
    from scipy.optimize import brentq

    def part(length: float) -> Step:
        if not (found := advance(step.curve, step.start, step.start_tangent, length, control)):
            raise ValueError
        return found

    try:
        return part(brentq(lambda s: test(part(s).x), 0, step.length, xtol=1e-9 * step.length))
    except (ValueError, RuntimeError):
        return None


def _first_bound(arc: Arc) -> tuple[float, End] | None:
    """Where the arc leaves the region of interest, and by which bound."""
    bounds = arc.curve.bounds
    before, after = bounds(arc.a), bounds(arc.b)
    hits = [
        (
            arc.zeros(lambda x, _, end=end: bounds(x)[end], (before[end], value))[0]
            if before[end] > 0
            else -1.0,
            end,
        )
        for end, value in after.items()
        if value < 0
    ]
    return min(hits, default=None)


def _closes(step: Step, start: np.ndarray, tangent: np.ndarray) -> bool:
    """Whether the step passes the start of the march, going the same way."""
    units = step.curve.units(step.start)
    chord, home = (step.x - step.start) / units, (start - step.start) / units
    share = home @ chord / (chord @ chord)
    passes = 0 < share <= 1 and np.linalg.norm(home - share * chord) < _TURN * step.length
    return bool(passes and chord @ (tangent / units) > 0)


def _one_way(
    curve: Curve, start: np.ndarray, tangent: np.ndarray, most: int, control: StepControl
) -> tuple[list[tuple[np.ndarray, np.ndarray]], End]:
    """The points after `start` with their tangents, and why they end."""
    found: list[tuple[np.ndarray, np.ndarray]] = []
    steps = march(curve, start, tangent, most, control)
    while isinstance(step := next(steps), Step):
        if bound := _first_bound(arc := Arc(curve, step.start, step.x)):
            return [*found, arc.at(bound[0])] if bound[0] > -1 else found, bound[1]
        if len(found) >= 5 and _closes(step, start, tangent):
            return [*found, (start, tangent)], End(Stop.CLOSED)
        found.append((step.x, step.tangent))
        if end := curve.halt(step.x, step.tangent):
            return found, end
    return found, step


def follow(
    curve: Curve, start: np.ndarray, most: int = 4000, control: StepControl = BY_ANGLE
) -> Path:
    """The whole curve through a point, as far as it goes each way. `ends` says why it stops."""
    tangent = curve.tangent(start)
    tangent = -tangent if tangent[-1] < 0 else tangent
    ahead, last = _one_way(curve, start, tangent, most, control)
    closed = last.reason is Stop.CLOSED
    behind, first = ([], last) if closed else _one_way(curve, start, -tangent, most, control)
    both = [*((x, -t) for x, t in reversed(behind)), (start, tangent), *ahead]
    return with_events(curve, Path([x for x, _ in both], [t for _, t in both], [], (first, last)))

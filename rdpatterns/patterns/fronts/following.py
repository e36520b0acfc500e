"""A front along a parameter, and the Maxwell points at which it reverses."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...discretize.system import Numbers
from ...display import Block, Drawable, Table, show
from ...errors import Error
from ...formulas.parser import interval
from ...model.model import Model
from ...notes import collecting, unheard
from ...numerics.continuation import Step, StepControl, locate, march
from ...numerics.curves import Curve
from ...storage.record import Record, describe
from ..steady.newton import curve_of
from ..steady.setting import steady_work
from .ends import BISTABLE, PULLED, PUSHED, Ends
from .line import Line
from .search import Found, search, speed_scale

if TYPE_CHECKING:
    import xarray as xr

_CONTROL = StepControl(
    0.01,
    1e-6,
    lambda step: step.angle < 0.4,
    lambda step: min(0.05, step.length * min(2, 0.2 / max(step.angle, 1e-9))),
)
_ARRIVED = "reaches the end of the range"


def _beyond(edge: float, x: np.ndarray) -> float:
    return x[-1] - edge


class _Row(NamedTuple):
    value: float
    speed: float
    kind: str
    linear: float
    states: np.ndarray
    maxwell: bool = False


class _Follower:
    """One line at a time, with the parameter free. The held end follows its equilibrium."""

    def __init__(self, model: Model, name: str, span: tuple[float, float], front: Found) -> None:
        self.model, self.name, self.span, self.first = model, name, span, front.ends
        self.states, self.reason = front.ends.states, ""

    def model_at(self, value: float) -> Model:
        return self.model.with_parameters(**{self.name: float(value)})

    def state_at(self, value: float, near: np.ndarray) -> np.ndarray:
        """By Newton's method, which is quicker than a search, or NaN."""
        kinetics, values, state = self.model.kinetics, self.model_at(value).parameters, near
        for _ in range(20):
            if not np.isfinite(rates := kinetics.rates(state, values)).all():
                break
            update = np.linalg.lstsq(np.nan_to_num(kinetics.jacobian(state, values)), rates)[0]
            state = state - update
            if abs(update).max() <= 1e-13 * abs(self.states).max():
                return np.where(abs(state) < 1e-20 * abs(self.states).max(), 0, state)
        return state * np.nan

    def freed(
        self, old: Line, x: np.ndarray, ends: tuple[float, float], cells: int, shift: float = 0
    ) -> Line:
        profile = old.places - shift, old.problem.fields(x)
        line = Line(self.model_at(x[-1]), self.states, old.held, ends, cells, profile)
        varying = line.setting.varying(self.name)

        def numbers_at(value: float) -> Numbers:
            numbers, state = varying(value), self.state_at(value, self.states[line.held])
            held = {
                key: np.float64(v)
                for key, v in zip(line.walls, state, strict=True)
                if key in numbers["parameters"]
            }
            return {**numbers, "parameters": {**numbers["parameters"], **held}}

        line.problem.numbers_at, line.problem.value, line.problem.unit = (
            numbers_at,
            x[-1],
            float(np.ptp(self.span)),
        )
        return line

    def carried(self, old: Line, line: Line, tangent: np.ndarray, shift: float = 0) -> np.ndarray:
        changes = line.carried(old.places - shift, old.problem.changes(tangent[: old.problem.size]))
        return np.concatenate([line.problem.vector(changes), tangent[old.problem.size :]])

    def row(
        self, line: Line, x: np.ndarray, tangent: np.ndarray, along: np.ndarray | None = None
    ) -> _Row | None:
        """Extrapolated from twice the cells, across the branch or with one unknown fixed."""
        fields = line.problem.fields(x)
        states = np.array([self.state_at(x[-1], fields[:, -side]) for side in (0, 1)])
        if not np.ptp(states, axis=0).max() > 1e-3 * np.ptp(self.first.states, axis=0).max():
            self.reason = "the two states merge, or one of them vanishes"
            return None
        states[line.held] = self.state_at(x[-1], self.states[line.held])
        ends = Ends.of(self.model_at(x[-1]), states, self.first.closed)
        if ends.linear is not None and ends.invaded != line.held:
            self.reason = f"the {('right', 'left')[line.held]} state turns unstable, as at a fold"
            return None
        self.states = states
        fine = self.freed(line, x, line.ends, 2 * line.cells)
        normal = (
            self.carried(line, fine, tangent)
            if along is None
            else np.pad(along, (fine.problem.size, 0))
        )
        if not (found := curve_of(fine.problem).correct(fine.start(line.speed(x)), normal)):
            self.reason = "Newton's method fails on finer cells, as next to a fold"
            return None
        change = fine.speed(found.x) - line.speed(x)
        kind, speed = ends.judged(
            fine.speed(found.x) + change / 3, abs(change) / 10 + 1e-7 * speed_scale(line, x)
        )
        return _Row(
            x[-1] if kind == PULLED else (4 * found.x[-1] - x[-1]) / 3,
            speed,
            kind,
            np.nan if ends.linear is None else ends.linear,
            states,
        )

    def rows(self, line: Line, x: np.ndarray, tangent: np.ndarray) -> Iterator[_Row]:
        extra = len(x) - line.problem.size
        by_speed, by_value = np.eye(extra)[[0, -1]]

        def remesh(step: Step) -> tuple[Curve, np.ndarray, np.ndarray]:
            nonlocal line
            if better := line.fitted(step.x):
                new = self.freed(line, step.x, *better, shift := line.middle(step.x))
                slope = self.carried(line, new, step.tangent, shift)
                if found := curve_of(new.problem).correct(new.start(line.speed(step.x)), slope):
                    line = new
                    return curve_of(new.problem), found.x, found.tangent
            return step.curve, step.x, step.tangent

        for step in march(curve_of(line.problem), x, tangent, 400, _CONTROL, remesh):
            if not isinstance(step, Step):
                self.reason = step
                return
            edge = float(np.clip(step.x[-1], *self.span))
            if (arrived := edge != step.x[-1]) and abs(
                step.start[-1] - edge
            ) < 1e-9 * line.problem.unit:
                break
            last = (
                (locate(step, functools.partial(_beyond, edge), _CONTROL) or step)
                if arrived
                else step
            )
            speeds = line.speed(step.start), line.speed(last.x)
            if speeds[0] * speeds[1] < 0 and abs(speeds[0]) > 1e-9 * speed_scale(line, step.start):
                still = locate(last, line.speed, _CONTROL)
                if (
                    still
                    and (row := self.row(line, still.x, still.tangent, by_speed))
                    and row.kind == BISTABLE
                ):
                    yield row._replace(speed=0.0, maxwell=True)
            if not (row := self.row(line, last.x, last.tangent, by_value if arrived else None)):
                return
            stands = row.kind == BISTABLE and abs(row.speed) < 1e-7 * speed_scale(line, last.x)
            yield row._replace(value=edge, maxwell=stands) if arrived else row
            if arrived:
                break
        self.reason = _ARRIVED


@dataclass(frozen=True, repr=False, eq=False)
class FrontBranch(Drawable):
    """The speed and the kind of a front at some `values` of a parameter, in order.

    Attributes:
        linear_speeds: Those of small perturbations, or NaN where both states are stable.
        maxwell_points: The values at which it stands still, and reverses.
        ends: Why the branch starts, and why it stops.
    """

    drawn_by = "plot_front"

    model: Model
    parameter: str
    values: np.ndarray
    speeds: np.ndarray
    kinds: list[str]
    linear_speeds: np.ndarray
    maxwell_points: list[float]
    ends: tuple[str, str]

    def blocks(self) -> list[Block]:
        rows = zip(self.values.tolist(), self.speeds.tolist(), self.kinds, strict=True)
        table = Table(
            [self.parameter, "speed", "kind"],
            [[show(v, 6), show(c, 6), kind] for v, c, kind in rows],
        )
        still = f"It reverses at {self.parameter} = {show(self.maxwell_points, 7)}."
        ends = [
            f"At {self.parameter} = {self.values[-i]:.6g}: {end}."
            for i, end in enumerate(self.ends)
            if end != _ARRIVED
        ]
        if not self.maxwell_points:
            both_ways = self.speeds.min() < 0 < self.speeds.max()
            still = (
                "It reverses, but has no Maxwell point." if both_ways else "It does not reverse."
            )
        return [table, still, *ends]

    def to_dict(self) -> dict[str, Any]:
        keys = ("parameter", "values", "speeds", "kinds", "linear_speeds", "maxwell_points", "ends")
        return {key: getattr(self, key) for key in keys}

    def to_dataset(self) -> xr.Dataset:
        own = {key: getattr(self, key) for key in ("parameter", "maxwell_points", "ends")}
        record = Record({**describe(self.model), "kind": "front branch", **own})
        columns = {
            "value": self.values,
            "speed": self.speeds,
            "kind": self.kinds,
            "linear_speed": self.linear_speeds,
        }
        for key, column in columns.items():
            record.add(key, ("point",), column)
        return record.to_dataset()


def _beside_the_change(model: Model, name: str, rows: list[_Row], i: int) -> _Row:
    """Where a front turns from pulled to pushed, it needs a longer line than the branch has."""
    row, kinds = rows[i], {other.kind for other in rows[max(i - 1, 0) : i + 2]}
    if PUSHED not in kinds or not abs(row.speed - row.linear) < 0.02 * abs(row.speed):
        return row
    with steady_work():
        found, _ = search(model.with_parameters(**{name: row.value}), row.states)
    return row._replace(speed=found.speed, kind=found.kind) if found.solution else row


def follow(
    model: Model, front: Found, parameter: str, span: tuple[float, float] | str
) -> FrontBranch:
    model, name = model.freeing(parameter)
    low, high = interval(span, f"The range of {name}")
    if not low <= (value := model.parameters[name]) <= high:
        raise Error(
            f"The front is at {name} = {value:g}, outside the range. Start from one inside it."
        )
    if not front.solution:
        raise Error("Only this front's linear speed is known. Call front at each value instead.")
    if model.algebraic:
        raise Error(
            "A front with a constraint cannot be followed. Call front at each value instead."
        )
    with steady_work(), collecting(), unheard():
        follower, (old, x) = _Follower(model, name, (low, high), front), front.solution
        line = follower.freed(
            old, np.append(x[:-1], value), old.ends, max(old.cells // 4, min(old.cells, 1024))
        )
        line.setting.check_varied(name, (low, high))
        guess = line.start(old.speed(x))
        if not (
            start := curve_of(line.problem).correct(
                guess, 1.0 * (np.arange(len(guess)) == len(guess) - 1)
            )
        ):
            raise Error(
                f"The front at {name} = {value:g} has no single branch through it. Start at "
                "another value."
            )
        halves, reasons = [], []
        for way in (-1, 1):
            follower.states = front.ends.states
            halves.append(half := list[_Row]())
            try:
                for row in follower.rows(line, start.x, way * start.tangent):
                    half.append(row)  # each is kept, if a later one fails
            except Error as error:
                follower.reason = f"the next step fails. {str(error).rstrip('.')}"
            reasons.append(str(follower.reason))
    still = abs(front.speed) <= max(front.error, 1e-9) and front.kind == BISTABLE
    linear = np.nan if front.ends.linear is None else front.ends.linear
    rows = [
        *halves[0][::-1],
        _Row(value, front.speed, front.kind, linear, front.ends.states, still),
        *halves[1],
    ]
    rows = [_beside_the_change(model, name, rows, i) for i in range(len(rows))]
    values, speeds, kinds, linears, *_ = zip(*rows, strict=True)
    points = [float(row.value) for row in rows if row.maxwell]
    points = [
        p for i, p in enumerate(points) if not i or abs(p - points[i - 1]) > 1e-5 * (high - low)
    ]
    found = np.array(values), np.array(speeds), list(kinds), np.array(linears)
    return FrontBranch(model, name, *found, points, (reasons[0], reasons[1]))

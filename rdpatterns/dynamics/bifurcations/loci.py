"""Curves of folds and of Hopf points in two parameters.

Each is the curve f = 0, det M = 0, where M is the Jacobian for a fold, and its matrix of pair sums
for a Hopf point. The determinant's gradient is tr(adj M · dM), from exact second derivatives.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.branches import SEARCHED, Continuation, Limit
from ...analysis.indicators import pair_test
from ...display import Block, Drawable
from ...formulas.derivative import gradients
from ...model.model import Model, as_model
from ...numerics.continuation import follow
from ...numerics.curves import Curve, Path, passes_through
from ...numerics.eigenvalues import pair_sums, spectrum
from ...numerics.ends import End, Reason, Stop
from ...numerics.linear import adjugate
from ...storage.record import Record, describe
from ..points import Point, critical_pair, lyapunov, unique
from .diagram import add_curves, add_points, bifurcations, point_table

if TYPE_CHECKING:
    import xarray as xr


class LocusLimit(Reason):
    """The ends that only a curve in two parameters has."""

    RANGE_ENDS = "the range of {} ends", True
    ZERO_FREQUENCY = "the frequency vanishes", True


class _Indicator(StrEnum):
    CUSP = "cusp"
    LYAPUNOV = "lyapunov"
    PAIR = "pair"  # two eigenvalues sum to zero


@dataclass(frozen=True)
class Locus:
    """A curve of "fold" or "hopf" points.

    `values` is shaped (points, 2); `lyapunov` is NaN on a fold.
    """

    kind: str
    values: np.ndarray
    states: np.ndarray
    lyapunov: np.ndarray
    ends: tuple[End, End]


@dataclass(frozen=True, repr=False)
class Loci(Drawable):
    """The fold and Hopf `curves` over two parameters, and their `points` of codimension two."""

    drawn_by = "plot_curves"

    model: Model
    ranges: dict[str, tuple[float, float]]
    curves: list[Locus]
    points: list[Point]
    search_notes: Sequence[str] = ()

    @property
    def notes(self) -> list[str]:
        """Wherever the search gave up, or may have missed something."""
        stops = [
            f"A {curve.kind} curve stops at {curve.values[i].tolist()}: {curve.ends[i]}."
            for curve in self.curves
            for i in (0, -1)
            if curve.ends[i].reason in (Stop.NO_CONVERGENCE, Stop.STALLED, Stop.STEP_LIMIT)
        ]
        return [*self.search_notes, *stops]

    def blocks(self) -> list[Block]:
        kinds = [curve.kind for curve in self.curves]
        head = f"Curves: {kinds.count('fold')} of folds and {kinds.count('hopf')} of Hopf points."
        return [head, *point_table(self.points, list(self.ranges)), *self.notes]

    def to_dict(self) -> dict[str, Any]:
        return {
            "ranges": self.ranges,
            "points": self.points,
            "curves": list(map(vars, self.curves)),
            "notes": self.notes,
        }

    def to_dataset(self) -> xr.Dataset:
        record = Record({**describe(self.model), "ranges": self.ranges})
        record.attrs["notes"] = "\n".join(self.notes)
        add_points(record, self.points, list(self.ranges), self.model)
        curves = [
            {
                **dict(zip(self.ranges, c.values.T, strict=True)),
                "state": c.states,
                "lyapunov": c.lyapunov,
                "kind": [c.kind] * len(c.values),
            }
            for c in self.curves
        ]
        add_curves(record, "curve", curves)
        return record.to_dataset()


class _Problem:
    """One kind of curve, for the species in `present`.

    The unknowns are those, then both parameters.
    """

    def __init__(
        self, model: Model, ranges: Mapping[str, tuple[float, float]], start: Point
    ) -> None:
        self.model, self.ranges, self.kind = model, ranges, start.kind
        kinetics, state = model.kinetics, start.vector
        self.present = np.array(
            [x != 0 or s not in model.nonnegative for s, x in start.state.items()]
        )
        self.floor = 0.3 * np.where(state == 0, abs(state).max() or 1, abs(state))[self.present]
        self.names = np.array(model.species)[self.present].tolist()
        reactions = [f for f, kept in zip(kinetics.reactions, self.present, strict=True) if kept]
        unknowns, self.size = [*self.names, *ranges], len(self.names)
        second = gradients(gradients(reactions, self.names), unknowns)
        self._trees = (*reactions, *gradients(reactions, unknowns), *second)
        self.curve = Curve(self._equations, self._units, self._tests, self._bounds)

    def split(self, x: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        state = np.zeros(len(self.present))
        state[self.present] = x[:-2]
        return state, {
            **self.model.parameters,
            **dict(zip(self.ranges, x[-2:].tolist(), strict=True)),
        }

    def _derivatives(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rates and their gradient, and the balanced Jacobian and its gradient."""
        n, scale = self.size, self.floor
        rates, first, second = np.split(
            self.model.kinetics.at(self._trees, *self.split(x)), [n, n * (n + 3)]
        )
        balance = scale / scale[:, None]
        return (
            rates,
            first.reshape(n, -1),
            first.reshape(n, -1)[:, :n] * balance,
            np.moveaxis(second.reshape(n, n, -1), -1, 0) * balance,
        )

    def _equations(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates, gradient, matrix, changes = self._derivatives(x)
        if self.kind == "hopf":
            matrix, changes = pair_sums(matrix), pair_sums(changes)
        row = np.einsum("ij,kji->k", adjugate(matrix), changes)
        return np.append(rates, np.linalg.det(matrix)), np.vstack([gradient, row])

    def _units(self, x: np.ndarray) -> np.ndarray:
        return np.append(
            abs(x[:-2]) + self.floor, [(high - low) / 3 for low, high in self.ranges.values()]
        )

    def _squared_frequency(self, x: np.ndarray) -> float:
        return np.multiply(*critical_pair(self._derivatives(x)[2])).real

    def lyapunov(self, x: np.ndarray) -> float:
        if self.kind != "hopf" or (square := self._squared_frequency(x)) <= 0:
            return np.nan
        with np.errstate(all="ignore"):
            return lyapunov(self.model.kinetics, *self.split(x), square**0.5)

    def _tests(self, x: np.ndarray, tangent: np.ndarray) -> dict[_Indicator, float]:
        if self.kind == "hopf":
            return {_Indicator.LYAPUNOV: self.lyapunov(x)}
        _, gradient, matrix, _ = self._derivatives(x)
        # At a cusp the parameters turn back. This is their speed, with a sign that the null
        # vectors' own signs cancel from.
        across = (gradient[:, -1] * tangent[-2] - gradient[:, -2] * tangent[-1]) / self.floor
        cusp = adjugate(matrix) @ across @ (tangent[:-2] / self.floor)
        return {
            _Indicator.CUSP: float(cusp),
            _Indicator.PAIR: pair_test(matrix) if self.size > 1 else 1.0,
        }

    def _bounds(self, x: np.ndarray) -> dict[End, float]:
        bounds = {}
        if self.kind == "hopf":
            bounds[End(LocusLimit.ZERO_FREQUENCY)] = self._squared_frequency(x)
        for value, (name, (low, high)) in zip(x[-2:], self.ranges.items(), strict=True):
            bounds[End(LocusLimit.RANGE_ENDS, name)] = (value - low) * (high - value)
        for name, value, floor in zip(self.names, x, self.floor, strict=False):
            bounds[End(Limit.UNBOUNDED, name)] = 1e9 - abs(value) / floor
            if name in self.model.nonnegative:
                bounds[End(Limit.VANISHES, name)] = value - 1e-7 * floor
        return bounds

    def _kind_of(self, test: _Indicator, path: Path, index: int) -> str | None:
        x, near = path.points[index], path.points[max(index - 1, 0) : index + 2 : 2]
        if test is _Indicator.CUSP:
            return "cusp" if abs(path.tangents[index] / self._units(x))[-2:].max() < 1e-5 else None
        if test is _Indicator.LYAPUNOV:  # and not a pole, where an eigenvalue passes zero
            return (
                "generalised-hopf"
                if abs(self.lyapunov(x)) < 1e-3 * np.nanmax(np.abs([*map(self.lyapunov, near), 0]))
                else None
            )
        rate = max(abs(spectrum(self._derivatives(point)[2])).max() for point in near)
        values = spectrum(self._derivatives(x)[2])
        if (abs(values) < 1e-3 * rate).sum() > 1:
            return "bogdanov-takens"
        return "zero-hopf" if (abs(values.real) < 1e-6 * abs(values.imag)).any() else None

    def points(self, path: Path) -> list[Point]:
        kinds = [(index, self._kind_of(test, path, index)) for index, test in path.events]
        kinds += [
            (i, "bogdanov-takens")
            for i in (0, -1)
            if path.ends[i].reason is LocusLimit.ZERO_FREQUENCY
        ]
        places = [(kind, *self.split(path.points[index])) for index, kind in kinds if kind]
        return [
            Point(
                kind,
                {name: values[name] for name in self.ranges},
                dict(zip(self.model.species, state.tolist(), strict=True)),
            )
            for kind, state, values in places
        ]


def _starts(
    model: Model, ranges: Mapping[str, tuple[float, float]], notes: list[str]
) -> list[Point]:
    """The folds and Hopf points on some lines across the plane, and near its edges."""
    found = []
    for along, other in (list(ranges), list(ranges)[::-1]):
        low, high = ranges[other]
        for value in [
            model.parameters[other],
            *(low + (high - low) * np.array([1e-3, 0.31, 0.64, 0.999])),
        ]:
            if low < value < high:
                problem = Continuation(
                    model.with_parameters(**{other: value}), along, ranges[along]
                )
                for point in bifurcations(problem, problem.branches()):
                    values = {**point.parameters, other: value}
                    found.append(
                        Point(point.kind, {name: values[name] for name in ranges}, point.state)
                    )
                notes += [] if problem.exhaustive else [SEARCHED]
    return [point for point in found if point.kind in ("fold", "hopf")]


def bifurcation_curves(model: Model | str, ranges: Mapping[str, Sequence[float] | str]) -> Loci:
    """Follow folds and Hopf points through two parameters, as in {"Q": (0.3, 0.5), "S": (0, 0.3)}.

    Cusp, Bogdanov–Takens, generalised Hopf and zero-Hopf points are located on the way.
    """
    model, spans = as_model(model).plane(ranges)
    curves, points, notes = [], [], list[str]()
    traced: list[tuple[_Problem, np.ndarray]] = []
    for start in _starts(model, spans, notes):
        problem = _Problem(model, spans, start)
        x = np.append(start.vector[problem.present], list(start.parameters.values()))
        alike = (
            line
            for other, line in traced
            if (other.kind, other.names) == (start.kind, problem.names)
        )
        if any(passes_through(problem.curve, line, x) for line in alike):
            continue
        path = follow(problem.curve, x)
        if len(line := np.array(path.points)) > 1:
            traced.append((problem, line))
            states = [problem.split(x)[0] for x in line]
            coefficients = [*map(problem.lyapunov, line)]
            curves.append(
                Locus(start.kind, line[:, -2:], np.array(states), np.array(coefficients), path.ends)
            )
            points += problem.points(path)
    widths = [high - low for low, high in spans.values()]
    scale = np.max(
        [np.full(len(model.species), 1e-300), *(abs(c.states).max(axis=0) for c in curves)], axis=0
    )
    return Loci(model, spans, curves, unique(points, widths, scale), list(dict.fromkeys(notes)))

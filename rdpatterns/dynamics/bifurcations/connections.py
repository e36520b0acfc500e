"""Parameter values at which two saddles in the plane are connected, or one to itself.

Sections are laid across each stable manifold. The signed distance at which an unstable manifold
crosses them vanishes at a connection. The section with the least distance counts: elsewhere, in a
slow-fast system, the distance can swing from one extreme to the other within round-off.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from ...analysis.branches import Continuation
from ...analysis.equilibria import examine, searched
from ...display import Block, Printable, Table, show
from ...errors import Error
from ...model.model import Model, as_model
from ...storage.record import Record, describe
from ..manifolds import departures
from ..orbits import Flow, crossing, scales
from .diagram import points_on

if TYPE_CHECKING:
    import xarray as xr

_SAMPLES = 11
_SECTIONS, _SPACING = 14, 0.12
_Arm = tuple[int, int]  # a saddle, and the sign of its eigenvector


@dataclass(frozen=True)
class Connection:
    """A "homoclinic" or "heteroclinic" orbit from the saddle `source` to the saddle `target`."""

    kind: str
    value: float
    source: dict[str, float]
    target: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


class Connections(Printable, list[Connection]):
    def __init__(
        self, items: Iterable[Connection], model: Model, parameter: str, notes: Sequence[str] = ()
    ) -> None:
        super().__init__(items)
        self.model, self.parameter, self.notes = model, parameter, list(notes)

    def blocks(self) -> list[Block]:
        rows = [[c.kind, show(c.value, 11), show(c.source, 7), show(c.target, 7)] for c in self]
        header = ["connection", self.parameter, "from", "to"]
        return [
            Table(header, rows) if rows else "No connection of saddles was found in this range.",
            *self.notes,
        ]

    def to_dataset(self) -> xr.Dataset:
        record = Record({**describe(self.model), "parameter": self.parameter})
        record.attrs["notes"] = "\n".join(self.notes)
        record.add("kind", ("connection",), np.array([c.kind for c in self], str))
        record.add("value", ("connection",), np.array([c.value for c in self], float))
        for end in ("source", "target"):
            record.add_states(
                "connection", self.model.species, [getattr(c, end) for c in self], end
            )
        return record.to_dataset()


class _Skeleton:
    """The saddles at one parameter value. `like` is another, to orient their eigenvectors by."""

    def __init__(self, model: Model, like: _Skeleton | None) -> None:
        self.equilibria = [examine(model, root) for root in searched(model)]
        saddles = [e for e in self.equilibria if e.kind == "saddle"]
        self.saddles = sorted(saddles, key=lambda e: (*(e.vector != 0), *e.vector))
        self.flow: Flow = Flow(model, like.flow.scale if like else scales(model, self.equilibria))
        self.arms: dict[int, dict[_Arm, np.ndarray]] = {1: {}, -1: {}}
        for direction, (i, saddle) in itertools.product((1, -1), enumerate(self.saddles)):
            for step in departures(self.flow, saddle, direction):
                # One that runs along an invariant axis connects whatever the parameter is.
                if not (self.flow.multiplicative & (saddle.vector + step == 0)).any():
                    known = like.arms[direction] if like else self.arms[direction]
                    guide = next((sign * s for (j, sign), s in known.items() if j == i), step)
                    self.arms[direction][i, int(np.sign(step @ (guide / self.flow.scale**2)))] = (
                        step
                    )

    def _sections(self, arm: _Arm) -> Iterator[np.ndarray]:
        """Points along a stable manifold: one near its saddle, then evenly spaced ones."""
        saddle, flow = self.saddles[arm[0]], self.flow
        gaps = (
            abs((e.vector - saddle.vector) / flow.scale).max()
            for e in self.equilibria
            if e is not saddle
        )
        last, remaining = saddle.vector + self.arms[-1][arm], 0.25 * min([0.5, *gaps])
        for solver in itertools.islice(flow.steps(last, -flow.horizon(), 1e-12), 3000):
            remaining -= math.hypot(*((solver.y - last) / flow.scale))
            last = solver.y.copy()
            if remaining < 0:
                remaining = _SPACING
                yield last

    @functools.cached_property
    def sections(self) -> list[tuple[_Arm, np.ndarray]]:
        arms = ((arm, itertools.islice(self._sections(arm), _SECTIONS)) for arm in self.arms[-1])
        return [(arm, point) for arm, points in arms for point in points]

    def splits(self, arm: _Arm) -> dict[_Arm, float]:
        """By how much one unstable manifold misses each stable one, to the left or the right."""
        flow, result = self.flow, dict[_Arm, float]()
        if arm not in self.arms[1] or not self.sections:
            return result
        points = np.array([point for _, point in self.sections])
        headings = flow.model.kinetics.rates(points, flow.model.parameters) / flow.scale
        headings /= np.hypot(*headings.T)[:, None]
        antisaddles = np.reshape([e.vector for e in self.equilibria if e.kind != "saddle"], (-1, 2))

        def height(i: int, state: np.ndarray) -> float:
            return (state - points[i]) / flow.scale @ headings[i]

        steps = flow.steps(self.saddles[arm[0]].vector + self.arms[1][arm], flow.horizon(), 1e-12)
        before, passes = np.ones(len(points)), np.zeros(len(points))
        for count, solver in enumerate(itertools.islice(steps, 8000)):
            heights = ((solver.y - points) / flow.scale * headings).sum(axis=1)
            for i in np.flatnonzero((before < 0) & (heights >= 0)).tolist():
                x, y = (crossing(solver, functools.partial(height, i))[1] - points[i]) / flow.scale
                split, target = headings[i, 0] * y - headings[i, 1] * x, self.sections[i][0]
                result[target] = min(result.get(target, math.inf), split, key=abs)
                passes[i] += 1
            before = heights
            if count % 25 == 0 and (
                passes.max() > 2 or (abs(antisaddles - solver.y) < 1e-5 * flow.scale).all(1).any()
            ):
                break
        return result


def _between(problem: Continuation, low: float, high: float, notes: list[str]) -> list[Connection]:
    """The connections in a range over which the same saddles persist. Doubts go to `notes`."""

    def model_at(value: float) -> Model:
        return problem.model.with_parameters(**{problem.parameter: value})

    middle = _Skeleton(model_at((low + high) / 2), None)
    skeleton = functools.cache(lambda value: _Skeleton(model_at(value), middle))
    splits = functools.cache(lambda value, arm: skeleton(value).splits(arm))

    def split(value: float, source: _Arm, target: _Arm) -> float:
        alike = len(skeleton(value).saddles) == len(middle.saddles)
        return splits(value, source).get(target, math.nan) if alike else math.nan

    shares = np.clip((1 - np.cos(np.linspace(0, np.pi, _SAMPLES))) / 2, 1e-5, 1 - 1e-5)
    found = []
    for pair in itertools.product(middle.arms[1], middle.arms[-1]):
        values = (low + (high - low) * shares).tolist()
        for a, b in itertools.pairwise(values[:]):
            # Past a connection the manifold may miss the section altogether.
            for _ in range(4 * (math.isnan(split(a, *pair)) != math.isnan(split(b, *pair)))):
                values.append(centre := (a + b) / 2)
                same = math.isnan(split(centre, *pair)) == math.isnan(split(a, *pair))
                a, b = (centre, b) if same else (a, centre)
        for a, b in itertools.pairwise(
            v for v in sorted(values) if not math.isnan(split(v, *pair))
        ):
            if split(a, *pair) * split(b, *pair) < 0:
                try:
                    value = brentq(split, a, b, pair, xtol=1e-12 * (high - low), maxiter=20)
                except (ValueError, RuntimeError):
                    value = math.nan
                if not math.isnan(value) and abs(split(value, *pair)) < 1e-7:
                    source, target = (skeleton(value).saddles[i] for i, _ in pair)
                    kind = "homoclinic" if source is target else "heteroclinic"
                    found.append(Connection(kind, value, source.state, target.state))
                else:
                    notes.append(
                        f"An unstable manifold changes sides of a stable one for {a:.7g} ≤ "
                        f"{problem.parameter} ≤ {b:.7g}, but no connection could be located there. "
                        "There may be one, or the distance between the two may jump."
                    )
    return found


def connections(model: Model | str, parameter: str, span: Sequence[float] | str) -> Connections:
    """Find the homoclinic and heteroclinic orbits of hyperbolic saddles along one parameter."""
    problem = Continuation(as_model(model), parameter, span)
    if problem.size != 2:
        raise Error(
            "Connections are found for two species. With more, continue the cycles to their end."
        )
    points = (point for branch in problem.branches() for point in points_on(problem, branch))
    cuts = sorted(
        {problem.low, problem.high, *(p.value for p in points if p.kind in ("fold", "branch"))}
    )
    width = problem.high - problem.low
    pieces = (piece for piece in itertools.pairwise(cuts) if piece[1] - piece[0] > 1e-7 * width)
    notes = list(problem.notes)
    found = [connection for piece in pieces for connection in _between(problem, *piece, notes)]
    found.sort(key=lambda c: c.value)
    return Connections(found, problem.model, problem.parameter, list(dict.fromkeys(notes)))

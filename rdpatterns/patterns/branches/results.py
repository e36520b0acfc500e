"""A diagram of steady patterns: its branches, and the points on them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from ...display import Block, Drawable, Printable, Table, show
from ...errors import Error
from ...formulas.parser import constant
from ...model.model import Model
from ...numerics.ends import End
from ..steady.naming import name_of, peaks, peaks_in_words
from ..steady.pattern import SteadyPattern, run_from, steady_pattern
from ..steady.setting import steady_work
from .nodes import BRANCH, HOPF, Node, Trace, arc_between
from .stored import dataset_of
from .tracing import Tracer

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False)
class PatternPoint(Printable):
    """A steady state on the branch with the index `branch`."""

    _tracer: Tracer
    _node: Node
    branch: int

    @property
    def kind(self) -> str:
        """One of "fold", "branch" and "hopf", or else "regular"."""
        return self._node.kind or "regular"

    @property
    def value(self) -> float:
        """That of the parameter."""
        return self._node.value

    @property
    def multiplicity(self) -> int:
        """How many real eigenvalues, or complex pairs, cross zero here."""
        return self._node.multiplicity

    @property
    def frequency(self) -> float | None:
        """The angular frequency, at a Hopf point."""
        return self._node.frequency if self.kind == HOPF else None

    @property
    def eigenvalues(self) -> np.ndarray:
        """The leading ones that no symmetry makes zero. `pattern()` gives them more digits."""
        return self._node.eigenvalues

    @property
    def unstable(self) -> int:
        """How many modes grow, apart from any that cross here."""
        return self._node.unstable

    @property
    def stable(self) -> bool:
        return not self.unstable

    @functools.cached_property
    def model(self) -> Model:
        """With the parameter at this value."""
        return self._tracer.setting.model.with_parameters(**{self._tracer.parameter: self.value})

    @functools.cached_property
    def fields(self) -> xr.Dataset:
        """One variable for each species."""
        with steady_work():
            state = self._tracer.problem.fields(self._node.x)
        return self._tracer.setting.dataset(state, self.model)

    @functools.cached_property
    def resolved(self) -> bool:
        """Whether the cells are fine enough. If not, a special point may be of their making."""
        with steady_work():
            return not self._tracer.setting.resolution_note(
                self._tracer.problem.fields(self._node.x)
            )

    def pattern(self, eigenvalues: int = 6) -> SteadyPattern:
        """The same state, with its modes."""
        own = self._tracer.setting
        options = {"eigenvalues": eigenvalues, "method": own.method, "at": own.middle.at}
        return steady_pattern(self.model, own.box, self.fields, **options)

    def simulate(self, end: float | None = None, **options: Any) -> xr.Dataset:
        """A run from this state and this value, with any keywords of `rd.simulate`."""
        return run_from(self._tracer.setting, self.model, self.fields, end, options)

    def row(self) -> list[Any]:
        remarks = [f"multiplicity {self.multiplicity}"] * (self.multiplicity > 1)
        remarks += [f"frequency {self.frequency:.6g}"] if self.frequency else []
        remarks += ["under-resolved"] * (not self.resolved)
        return [self.kind, show(self.value, 8), self.branch, self.unstable, ", ".join(remarks)]

    def blocks(self) -> list[Block]:
        return [
            Table(["kind", self._tracer.parameter, "branch", "unstable modes", ""], [self.row()])
        ]

    def to_dict(self) -> dict[str, Any]:
        keys = ("kind", "value", "branch", "multiplicity", "frequency", "unstable", "resolved")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True, repr=False, eq=False)
class PatternBranch(Printable):
    """A curve of steady states. `branch[i]` is a `PatternPoint`."""

    _tracer: Tracer
    _trace: Trace
    index: int

    def __len__(self) -> int:
        return len(self._trace.nodes)

    def __getitem__(self, i: int) -> PatternPoint:
        return PatternPoint(self._tracer, self._trace.nodes[i], self.index)

    @property
    def values(self) -> np.ndarray:
        """Of the parameter, at each point."""
        return np.array([node.value for node in self._trace.nodes])

    @property
    def unstable(self) -> np.ndarray:
        """At each point, how many modes grow."""
        return np.array([node.unstable for node in self._trace.nodes])

    @property
    def ends(self) -> tuple[End, End]:
        """Why it starts, and why it stops, in words."""
        return self._trace.ends[0], self._trace.ends[1]

    @property
    def points(self) -> list[PatternPoint]:
        """Its folds, branch points and Hopf points."""
        return [self[i] for i, node in enumerate(self._trace.nodes) if node.kind]

    @property
    def stable_ranges(self) -> list[tuple[float, float]]:
        """The parameter's range over each stretch that is stable."""
        values, stable = self.values, self._trace.stable()
        edges = np.flatnonzero(np.diff(stable, prepend=False, append=False)).reshape(-1, 2)
        return [(float(values[a : b + 1].min()), float(values[a : b + 1].max())) for a, b in edges]

    @functools.cached_property
    def pattern(self) -> str:
        """What the first species looks like, where the branch is stable if it ever is."""
        regular = [node for node in self._trace.nodes if not node.kind] or self._trace.nodes
        nodes = [node for node in regular if not node.unstable] or regular
        setting, problem = self._tracer.setting, self._tracer.problem
        with steady_work():
            word = name_of(setting, problem.fields(nodes[len(nodes) // 2].x))
            if word == "uniform" or setting.box.dims != ("x",):
                return word
            return peaks_in_words(peaks(setting, problem.fields(node.x)[0]) for node in nodes)

    def row(self) -> list[Any]:
        ranges = [f"{a:.5g} to {b:.5g}" for a, b in self.stable_ranges]
        stable = ", ".join(ranges[:3]) + f" and {len(ranges) - 3} more" * (len(ranges) > 3)
        return [self.index, self.pattern, stable or "nowhere", "; ".join(dict.fromkeys(self.ends))]

    def blocks(self) -> list[Block]:
        return [Table(["branch", "pattern", "stable", "ends"], [self.row()])]

    def to_dict(self) -> dict[str, Any]:
        keys = ("pattern", "stable_ranges", "ends", "values", "unstable")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True, repr=False, eq=False)
class PatternDiagram(Drawable):
    """The branches of steady states along one parameter."""

    drawn_by = "plot_patterns"

    _tracer: Tracer
    notes: tuple[str, ...]
    interrupted: bool = False

    @property
    def model(self) -> Model:
        return self._tracer.setting.model

    @property
    def parameter(self) -> str:
        return self._tracer.parameter

    @property
    def span(self) -> tuple[float, float]:
        return self._tracer.span

    @functools.cached_property
    def branches(self) -> list[PatternBranch]:
        return [PatternBranch(self._tracer, t, i) for i, t in enumerate(self._tracer.traces)]

    @functools.cached_property
    def points(self) -> list[PatternPoint]:
        """The special points, branch by branch. One that several share is listed with the first."""
        found, same = list[PatternPoint](), self._tracer.likeness.same
        for point in (point for branch in self.branches for point in branch.points):
            shared = (p for p in found if p.kind == point.kind == BRANCH)
            if not any(same(point._node, other._node) for other in shared):
                found.append(point)
        return found

    @property
    def complete(self) -> bool:
        """Whether each branch was followed to an end of its own, or of the range."""
        ends = (end for branch in self.branches for end in branch.ends)
        return not self.interrupted and all(end.reason.natural for end in ends)

    def at(self, value: float) -> list[PatternPoint]:
        """The states of all branches at one value of the parameter, the stable ones first."""
        value, tracer, found = constant(value, "value"), self._tracer, list[PatternPoint]()
        if not self.span[0] <= value <= self.span[1]:
            raise Error(
                f"The diagram goes from {self.span[0]:g} to {self.span[1]:g}, not to {value:g}."
            )
        near = 1e-7 * tracer.problem.unit
        with steady_work():
            for i, trace in enumerate(tracer.traces):
                nodes = [node for node in trace.nodes if abs(node.value - value) <= near]
                for a, b in pairwise(trace.nodes):
                    if min(a.value, b.value) + near < value < max(a.value, b.value) - near:
                        arc = arc_between(tracer.curve, a, b, 5)
                        s = brentq(lambda s, arc=arc: arc.at(s)[0][-1] - value, -1, 1, xtol=1e-14)
                        nodes.append(tracer.node_at(*arc.at(s)))
                found += [PatternPoint(tracer, node, i) for node in nodes]
        return sorted(found, key=lambda point: point.unstable)

    def blocks(self) -> list[Block]:
        low, high = self.span
        head = (
            f"Steady states for {self.parameter} from {low:g} to {high:g}, on "
            f"{self._tracer.setting.box}."
        )
        branches = Table(["branch", "pattern", "stable", "ends"], [b.row() for b in self.branches])
        points = Table(
            ["kind", self.parameter, "branch", "unstable modes", ""], [p.row() for p in self.points]
        )
        return [
            head,
            branches,
            points if self.points else "No special point was found.",
            *self.notes,
        ]

    def to_dict(self) -> dict[str, Any]:
        keys = ("parameter", "span", "branches", "points", "complete", "notes")
        return {key: getattr(self, key) for key in keys}

    def to_dataset(self) -> xr.Dataset:
        """All points along `point`, each with its fields. `branch` tells which it lies on."""
        names = [branch.pattern for branch in self.branches]
        with steady_work():
            return dataset_of(self._tracer, names, self.notes, self.complete)

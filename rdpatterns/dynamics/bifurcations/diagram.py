"""One-parameter bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.branches import Branch, Continuation, Limit, stop_notes
from ...analysis.indicators import Indicator
from ...analysis.linear.regimes import VERDICTS, regimes, regimes_at
from ...analysis.onsets import Onsets, onsets_on
from ...display import Block, Drawable, Table, show
from ...model.model import Model, as_model
from ...numerics.ends import End
from ...storage.record import Record, describe
from ..periodic.cycle_branches import CycleBranch, CycleLimit, branch_from_hopf, branches_through
from ..periodic.results import Cycle
from ..points import CONVENTION, Point, coincide, critical_pair, lyapunov, unique

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class EquilibriumBranch:
    """A curve of equilibria.

    Attributes:
        values, states: The parameter, and the states shaped (points, species).
        stable: Per point, whether it is stable without diffusion.
        verdicts: Per point, the verdict with diffusion, or "" where there is no Jacobian.
        stretches: The same for the stretch between each point and the next.
        ends: Why it stops on either side.
    """

    values: np.ndarray
    states: np.ndarray
    stable: np.ndarray
    verdicts: np.ndarray
    stretches: np.ndarray
    ends: tuple[End, End]


def point_table(points: Sequence[Point], names: Sequence[str]) -> list[Block]:
    if not points:
        return ["No bifurcation was found in this range."]
    rows = [
        [
            p.kind,
            *p.parameters.values(),
            show(p.state, 7),
            *(show(x, 7) for x in (p.lyapunov, p.frequency, p.period)),
        ]
        for p in points
    ]
    header = ["point", *names, "state", "l1", "frequency", "period"]
    used = [
        i for i, column in enumerate(zip(*rows, strict=True)) if any(cell != "" for cell in column)
    ]
    table = Table([header[i] for i in used], [[row[i] for i in used] for row in rows])
    return [table, CONVENTION] if any(p.lyapunov is not None for p in points) else [table]


def add_points(record: Record, points: Sequence[Point], names: Sequence[str], model: Model) -> None:
    record.add("point_kind", ("point",), np.array([p.kind for p in points], str))
    for name in names:
        record.add(
            f"point_{name}", ("point",), np.array([p.parameters[name] for p in points], float)
        )
    for key in ("lyapunov", "frequency", "period"):
        record.add(key, ("point",), np.array([getattr(p, key) for p in points], float))
    record.add_states("point", model.species, [p.state for p in points])
    record.attrs["lyapunov_convention"] = CONVENTION


def add_curves(record: Record, prefix: str, curves: Sequence[dict[str, Any]]) -> None:
    """Lay curves end to end along one dimension, with the number of each beside its points."""
    dim = f"{prefix}_step"
    lengths = [len(next(iter(curve.values()))) for curve in curves]
    record.add(f"{prefix}_number", (dim,), np.repeat(np.arange(len(curves)), lengths))
    for key in curves[0] if curves else ():
        data = np.concatenate([curve[key] for curve in curves])
        record.add(f"{prefix}_{key}", (dim, "species")[: data.ndim], data)


@dataclass(frozen=True, repr=False)
class Diagram(Drawable):
    """The branches of a model along one parameter, and their special `points`."""

    drawn_by = "plot_diagram"

    model: Model
    parameter: str
    span: tuple[float, float]
    branches: list[EquilibriumBranch]
    points: list[Point]
    onsets: Onsets
    cycles: Sequence[CycleBranch] = ()

    def unfinished(self) -> list[str]:
        """A line for each branch that stops for another reason than reaching its natural end."""
        ends = ((b.values[i], b.ends[i]) for b in self.branches for i in (0, -1))
        last = ((branch.values[-1], branch.end) for branch in self.cycles)
        return [
            *stop_notes("equilibria", self.parameter, ends),
            *stop_notes("cycles", self.parameter, last),
        ]

    @property
    def notes(self) -> list[str]:
        """Wherever the search gave up or may have missed something, `unfinished` included."""
        missed = (note for branch in self.cycles for note in branch.notes)
        return list(dict.fromkeys([*self.onsets.notes, *self.unfinished(), *missed]))

    def blocks(self) -> list[Block]:
        count = f"{len(self.branches)} of equilibria"
        count += f" and {len(self.cycles)} of cycles" * bool(self.cycles)
        head = f"Branches for {self.span[0]:g} ≤ {self.parameter} ≤ {self.span[1]:g}: {count}."
        spatial = self.onsets.blocks()[:1] if self.onsets else []
        return [head, *point_table(self.points, [self.parameter]), *spatial, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        keys = ("parameter", "span", "points", "notes")
        more = {"onsets": list(self.onsets), "unfinished": self.unfinished()}
        return {**{key: getattr(self, key) for key in keys}, **more}

    def to_dataset(self) -> xr.Dataset:
        attrs = {"parameter": self.parameter, "unfinished": "\n".join(self.unfinished())}
        record = Record({**describe(self.model), **attrs, "notes": "\n".join(self.notes)})
        add_points(record, self.points, [self.parameter], self.model)
        curves: list[dict[str, Any]] = [
            {"value": b.values, "state": b.states, "stable": b.stable, "verdict": b.verdicts}
            for b in self.branches
        ]
        add_curves(record, "branch", curves)
        curves = [
            {
                "value": branch.values,
                "period": [cycle.period for cycle in branch.cycles],
                "stable": [cycle.stable for cycle in branch.cycles],
                "min": [cycle.states.min(axis=0) for cycle in branch.cycles],
                "max": [cycle.states.max(axis=0) for cycle in branch.cycles],
            }
            for branch in self.cycles
        ]
        add_curves(record, "cycle", curves)
        return record.to_dataset()


def points_on(problem: Continuation, branch: Branch) -> list[Point]:
    """The bifurcations that the zeros of a branch's test functions stand for."""
    found = []
    for index, test in branch.events:
        state, value = branch.states[index], float(branch.values[index])
        point = Point(
            "fold" if test is Indicator.FOLD else "branch",
            {problem.parameter: value},
            dict(zip(problem.model.species, state.tolist(), strict=True)),
        )
        if test in (Indicator.FOLD, Indicator.BRANCH, Indicator.INVASION):
            found.append(point)
        elif test is Indicator.PAIR:
            first, second = critical_pair(problem.jacobian(state, value))
            if abs(first + second) > 1e-6 * abs(first):  # a jump, where an eigenvalue passes zero
                continue
            if frequency := abs(first.imag):
                coefficient = lyapunov(problem.kinetics, state, problem.values(value), frequency)
                found.append(replace(point, kind="hopf", lyapunov=coefficient, frequency=frequency))
            elif first:
                found.append(replace(point, kind="neutral-saddle"))
    return found


def _typical_state(problem: Continuation, branches: list[Branch]) -> np.ndarray:
    sizes = [np.median(abs(branch.states), axis=0) for branch in branches]
    scale = np.max([np.zeros(problem.size), *sizes], axis=0)
    return np.where(scale > 0, scale, scale.max() or 1)


def bifurcations(problem: Continuation, branches: list[Branch]) -> list[Point]:
    """The special points of all branches, each once."""
    sizes = [problem.high - problem.low], _typical_state(problem, branches)
    points = unique([point for branch in branches for point in points_on(problem, branch)], *sizes)
    # The side branch of a pitchfork turns at the branch point, which is no fold.
    crossings = [point for point in points if point.kind == "branch"]
    return [
        p for p in points if p.kind != "fold" or not any(coincide(p, c, *sizes) for c in crossings)
    ]


def _with_onsets(problem: Continuation, branch: Branch, onsets: Onsets) -> Branch:
    """With a point at each onset that was found apart from its events, where a stretch must end."""
    for onset in onsets if problem.general else ():
        state, values = np.array([*onset.state.values()]), branch.values
        low, high = (f(branch.states[:-1], branch.states[1:]) for f in (np.minimum, np.maximum))
        slack = (high - low) + 0.01 * (abs(low) + abs(high))
        near = ((low - slack <= state) & (state <= high + slack)).all(1)
        for i in np.flatnonzero(near & np.diff(values > onset.value))[:1] + 1:
            events = [(j + int(j >= i), test) for j, test in branch.events]
            branch = Branch(
                np.insert(values, i, onset.value),
                np.insert(branch.states, i, state, axis=0),
                [*events, (int(i), Indicator(onset.kind))],
                branch.ends,
            )
    return branch


def _described(problem: Continuation, branch: Branch) -> EquilibriumBranch:
    values, kinetics = {**problem.values(0), problem.parameter: branch.values}, problem.kinetics
    at_points = regimes_at(problem.model, branch.states, values, bands=False)
    names, special = np.array([*VERDICTS, ""]), np.zeros(len(branch.values), bool)
    special[[index for index, _ in branch.events]] = True
    special[[0, -1]] |= [end.reason is Limit.VANISHES for end in branch.ends]
    # A stretch takes after whichever of its ends is no threshold, or else after its middle.
    ends = np.arange(len(special) - 1) + special[:-1]
    both = special[:-1] & special[1:]
    if problem.general:
        places = np.where(both, np.arange(len(ends)) + 0.5, ends)
        points = np.reshape([problem.between(branch, i) for i in places], (-1, problem.size + 1))
        varied = {**values, problem.parameter: points[:, -1]}
        between = regimes_at(problem.model, points[:, :-1], varied, bands=False)
    else:
        jacobians = kinetics.jacobian(branch.states, values)
        diffusion = problem.model.diffusion_matrix(branch.states, values)
        mixed = [
            np.where(both[:, None, None], (m[:-1] + m[1:]) / 2, m[ends])
            for m in (jacobians, diffusion)
        ]
        between = regimes(*mixed)
    neutral = (between.eigenvalues.real == 0).any(-1)
    stable = at_points.eigenvalues.real.max(axis=-1) < 0
    stretches = np.where(neutral, "", names[between.verdict])
    return EquilibriumBranch(
        branch.values, branch.states, stable, names[at_points.verdict], stretches, branch.ends
    )


def _cycle_branches(diagram: Diagram, scale: np.ndarray) -> list[CycleBranch]:
    waiting, branches = [point for point in diagram.points if point.kind == "hopf"], []
    while waiting:
        branches.append(
            branch := branch_from_hopf(diagram.model, waiting.pop(0), *diagram.span, scale)
        )
        if branch.end.reason is CycleLimit.HOPF and waiting:
            # That one would give the same branch again.
            centre, width = branch.cycles[-1].states.mean(axis=0), np.ptp(diagram.span)
            gaps = [
                abs(p.value - branch.values[-1]) / width + abs((p.vector - centre) / scale).max()
                for p in waiting
            ]
            if min(gaps) < 0.02:
                waiting.pop(int(np.argmin(gaps)))
    return branches


def continue_equilibria(
    model: Model | str, parameter: str, span: Sequence[float] | str, *, cycles: bool | Cycle = False
) -> Diagram:
    """Follow all equilibria through a range of one parameter, and locate their bifurcations.

    Args:
        model: The model.
        parameter: The name of a parameter, or "diffusion.u" for the diffusivity of u.
        span: Its lowest and highest value.
        cycles: True to follow the cycles from every Hopf point too. Or one cycle from
            `limit_cycles`, to follow that.
    """
    problem = Continuation(as_model(model), parameter, span)
    branches, widths = problem.branches(), [problem.high - problem.low]
    points, scale = bifurcations(problem, branches), _typical_state(problem, branches)
    onsets = onsets_on(problem, branches, hopf=False)
    limits = problem.low, problem.high
    diagram = Diagram(
        problem.model,
        problem.parameter,
        limits,
        [_described(problem, _with_onsets(problem, b, onsets)) for b in branches],
        points,
        onsets,
    )
    if cycles is False:
        return diagram
    if isinstance(cycles, Cycle):
        loops = branches_through(problem.model, problem.parameter, cycles, *limits)
    else:
        loops = _cycle_branches(diagram, scale)
    more = [point for branch in loops for point in branch.points]
    return replace(diagram, cycles=loops, points=unique([*points, *more], widths, scale))


def continue_cycles(model: Model | str, parameter: str, span: Sequence[float] | str) -> Diagram:
    """`continue_equilibria`, with the cycles from every Hopf point."""
    return continue_equilibria(model, parameter, span, cycles=True)

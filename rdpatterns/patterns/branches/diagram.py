"""All the branches of steady patterns that can be reached from one state."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error, ResolutionWarning, no_more_keywords, whole_number
from ...formulas.parser import constant, interval
from ...model.model import Model
from ...notes import Note, collecting, tell
from ...numerics.ends import End, Stop
from ...space.box import Region
from ...storage.paths import PathLike, check_output, locked
from ...storage.results import open_result, save_netcdf
from ..steady.pattern import PINNED, UNSURE, is_uniform, may_be_pinned, settled
from ..steady.setting import setting_of, steady_model, steady_work
from .events import MOST_UNSTABLE
from .nodes import Ending, Node, Trace
from .results import PatternDiagram
from .stored import check_names, traces_in
from .tracing import Tracer

_SAVE_EVERY = 20.0  # seconds


def _first_node(tracer: Tracer) -> Node:
    """A start on a special point or on an end of the range is moved a little inwards."""
    problem, curve, (low, high) = tracer.problem, tracer.curve, tracer.span
    x = settled(tracer.setting, problem, problem.point(tracer.setting.fields))
    inwards = problem.unit * (1 if x[-1] < (low + high) / 2 else -1)
    along = 1.0 * (np.arange(len(x)) == len(x) - 1)
    for share in (0, 1e-3, -1e-3, 1e-2):
        if low <= x[-1] + share * inwards <= high and (
            found := curve.correct(x + share * inwards * along, along)
        ):
            node = tracer.node_at(found.x, found.tangent)
            if share or not (abs(node.eigenvalues.real) < 1e-6 * abs(node.eigenvalues).max()).any():
                return node
    if not np.isfinite(tangent := curve.tangent(x)).all():
        raise Error(
            f"The steady state at {tracer.parameter} = {x[-1]:g} has no single branch through it. "
            "Start at another value."
        )
    return tracer.node_at(x, tangent)


def _search(tracer: Tracer, depth: int, most: int) -> None:
    if not tracer.traces:
        tracer.traces.append(Trace([_first_node(tracer)]))
    for trace in tuple(tracer.traces):
        trace.ends = [End(Ending.OPEN) if e.reason is Stop.STEP_LIMIT else e for e in trace.ends]
        tracer.finish(trace)
    while len(tracer.traces) < most and (waiting := tracer.waiting(depth)):
        tracer.switch(*waiting[0], most)


def _under_resolved(tracer: Tracer) -> Iterator[Note]:
    places = []
    for number, trace in enumerate(tracer.traces):
        some = trace.nodes[:: -1 - len(trace.nodes) // 40]
        if rough := [
            n.value for n in some if tracer.setting.resolution_note(tracer.problem.fields(n.x))
        ]:
            places.append(f"branch {number} from {min(rough):.4g} to {max(rough):.4g}")
    if places:
        wording = "Parts of the diagram are under-resolved: {places}. Use more cells for those."
        yield Note(wording, {"places": ", ".join(places)}, ResolutionWarning)


def _remarks(tracer: Tracer, depth: int, most: int) -> Iterator[Note]:
    """What the diagram may lack."""
    problem, nodes = tracer.problem, [node for trace in tracer.traces for node in trace.nodes]
    for number, trace in enumerate(tracer.traces):
        for end, node in zip(trace.ends, (trace.nodes[0], trace.nodes[-1]), strict=True):
            if not end.reason.natural and end.reason is not Ending.OPEN:
                facts = {
                    "number": number,
                    "name": tracer.parameter,
                    "value": node.value,
                    "end": end,
                }
                yield Note("Branch {number} is cut short at {name} = {value:.7g}: {end}.", facts)
    if depth and len(tracer.traces) >= most and (left := len(tracer.waiting(depth))):
        wording = (
            "Branch points not yet switched at: {left}. For more than {most} branches, raise "
            "'branches'."
        )
        yield Note(wording, {"left": left, "most": most})
    if depth and is_uniform(problem, nodes[0].x) and not any(node.kind for node in nodes):
        yield Note(
            "No pattern branches off the uniform state here. Try a wider range or a larger box, or "
            "start from a pattern with 'initial'."
        )
    if any(node.unstable > MOST_UNSTABLE - 4 for node in nodes):
        wording = (
            "Where some {most} modes or more grow, branch points and Hopf points are not "
            "looked for."
        )
        yield Note(wording, {"most": MOST_UNSTABLE})
    rows = zip(tracer.setting.model.species, tracer.setting.fields, strict=True)
    for i, (name, start) in enumerate(rows if (tracer.setting.fields > 0).all() else ()):
        if min(problem.raw(node.x)[i].min() for node in nodes) < -1e-2 * start.max():
            wording = (
                "{name} is negative on parts of the diagram. To end branches at zero, give the "
                "model nonnegative=True."
            )
            yield Note(wording, {"name": name})
    if problem.memory.get("unsure"):
        yield Note(f"At some points: {UNSURE}")
    yield from _under_resolved(tracer)
    for trace in tracer.traces:
        stable = [node for node in trace.nodes if not (node.unstable or node.kind)]
        if sum(may_be_pinned(tracer.setting, problem, n.x, n.growth(0)) for n in stable) > 3:
            yield Note(PINNED)


class _Keeper:
    """Saves the traces now and then, and tells of them."""

    def __init__(self, tracer: Tracer, path: Path | None, progress: bool) -> None:
        self.tracer, self.path, self.progress = tracer, path, progress
        self.saved, self.told = time.monotonic(), 0

    def __call__(self) -> None:
        traces = self.tracer.traces
        done = [
            trace for trace in traces if all(end.reason is not Ending.OPEN for end in trace.ends)
        ]
        for number in range(self.told, len(done)) if self.progress else ():
            trace = done[number]
            print(
                f"Branch {number}: {len(trace.nodes)} points; {trace.ends[1]}",
                file=sys.stderr,
                flush=True,
            )
        self.told = len(done)
        if self.path and time.monotonic() - self.saved > _SAVE_EVERY:
            save_netcdf(PatternDiagram(self.tracer, (), True).to_dataset(), self.path)
            self.saved = time.monotonic()


def continue_patterns(
    model: Model | str,
    box: Region | None,
    parameter: str,
    span: tuple[float, float] | str,
    initial: Any = None,
    *,
    depth: int | None = None,
    branches: int = 12,
    step: float = 0.08,
    steps: int = 2000,
    method: str = "auto",
    at: Any = None,
    out: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
    **unknown: Any,
) -> PatternDiagram:
    """Follow steady patterns through a parameter, with their stability and special points.

    It starts at the model's own value of the parameter, and goes both ways. After Ctrl-C it returns
    what it has, with `.interrupted` true.

    Args:
        span: The parameter's range.
        initial: A guess at the first state, as for `simulate`. By default the uniform state.
        depth: How many times in a row to switch branches. By default 2, or 0 with `initial`.
        branches: The most to follow. Those that leave the most stable points come first.
        step: The longest, as a share of the range and of the state's size.
        steps: The most in one direction of one branch.
        method, at: As for `steady_pattern`.
        out: A NetCDF file, which is kept up to date while the search goes on.
        force: Whether `out` may replace a file that exists.
        resume: Whether to go on from `out`. `depth` and `branches` may have been raised.
        progress: Whether to tell of each branch.
    """
    no_more_keywords(unknown, continue_patterns)
    depth = 2 * (initial is None) if depth is None else whole_number(depth, "depth", 0)
    most, steps = whole_number(branches, "branches", 1), whole_number(steps, "steps", 1)
    if not 0 < (step := constant(step, "step")) <= 0.5:
        raise Error(f"step is a share of the range, above 0 and at most 0.5, not {step:g}.")
    if resume and out is None:
        raise Error("resume needs the file to go on from. Give it as 'out'.")
    path = None if out is None else check_output(out, (".nc",), force or resume)
    with collecting() as notes, steady_work(), locked(path) if path else contextlib.nullcontext():
        model, name = steady_model(model, "continue_patterns").freeing(parameter)
        check_names(model.species)
        low, high = ends = interval(span, f"The range of {name}")
        if not low <= (own := model.parameters[name]) <= high:
            model = model.with_parameters(**{name: (start := min(max(own, low), high))})
            wording = "{name} = {own:g} is outside the range, so the search starts at {start:g}."
            tell(Note(wording, {"name": name, "own": own, "start": start}))
        setting = setting_of(model, box, initial, at, method)
        setting.check_varied(name, ends)
        tracer = Tracer(setting, setting.problem(name, ends), name, ends, step, steps)
        if path and resume and path.exists():
            with open_result(path) as stored:
                tracer.traces = traces_in(stored, tracer)
        tracer.tick, interrupted = _Keeper(tracer, path, progress), False
        try:
            _search(tracer, depth, most)
        except KeyboardInterrupt:
            if not tracer.traces:
                raise
            interrupted = True
            tell(Note("Interrupted. The branches so far are kept."))
        for note in _remarks(tracer, depth, most):
            tell(note)
        diagram = PatternDiagram(tracer, tuple(map(str, notes)), interrupted)
        if path:
            save_netcdf(diagram.to_dataset(), path)
    return diagram

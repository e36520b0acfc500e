"""Follow branches, and switch onto those that leave them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import brentq

from ...notes import Note, tell
from ...numerics.continuation import Step, StepControl, advance, march
from ...numerics.ends import End, Stop
from ..steady.linear import Linearised
from ..steady.newton import curve_of
from ..steady.pattern import negative_species
from ..steady.problem import Stationary
from ..steady.setting import Setting
from .events import Stretch, dipped, examined, turn_on
from .likeness import Likeness
from .nodes import BRANCH, Ending, Node, Trace, arc_between
from .switching import directions, first_step

_TURN, _SHORTEST = 0.17, 1e-7
_FINEST = 1e-3  # a step across a branch point is not shortened below this
_BEYOND = 1e-5  # of the range. A point that lies just on its end is still found
_CLEAR = 0.03  # the distance from a branch point at which a branch can be told from the others
_ROUGH = 0.6  # of a field's range, as the jump from one cell to the next


@dataclass
class Tracer:
    """`longest` is the longest step, and `steps` the most of them in one direction."""

    setting: Setting
    problem: Stationary
    parameter: str
    span: tuple[float, float]
    longest: float
    steps: int
    traces: list[Trace] = field(default_factory=list)
    #: Called whenever the traces are in a state that can be kept.
    tick: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        self.curve = curve_of(self.problem)
        self.likeness = Likeness(self.problem, self.curve)

    def distance(self, a: Node, b: Node) -> float:
        return float(np.linalg.norm((a.x - b.x) / self.problem.units(a.x)))

    def node_at(self, x: np.ndarray, tangent: np.ndarray) -> Node:
        """With its eigenvalues, and without their modes."""
        return replace(examined(self.problem, x, tangent), spectrum=None)

    def _march(self, node: Node, first: float) -> Iterator[Step | End]:
        """It steps across a corner, such as kinetics with `abs` or `max` put into a branch."""
        control = StepControl(
            first,
            _SHORTEST,
            lambda step: step.angle < 2 * _TURN,
            lambda step: min(self.longest, step.length * min(2, _TURN / max(step.angle, 1e-9))),
        )
        x, tangent, left = node.x, node.tangent, self.steps
        for _ in range(8):
            for step in march(self.curve, x, tangent, left, control):
                if isinstance(step, Step):
                    yield step
                    x, tangent, left = step.x, step.tangent, left - 1
                elif step.reason is Stop.STEP_LIMIT:
                    yield End(Stop.STEP_LIMIT, self.steps)
            bold = StepControl(accepts=lambda step: step.angle < 1.2)
            leaps = (advance(self.curve, x, tangent, length, bold) for length in (1e-4, 1e-3, 5e-3))
            if not (leap := next(filter(None, leaps), None)):
                break
            yield leap
            x, tangent = leap.x, leap.tangent
        yield End(Ending.FAILED, _SHORTEST)

    def _outside(self, value: float) -> float:
        return max(self.span[0] - value, value - self.span[1]) / self.problem.unit

    def _stepped(self, a: Node, step: Step) -> tuple[list[Node], bool]:
        """The nodes that a step adds, and whether it ends at an end of the range."""
        arc = arc_between(self.curve, a, replace(a, x=step.x, tangent=step.tangent))
        stretch, turn = Stretch(self.problem, arc, {-1.0: a}), turn_on(arc, self.problem.unit)
        if turn is not None and self._outside(arc.at(turn)[0][-1]) > _BEYOND:
            far = turn
        elif self._outside(step.x[-1]) > _BEYOND:
            far = 1.0
        else:
            b = stretch.known[1.0] = examined(self.problem, step.x, step.tangent, a)
            arrived = (
                self._outside(b.value) > -1e-7 and abs(b.value - a.value) < 1e-7 * self.problem.unit
            )
            return [*stretch.special(-1.0, 1.0, turn), b], arrived and self._outside(
                a.value
            ) < self._outside(b.value)
        near = turn if turn is not None and turn < far else -1.0

        def place(margin: float) -> float:
            def beyond(s: float) -> float:
                return self._outside(arc.at(s)[0][-1]) - margin

            return near if beyond(near) >= 0 else float(brentq(beyond, near, far, xtol=1e-13))

        last, found = place(0), stretch.special(-1.0, place(_BEYOND), turn)
        if last == -1 or (found and self._outside(found[-1].value) > -1e-7):
            return found, True
        return [*found, stretch.at(last)], True

    def _off_the_branch(self, node: Node) -> bool:
        """A step across the gap of an imperfect bifurcation shows a branch point that is none."""
        if node.kind != BRANCH or node.turns or not self.likeness.exact:
            return False
        linear = Linearised(self.problem, node.x)
        allowed = 3e-7 * linear.rates[0] * max(1, self.problem.by_species(node.x).max())
        return bool(np.linalg.norm(linear.residual) > allowed + 100 * linear.round_off.max())

    def _unconstrained(self, before: Node, node: Node) -> bool:
        """Whether a field that a constraint gives has no value, or has jumped to another."""
        if not self.problem.scheme.algebraic:
            return False
        a, b = (
            self.problem.fields(one.x).reshape(len(self.problem.scales), -1)
            for one in (before, node)
        )
        return not (
            abs(a - b).max(axis=1) <= np.maximum(abs(a).max(axis=1), self.problem.scales.max())
        ).all()

    def _rough(self, node: Node) -> bool:
        problem, setting = self.problem, self.setting
        if not setting.box.ndim:
            return False
        a, b = problem.neighbours
        rows = zip(problem.raw(node.x), problem.scales, setting.spreading, strict=True)
        fields = [(field.ravel(), size) for field, size, spreads in rows if spreads]
        return any(
            len(a) and abs(u[a] - u[b]).max() > _ROUGH * np.ptp(u[a]) + 0.05 * size
            for u, size in fields
        )

    def _halt(self, trace: Trace, before: Node) -> End | None:
        nodes, node = trace.nodes, trace.nodes[-1]
        if self._unconstrained(before, node):
            del nodes[nodes.index(before) + 1 :]
            return End(Ending.CONSTRAINT)
        if name := negative_species(self.setting, self.problem, node.x):
            index = self.setting.model.species.index(name)
            while (
                len(nodes) > 1
                and nodes[-1].kind != BRANCH
                and (
                    self.problem.raw(nodes[-1].x)[index].min() < -1e-6 * self.problem.scales[index]
                )
            ):
                nodes.pop()
            return End(Ending.NEGATIVE, name)
        if self.problem.by_species(node.x).max() > 1e6:
            while len(nodes) > 2 and self.problem.by_species(nodes[-1].x).max() > 1e3:
                nodes.pop()  # its eigenvalues are lost in round-off
            return End(Ending.UNBOUNDED)
        if self._rough(node) and not self._rough(before):
            return End(Ending.COARSE)
        if (
            not trace.depth
            and len(nodes) > 12
            and self.likeness.lies_on(nodes[0], [before, node], 0.01)
        ):
            end = min(
                nodes[nodes.index(before) :], key=lambda other: self.likeness.gap(other, nodes[0])
            )
            del nodes[nodes.index(end) :]
            nodes.append(replace(nodes[0]))
            trace.ends[0] = End(Stop.CLOSED)
            return trace.ends[0]
        return None

    def _retraces(self, trace: Trace, point: Node) -> End | None:
        """Whether all beyond a special point is known. Then that part is cut off."""
        index, node = trace.nodes.index(point), trace.nodes[-1]
        moved = self.likeness.gap(point, node)
        for number, other in enumerate(self.traces):
            if self.likeness.lies_on(
                node, other.nodes[: index + 1] if other is trace else other.nodes, moved
            ):
                del trace.nodes[index + 1 :]
                if other is not trace:
                    return End(Ending.JOINS, number)
                met = [
                    i for i, t in enumerate(self.traces) if t is not trace and self._holds(t, point)
                ]
                return (
                    End(Ending.JOINS, met[0])
                    if met
                    else End(Ending.RETURNS if point.turns else Stop.CLOSED)
                )
        return None

    def _holds(self, trace: Trace, point: Node) -> bool:
        others = (node for node in trace.nodes if node.kind == point.kind and node is not point)
        return any(self.likeness.same(node, point) for node in others)

    def extend(self, trace: Trace) -> None:
        """Go on from its last node until it ends."""
        nodes, end = trace.nodes, None
        if nodes[-1].spectrum is None:
            nodes[-1] = examined(self.problem, nodes[-1].x, nodes[-1].tangent)
        fresh = trace.depth and self.distance(nodes[0], nodes[-1]) < _CLEAR
        doubtful = nodes[:1] if fresh else []
        first = min(0.117 * self.longest, self.distance(*nodes[-2:]) if len(nodes) > 1 else 1)
        steps = self._march(nodes[-1], max(first, 1e-5))
        while end is None and isinstance(step := next(steps), Step):
            found, arrived = self._stepped(before := nodes[-1], step)
            if step.length > _FINEST and any(map(self._off_the_branch, found)):
                steps = self._march(before, step.length / 4)
                continue
            nodes += found
            side, hidden = (
                dipped(self.problem, self.curve, nodes[-3:]) if len(nodes) > 2 else (0, [])
            )
            nodes[len(nodes) - 2 + side : len(nodes) - 2 + side] = hidden
            for node in nodes[: nodes.index(before)]:
                node.spectrum = None
            met = (node for node in found if node.kind)
            doubtful += [n for n in met if n.turns or any(self._holds(t, n) for t in self.traces)]
            while (
                end is None
                and doubtful
                and (arrived or self.distance(doubtful[0], nodes[-1]) > _CLEAR)
            ):
                if (point := doubtful.pop(0)) is not nodes[-1]:
                    end = self._retraces(trace, point)
            end = end or self._halt(trace, before) or (End(Ending.RANGE) if arrived else None)
            if end is None and not doubtful and not nodes[-1].kind:
                self.tick()
        trace.ends[1] = end or step  # type: ignore[assignment]
        for node in nodes:
            node.spectrum = None

    def finish(self, trace: Trace) -> None:
        """Both ways. A branch that was known from its start is dropped."""
        if trace.ends[1].reason is Ending.OPEN:
            self.extend(trace)
        if trace.ends[0].reason is Ending.OPEN:
            trace.reverse()
            self.extend(trace)
        if not trace.depth and trace.nodes[0].value > trace.nodes[-1].value:
            trace.reverse()
        if trace.depth and len(trace.nodes) < 3:
            self.traces.remove(trace)
        for i in range(len(trace.nodes) - 1, 0, -1):  # only a regular node tells the stability
            if trace.nodes[i - 1].kind and trace.nodes[i].kind:
                arc = arc_between(self.curve, trace.nodes[i - 1], trace.nodes[i], 2)
                trace.nodes.insert(i, self.node_at(*arc.at(0)))
        self.tick()

    def waiting(self, depth: int) -> list[tuple[int, Node]]:
        """The branch points to switch at, with their branches. The most stable come first."""
        points = [(i, n) for i, t in enumerate(self.traces) for n in t.nodes if n.kind == BRANCH]
        done = [node for _, node in points if node.switched]
        found = [
            (i, node)
            for i, node in points
            if self.traces[i].depth < depth and not any(self.likeness.same(node, o) for o in done)
        ]
        return sorted(found, key=lambda pair: pair[1].unstable + 1.5 * self.traces[pair[0]].depth)

    def switch(self, number: int, point: Node, most: int) -> None:
        """Trace the branches that leave a point of a branch, until there are `most` in all."""
        firsts, tried = list[Node](), directions(self.problem, point)
        for direction in tried:
            if len(self.traces) >= most:
                return
            if not (found := first_step(self.problem, point, direction)):
                continue
            node = replace(point, x=found[0], tangent=found[1])
            twin = any(
                self.likeness.gap(node, o) < 1e-3 * self.likeness.gap(node, point) + 1e-9
                for o in firsts
            )
            firsts.append(node)
            if (
                twin
                or self._outside(node.value) > _BEYOND
                or negative_species(self.setting, self.problem, node.x)
            ):
                continue
            start = replace(point, tangent=found[1], switched=False)
            ends = [End(Ending.BORN, number), End(Ending.OPEN)]
            trace = Trace(
                [start, examined(self.problem, *found)], self.traces[number].depth + 1, ends
            )
            self.traces.append(trace)
            self.finish(trace)
        if not firsts:
            wording = (
                "No branch was found to leave the branch point at {name} = {value:.7g}. Newton's "
                "method was tried in {count} directions, at several distances."
            )
            tell(Note(wording, {"name": self.parameter, "value": point.value, "count": len(tried)}))
        point.switched = True

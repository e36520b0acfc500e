"""Look at a run now and then, and change its method if the problem has changed.

Reviews fall at set counts of steps and at the frames, so no decision depends on the wall clock.
"""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.scheme import DIFFERENCES, SPECTRAL
from ...discretize.system import Fields
from ...formulas.expression import ZERO
from ...formulas.pde.symbols import linearised
from ...notes import Note
from ..program import Program
from ..setup import selection
from ..setup.plateaus import Plateaus
from ..setup.probe import Probe
from ..setup.problem import Problem
from ..setup.selection import Needs, needs_of
from ..setup.truncation import drops_growing_waves, widened
from .loop import Clock
from .runaway import sizes

_INTERVAL, _LONGEST_INTERVAL = 32, 1024  # steps between two reviews
_FIRST_SURVEY = 256  # after this many steps, and each doubling of it, the cost is reconsidered
_STABLE = 3  # the step times the decay rate, up to which explicit kinetics are well within limits
_ROUND_OFF = (
    "{u} stays for so long on a flat stretch that is unstable that its round-off counts, and may "
    "set the time at which it leaves. Use float64 if you do not, or write the model in terms of "
    "the distance of {u} from that level."
)
_CUT_OFF = (
    "{u} invades empty space through a kernel, whose values below round-off are dropped. That "
    "slows the front by about a percent, and by far more if the kernel has a fat tail."
)


def _dispersed(program: Program, species: int) -> bool:
    """Whether a kernel brings a species to where it is absent."""
    if not (general := program.scheme.transport.general):
        return False
    absent = {general.species[species]: ZERO}
    form = linearised(general.terms[species], general.species).items()
    trees = (program.scheme.flattened(c) for (a, j), c in form if a.kernels and j == species)
    return any(program.scheme.algebra.substitute(tree, absent, ()) is not ZERO for tree in trees)


class Origin(enum.Enum):
    """From when a change applies."""

    NOW = enum.auto()
    LAST_FRAME = enum.auto()
    START = enum.auto()


class Change(NamedTuple):
    program: Program
    reason: Note | None  # None if only the modes change, which the user need not hear of
    origin: Origin


@dataclass
class Findings:
    """What the reviews so far have found. A checkpoint holds it."""

    on_cells: bool  # whether a transform is ruled out
    sizes: np.ndarray  # of each species: at the start, and at the last two of some times
    sized_at: float = 0.0  # the last of those times. Each is 1.5 times the one before, or more
    due: int = 0  # the count of steps at the next review
    survey_due: int = _FIRST_SURVEY
    surveyed_at: float = 0.0
    t: float = 0.0  # of the last review
    growth_rate: float = 0.0  # on a plateau, then
    species: int = 0  # that grows there
    amplification: float = 0.0  # the logarithm of the factor by which errors there have grown


class Supervisor:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings
        self.watch(problem.plan.system)
        first = np.tile(sizes(self.system, problem.fields), (3, 1))
        self.findings = Findings(problem.plan.on_cells, first)

    def watch(self, system: CellSystem) -> None:
        self.system, self.plateaus = system, Plateaus(system)

    def growth_step(self, program: Program, rtol: float) -> float:
        """The longest step that keeps the speed of an invasion right.

        That speed is set at the leading edge, where the values are too small to count as an error.
        The front's lag, against the variation of the field, grows as (h r)^order √(r t).
        """
        rate = self.findings.growth_rate
        allowed = rtol / math.sqrt(1 + rate * self.findings.t)
        return 2 * allowed ** (1 / program.stepper.order) / rate if rate else math.inf

    def _probe(self, fields: Fields, t: float) -> Probe:
        return Probe(self.system, fields, t, self.settings)

    def _instead(
        self, program: Program, needs: Needs, reason: Note, origin: Origin
    ) -> Change | None:
        other = selection.suited(program, needs)
        self.findings.on_cells |= needs.on_cells and origin is not Origin.NOW
        return Change(other, reason, origin) if other != program else None

    def rescue(self, program: Program, fields: Fields, t: float) -> Change | None:
        """What to do if a transform has taken a non-negative species below zero."""
        free = self.settings.stepper == "auto" and program.scheme.method == DIFFERENCES
        if not (free and program.scheme.positive) or program.local:
            return None
        needs = needs_of(self._probe(fields, t), program, on_cells=True)
        reason = Note("a species nears zero, and must stay non-negative")
        return self._instead(program, needs, reason, Origin.LAST_FRAME)

    def _watch_plateaus(self, program: Program, clock: Clock, fields: Fields) -> Change | None:
        old, found, settings = (
            self.findings,
            self.plateaus.instability(fields, clock.t),
            self.settings,
        )
        rate = min(old.growth_rate, found.growth or math.inf)
        grown, species = old.amplification + rate * (clock.t - old.t), old.species
        old.t, old.growth_rate, old.species = float(clock.t), found.growth, found.species
        old.amplification = grown if found.growth else 0.0
        if program.local:
            old.on_cells |= bool(grown > 3)
            # Only at zero can a number hold an offset however small.
            if (
                found.growth
                and not found.empty
                and grown > math.log(1e-3 / np.finfo(fields[0].dtype).eps)
            ):
                self.problem.tell(Note(_ROUND_OFF, {"u": program.scheme.kinetics.species[species]}))
        if (
            found.empty
            and grown > math.log(1e-3 / np.finfo(fields[0].dtype).eps)
            and _dispersed(program, species)
        ):
            self.problem.tell(Note(_CUT_OFF, {"u": program.scheme.kinetics.species[species]}))
        if program.local or grown < selection.harmless_growth(program, settings):
            return None
        reason = selection.plateau(program.scheme.kinetics.species[species])
        if settings.stepper != "auto" or (settings.dt and settings.method == SPECTRAL):
            self.problem.tell(selection.doubt(reason))
            return None
        needs = needs_of(self._probe(self.problem.fields, 0.0), program, True, local=True)
        if settings.method == SPECTRAL and program.stepper.leak:
            needs = needs._replace(on_cells=False, tight=True)
        return self._instead(program, needs, reason, Origin.START)

    def _widen(self, program: Program, clock: Clock, fields: Fields) -> Change | None:
        if (factor := program.scheme.truncation) == 1:
            return None
        if drops_growing_waves(factor, self._probe(fields, clock.t)):
            return Change(program.truncated(1), None, Origin.LAST_FRAME)
        wider = program.truncated(widened(program.scheme, factor))
        return Change(wider, None, Origin.NOW) if clock.cramped else None

    def _survey(self, program: Program, clock: Clock, fields: Fields, step: float) -> Change | None:
        """Whether another stepper would cost less from here on, given the mean step of late."""
        if self.settings.stepper != "auto" or not program.adaptive or program.stepper.implicit:
            return None
        probe = self._probe(fields, clock.t)
        needs = needs_of(probe, program, self.findings.on_cells, self.findings.growth_rate > 0)
        if needs.implicit:
            # With a coupled linear part, solves are too dear unless stability limits the step.
            if program.stepper.coupled and step * probe.decay < _STABLE:
                return None
            return self._instead(program, needs, selection.stiffness(probe), Origin.NOW)
        # A stepper of low order takes shorter steps than one of high order would.
        reach = step * probe.stencil_rates.max() * (10 if program.stepper.order < 4 else 1)
        # Each way there is a margin, as a change costs a compilation.
        on_cells = selection.stencil_pays(program, reach / 5 if program.local else 2 * reach)
        on_cells |= needs.on_cells and not selection.stencil_pays(program, probe.reach)
        if not (on_cells or program.local):
            return None
        needs = Needs(on_cells or self.findings.on_cells, reach=reach)
        reason = Note("that costs less at the length that the steps now have")
        return self._instead(program, needs, reason, Origin.NOW)

    def review(self, program: Program, clock: Clock, fields: Fields) -> Change | None:
        findings, tried = self.findings, int(clock.steps + clock.rejected)
        if clock.t > 1.5 * findings.sized_at:
            now = sizes(self.system, fields)
            findings.sizes, findings.sized_at = np.vstack([findings.sizes[::2], now]), clock.t
        if program.scheme.transport.noisy or (program.local and not program.adaptive):
            findings.due = np.iinfo(np.int64).max
            return None
        change = self._watch_plateaus(program, clock, fields) or self._widen(program, clock, fields)
        if tried >= findings.due:
            findings.due = tried + min(max(_INTERVAL, tried // 32), _LONGEST_INTERVAL)
        if not change and tried >= findings.survey_due:
            step = (clock.t - findings.surveyed_at) / (findings.survey_due / 2)
            findings.survey_due, findings.surveyed_at = 2 * tried, clock.t
            change = self._survey(program, clock, fields, step if step > 0 else clock.h)
        return change

    def begin_again(self, t: float) -> None:
        """Forget the plateaus, when a run goes back to an earlier time."""
        self.findings = replace(self.findings, due=0, t=t, growth_rate=0.0, amplification=0.0)

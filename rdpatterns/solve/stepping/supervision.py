"""Look at a run now and then, and change its method if the problem has changed.

Reviews fall at set counts of steps and at the frames, so no decision depends on the wall clock.
"""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...discretize.scheme import Scheme
from ...discretize.system import Fields
from ..setup.plateaus import Instability, Plateaus
from ..setup.problem import Problem
from ..setup.selection import (
    FD,
    Needs,
    Probe,
    errors_are_local,
    harmless_growth,
    plateau_advice,
    plateau_reason,
    suited,
)
from ..steppers import STEPPERS
from .loop import Clock
from .runaway import sizes

_INTERVAL, _LONGEST_INTERVAL = 32, 1024  # steps between two reviews
_FIRST_SURVEY = 1024  # after this many steps, and each doubling of it, the cost is reconsidered


class Origin(enum.Enum):
    """From when a change applies."""

    NOW = enum.auto()
    LAST_FRAME = enum.auto()
    START = enum.auto()


class Change(NamedTuple):
    scheme: Scheme
    reason: str
    origin: Origin


@dataclass
class Findings:
    """What the reviews so far have found. A checkpoint holds it."""

    sizes: np.ndarray  # of each species: at the start, and at the last two of some times
    sized_at: float = 0.0  # the last of those times. Each is 1.5 times the one before, or more
    due: int = 0  # the count of steps at the next review
    survey_due: int = _FIRST_SURVEY
    t: float = 0.0  # of the last review
    growth_rate: float = 0.0  # on a plateau, then
    species: int = 0  # that grows there
    amplification: float = 0.0  # the logarithm of the factor by which errors there have grown


class Supervisor:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings
        self.findings = Findings(np.tile(sizes(problem.fields, problem.habitat.mask), (3, 1)))
        self.plateaus = Plateaus(problem.plan.scheme, problem.plan.numbers)

    def growth_step(self, scheme: Scheme, rtol: float) -> float:
        """The longest step that keeps the speed of an invasion right.

        That speed is set at the leading edge, where the values are too small to count as an error.
        The front's lag, against the variation of the field, grows as (h r)^order √(r t).
        """
        rate, order = self.findings.growth_rate, STEPPERS[scheme.stepper].order
        allowed = rtol / math.sqrt(1 + rate * self.findings.t)
        return 2 * allowed ** (1 / order) / rate if rate else math.inf

    def _instead(self, scheme: Scheme, reason: str, origin: Origin, needs: Needs) -> Change | None:
        other = suited(scheme, needs)
        return Change(other, reason, origin) if other != scheme else None

    def _on_cells(self, scheme: Scheme, fields: Fields, t: float) -> Needs:
        probe = Probe(scheme, self.problem.plan.numbers, fields, t, self.settings.end)
        return probe.needs(scheme.adaptive)._replace(on_cells=True)

    def rescue(self, scheme: Scheme, fields: Fields, t: float) -> Change | None:
        """What to do if a transform has taken a non-negative species below zero."""
        free = self.settings.stepper == "auto" and scheme.method == FD and scheme.positive
        if not free or errors_are_local(scheme):
            return None
        reason = "a species nears zero, and must stay non-negative"
        return self._instead(scheme, reason, Origin.LAST_FRAME, self._on_cells(scheme, fields, t))

    def _watch_plateaus(self, scheme: Scheme, clock: Clock, fields: Fields) -> Change | None:
        old, found = self.findings, self.plateaus.instability(fields, float(clock.t))
        rate = min(old.growth_rate, found.growth or math.inf)
        grown = Instability(old.amplification + rate * (clock.t - old.t), old.species)
        old.t, old.growth_rate, old.species = float(clock.t), found.growth, found.species
        old.amplification = grown.growth if found.growth else 0.0
        if errors_are_local(scheme) or grown.growth < harmless_growth(scheme, self.settings):
            return None
        reason = plateau_reason(scheme.kinetics.species[grown.species])
        if self.settings.stepper != "auto" or (
            self.settings.dt and self.settings.method == "spectral"
        ):
            self.problem.tell(plateau_advice(reason))
            return None
        needs = self._on_cells(scheme, self.problem.fields, 0.0)
        if self.settings.method == "spectral" and STEPPERS[scheme.stepper].leak:
            needs = Needs(scheme.adaptive, tight=True)
        return self._instead(scheme, reason, Origin.START, needs)

    def _survey(self, scheme: Scheme, clock: Clock, fields: Fields) -> Change | None:
        """Whether another stepper would cost less from here on."""
        left, stepper = self.settings.end - clock.t, STEPPERS[scheme.stepper]
        if self.settings.stepper != "auto" or not scheme.adaptive or stepper.implicit or left <= 0:
            return None
        probe = Probe(scheme, self.problem.plan.numbers, fields, clock.t, self.settings.end)
        if reason := probe.stiffness():
            needs = Needs(True, on_cells=errors_are_local(scheme), implicit=True)
            return self._instead(scheme, reason, Origin.NOW, needs)
        reach = float(clock.h * probe.stencil_rates().max())
        # A stepper of low order takes shorter steps than one of high order would.
        reach *= 10 if stepper.order < 4 else 1
        if not errors_are_local(scheme):
            return None
        reason = "that costs less at the length that the steps now have"
        return self._instead(scheme, reason, Origin.NOW, Needs(True, on_cells=True, reach=reach))

    def review(self, scheme: Scheme, clock: Clock, fields: Fields) -> Change | None:
        findings, tried = self.findings, int(clock.steps + clock.rejected)
        if clock.t > 1.5 * findings.sized_at:
            now = sizes(fields, self.problem.habitat.mask)
            findings.sizes, findings.sized_at = np.vstack([findings.sizes[::2], now]), clock.t
        if scheme.transport.noisy or (errors_are_local(scheme) and not scheme.adaptive):
            findings.due = np.iinfo(np.int64).max
            return None
        change = self._watch_plateaus(scheme, clock, fields)
        if tried >= findings.due:
            findings.due = tried + min(max(_INTERVAL, tried // 32), _LONGEST_INTERVAL)
        if not change and tried >= findings.survey_due:
            findings.survey_due *= 2
            change = self._survey(scheme, clock, fields)
        return change

    def begin_again(self, t: float) -> None:
        """Forget the plateaus, when a run goes back to an earlier time."""
        self.findings = replace(self.findings, due=0, t=t, growth_rate=0.0, amplification=0.0)

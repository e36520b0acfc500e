"""Turing, wave and Hopf thresholds along a parameter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import Block, Printable, Table, show
from ..errors import Error
from ..model.model import Model
from ..numerics.eigenvalues import pair_sums, spectrum
from ..space.box import Region, as_region
from ..storage.record import Record, describe
from .branches import Branch, Continuation
from .equilibria import Equilibrium, read_state
from .indicators import ONSET_KINDS, Indicator, double_root_test
from .linear.growth import Growth
from .steady import steady
from .thresholds import Thresholds
from .waves.modes import on_box

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Onset:
    """A threshold of instability.

    Attributes:
        kind: "turing", "wave" or "hopf".
        value: The parameter's value there.
        k2: The critical k². It is 0 at a Hopf point, and infinite where the instability enters
            through the shortest waves. Another kind with k² = 0 enters through the longest.
        frequency: The angular frequency of the critical mode.
        state: The equilibrium.
        unstable_side: "above" or "below" the value.
        primary: Whether no other mode grows already, so that this is where stability is lost.
        wave_speed: The critical wave's phase velocity, as in `Dispersion`, or None at k = 0 or ∞.
        mode: The numbers of the critical mode, if a box was given.
    """

    kind: str
    value: float
    k2: float
    frequency: float
    state: dict[str, float]
    unstable_side: str
    primary: bool
    wave_speed: float | None = None
    mode: tuple[int, ...] | None = None

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


class Onsets(Printable, list[Onset]):
    """A list of thresholds, in order of their values. `notes` says where more may be hidden."""

    def __init__(
        self, items: Iterable[Onset], model: Model, parameter: str, notes: Sequence[str] = ()
    ) -> None:
        super().__init__(items)
        self.model, self.parameter, self.notes = model, parameter, list(notes)

    def blocks(self) -> list[Block]:
        if not self:
            verb = " was found" if self.notes else ""
            head = f"No Turing, wave or Hopf onset{verb} in this range of {self.parameter}."
            return [head, *self.notes]
        header = ["onset", self.parameter, "k²", "frequency", "unstable", "primary", "equilibrium"]
        rows: list[list[Any]] = [
            [
                o.kind,
                o.value,
                o.k2,
                show(o.frequency, 6),
                o.unstable_side,
                o.primary,
                show(o.state, 6),
            ]
            for o in self
        ]
        for place, title, cells in (
            (4, "wave speed", [show(o.wave_speed, 7) if o.wave_speed else "" for o in self]),
            (2, "mode", [f"({show(o.mode)})" if o.mode else "" for o in self]),
        ):
            for row, cell in zip([header, *rows], [title, *cells], strict=True):
                row[place:place] = [cell] * any(cells)
        return [Table(header, rows), *self.notes]

    def to_dict(self) -> dict[str, Any]:
        return {"parameter": self.parameter, "onsets": list(self), "notes": self.notes}

    def to_dataset(self) -> xr.Dataset:
        record = Record({**describe(self.model), "parameter": self.parameter})
        record.attrs["notes"] = "\n".join(self.notes)
        types = {"kind": str, "unstable_side": str, "primary": bool}
        for key in ("kind", "value", "k2", "frequency", "unstable_side", "primary", "wave_speed"):
            record.add(
                key, ("onset",), np.array([getattr(o, key) for o in self], types.get(key, float))
            )
        if self and self[0].mode:
            record.add("mode_number", ("onset", "axis"), np.array([o.mode for o in self]))
        record.add_states("onset", self.model.species, [o.state for o in self])
        return record.to_dataset()


def onset_at(problem: Continuation, branch: Branch, index: int, test: Indicator) -> Onset | None:
    """The threshold that a zero of a test function stands for, if it stands for one."""
    state, value = branch.states[index], float(branch.values[index])
    jacobian, diffusion = problem.jacobian(state, value), problem.diffusion(state, value)
    if test not in ONSET_KINDS or not np.isfinite(jacobian).all():
        return None
    k2 = 0.0 if test is Indicator.PAIR else math.inf
    if test is Indicator.TURING:
        k2 = float(double_root_test(jacobian, diffusion)[1])
    elif test is Indicator.WAVE:
        k2 = float(double_root_test(pair_sums(jacobian), pair_sums(diffusion))[1])
    if not (k2 > 0 or test is Indicator.PAIR):
        return None

    def eigenvalues(i: int) -> np.ndarray:
        point = branch.states[i], branch.values[i]
        if k2 < math.inf:
            return spectrum(problem.jacobian(*point) - k2 * problem.diffusion(*point))
        return spectrum(problem.short_waves(*point, faint=test is Indicator.FAINT_TURING))

    values, oscillating = eigenvalues(index), ONSET_KINDS[test] != "turing"
    rate = max(abs(values).max(), abs(spectrum(jacobian)).max())
    critical = values[(abs(values.real) < 1e-7 * rate) & ((values.imag != 0) == oscillating)]
    if not len(critical) or (test is not Indicator.PAIR and values.real.max() > 1e-7 * rate):
        return None
    before, after = max(index - 1, 0), min(index + 1, len(branch.values) - 1)
    ends = [(v := eigenvalues(i))[abs(v - critical[0]).argmin()].real for i in (before, after)]
    rising = (ends[1] > ends[0]) == (branch.values[after] > branch.values[before])
    growth = Growth(jacobian, diffusion, 1e-7 * rate)
    return Onset(
        kind=ONSET_KINDS[test],
        value=value,
        k2=k2,
        frequency=float(abs(critical[0].imag)),
        state=dict(zip(problem.model.species, state.tolist(), strict=True)),
        unstable_side="above" if rising else "below",
        primary=growth.fastest(growth.bands())[1] < 1e-6 * rate,
        wave_speed=float(abs(critical[0].imag) / math.sqrt(k2)) if 0 < k2 < math.inf else None,
    )


def _same(a: Onset, b: Onset, width: float) -> bool:
    first, second = (np.array([*o.state.values()]) for o in (a, b))
    return (
        (a.kind, a.mode) == (b.kind, b.mode)
        and abs(a.value - b.value) <= 1e-10 * min(width, abs(a.value) or width)
        and np.allclose([a.k2, a.frequency], [b.k2, b.frequency], 1e-6, 0)
        and np.allclose(first, second, 1e-7, 1e-14 * abs(first).max())
    )


def _by_waves(
    problem: Continuation, branch: Branch, hopf: bool, box: Region | None
) -> tuple[list[Onset], list[str]]:
    search = Thresholds(problem, branch)
    found = [
        Onset(
            c.kind,
            c.value,
            c.k**2,
            c.frequency,
            dict(zip(problem.model.species, c.state.tolist(), strict=True)),
            "above" if c.rising else "below",
            c.primary,
            c.speed,
            c.mode,
        )
        for c in search.crossings(box, hopf)
    ]
    return found, search.notes


def onsets_on(
    problem: Continuation, branches: list[Branch], hopf: bool = True, box: Region | None = None
) -> Onsets:
    """The thresholds of all branches, each once."""
    found, notes = list[Onset | None](), list(problem.notes)
    for branch in branches:
        if not (problem.general or box):
            events = (event for event in branch.events if hopf or event[1] is not Indicator.PAIR)
            found += [onset_at(problem, branch, *event) for event in events]
        elif len(branch.values) > 1:
            more, remarks = _by_waves(problem, branch, hopf, box)
            found, notes = [*found, *more], [*notes, *remarks]
    kept: list[Onset] = []
    for onset in filter(None, found):
        if not any(_same(onset, other, problem.high - problem.low) for other in kept):
            kept.append(onset)
    kept.sort(key=lambda onset: onset.value)
    return Onsets(kept, problem.model, problem.parameter, list(dict.fromkeys(notes)))


def onsets(
    model: Model | str,
    parameter: str,
    span: Sequence[float] | str,
    *,
    box: Region | None = None,
    at: Equilibrium | Mapping[str, Any] | None = None,
) -> Onsets:
    """Find where an equilibrium becomes unstable to stationary patterns, waves or oscillations.

    Every branch of equilibria is followed through the range; for a non-negative model, every
    positive one.

    Args:
        model: The model.
        parameter: The name of a parameter, or "diffusion.u" for the diffusivity of u.
        span: Its lowest and highest value.
        box: A box, for the onset of each of its modes, in place of that on an unbounded domain.
        at: A state that gives the level of each species that is conserved, as in Cahn–Hilliard.
    """
    box = None if box is None else as_region(box)
    conserved = steady(model := on_box(model, box))
    if at is not None and not conserved.levels:
        raise Error(
            "'at' sets the level of a conserved species, and this model has none that can be held. "
            "Leave it out: every branch is followed."
        )
    levels = None if at is None else read_state(model, at, "at")
    problem = Continuation(model, parameter, span, hold=True, levels=levels)
    found = onsets_on(problem, problem.branches(boundary=not model.nonnegative), box=box)
    found.notes += [conserved.remark()] if conserved.levels and at is None else []
    return found

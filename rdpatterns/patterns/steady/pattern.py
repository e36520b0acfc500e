"""One steady pattern, from a guess at it."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...display import Block, Drawable, Table, show
from ...errors import Error, no_more_keywords, whole_number
from ...model.model import Model
from ...notes import Note, collecting, tell, unheard
from ...numerics.spectra.rightmost import Goal
from ...space.box import Box, Region
from ...space.refinement import coarsened, refined
from .linear import Linearised
from .newton import Attempt, at_rest, attempts, damped
from .problem import Stationary
from .setting import Setting, setting_of, steady_model, steady_work
from .stability import Spectrum, spectrum_of, with_neutral

if TYPE_CHECKING:
    import xarray as xr

_DENSE = 1200  # unknowns, up to which the whole spectrum is found
_COARSEST = 3000  # unknowns, below which a coarser grid saves nothing
_SMOOTH = 3e-3  # of a field's variation, which may be lost on half the cells
_SLACK = 3e-6  # on a large grid, an eigenvalue's residual as a share of the slowest reaction's rate
PINNED = (
    "A leading eigenvalue is so small that the cells may have decided its sign. Repeat with more "
    "cells, to be sure of the stability."
)
UNSURE = "The search for eigenvalues did not converge, so the stability is not certain."


def is_uniform(problem: Stationary, x: np.ndarray) -> bool:
    levels = (problem.level(i) for i in np.unique(problem.owner))
    flat = sum(row * (row @ x[: problem.size]) / (row @ row) for row in levels)
    return bool(np.linalg.norm(x[: problem.size] - flat) < 1e-7)


def negative_species(setting: Setting, problem: Stationary, x: np.ndarray) -> str:
    """The first that should not be, beyond the ripples of a transform. Empty if there is none."""
    rows = zip(setting.model.species, problem.raw(x), problem.scales, strict=True)
    low = (n for n, u, size in rows if u.min() < -1e-3 * max(u.max(), 1e-3 * size))
    return next((name for name in low if name in setting.model.nonnegative), "")


def settled(setting: Setting, problem: Stationary, guess: np.ndarray) -> np.ndarray:
    """The steady state that a guess stands for. A pattern is preferred to the uniform state."""
    tried, flat = list[Attempt](), is_uniform(problem, guess)
    for attempt in attempts(problem, guess):
        tried.append(attempt)
        if not attempt.converged or negative_species(setting, problem, attempt.x):
            continue
        if flat or not is_uniform(problem, attempt.x):
            return attempt.x
        if attempt.linear and len(tried) == 1:
            break
    ways = "; ".join(map(str, tried))
    if not (found := [attempt.x for attempt in tried if attempt.converged]):
        raise Error(
            f"No steady state was found: {ways}. Give a closer guess, such as the end of a longer "
            "run. If runs keep moving, there may be no steady state near."
        )
    x = min(found, key=lambda x: bool(negative_species(setting, problem, x)))
    if name := negative_species(setting, problem, x):
        tell(Note("The only steady state found has negative values of {name}.", {"name": name}))
    else:
        tell(Note("The guess led to a uniform state. For a pattern, give one with more contrast."))
    return x


def may_be_pinned(setting: Setting, problem: Stationary, x: np.ndarray, growth: float) -> bool:
    """Whether the cells could give a mode this growth rate, by holding a sharp front in place."""
    layout = problem.scheme.layout
    if layout.nodal or layout.masked or is_uniform(problem, x):
        return False
    if not {*layout.basis.kinds} <= {"neumann", "periodic"}:  # other walls have no short series
        return False
    fields = (field for field in problem.raw(x)[setting.spreading] if np.ptp(field) > 0)
    spectra = [
        s for field in fields for s in layout.basis.spectra((field - field.mean()) / field.std())
    ]
    tail = max((s[int(0.8 * len(s)) :].sum() for s in spectra), default=0)
    return bool(abs(growth) < min(3000 * tail, 3e-3) * Linearised(problem, x).rates[0])


def travels(problem: Stationary, x: np.ndarray) -> bool:
    """Whether it moves faster than the faults of the cells could make it."""
    exact = all(motion.exact for motion in problem.motions)
    change = np.linalg.norm(problem.speeds(x) @ problem.slopes(x))
    return bool(change > (1e-7 if exact else 1e-3) * Linearised(problem, x).rates[0])


@dataclass(frozen=True, repr=False, eq=False)
class SteadyPattern(Drawable):
    """A steady state on a domain, and its stability.

    Attributes:
        eigenvalues: The leading ones, by falling real part.
        neutral: For each, the symmetry or the mass that makes it zero, or else "".
        unstable: How many of the others grow. It is a lower bound if all of them do.
        speeds: For a pattern that is steady only in a moving frame, its speed along each motion.
        residual: The largest rate of change that is left, in that frame.
    """

    drawn_by = "plot_steady"

    setting: Setting
    state: np.ndarray
    eigenvalues: np.ndarray
    mode_shapes: np.ndarray
    neutral: list[str]
    unstable: int
    speeds: Mapping[str, float]
    residual: float
    notes: tuple[str, ...]

    @property
    def model(self) -> Model:
        return self.setting.model

    @property
    def box(self) -> Region:
        return self.setting.box

    @property
    def stable(self) -> bool:
        return not self.unstable

    @functools.cached_property
    def fields(self) -> xr.Dataset:
        """One variable for each species. It can be the `initial` of a run."""
        return self.setting.dataset(self.state)

    @functools.cached_property
    def modes(self) -> xr.Dataset:
        """The complex eigenfunctions along `mode`, each with 1 as its largest entry."""
        import xarray as xr

        real, imag = (self._modes(part(self.mode_shapes)) for part in (np.real, np.imag))
        whole = {name: real[name] + 1j * imag[name] for name in self.model.species}
        return xr.Dataset(whole, attrs=real.attrs)

    def _modes(self, shapes: np.ndarray) -> xr.Dataset:
        self.setting.add_fields(record := self.setting.record("modes"), shapes, "mode")
        return record.to_dataset()

    def simulate(self, end: float | None = None, **options: Any) -> xr.Dataset:
        """A run from this state, with any keywords of `rd.simulate`."""
        return run_from(self.setting, self.model, self.fields, end, options)

    def blocks(self) -> list[Block]:
        more = " or more" * bool(self.eigenvalues.real.min() > 0)
        count = f"{self.unstable}{more} growing mode{'s' * (self.unstable > 1)}"
        head = f"A {'stable' if self.stable else 'unstable'} steady state on {self.box}"
        head = head.replace("A un", "An un") + (f", with {count}." if self.unstable else ".")
        moving = [f"It travels, at the speed {c:.7g} of {name}." for name, c in self.speeds.items()]
        ranges = [
            [name, *(show(float(f(self.fields[name].values)), 7) for f in (np.nanmin, np.nanmax))]
            for name in self.model.species
        ]
        rows = [[show(v, 6), name] for v, name in zip(self.eigenvalues, self.neutral, strict=True)]
        tables = (
            Table(["species", "least", "largest"], ranges),
            Table(["eigenvalue", "neutral by" * any(self.neutral)], rows),
        )
        return [head, *moving, *tables, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        keys = ("stable", "unstable", "eigenvalues", "neutral", "speeds", "residual", "notes")
        return {key: getattr(self, key) for key in keys}

    def to_dataset(self) -> xr.Dataset:
        own = {key: getattr(self, key) for key in ("stable", "unstable", "residual")}
        notes = "\n".join(self.notes)
        record = self.setting.record("steady pattern", **own, speeds=dict(self.speeds), notes=notes)
        self.setting.add_fields(record, self.state)
        self.setting.add_fields(record, self.mode_shapes, "mode", "mode_")
        record.add("eigenvalue", ("mode",), self.eigenvalues)
        record.add("neutral", ("mode",), np.array(self.neutral, str))
        return record.to_dataset()


def run_from(
    setting: Setting,
    model: Model,
    fields: xr.Dataset,
    end: float | None,
    options: Mapping[str, Any],
) -> xr.Dataset:
    from ...solve.simulate import simulate

    timed = {} if end is None else {"end": end}
    own = {"initial": fields, "method": setting.method, "at": setting.middle.at}
    return simulate(model, setting.box, **{**own, **timed, **options})


def _on_half(setting: Setting, problem: Stationary) -> tuple[Setting, Any] | None:
    """The same on half the cells, if they can hold the guess, and the way back from there."""
    box, scheme = setting.box, setting.system.scheme
    if problem.size < 4 * _COARSEST or not isinstance(box, Box) or scheme.masked:
        return None
    if setting.model.arrays or box.radial or any(n % 2 for n in box.cells):
        return None
    kinds = tuple(kind or "dirichlet" for kind in box.kinds(setting.model.species))[::-1]

    def back(fields: np.ndarray) -> np.ndarray:
        return np.array([refined(field, kinds, True) for field in fields])

    coarse = np.array([coarsened(field, kinds, True) for field in setting.fields])
    rows = zip(setting.fields, back(coarse), strict=True)
    if any(np.std(a - b) > _SMOOTH * a.std() + 1e-12 * abs(a).max() for a, b in rows):
        return None
    half = box.with_cells([n // 2 for n in box.cells])
    initial = dict(zip(setting.model.species, coarse, strict=True))
    return setting_of(setting.model, half, initial, setting.middle.at, setting.method), back


def solved(
    setting: Setting, goal: Goal, slack: float = _SLACK
) -> tuple[Stationary, np.ndarray, Spectrum]:
    """A fine grid starts from the state and the modes of a coarser one that resolves them."""
    problem, near = setting.problem(), None
    x = problem.point(setting.fields)
    with collecting(), unheard():
        try:
            if half := _on_half(setting, problem):
                small, found, spectrum = solved(half[0], goal, 0.5 * slack)
                fields = half[1](small.fields(found))
                last = damped(problem, problem.point(fields, speeds=small.speeds(found)))
                if last.converged and not is_uniform(problem, last.x):
                    x, modes = last.x, small.changes(spectrum.pairs.span)
                    near = problem.vector(np.array([half[1](mode) for mode in modes]))
        except Error:  # the fine grid may do better, or else tells why not
            pass
    if near is None:
        x = settled(setting, problem, x)
    if not all(motion.exact for motion in problem.motions) and not travels(problem, x):
        x = at_rest(problem, x)
    if problem.size > 2 * _COARSEST:
        goal = replace(goal, enough=slack * Linearised(problem, x).rates[0], wary=near is None)
    return problem, x, spectrum_of(problem, x, goal, near, _DENSE)


def steady_pattern(
    model: Model | str,
    box: Region | None = None,
    initial: Any = None,
    *,
    eigenvalues: int = 6,
    method: str = "auto",
    at: Any = None,
    **unknown: Any,
) -> SteadyPattern:
    """Find the steady state near a guess, stable or not, with its leading eigenvalues and modes.

    Args:
        box: A box, a mesh or a network. By default that of an earlier run.
        initial: The guess, as for `simulate`: formulas, arrays, or an earlier run. By default the
            uniform state. A mass that the model conserves keeps the value that it has here.
        eigenvalues: How many to give.
        method: As for `simulate`. By default it follows an earlier run.
        at: The equilibrium that `u_eq` and the default guess stand for.
    """
    no_more_keywords(unknown, steady_pattern)
    count = whole_number(eigenvalues, "eigenvalues", 1)
    with collecting() as notes, steady_work():
        setting = setting_of(steady_model(model, "steady_pattern"), box, initial, at, method)
        problem, x, spectrum = solved(setting, Goal(count, max(count, 12), 1e-7, 1e-8))
        values, modes, neutral = with_neutral(problem, x, spectrum)
        state = problem.fields(x)
        for note in filter(None, [setting.resolution_note(state), *_doubts(spectrum)]):
            tell(note)
        if len(spectrum.growth) and may_be_pinned(setting, problem, x, spectrum.growth[0]):
            tell(Note(PINNED))
        residual = float(abs(problem.changes(problem.residual(x))).max())
        rows = zip(problem.motions, problem.speeds(x).tolist(), problem.slopes(x), strict=True)
        rate = Linearised(problem, x).rates[0]
        speeds = {m.name: c for m, c, slope in rows if abs(c) * np.linalg.norm(slope) > 1e-7 * rate}
    found = values[:count], modes[:count], neutral[:count], spectrum.unstable
    return SteadyPattern(setting, state, *found, speeds, residual, tuple(map(str, notes)))


def _doubts(spectrum: Spectrum) -> list[Note]:
    notes = [Note(UNSURE)] * (not spectrum.pairs.sure)
    if not spectrum.unstable and (abs(spectrum.growth) <= spectrum.margin).any():
        wording = (
            "An eigenvalue is within {margin:.1g} of zero, and counts as not growing. The state is "
            "at a bifurcation, or free to move, as a spot far from the walls is."
        )
        notes.append(Note(wording, {"margin": spectrum.margin}))
    return notes

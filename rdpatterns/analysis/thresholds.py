"""Where along a branch of equilibria a root of the characteristic equation crosses the axis.

The test functions are real parts in order of size, which are continuous however roots trade
places: those of the roots of single modes, or of the peaks of the growth rate over k.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import Error
from ..numerics.brackets import changes, peaks
from ..space.box import Region
from .branches import Branch, Continuation
from .waves.characteristic import Characteristic
from .waves.directions import least_stable
from .waves.modes import wave_vectors, why_no_modes
from .waves.relation import UNSURE, search_notes, space_notes

_PEAKS, _DELAYED_ROOTS = 4, 24  # so many are followed
_MOST_CROSSINGS = 300
_MOST_MODES, _MOST_DELAYED_MODES = 20_000, 300
#: From places on the branch and the index of a group for each: the group's roots, and their k.
Measure = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Crossing:
    """A root on the imaginary axis. `speed` is None where its wave has no finite length."""

    kind: str
    state: np.ndarray
    value: float
    k: float
    frequency: float
    speed: float | None
    rising: bool  # with the parameter
    primary: bool
    mode: tuple[int, ...] | None = None


@dataclass(frozen=True)
class _Located:
    """Crossings, each at a `place` just on its unstable side."""

    place: np.ndarray
    group: np.ndarray
    root: np.ndarray
    k: np.ndarray
    rising: np.ndarray


class Thresholds:
    """The crossings on one branch. `notes` gathers where some may have been missed."""

    def __init__(self, problem: Continuation, branch: Branch) -> None:
        self.problem, self.branch = problem, branch
        self.notes: list[str] = []
        points = np.c_[branch.states, branch.values]
        sizes = np.append(abs(branch.states).max(0) + 1e-300, problem.high - problem.low)
        chords = np.linalg.norm(np.diff(points, axis=0) / sizes, axis=1)
        self.places = np.append(0, np.cumsum(np.maximum(chords, 1e-13)))
        self.whole = self._at(self.places)

    def _points(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distinct, which = np.unique(places, return_inverse=True)
        index = np.interp(distinct, self.places, np.arange(len(self.places)))
        points = np.reshape(
            [self.problem.between(self.branch, i) for i in index], (-1, self.problem.size + 1)
        )
        return points[which, :-1], points[which, -1]

    def _at(self, places: np.ndarray) -> Characteristic:
        problem, (states, values) = self.problem, self._points(places)
        varied = {**problem.values(0), problem.parameter: values}
        return Characteristic.of(problem.model, states, varied, uncertainty=1e-13)

    def _note_faults(self, places: np.ndarray, what: str) -> None:
        if len(places):
            values = self._points(places)[1]
            self.notes.append(
                f"{what} on a branch for {values.min():.5g} ≤ {self.problem.parameter} ≤ "
                f"{values.max():.5g}, so no onset is sought there."
            )

    def _of_modes(self, vectors: np.ndarray) -> Measure:
        keep = _DELAYED_ROOTS if self.whole.delays else self.whole.size

        def measure(places: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            distinct, rows = np.unique(places, return_inverse=True)
            problem, roots = self._at(distinct), np.full((len(rows), keep), -np.inf + 0j)
            for part in np.array_split(np.arange(len(rows)), 1 + len(rows) // 50_000):
                found = problem.waves(rows[part], vectors[groups[part]]).roots(keep, -1, -0.2)
                roots[part, : found.values.shape[1]] = found.values
                self.notes += [UNSURE] * bool((found.level == np.inf).any())
            roots[~problem.defined[rows]] = -np.inf
            if self.whole.delays and (roots[:, -1].real > 0).any():
                self.notes.append(f"Beyond {keep} growing roots of a mode, no more are listed.")
            return roots, np.linalg.norm(vectors[groups], axis=1)[:, None].repeat(keep, 1)

        return measure

    def _of_peaks(self, places: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        survey = least_stable(self._at(places))[0]
        faulty = survey.ill_posed | np.isfinite(survey.pole)
        if len(places) == len(self.places) and (places == self.places).all():
            self.notes += search_notes(survey)
            self._note_faults(places[survey.ill_posed], "The equations are ill-posed")
            self._note_faults(places[np.isfinite(survey.pole)], "A constraint is singular")
        rows, k, roots = survey.peaks
        order = np.lexsort((-roots.real, rows))
        rank = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
        if (roots[order[rank >= _PEAKS]].real > 0).any():
            self.notes.append(f"Beyond {_PEAKS} open bands, no more are listed.")
        kept = (rank < _PEAKS) & ~faulty[rows[order]]
        order, rank = order[kept], rank[kept]
        table, at = np.full((len(places), _PEAKS), -np.inf + 0j), np.zeros((len(places), _PEAKS))
        table[rows[order], rank], at[rows[order], rank] = roots[order], k[order]
        return table, at

    def _table(self, measure: Measure, groups: int) -> tuple[np.ndarray, np.ndarray]:
        """The roots and their k at the branch's own points, shaped (points, groups, ranks)."""
        count = len(self.places)
        roots, k = measure(self.places.repeat(groups), np.tile(np.arange(groups), count))
        return roots.reshape(count, groups, -1), k.reshape(count, groups, -1)

    def _excursions(self, measure: Measure, rates: np.ndarray) -> Iterator[tuple[float, ...]]:
        """Brackets on both sides of each passage through zero and back within one step."""
        s, sign = self.places, np.where(rates[1:-1] > 0, -1, 1)
        before, here, after = sign * rates[:-2], sign * rates[1:-1], sign * rates[2:]
        ratio = (np.diff(s)[1:] / np.diff(s)[:-1])[:, None, None]
        with np.errstate(invalid="ignore"):
            most = here + 2 * np.maximum((here - before) * ratio, (here - after) / ratio)
        wanted = (here > before) & (here >= after) & (here < 0) & (most > 0) & np.isfinite(most)
        i, group, rank = np.nonzero(wanted)
        if not len(i):
            return
        around, signs = i[:, None] + np.arange(3), sign[wanted]

        def height(live: np.ndarray, places: np.ndarray) -> np.ndarray:
            roots = measure(places, group[live])[0]
            return signs[live] * roots[np.arange(len(live)), rank[live]].real

        known = rates[around, group[:, None], rank[:, None]]
        top = peaks(height, s[around], signs[:, None] * known, 1e-3 * (s[i + 2] - s[i]))
        heights = height(np.arange(len(i)), top)
        for j in np.flatnonzero(heights > 0):
            step, peak = i[j] + (top[j] > s[i[j] + 1]), signs[j] * heights[j]
            first, second = rates[[step, step + 1], group[j], rank[j]]
            yield step, group[j], rank[j], s[step], top[j], first, peak
            yield step, group[j], rank[j], top[j], s[step + 1], peak, second

    def _locate(self, measure: Measure, roots: np.ndarray, k: np.ndarray) -> _Located:
        s, rates = self.places, roots.real
        flips = np.diff(rates > 0, axis=0)
        # The lower root of a conjugate pair says nothing new.
        twin = np.zeros(roots.shape, bool)
        twin[..., 1:] = np.isclose(roots[..., 1:], roots[..., :-1].conj(), 1e-9, 0)
        twin &= roots.imag < 0
        i, group, rank = np.nonzero(flips & ~(twin[1:] & twin[:-1]))
        brackets = np.c_[i, group, rank, s[i], s[i + 1], rates[i, group, rank]]
        brackets = np.c_[brackets, rates[i + 1, group, rank]]
        brackets = np.vstack([brackets, *self._excursions(measure, rates)])
        if len(brackets) > _MOST_CROSSINGS:
            growing = (rates > 0).sum((1, 2))
            growing = np.minimum(growing[1:], growing[:-1])[brackets[:, 0].astype(int)]
            with np.errstate(invalid="ignore"):
                depth = brackets[:, 5:].max(1) / abs(brackets[:, 5] - brackets[:, 6])
            brackets = brackets[np.lexsort((-depth, growing))[:_MOST_CROSSINGS]]
            self.notes.append(f"Of a branch's onsets, only the first {_MOST_CROSSINGS} are listed.")
        i, group, rank = brackets[:, :3].astype(int).T
        if not len(i):
            return _Located(np.empty(0), group, np.empty(0, complex), np.empty(0), i > 0)

        def rate(live: np.ndarray, places: np.ndarray) -> np.ndarray:
            return measure(places, group[live])[0][np.arange(len(live)), rank[live]].real

        width = np.maximum(1e-11 * (s[i + 1] - s[i]), 1e-15 * s[i + 1])
        x, y = changes(rate, brackets[:, 3:5], brackets[:, 5:], width)
        each, side = np.arange(len(i)), (y[:, 1] > 0).astype(int)
        root, at = (part[each, rank] for part in measure(x[each, side], group))
        near = np.clip(i[:, None] + np.arange(-1, 3), 0, len(s) - 1), group[:, None], rank[:, None]
        scale = np.where(np.isfinite(rates[near]), abs(rates[near]), 0).max(1)
        # A band may open at k = 0, as for a conserved species.
        longest = np.where(np.isfinite(k[near]) & (rates[near] > 0), k[near], 0).max(1)
        opens = (at > 0) & (at < 1e-3 * longest)
        slows = abs(root.imag) < 1e-2 * abs(roots[near].imag).max(1)
        at, root = np.where(opens, 0, at), np.where(opens & slows, root.real, root)
        rising = (side == 1) == (self.branch.values[i + 1] > self.branch.values[i])
        true = abs(root.real) < 1e-4 * scale  # and no jump, as where a peak is born
        return _Located(x[each, side][true], group[true], root[true], at[true], rising[true])

    def _crossings(
        self, found: _Located, fastest: np.ndarray, peak: bool, modes: np.ndarray | None = None
    ) -> list[Crossing]:
        """A real root of the uniform mode marks a fold or a branch point, and is left out."""
        states, values = self._points(found.place)
        result = []
        for j, (root, k) in enumerate(zip(found.root, found.k.tolist(), strict=True)):
            if not (peak or k or root.imag):
                continue
            turn = -root.imag if self.whole.drifts else abs(root.imag)
            result.append(
                Crossing(
                    "turing" if not root.imag else "wave" if peak or k else "hopf",
                    states[j],
                    float(values[j]),
                    k,
                    float(abs(root.imag)),
                    float(turn / k + 0.0) if 0 < k < np.inf else None,
                    bool(found.rising[j]),
                    bool(fastest[j] <= 3 * root.real + 1e-9 * abs(root.imag)),
                    None if modes is None else tuple(modes[found.group[j]].tolist()),
                )
            )
        return result

    def _unbounded(self, peak: bool) -> list[Crossing]:
        measure = self._of_peaks if peak else self._of_modes(np.zeros((1, 3)))
        found = self._locate(measure, *self._table(measure, 1))
        if not len(found.place):
            return []
        survey = least_stable(self._at(found.place))[0]
        fastest = np.where(survey.ill_posed, np.inf, survey.fastest()[1].real)
        return self._crossings(found, fastest, peak)

    def _on_box(self, box: Region) -> list[Crossing]:
        model, (survey, around) = self.problem.model, least_stable(self.whole)
        if survey.ill_posed.any() or np.isfinite(survey.pole).any():
            raise Error(
                f"For some {self.problem.parameter} in this range the equations are ill-posed, or "
                "a constraint is singular. Leave out the box to see where, and narrow the range."
            )
        self.notes += search_notes(survey)
        top = (1.2 if around is survey else 2) * max(survey.reach().max(), around.reach().max())
        numbers, vectors = wave_vectors(model, box, self.whole.actions, top)
        numbers = np.where(vectors[..., : numbers.shape[1]] < 0, -1, 1) * numbers[:, None]
        numbers, first = np.unique(numbers.reshape(-1, numbers.shape[2]), axis=0, return_index=True)
        if not (count := len(numbers)):
            return []
        if count > (most := _MOST_DELAYED_MODES if self.whole.delays else _MOST_MODES):
            raise Error(
                f"{count:,} modes of the box may grow in this range, and {most:,} can be followed. "
                "Narrow the range, or leave out the box: one so large changes the onset little."
            )
        measure = self._of_modes(vectors.reshape(-1, 3)[first])
        roots, k = self._table(measure, count)
        found = self._locate(measure, roots, k)
        # A mode that grows at both ends of the step settles it. For the others, all are asked.
        step = np.clip(np.searchsorted(self.places, found.place), 1, len(self.places) - 1)
        growing = roots[..., 0].real > 0
        fastest = np.full(len(step), np.inf)
        for j in np.flatnonzero((growing[1:] & growing[:-1]).sum(1)[step - 1] <= 1):
            fastest[j] = measure(np.full(count, found.place[j]), np.arange(count))[0].real.max()
        return self._crossings(found, fastest, False, numbers)

    def crossings(self, box: Region | None = None, uniform: bool = True) -> list[Crossing]:
        """Those of each mode of a box; or else of the peaks over k, and of the `uniform` mode."""
        model, whole = self.problem.model, self.whole
        self.notes += space_notes(model, whole)
        self._note_faults(self.places[~whole.determined()], "A constraint is singular")
        if getattr(box, "directed", False):
            raise Error(
                "Onsets cannot be found for the modes of a directed network. Use dispersion."
            )
        if box is not None:
            if not (reason := why_no_modes(model, box, whole.actions)):
                return self._on_box(box)
            self.notes.append(f"{reason} The onsets are those of an unbounded domain.")
        return [*(self._unbounded(peak=False) if uniform else ()), *self._unbounded(peak=True)]

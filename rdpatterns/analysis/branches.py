"""All branches of equilibria along one parameter, with the zeros of their test functions."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..formulas.derivative import gradients
from ..formulas.parser import interval
from ..formulas.tape import taped
from ..model.model import Model
from ..numerics.continuation import follow
from ..numerics.curves import Curve, Path, passes_through
from ..numerics.eigenvalues import pair_sums
from ..numerics.ends import End, Reason
from .equilibria import require_isolated
from .indicators import NOISE, ONSET_KINDS, Indicator, determinant_test, double_root_test, pair_test
from .roots.family import Family
from .roots.search import solve_from
from .stability import linearise
from .steady import steady
from .waves.characteristic import beyond_diffusion, ordinary

_MOST_BRANCHES = 200
_LARGEST = 1e14  # of a species, in units of its floor
_MOST_WAVE_SPECIES = 8
SEARCHED = "The branches start from a numerical search for equilibria, which can miss some."


class Limit(Reason):
    """The edges of the region in which a branch is followed."""

    RANGE_STARTS = "the range starts", True
    RANGE_ENDS = "the range ends", True
    VANISHES = "{} vanishes", True, True
    UNBOUNDED = "{} grows without bound"


def stop_notes(what: str, parameter: str, ends: Iterable[tuple[float, End]]) -> list[str]:
    """A line for each end of a branch, given by its value and its reason, that is not natural."""
    lines = (
        f"A branch of {what} stops at {parameter} = {value:.5g}: {end}."
        for value, end in ends
        if not end.reason.natural
    )
    return list(dict.fromkeys(lines))


@dataclass(frozen=True)
class Branch:
    """A curve of equilibria. `ends` says why it stops on either side."""

    values: np.ndarray  # of the parameter
    states: np.ndarray
    events: list[tuple[int, Indicator]]  # an index, and the test that vanishes there
    ends: tuple[End, End]


def _pole(values: np.ndarray, states: np.ndarray) -> tuple[int, int] | None:
    """If a branch starts at infinity: how many points to drop, and which species is large.

    The parameter stands still there but for round-off, which would count as folds.
    """
    count = int((abs(values - values[0]) <= 1e-6 * abs(values[0])).argmin())
    with np.errstate(all="ignore"):
        factors = np.nan_to_num(abs(states[0] / states[count]), posinf=0)
    return (count, int(factors.argmax())) if factors.max() > 10 else None


class Continuation:
    """The equilibria of a model over a range of one parameter.

    A species that is absent along a branch is held at exactly zero. That keeps boundary branches
    apart from those that cross them, and needs no Jacobian in that species.

    After `branches`, `notes` says where the search for them may have missed something, and
    `exhaustive` whether they started from all equilibria, by elimination.

    With `hold`, a conserved species is held at its value in `levels`, or else at its default.
    """

    def __init__(
        self,
        model: Model,
        parameter: str,
        span: Sequence[float] | str,
        hold: bool = False,
        levels: np.ndarray | None = None,
    ) -> None:
        self.model, self.parameter = model.freeing(parameter)
        self.low, self.high = interval(span, f"The range of {parameter}")
        self._held = steady(self.model).kinetics(levels) if hold else None
        self.kinetics, self.size = self._held or self.model.kinetics, len(model.species)
        #: Whether stability is beyond the tests here, which know only a diffusion matrix.
        self.general = beyond_diffusion(self.model)
        if self.general:  # the model checks its delays and signs
            self.model.with_parameters(**{self.parameter: self.low})
            self.model.with_parameters(**{self.parameter: self.high})
        partials = gradients(self.kinetics.reactions, [*model.species, self.parameter])
        self._fixed = {k: v for k, v in self.model.parameters.items() if k != self.parameter}
        variables = [*model.species, self.parameter]
        self._tape = taped((*self.kinetics.reactions, *partials), variables, self._fixed)
        self._sizes = taped(self.kinetics.jacobian_magnitudes, variables, self._fixed)
        self.notes: list[str] = []
        self.exhaustive = False
        self._diffusion = taped(self.model.transport.matrix(), variables, self._fixed)

    def values(self, value: float) -> dict[str, float]:
        return {**self._fixed, self.parameter: float(value)}

    def jacobian(self, state: np.ndarray, value: float) -> np.ndarray:
        """The Jacobian, with zero for each entry that is only the round-off of its terms."""
        matrix = self._derivatives(state, value)[1][:, :-1]
        if np.isnan(matrix).any():
            matrix = linearise(self.kinetics, state, self.values(value))
        sizes = np.reshape(self._sizes([*state.tolist(), float(value)]), matrix.shape)
        return np.where(np.isfinite(sizes) & (abs(matrix) < NOISE * sizes), 0.0, matrix)

    def short_waves(self, state: np.ndarray, value: float, faint: bool) -> np.ndarray:
        """The matrix whose eigenvalues are the growth rates of the shortest waves.

        It is the Jacobian among the species that do not diffuse. Where that is zero, the rates are
        `faint`: they are those of the next term in 1/k².
        """
        jacobian, immobile = self.jacobian(state, value), self.immobile
        if not faint:
            return jacobian[np.ix_(immobile, immobile)]
        inverse = np.linalg.pinv(self.diffusion(state, value)[np.ix_(~immobile, ~immobile)])
        into, out = jacobian[np.ix_(immobile, ~immobile)], jacobian[np.ix_(~immobile, immobile)]
        matrix = into @ inverse @ out
        return np.where(abs(matrix) < NOISE * abs(into) @ abs(inverse) @ abs(out), 0.0, matrix)

    def diffusion(self, state: np.ndarray, value: float) -> np.ndarray:
        return np.reshape(self._diffusion([*state.tolist(), float(value)]), (self.size, self.size))

    def _derivatives(self, state: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        both = np.array(self._tape([*state.tolist(), float(value)]))
        return both[: self.size], both[self.size :].reshape(self.size, -1)

    def between(self, branch: Branch, index: float) -> np.ndarray:
        """The state and the parameter at a place between two of a branch's points."""
        first = min(int(index), len(branch.values) - 2)
        a, b = (np.append(branch.states[i], branch.values[i]) for i in (first, first + 1))
        x = guess = a + (index - first) * (b - a)
        units = np.append(abs(a[:-1]) + abs(b[:-1]), self.high - self.low)
        if index in (first, first + 1) or (a == b)[:-1].all():
            return guess
        free = units > 0
        chord = (b - a)[free] / units[free]
        for _ in range(8):
            rates, slopes = (part[free[:-1]] for part in self._derivatives(x[:-1], x[-1]))
            matrix = np.vstack([slopes[:, free] * units[free], chord])
            if not (np.isfinite(matrix).all() and np.isfinite(rates).all()):
                return guess
            sizes = abs(matrix).max(1) + 1e-300
            step = np.linalg.lstsq(matrix / sizes[:, None], np.append(rates, 0) / sizes)[0]
            x = x.copy()
            x[free] -= step * units[free]
            if abs(step).max() < 1e-10:
                break
        return np.append(x[:-1], np.clip(x[-1], self.low, self.high))

    def _stability_tests(self, state: np.ndarray, value: float) -> dict[Indicator, float]:
        tests, jacobian = dict.fromkeys(ONSET_KINDS, np.nan), self.jacobian(state, value)
        if self.size == 1 or not (np.isfinite(jacobian).all() and ordinary(self.model)):
            return tests
        tests[Indicator.PAIR] = pair_test(jacobian)
        if self.general:
            return tests
        diffusion = self.diffusion(state, value)
        if diffusion.any():
            tests[Indicator.TURING] = double_root_test(jacobian, diffusion)[0]
            if 2 < self.size <= _MOST_WAVE_SPECIES:
                tests[Indicator.WAVE] = double_root_test(pair_sums(jacobian), pair_sums(diffusion))[
                    0
                ]
            if (immobile := self.immobile).any():
                block = jacobian[np.ix_(immobile, immobile)]
                tests[Indicator.SHORT_TURING] = determinant_test(block)
                tests[Indicator.SHORT_WAVE] = pair_test(block)
                if not block.any() and (~immobile).sum() > 1:
                    tests[Indicator.FAINT_TURING] = determinant_test(
                        self.short_waves(state, value, True)
                    )
        return tests

    @functools.cached_property
    def immobile(self) -> np.ndarray:
        """Which species do not diffuse at any value of the parameter."""
        low, high = (self.diffusion(np.ones(self.size), value) for value in (self.low, self.high))
        return (abs(low) + abs(high)).sum(axis=1) == 0

    def _nonsmooth(self, state: np.ndarray, value: float) -> np.ndarray:
        """The positive species that cannot pass zero, as they stand under a root or a logarithm."""
        below = state * np.where(np.eye(self.size, dtype=bool), -1e-9, 1)
        undefined = [np.isnan(self._derivatives(row, value)[0]).any() for row in below]
        return (state > 0) & undefined

    def _curve(self, present: np.ndarray, floor: np.ndarray, nonsmooth: np.ndarray) -> Curve:
        columns, names = np.append(present, True), np.array(self.model.species)[present].tolist()
        width = self.high - self.low
        starts, ends = End(Limit.RANGE_STARTS), End(Limit.RANGE_ENDS)
        vanishes = [End(Limit.VANISHES, name) for name in names]
        unbounded = [End(Limit.UNBOUNDED, name) for name in names]

        def state_of(x: np.ndarray) -> np.ndarray:
            state = np.zeros(self.size)
            state[present] = x[:-1]
            return state

        def equations(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rates, jacobian = self._derivatives(state_of(x), x[-1])
            return rates[present], jacobian[present][:, columns]

        def units(x: np.ndarray) -> np.ndarray:
            # A range over several decades is walked in proportion to the parameter.
            nearest = min(abs(self.low), abs(self.high)) if self.low * self.high > 0 else 0
            along = min(width, 8 * abs(x[-1]) + (nearest or width / 100))
            # A nonsmooth species is walked in proportion to itself, so no step takes it past zero.
            # As it gets small, so are the others, which may fall as powers of it.
            sizes, least = abs(x[:-1]), floor[present]
            if (kept := nonsmooth[present]).any():
                share = min(1, (sizes / least)[kept].min())
                least = np.minimum(least, 5 * sizes + np.where(kept, 0, 5 * share * least))
            return np.append(sizes + least, along / 3)

        def halt(x: np.ndarray, tangent: np.ndarray) -> End | None:
            """A nonsmooth species has vanished once it falls while the parameter stands still."""
            for i in np.flatnonzero(nonsmooth[present] & (x[:-1] < 1e-7 * floor[present])):
                if abs(tangent[-1]) * x[i] < -1e-9 * units(x)[-1] * tangent[i]:
                    return vanishes[i]
            return None

        def tests(x: np.ndarray, tangent: np.ndarray) -> dict[Indicator, float]:
            state, scale = state_of(x), units(x)
            bordered = np.vstack([equations(x)[1] * scale, tangent / scale])
            result = {
                Indicator.FOLD: tangent[-1] / scale[-1],
                Indicator.BRANCH: np.linalg.det(bordered),
            }
            if not present.all():  # an absent species can invade
                block = self.jacobian(state, x[-1])[np.ix_(~present, ~present)]
                finite = np.isfinite(np.diag(block))
                result[Indicator.INVASION] = determinant_test(block[np.ix_(finite, finite)])
            return result

        def fine_tests(x: np.ndarray) -> dict[Indicator, float]:
            return self._stability_tests(state_of(x), x[-1])

        def bounds(x: np.ndarray) -> dict[End, float]:
            result = {starts: x[-1] - self.low, ends: self.high - x[-1]}
            for i, small in enumerate(floor[present]):
                result[unbounded[i]] = _LARGEST - abs(x[i]) / small
                if names[i] in self.model.nonnegative:
                    result[vanishes[i]] = x[i]
            return result

        return Curve(equations, units, tests, bounds, fine_tests=fine_tests, halt=halt)

    def _seeds(self, boundary: bool) -> list[tuple[np.ndarray, float]]:
        # Irrational offsets keep the samples off round values, where bifurcations tend to be.
        shares = np.append((np.arange(60) + 0.4142) / 60, [1e-6, 1 - 1e-6])
        samples = self.low + (self.high - self.low) * shares[np.argsort(abs(shares - 0.5))]
        if self.low > 0 and self.high > 20 * self.low:
            samples = np.append(samples, np.geomspace(self.low, self.high, 30)[1:-1])
        middle = self.model.with_parameters(**{self.parameter: samples[0]})
        require_isolated(middle, boundary, self._held)
        family = Family(self.kinetics, self._fixed, boundary or not self._counted.all())
        table = family.solve({self.parameter: samples}, len(samples))
        self.exhaustive = family.exhaustive
        if not self.exhaustive:
            self.notes.append(SEARCHED)
        seeds = [(state, value) for row, value in zip(table, samples, strict=True) for state in row]
        seeds = [seed for seed in seeds if boundary or seed[0][self._counted].all()]
        return [seed for seed in seeds if np.isfinite(seed[0]).all()]

    @property
    def _counted(self) -> np.ndarray:
        return steady(self.model).counted

    def _invariant(self, state: np.ndarray, value: float) -> np.ndarray:
        """The species at zero that stay there as the others and the parameter move."""
        absent = state == 0
        moved = state * np.linspace(1.01, 1.02, self.size)
        for _ in range(self.size):
            rates = self.kinetics.rates(moved, self.values(value + 1e-3 * (self.high - self.low)))
            absent &= rates == 0
            moved = np.where((state == 0) & ~absent, 0.01, moved)
        return absent

    def _switch_branches(
        self, state: np.ndarray, value: float, floor: np.ndarray
    ) -> list[tuple[np.ndarray, float]]:
        """Equilibria close to a branch point, on either side of it in the parameter."""
        rng, found = np.random.default_rng(0), []
        for gap in (-1e-4, 1e-4):
            near = value + gap * (self.high - self.low)
            sizes = rng.choice([1e-4, 1e-3, 1e-2, 0.1], (60, 1)) * (abs(state) + floor)
            starts = state + sizes * rng.normal(size=sizes.shape) * (rng.random(sizes.shape) < 0.7)
            signed = [name in self.model.nonnegative for name in self.model.species]
            roots = solve_from(
                self.kinetics, np.where(signed, abs(starts), starts), self.values(near)
            )
            roots = roots[np.isfinite(roots).all(-1)]
            distinct = np.unique(
                np.round(roots / (abs(state) + floor), 9), axis=0, return_index=True
            )[1]
            found += [(roots[i], near) for i in distinct if self.low < near < self.high]
        return found

    def branches(self, boundary: bool = True) -> list[Branch]:
        """Follow every equilibrium found at 60 values, and those that leave branch points."""
        self.notes = []
        queue = self._seeds(boundary)
        if not queue:
            kind = "equilibrium" if boundary else "positive equilibrium"
            self.notes.append(f"No {kind} was found in this range, so none was examined.")
        traced: list[tuple[np.ndarray, Curve, np.ndarray]] = []
        stuck: list[float] = []
        sizes = abs(np.array([state for state, _ in queue])).reshape(-1, self.size).T
        typical = np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in sizes])
        results: list[Branch] = []
        while queue and len(results) < _MOST_BRANCHES:
            state, value = queue.pop(0)
            present = ~self._invariant(state, value)
            floor = 0.3 * np.where(
                state == 0, typical, np.clip(abs(state), 1e-3 * typical, typical)
            )
            if not (boundary or present[self._counted].all()):
                continue
            x = np.append(state[present], value)
            alike = ((old, points) for kept, old, points in traced if (kept == present).all())
            # Each is judged in its own units, in which its chords lie close to it.
            if any(passes_through(old, points, x) for old, points in alike):
                continue
            curve = self._curve(present, floor, self._nonsmooth(state, value))
            if (
                not np.isfinite(curve.equations(x)[1]).all()
                or len((path := follow(curve, x)).points) < 2
            ):
                stuck.append(value)
                continue
            traced.append((present, curve, np.array(path.points)))
            results.append(branch := self._branch(self._checked(curve, path), present))
            for i, test in branch.events:
                if test in (Indicator.BRANCH, Indicator.INVASION):
                    queue += self._switch_branches(branch.states[i], branch.values[i], floor)
        self._note_gaps(results, stuck, bool(queue))
        return results

    def _note_gaps(self, branches: list[Branch], stuck: list[float], cut: bool) -> None:
        name = self.parameter
        if stuck:
            self.notes.append(
                f"No branch could be followed from {len(stuck)} of the equilibria found for "
                f"{min(stuck):.5g} ≤ {name} ≤ {max(stuck):.5g}."
            )
        if cut:
            self.notes.append(f"The search stopped at the limit of {_MOST_BRANCHES} branches.")
        if self.size > _MOST_WAVE_SPECIES and not (self.general or self.immobile.all()):
            self.notes.append(
                f"With over {_MOST_WAVE_SPECIES} species, wave onsets at a finite k are not sought."
            )
        ends = ((b.values[i], b.ends[i]) for b in branches for i in (0, -1))
        self.notes = list(dict.fromkeys([*self.notes, *stop_notes("equilibria", name, ends)]))

    def _checked(self, curve: Curve, path: Path) -> Path:
        """The path without the points whose residual shows them to be off the curve."""
        kept = np.array([curve.holds(x) for x in path.points])
        kept[[0, -1]] = True  # on a bound, where the Jacobian may be undefined
        for index, test in path.events:
            # At a branch point the Jacobian, and with it the yardstick, may be zero.
            kept[index] |= (
                test is Indicator.BRANCH and kept[max(index - 2, 0) : index + 3].sum() > 1
            )
            if not kept[index]:
                self.notes.append(
                    f"A possible bifurcation near {self.parameter} = {path.points[index][-1]:.5g} "
                    "could not be located."
                )
        places, rows = np.cumsum(kept) - 1, np.flatnonzero(kept)
        events = [(int(places[i]), test) for i, test in path.events if kept[i]]
        points, tangents = ([items[i] for i in rows] for items in (path.points, path.tangents))
        return Path(points, tangents, events, path.ends)

    def _reach_boundary(self, values: np.ndarray, states: np.ndarray, end: End) -> None:
        """Set the species that vanish at the start of a branch to exactly zero there."""
        if end.reason is not Limit.VANISHES:
            return
        gone = np.array(self.model.species) == end.subject
        if (gone & self._nonsmooth(states[1], values[1])).any():
            # It was halted just short of zero, as were the species that fall as a power of it.
            falling = states[:, gone.argmax()]
            gone |= abs(states[0]) < 0.9 * abs(states[(falling > 10 * falling[0]).argmax()])
        states[0, gone] = 0

    def _branch(self, path: Path, present: np.ndarray) -> Branch:
        points, ends = np.array(path.points), list(path.ends)
        states = np.zeros((len(points), self.size))
        states[:, present] = points[:, :-1]
        for index, _ in path.events:  # at a branch point on the boundary, a species is absent
            around = abs(states[index - 1 : index + 2]).max(axis=0)
            states[index] *= abs(states[index]) > 1e-10 * around
        values, tails = np.clip(points[:, -1], self.low, self.high), [0, 0]
        for side, way in enumerate((slice(None), slice(None, None, -1))):
            self._reach_boundary(values[way], states[way], ends[side])
            inside = ends[side].reason not in (Limit.RANGE_STARTS, Limit.RANGE_ENDS)
            if inside and (pole := _pole(values[way], states[way])):
                tails[side], species = pole
                ends[side] = End(Limit.UNBOUNDED, self.model.species[species])
        first, last = tails[0], len(points) - tails[1]
        events = [(i - first, test) for i, test in path.events if first < i < last - 1]
        return Branch(values[first:last], states[first:last], events, (ends[0], ends[1]))

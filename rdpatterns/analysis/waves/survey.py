"""The growth rate over all wavenumbers along one direction: its peaks, its bands and a verdict."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ...numerics.brackets import changes, peaks
from .characteristic import Characteristic
from .sampling import MARGIN, pencil_size, ripple, samples, scales, spread

_RANKS = 4  # a root behind the first may overtake it between two samples
_TURN = 0.7  # the most by which a ripple may turn between samples
_COMB = 10  # so many samples span one ripple
_HORIZON = 2000.0
#: The columns of a table. Between them stand the real parts of the other roots.
RATE, DOUBT, FREQUENCY, STATIONARY = 0, -3, -2, -1


class Survey:
    """Samples of all cases of a problem, in order of their `rows` and then of `k`.

    A `thorough` one samples more densely, and locates peaks that are far below zero too.

    Attributes:
        table: A row for each sample. FREQUENCY is the leading root's imaginary part, and
            STATIONARY is positive in a Turing band.
        low, high: Per case, the wavenumbers between which its terms compete.
        pole: Per case, a k at which the constraints are singular, or NaN.
        unresolved: Per case, the k from which ripples were too fine to follow, or NaN.
        unsure: Per case, whether some growing roots under a delay may be missing.
    """

    def __init__(self, problem: Characteristic, thorough: bool = False) -> None:
        self.problem, self.thorough = replace(problem, horizon=_HORIZON), thorough
        self.low, self.high = scales(problem)
        self.pole, self.unresolved = np.full((2, len(problem)), np.nan)
        self.unsure = np.zeros(len(problem), bool)
        self.ranks = _RANKS if problem.delays else min(_RANKS, problem.size)
        self.rows, self.k = np.empty(0, int), np.empty(0)
        self.table, self._solvable = np.empty((0, self.ranks + 3)), np.empty(0)
        density = 24 if thorough else 6 if pencil_size(problem) else 9
        self._add(*samples(self.problem, self.low, self.high, density))
        if problem.kernels or problem.delays:
            self._follow_ripples()
        self._find_poles()
        self._refine()

    def _evaluate(self, rows: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reduced = self.problem.at(rows, k)
        roots = reduced.roots(self.ranks, -np.inf if self.thorough else -1)
        lead = roots.values[:, 0]
        # Far out, only the trend counts.
        unsure = (roots.level == np.inf) & (k <= MARGIN * self.high[rows])
        self.unsure[rows[unsure]] = True
        table = np.c_[roots.values.real, roots.doubt[:, 0], lead.imag, reduced.stationary()]
        return table, reduced.solvable

    def _column(self, rows: np.ndarray, k: np.ndarray, column: np.ndarray | int) -> np.ndarray:
        if np.all(column == STATIONARY):
            return self.problem.at(rows, k).stationary()
        return self._evaluate(rows, k)[0][np.arange(len(k)), column]

    def _add(self, rows: np.ndarray, k: np.ndarray) -> None:
        """More samples. One gives way to a new one so near that round-off would order them."""
        if not len(k):
            return
        table, solvable = self._evaluate(rows, k)
        new = np.arange(len(self.k) + len(k)) >= len(self.k)
        rows, k = np.append(self.rows, rows), np.append(self.k, k)
        order = np.lexsort((k, rows))
        apart = (np.diff(rows[order]) != 0) | (np.diff(k[order]) > 1e-7 * k[order][1:])
        group = np.append(0, np.cumsum(apart))
        order = order[np.lexsort((~new[order], group))][np.append(True, apart)]
        self.rows, self.k = rows[order], k[order]
        self.table = np.vstack([self.table, table])[order]
        self._solvable = np.append(self._solvable, solvable)[order]

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Per case, the index of its first sample and of its last."""
        bounds = np.searchsorted(self.rows, np.arange(len(self.low) + 1))
        return bounds[:-1], bounds[1:] - 1

    def _highest(self) -> np.ndarray:
        return np.maximum.reduceat(self.table[:, RATE], self.ends[0])

    def _follow_ripples(self) -> None:
        """Sample one ripple in each interval, and all of them where they can change the answer."""
        rows, k, turn = self.rows, self.k, ripple(self.problem, self.rows, self.k)
        turn[k[1:] > 1.01 * MARGIN * self.high[rows[1:]]] = 0
        at = np.flatnonzero(turn > _TURN)
        rows, start, needed = rows[at], k[at], np.ceil(turn[at] / _TURN)
        step = (k[at + 1] - start) / needed
        owner, place = spread(np.minimum(needed - 1, _COMB).astype(int))
        self._add(rows[owner], start[owner] + (place + 1) * step[owner])
        if not len(at):
            return
        first = np.flatnonzero(np.isin(self.rows + 1j * self.k, rows + 1j * start))
        first = first[
            np.searchsorted((self.rows + 1j * self.k)[first], rows + 1j * start) % len(first)
        ]
        window = np.minimum(first[:, None] + np.arange(2 * _COMB + 2), self.ends[1][rows, None])
        rates = np.maximum(self.table[window, RATE], -1e300)
        within = self.k[window] <= (start + (needed + _COMB) * step)[:, None]
        top, bottom = np.where(within, rates, -1e300).max(1), np.where(within, rates, 1e300).min(1)
        swing = (top - bottom) / 4
        crosses = (top + swing > 0) & (bottom - swing < 0)
        rivals = (top + swing > self._highest()[rows]) & ((top > 0) | self.thorough)
        live = (crosses | rivals) & (swing > 100 * self.table[first, DOUBT])
        counts = np.where(live, np.maximum(needed - 1 - _COMB, 0), 0)
        spent = np.cumsum(counts)
        spent -= (spent - counts)[np.searchsorted(rows, rows)]
        budget = (4000 if self.thorough else 400) // (1 + 4 * self.problem.delays)
        last = np.append(np.diff(rows) != 0, True) & (start * 1.5 > MARGIN * self.high[rows])
        lost = live & ((spent > budget) | (last & crosses))
        for forms, which in self.problem.kernels.values():
            edge = np.array([form.smooth_from for form in forms])[which[rows]]
            lost |= live & crosses & (1.5 * start * edge > _HORIZON)
        np.fmin.at(self.unresolved, rows[lost], start[lost])
        owner, place = spread(np.where(spent > budget, 0, counts).astype(int))
        self._add(rows[owner], start[owner] + (place + _COMB + 1) * step[owner])

    def _find_poles(self) -> None:
        inner = (self.k >= self.low[self.rows] / MARGIN) & (self.k <= MARGIN * self.high[self.rows])
        flips = (np.diff(self._solvable) != 0) & (np.diff(self.rows) == 0) & inner[1:] & inner[:-1]
        for at in (np.flatnonzero(flips), np.flatnonzero(inner & (self._solvable == 0))[::-1]):
            self.pole[self.rows[at]] = self.k[at]

    def _summits(self, values: np.ndarray) -> np.ndarray:
        """The samples above both neighbours, but for round-off on the flats at either end."""
        first, last = (end[self.rows] for end in self.ends)
        at = np.arange(len(values))
        at = at[(at > first) & (at < last) & np.isfinite(values)]
        at = at[(values[at] > values[at - 1]) & (values[at] >= values[at + 1])]
        doubt = 4 * self.table[at, DOUBT]
        return at[np.all([abs(values[at] - values[end[at]]) > doubt for end in (first, last)], 0)]

    def _refine(self) -> None:
        """Locate each extremum that may cross zero, or be the highest."""
        rate, highest, tasks = self.table[:, RATE], self._highest(), []
        for column, sign in ((RATE, -1), (STATIONARY, 1), *((i, 1) for i in range(self.ranks))):
            values = sign * self.table[:, column]
            at = self._summits(values)
            before, here, after = (values[at + i] for i in (-1, 0, 1))
            left, right = self.k[at] - self.k[at - 1], self.k[at + 1] - self.k[at]
            # A concave function stays below the chords from either side, produced.
            most = here + 2 * np.maximum(
                (here - before) * right / left, (here - after) * left / right
            )
            wanted = (here <= 0) & (most > 0) & np.isfinite(most)
            if (column, sign) == (RATE, 1):
                rival = (most >= highest[self.rows[at]]) & (self.thorough | (most > 0))
                wanted = rival | ((most > 0) & (here < most - here))
            elif column > 0:
                wanted &= (rate[at] <= 0) & (self.table[at, column - 1] - here > 1e-9 * abs(here))
            elif column == STATIONARY:
                wanted &= not self.problem.drifts
            tasks.append(np.stack(np.broadcast_arrays(at[wanted], column, sign)))
        at, column, sign = np.hstack(tasks)
        around, rows = at[:, None] + [-1, 0, 1], self.rows[at]
        k = peaks(
            lambda live, k: sign[live] * self._column(rows[live], k, column[live]),
            self.k[around],
            sign[:, None] * self.table[around, column[:, None]],
            4e-5 * self.k[at],
        )
        self._add(rows, k)

    @functools.cached_property
    def uniform(self) -> np.ndarray:
        """The rightmost roots at k = 0, as many as there are species with a rate."""
        roots = self.problem.uniform().roots(self.problem.size, ceiling=0)
        self.unsure |= roots.level == np.inf
        return roots.values

    @property
    def ill_posed(self) -> np.ndarray:
        """Per case, whether the growth rate rises without limit, if only as log k."""
        last = self.ends[1]
        before = np.searchsorted(self.rows + 1j * self.k, np.arange(len(last)) + 29.99j * self.high)
        a, b, c = (np.maximum(self.table[i, RATE], -1e300) for i in (before, last - 1, last))
        return (c > 0) & (c - b > 0.01 * c) & (c - b > 0.5 * (b - a))

    @functools.cached_property
    def peaks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The case, the k and the leading root of each peak but that of the uniform mode.

        k is infinite for the limit of short waves. It is 0 for that of long ones, which counts
        where it is not the uniform mode itself, as with a mean.
        """
        rate, doubt, (first, last) = self.table[:, RATE], self.table[:, DOUBT], self.ends
        inner = self._summits(rate)
        with np.errstate(invalid="ignore"):
            size = abs(rate[first] - rate[first + 3]) + 4 * doubt[first]
            apart = abs(rate[first] - self.uniform[:, 0].real) > size
            long = first[apart & (rate[first] >= rate[first + 3] - doubt[first])]
            short = last[rate[last] - rate[last - 3] > doubt[last]]
            # Rates that fall towards zero as a power of k must not pass it by the extrapolation.
            limit = rate[short] + (rate[short] - rate[short - 1]) / 99
        limit = np.where(abs(limit) > 0.1 * abs(rate[short]), limit, np.minimum(rate[short], 0))
        at = np.concatenate([long, inner, short])
        roots = np.concatenate([rate[long], rate[inner], limit]) + 1j * self.table[at, FREQUENCY]
        k = np.concatenate([np.zeros(len(long)), self.k[inner], np.full(len(short), np.inf)])
        return self.rows[at], k, roots

    def highest_peak(self) -> tuple[np.ndarray, np.ndarray]:
        """Per case, the k and the root of the highest of `peaks`, or 0 and -∞."""
        rows, k, roots = self.peaks
        order = np.lexsort((roots.real, rows))
        places, best = np.zeros(len(self.low)), np.full(len(self.low), -np.inf + 0j)
        places[rows[order]], best[rows[order]] = k[order], roots[order]
        return places, best

    def fastest(self) -> tuple[np.ndarray, np.ndarray]:
        """Per case, the k of the largest growth rate, and the root there."""
        (k, best), uniform = self.highest_peak(), self.uniform[:, 0]
        # A flat curve has no peak, and with a mean it can still lie above the uniform mode.
        first = self.table[self.ends[0]]
        flat = (first[:, RATE] > np.maximum(best.real, 0)) & (uniform.real <= 0)
        k, best = (
            np.where(flat, 0, k),
            np.where(flat, first[:, RATE] + 1j * first[:, FREQUENCY], best),
        )
        ahead = best.real > uniform.real + first[:, DOUBT] * (uniform.real != 0)
        return np.where(ahead, k, 0), np.where(ahead, best, uniform)

    def _openings(self, column: int) -> tuple[np.ndarray, ...]:
        """The first and the last sample of each band, and whether it reaches 0, and infinity."""
        values, (first, last) = self.table[:, column], self.ends
        inside, at = values > 0, np.arange(len(values))
        opens = at[inside & (~np.roll(inside, 1) | (at == first[self.rows]))]
        closes = at[inside & (~np.roll(inside, -1) | (at == last[self.rows]))]
        rows, signed = self.rows[opens], np.append(0, np.cumsum(values != 0))
        # Towards either limit, a rate that tends to zero is lost in round-off.
        from_zero = (signed[opens] == signed[first[rows]]) & (self.k[opens] < self.low[rows] / 10)
        endless = signed[closes + 1] == signed[last[rows] + 1]
        return opens, closes, from_zero, endless & (self.k[closes] > 10 * self.high[rows])

    def bands(self, column: int = RATE) -> tuple[np.ndarray, np.ndarray]:
        """The case of each interval of k² in which a column is positive, and its two edges."""
        opens, closes, from_zero, endless = self._openings(column)
        at = np.append(opens[~from_zero] - 1, closes[~endless])
        rows, around = self.rows[at], at[:, None] + [0, 1]
        k, _ = changes(
            lambda live, k: self._column(rows[live], k, column),
            self.k[around],
            self.table[around, column],
            (1e-14 if self.thorough else 1e-11) * self.k[at],
        )
        edges = np.tile([0, np.inf], (len(opens), 1))
        edges[~from_zero, 0], edges[~endless, 1] = np.split(k.mean(1) ** 2, [(~from_zero).sum()])
        return self.rows[opens], edges

    def reach(self) -> np.ndarray:
        """Per case, a k² beyond which no wave grows."""
        _, closes, _, endless = self._openings(RATE)
        tops, beyond = np.zeros(len(self.low)), self.k[np.minimum(closes + 1, len(self.k) - 1)]
        np.maximum.at(tops, self.rows[closes], np.where(endless, np.inf, beyond**2))
        return tops

    def verdicts(self) -> np.ndarray:
        """Per case, the name of its verdict."""
        uniform, best = self.uniform[:, 0], self.fastest()[1]
        opens, _, from_zero, _ = self._openings(STATIONARY)
        patterned = np.bincount(self.rows[opens[~from_zero]], minlength=len(best)) > 0
        grows, banded = uniform.real > 0, self._highest() > 0
        cases = {
            "turing-hopf": grows & (uniform.imag != 0) & patterned,
            "hopf": grows & (uniform.imag != 0),
            "unstable": grows,
            "wave": banded & (best.imag != 0),
            "turing": banded,
        }
        return np.select(list(cases.values()), list(cases), "stable")

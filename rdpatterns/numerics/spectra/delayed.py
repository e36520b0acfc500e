"""The rightmost roots of det(λI - A₀ - Σ A_j exp(-λ τ_j)) = 0.

The plane of z = λτ, with τ the longest delay, is cut into cells. A bound like Gershgorin's rules
out all but a few of those to the right of a level. In each that is left, Chebyshev collocation of
the generator, shifted to its centre, gives every root to some five digits, and Newton's method
gives the rest. The work so grows only in proportion to the delay.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from .dense import cleaned, eigenvalues, inverse

_NODES = 12
_WIDTH, _HEIGHT = 7.9317, 11.8731  # of a cell; round roots must not fall on its edges
MOST_CELLS = 600
_THETA = (np.cos(np.pi * np.arange(_NODES + 1) / _NODES) - 1) / 2
_FAR = 2**50


@functools.cache
def _collocation() -> tuple[np.ndarray, np.ndarray]:
    """From values at the nodes in (-1, 0): to Chebyshev coefficients, and to derivatives."""
    chebyshev, x = np.polynomial.chebyshev, 2 * _THETA + 1
    fit = np.linalg.inv(chebyshev.chebvander(x, _NODES))
    return fit, 2 * chebyshev.chebvander(x, _NODES - 1) @ chebyshev.chebder(fit)


def _exp(z: np.ndarray) -> np.ndarray:
    return np.exp(z - np.maximum(z.real - 200, 0))


def _in_loops(links: np.ndarray) -> np.ndarray:
    """The entries that lie on a closed loop of couplings. No other enters the determinant."""
    reach = links | np.eye(links.shape[-1], dtype=bool)
    for _ in range(math.ceil(math.log2(links.shape[-1]))):
        reach = reach @ reach
    return reach.swapaxes(-1, -2)


def _dominant(distance: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Whether diag(distance) - coupling is an M-matrix, so that all that it bounds is regular."""
    size = distance.shape[-1]
    matrix, result = distance[..., None] * np.eye(size) - coupling, True
    with np.errstate(all="ignore"):
        for i in range(size):
            pivot = matrix[..., :1, :1]
            result = result & (pivot[..., 0, 0] > 1e-12 * distance[..., i])
            matrix = matrix[..., 1:, 1:] - matrix[..., 1:, :1] * matrix[..., :1, 1:] / pivot
    return np.asarray(result)


@dataclass(frozen=True)
class Roots:
    """Per system: roots by falling real part, padded with -∞, and the error of each.

    None is missing whose real part is above `level`, which is infinite if the search gave up.
    """

    values: np.ndarray
    doubt: np.ndarray
    level: np.ndarray


class Delayed:
    """Systems with A₀ as `now` (count, n, n), A_j as `past` (count, m, n, n), and τ_j as `lags`.

    `errors` bounds those of the entries of the matrices, summed. Inside, time is in units of
    `span`, and the rows of `cells` are (system, column, row).
    """

    def __init__(
        self, now: np.ndarray, past: np.ndarray, lags: np.ndarray, errors: np.ndarray
    ) -> None:
        late = (lags > 0)[..., None, None]
        now, past = now + (past * ~late).sum(1), past * late
        kept = _in_loops((now != 0) | past.any(1))
        now, past = now * kept, past * kept[:, None]
        sizes = abs(now) + abs(past).sum(1)
        rate = np.sqrt(sizes * sizes.swapaxes(1, 2)).max((1, 2))
        lags = lags * past.any((2, 3))
        self.span = np.maximum(lags.max(1), 0.01 / np.where(rate > 0, rate, 1))
        unit = self.span[:, None, None]
        self.now, self.past, self.errors = now * unit, past * unit[:, None], errors * kept * unit
        self.lags, self.size = lags / self.span[:, None], now.shape[-1]
        self.real = ~(now.imag.any((1, 2)) | past.imag.any((1, 2, 3)))
        self.plain = ~past.any((1, 2, 3))

    @functools.cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the given basis and in A₀'s own: its diagonal, |the rest of it|, and each |A_j|."""
        diagonal = np.einsum("pii->pi", self.now)
        rest = abs(self.now) * (1 - np.eye(self.size))
        if self.size == 1:
            return diagonal[:, None], rest[:, None], abs(self.past)[:, None]
        values, right = np.linalg.eig(self.now)
        with np.errstate(all="ignore"):
            turned = abs(inverse(right)[:, None] @ self.past @ right[:, None])
        turned = np.where(np.isfinite(turned), turned, 1e100)
        return (
            np.stack([diagonal, values], 1),
            np.stack([rest, 0 * rest], 1),
            np.stack([abs(self.past), turned], 1),
        )

    def _empty(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether the bound rules out roots in the rectangles with these corners."""
        centres, rest, past = (part[rows] for part in self._bounds)
        weights = _exp(-low.real[:, None] * self.lags[rows])
        below, above = low[:, None, None] - centres, centres - high[:, None, None]
        gaps = (np.maximum(np.maximum(f(below), f(above)), 0) for f in (np.real, np.imag))
        coupling = rest + np.einsum("pm,pbmij->pbij", weights, past)
        return np.asarray(_dominant(np.hypot(*gaps), coupling).any(1))

    def quiet(self, level: float = 0.0) -> np.ndarray:
        """Whether no root can lie right of z = `level`, whatever the phases of the delays."""
        low = np.full(len(self.now), complex(level, -1e100))
        return self._empty(np.arange(len(low)), low, np.full(len(low), 1e100 + 1e100j))

    def _suspects(
        self, rows: np.ndarray, level: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cells but the central one that may hold roots, and the systems with too many."""
        first = np.round(np.clip(level[rows] / _WIDTH, -_FAR, _FAR))
        growth = _exp(-level[rows, None] * self.lags[rows])[..., None, None]
        radius = abs(self.now[rows]).sum((1, 2)) + (abs(self.past[rows]) * growth).sum((1, 2, 3))
        last = np.minimum(np.ceil(radius / _WIDTH), _FAR)
        parts = (
            (first, last, 1, last),
            (first, last, np.where(self.real[rows], 0, -last), -1),
            (first, -1, 0, 0),
            (np.maximum(first, 1), last, 0, 0),
        )
        live = np.vstack([np.stack(np.broadcast_arrays(rows, *p), 1) for p in parts]).astype(int)
        live = live[(live[:, 1] <= live[:, 2]) & (live[:, 3] <= live[:, 4])]
        cells, crowded = np.empty((0, 3), int), np.zeros(len(level), bool)
        while len(live):
            row, left, right, bottom, top = live.T
            low = np.maximum((left - 0.5) * _WIDTH, level[row]) + 1j * (bottom - 0.5) * _HEIGHT
            high = (right + 0.5) * _WIDTH + 1j * (top + 0.5) * _HEIGHT
            live = live[~self._empty(row, low, high)]
            crowded |= np.bincount(np.append(live[:, 0], cells[:, 0]), minlength=len(level)) > most
            live = live[~crowded[live[:, 0]]]
            single = (live[:, 1] == live[:, 2]) & (live[:, 3] == live[:, 4])
            cells, live = np.vstack([cells, live[single][:, [0, 1, 3]]]), live[~single]
            # Columns are parted first, since the bound is weakest at a rectangle's left edge.
            at, side = np.arange(len(live)), np.where(live[:, 1] < live[:, 2], 1, 3)
            start, length = live[at, side], live[at, side + 1] - live[at, side]
            cut = start + np.where(side == 1, np.sqrt(length / 2).astype(int), length // 2)
            upper = live.copy()
            live[at, side + 1], upper[at, side] = cut, cut + 1
            live = np.vstack([live, upper])
        return cells[~crowded[cells[:, 0]]], crowded

    def _collocated(self, rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
        size, used = self.size, np.flatnonzero(self.past.any((0, 1, 2)))
        (fit, slope), count, pick = _collocation(), len(rows), np.eye(self.size)[used]
        lags = self.lags[rows]
        weights = np.polynomial.chebyshev.chebvander(1 - 2 * lags, _NODES) @ fit
        weights = weights * _exp(-centre[:, None] * lags)[..., None]
        blocks = np.einsum("pml,pmij->pilj", weights, self.past[rows])
        generator = np.zeros((count, *2 * [size + _NODES * len(used)]), complex)
        generator[:, :size, :size] = self.now[rows] + blocks[:, :, 0]
        generator[:, :size, :size] -= centre[:, None, None] * np.eye(size)
        generator[:, :size, size:] = blocks[:, :, 1:, used].reshape(count, size, _NODES * len(used))
        generator[:, size:, :size] = np.kron(slope[1:, :1], pick)
        generator[:, size:, size:] = np.kron(slope[1:, 1:], np.eye(len(used)))
        real, values = self.real[rows] & (centre.imag == 0), np.empty(generator.shape[:2], complex)
        values[real] = np.linalg.eigvals(generator[real].real)
        values[~real] = np.linalg.eigvals(generator[~real])
        return values

    def _matrices(self, rows: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """zI - A(z), and its derivative."""
        lags, eye = self.lags[rows], np.eye(self.size)
        terms = self.past[rows] * _exp(-z[:, None] * lags)[..., None, None]
        matrix = z[:, None, None] * eye - self.now[rows] - terms.sum(1)
        return matrix, eye + (lags[..., None, None] * terms).sum(1)

    def _polished(self, rows: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Roots near z, or NaN, and their errors.

        Each step solves the linearised eigenproblem, which unlike Newton's method on the
        determinant stays fast at a root that two like species share.
        """
        z, doubt, step = z.copy(), np.zeros(len(z)), np.zeros(len(z), complex)
        live = np.arange(len(z))
        for _ in range(40):
            if not len(live):
                break
            matrix, slope = self._matrices(rows[live], z[live])
            with np.errstate(all="ignore"):
                undo = inverse(slope)
                undo = np.where(np.isfinite(undo), undo, np.eye(self.size))
                steps, errors = eigenvalues(undo @ matrix, abs(undo) @ self.errors[rows[live]])
            best = np.arange(len(live)), abs(steps).argmin(1)
            step[live], doubt[live] = steps[best], errors[best]
            z[live] -= step[live] / np.maximum(abs(step[live]) / 2, 1)
            live = live[
                abs(step[live]) > np.maximum(1e-9 * np.minimum(abs(z[live]), 1), doubt[live])
            ]
        z[live[abs(step[live]) > 1e-5]] = np.nan
        return z, np.minimum(doubt, 1e-7 * (1 + abs(z)))

    def _cell_of(self, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        height = np.where(self.real[rows], abs(z.imag), z.imag)
        places = np.clip([z.real / _WIDTH, height / _HEIGHT], -_FAR, _FAR).round()
        return np.stack([rows, *places.astype(int)], 1)

    def _within(self, cells: np.ndarray, keep: int) -> tuple[np.ndarray, ...]:
        """The system, the value and the error of the rightmost roots in each cell."""
        rows, centre = cells[:, 0], cells[:, 1] * _WIDTH + 1j * cells[:, 2] * _HEIGHT
        values = self._collocated(rows, centre)

        def inside(offset: np.ndarray, margin: float) -> np.ndarray:
            across, up = abs(offset.real) - _WIDTH / 2, abs(offset.imag) - _HEIGHT / 2
            return (across < margin) & (up < margin)

        near = inside(values, 0.2)
        ranks = np.argsort(np.argsort(np.where(near, -values.real, np.inf)))
        cell, place = np.nonzero(near & (ranks < keep + 2))
        start = centre[cell] + values[cell, place]
        z, doubt = self._polished(rows[cell], start)
        z = np.where(abs(z - start) < 0.2, z, np.nan)
        owned = inside(z - centre[cell], 0)
        cell, z, doubt = cell[owned], z[owned], doubt[owned]
        mirrored = self.real[rows[cell]] & (cells[cell, 2] > 0)
        return (
            rows[np.append(cell, cell[mirrored])],
            np.append(z, z[mirrored].conj()),
            np.append(doubt, doubt[mirrored]),
        )

    def _guesses(self, rows: np.ndarray) -> np.ndarray:
        """Cells that hold the rightmost root if the delayed terms are weak, or if they are all."""
        centres = self._bounds[0][rows, -1]
        lead = centres[np.arange(len(rows)), centres.real.argmax(1)]
        sizes = abs(self.past[rows]).sum(1)
        loop = np.sqrt(sizes * sizes.swapaxes(1, 2)).max((1, 2))
        loop = np.where(loop > 0, loop, sizes.max((1, 2)))
        chain = np.log(loop / (1 + abs(lead.real) + np.log1p(loop)))
        return self._cell_of(rows, np.maximum(lead.real, chain) + 1j * lead.imag)

    def rightmost(self, keep: int, floor: float = -np.inf, ceiling: float = np.inf) -> Roots:
        """The `keep` rightmost roots that are found.

        All are sought down to the first of them, but no lower than z = `floor`, and at least to
        `ceiling`. Where that takes too many cells, the level is raised to -1 and then to 0.
        """
        count, plain = len(self.now), np.flatnonzero(self.plain)
        values, errors = eigenvalues(self.now[plain], self.errors[plain])
        found: list[tuple[np.ndarray, ...]] = [
            (plain.repeat(self.size), values.ravel(), errors.ravel())
        ]
        best, done = np.full(count, -np.inf), set[tuple[int, ...]]()

        def solve(cells: np.ndarray) -> None:
            fresh = sorted(set(map(tuple, cells.tolist())) - done)
            done.update(fresh)
            for begin in range(0, len(fresh), 2000):
                found.append(part := self._within(np.array(fresh[begin : begin + 2000]), keep))
                np.maximum.at(best, part[0], part[1].real)

        rows, level = np.flatnonzero(~self.plain), np.where(self.plain, -np.inf, np.inf)
        guesses = self._guesses(rows)
        solve(np.vstack([np.outer(rows, [1, 0, 0]), guesses[guesses[:, 1] * _WIDTH > floor - 4]]))
        for shift in (-1, 1, -2, -3, -4) if floor < -4 else ():
            solve(guesses[np.isinf(best[rows])] + [0, shift, 0])
        for least, most in ((floor, 16 if ceiling > -1 else MOST_CELLS), (-1, 60), (0, MOST_CELLS)):
            wanted = np.maximum(np.minimum(best, ceiling), max(least, floor, -150))
            cells, crowded = self._suspects(rows, wanted, most)
            solve(cells)
            level[rows] = np.where(crowded, np.inf, wanted)[rows]
            if not len(rows := np.flatnonzero(crowded)):
                break
        row, z, doubt = map(np.concatenate, zip(*found, strict=True))
        z = cleaned(z, doubt)
        order = np.lexsort((-z.imag, -z.real, row))
        rank = np.arange(len(row)) - np.searchsorted(row[order], row[order])
        order, rank = order[rank < keep], rank[rank < keep]
        result = Roots(np.full((count, keep), -np.inf + 0j), np.zeros((count, keep)), level)
        result.values[row[order], rank] = z[order] / self.span[row[order]]
        result.doubt[row[order], rank] = doubt[order] / self.span[row[order]]
        level /= self.span
        return result

    def _winding(self, level: float) -> int | None:
        """How many roots the first system has right of z = `level`, by the argument principle."""
        cells, crowded = self._suspects(np.zeros(1, int), np.full(1, level), MOST_CELLS)
        right = (cells[:, 1].max(initial=0) + 0.5) * _WIDTH
        top = (abs(cells[:, 2]).max(initial=0) + 0.5) * _HEIGHT
        if crowded[0] or (right + top) * self.size > 1e5:
            return None
        corners = np.array([level, right, right, level, level]) + 1j * top * np.array(
            [-1, -1, 1, 1, -1]
        )
        steps = math.ceil(8 * (top + right - level) * self.size)
        z = np.linspace(corners[:-1], corners[1:], steps, axis=1).ravel()
        for _ in range(50):
            phase = np.linalg.slogdet(self._matrices(np.zeros(len(z), int), z)[0])[0]
            turns = np.angle(phase[1:] * phase[:-1].conj())
            if not len(coarse := np.flatnonzero(abs(turns) > 0.5)):
                return round(turns.sum() / (2 * math.pi))
            z = np.insert(z, coarse + 1, (z[coarse] + z[coarse + 1]) / 2)
        return None

    def counted(self, count: int) -> tuple[np.ndarray, bool]:
        """For one system: all growing roots and `count` at least, and whether none is missing.

        There are fewer if no more lie within 30/τ of the first, or within reach of the search.
        """
        span, keep = float(self.span[0]), 4 * MOST_CELLS * self.size
        found = self.rightmost(keep, ceiling=0)
        if self.plain[0]:
            return found.values[0, : self.size], True
        first = found.values[0, 0].real * span
        for _ in range(12):
            real = found.values[0].real * span
            wanted = max(count, int((real >= 0).sum()))
            # The contour runs in a gap between roots, so it never parts a pair.
            lower = real[real < real[wanted - 1] - 1e-7]
            level = found.level[0] * span - 3
            if np.isfinite(real[wanted - 1]):
                level = real[wanted - 1] - min(0.3, (real[wanted - 1] - lower[0]) / 2)
            if level >= found.level[0] * span - 1e-12 or not first - 30 < level < np.inf:
                break
            deeper = self.rightmost(keep, level, level)
            if deeper.level[0] * span > level + 1e-9:
                break
            found = deeper
        values, sure = found.values[0], found.level[0] * span
        level = max(level, min(sure, first) - 1e-7) if np.isfinite(level) else first - 1e-7
        values = values[values.real * span > level]
        return values, bool(len(values)) and self._winding(level) == len(values)

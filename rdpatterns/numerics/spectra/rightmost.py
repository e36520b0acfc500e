"""The rightmost eigenvalues of a large real operator, by a block Davidson method.

A basis grows by the residuals of its rightmost Ritz pairs, each multiplied by an approximate
inverse of A - σ. With σ to the right of the spectrum, that favours the largest real parts, and not
just the eigenvalues nearest to zero. The rightmost complex pair is refined too, with a complex σ,
even if real ones are ahead of it: its first estimate may be too far left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: Vectors are rows.
Map = Callable[[np.ndarray], np.ndarray]
_SPARE = 2  # eigenvalues that are found beyond those that grow


@dataclass(frozen=True)
class Eigenpairs:
    """By falling real part. `sure` is false if some have not converged.

    `span` has real rows that span the vectors, to start the search for a nearby operator.
    """

    values: np.ndarray
    vectors: np.ndarray
    sure: bool
    span: np.ndarray


@dataclass(frozen=True)
class Goal:
    """What to find: `count` eigenvalues, and all that grow, up to `most`.

    A residual must fall below `share` of the eigenvalue's real part, or `least` of the largest one.
    One below `enough` will do too, if that is at most a thousandth of the real part.
    """

    count: int
    most: int
    share: float
    least: float
    enough: float = 0.0
    #: Whether to refine the rightmost complex pair, even if it does not seem to be among them.
    wary: bool = True

    def wanted(self, values: np.ndarray) -> int:
        """How many of these sorted values. A complex pair is not split."""
        count = min(max(self.count, min((values.real > 0).sum() + _SPARE, self.most)), len(values))
        return int(count + (0 < count < len(values) and values[count - 1].imag > 0))


def orthonormal(rows: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """A basis for what the rows add to some orthonormal ones."""
    for _ in range(2):
        sizes = np.linalg.norm(rows, axis=1)
        rows = rows[usable := (sizes > 0) & (sizes < np.inf)] / sizes[usable, None]
        for other in others:
            rows = rows - (rows @ other.T) @ other
        squares, turn = np.linalg.eigh(rows @ rows.T)
        kept = squares > max(1e-14 * squares.max(initial=0), 1e-24)
        rows = (turn[:, kept] / np.sqrt(squares[kept])).T @ rows
    return rows


def real_parts(rows: np.ndarray) -> np.ndarray:
    """Real rows with the same span as these and their conjugates."""
    return np.concatenate([rows.real, rows.imag[rows.imag.any(axis=1)]])


def _times(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    real = np.ascontiguousarray(weights.real) @ rows
    return real + 1j * (np.ascontiguousarray(weights.imag) @ rows) if weights.imag.any() else real


def _sorted(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    symmetric = abs(matrix - matrix.T).max(initial=0) <= 1e-13 * abs(matrix).max(initial=0)
    values, vectors = (np.linalg.eigh if symmetric else np.linalg.eig)(matrix)
    order = np.lexsort((-values.imag, -values.real))
    return values[order].astype(complex), vectors.T[order]


def all_of(matrix: np.ndarray, goal: Goal, apart: np.ndarray) -> Eigenpairs:
    """The same for a dense matrix, from its whole spectrum."""
    rest = np.linalg.qr(apart.T, "complete")[0][:, len(apart) :] if len(apart) else None
    values, vectors = _sorted(matrix if rest is None else rest.T @ matrix @ rest)
    vectors = vectors[: goal.wanted(values)]
    vectors = vectors if rest is None else vectors @ rest.T
    return Eigenpairs(values[: len(vectors)], vectors, True, real_parts(vectors))


def rightmost(
    action: Map,
    inverse: Callable[[complex], Map],
    start: np.ndarray,
    goal: Goal,
    apart: np.ndarray,
    reach: float = 0.0,
    sweeps: int = 150,
    rough: Map | None = None,
) -> Eigenpairs:
    """Those of the operator projected across the orthonormal rows `apart`.

    Args:
        inverse: σ to a map near the inverse of A - σ. Few values of σ are used.
        start: Rows that may hold some of the vectors.
        reach: A guess at how far right the spectrum may go, if `start` tells nothing of that.
        rough: The operator that `inverse` truly inverts. σ stays beyond its errors.
    """

    def images_of(rows: np.ndarray) -> np.ndarray:
        images = action(rows)
        return images - (images @ apart.T) @ apart

    for _ in range(3 if reach else 0):
        start = inverse(_rounded(reach))(orthonormal(start, apart))
    basis = orthonormal(start, apart)
    images, before = images_of(basis), np.empty((0, len(basis)))
    small = basis @ images.T
    for sweep in range(sweeps + 1):
        values, weights = _sorted(small)
        count = goal.wanted(values)
        turning = np.flatnonzero(values.imag > 0.2 * abs(values.real))
        chosen = np.array(
            [
                *np.flatnonzero(values[:count].imag >= 0),
                *turning[turning >= count][: int(goal.wary)],
            ]
        )
        own, vectors = values[chosen], _times(weights[chosen], basis)
        own = own if own.imag.any() else own.real
        residuals = _times(weights[chosen], images) - own[:, None] * vectors
        scale = abs(values[: max(count, 6)]).max()
        noise = 1e-13 * np.linalg.norm(small)
        allowed = np.maximum(goal.share * abs(own.real), max(goal.least * scale, noise))
        allowed = np.maximum(allowed, np.minimum(goal.enough, 1e-3 * abs(own.real)))
        allowed = np.where(
            chosen < count, allowed, 0.2 * (values[count - 1].real - own.real) + allowed
        )
        open_ = np.linalg.norm(residuals, axis=1) > allowed
        if not open_.any() or sweep == sweeps:
            break
        lead, last = values[0].real, values[count - 1].real
        shift = _rounded(
            max(1.2 * lead, 0.5 * min(abs(last), lead - last + abs(lead)), 1e-6 * scale)
        )
        if rough:
            real = vectors[chosen < count].real
            errors = np.einsum("in,in->i", real, rough(real)) - own[chosen < count].real
            shift = max(shift, _rounded(2 * abs(errors).max() + 1e-300))
        shifts = np.array([shift + 1j * _frequency(value.imag, shift) for value in own])
        fresh = np.concatenate(
            [
                real_parts(
                    inverse(s)(residuals[open_ & (shifts == s)])
                    if s.imag
                    else inverse(s.real)(real_parts(residuals[open_ & (shifts == s)]))
                )
                for s in set(shifts[open_].tolist())
            ]
        )
        now = real_parts(weights[chosen])
        if len(basis) + len(fresh) > 6 * count + 24:  # the last sweep's vectors keep the momentum
            kept = orthonormal(np.concatenate([now, real_parts(weights[: 2 * count + 4])]))
            kept = np.concatenate([kept, orthonormal(before, kept)])
            basis, images, small, now = (
                kept @ basis,
                kept @ images,
                kept @ small @ kept.T,
                now @ kept.T,
            )
        if not len(fresh := orthonormal(fresh, apart, basis)):
            values, weights = _sorted(small)  # the basis is whole, and may just have been turned
            break
        more = images_of(fresh)
        small = np.block([[small, basis @ more.T], [fresh @ images.T, fresh @ more.T]])
        basis, images = np.concatenate([basis, fresh]), np.concatenate([images, more])
        before = np.pad(now, ((0, 0), (0, len(fresh))))
    sure = not open_[chosen < count].any() or len(basis) + len(apart) == basis.shape[1]
    span = orthonormal(real_parts(weights[[*chosen, *range(count, min(count + 2, len(values)))]]))
    return Eigenpairs(values[:count], _times(weights[:count], basis), sure, span @ basis)


def _rounded(shift: float) -> float:
    """Up to a power of 4, so that a factorisation serves for many sweeps."""
    return float(4.0 ** np.ceil(np.log2(shift or 1) / 2))


def _frequency(imag: float, shift: float) -> float:
    return float(1.5 ** np.round(np.log(imag) / np.log(1.5))) if imag > shift else 0.0

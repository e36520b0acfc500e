"""The wavenumbers at which a characteristic equation must be looked at."""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from ...formulas.expression import ZERO
from ...numerics.spectra.dense import polynomial_roots
from .characteristic import Characteristic

MARGIN = 30.0  # dense samples reach by this factor beyond the scales
_LARGEST_PENCIL = 400
#: Cases, and a wavenumber for each.
Samples = tuple[np.ndarray, np.ndarray]


def _sizes(problem: Characteristic) -> dict[int, list[np.ndarray]]:
    """By the number of derivatives, the size of each action's matrix."""
    sizes = defaultdict(list)
    for i, action in enumerate(problem.actions):
        size = abs(problem.coefficients[:, i])
        for forms, which in (problem.kernels[tree] for tree in action.kernels):
            size = size * np.array([form.size for form in forms])[which, None, None]
        sizes[action.order].append(size)
    return sizes


def _crossings(terms: dict[float, list[np.ndarray]]) -> list[np.ndarray]:
    """The k at which the least and the greatest terms c·k^p of two orders are equal."""
    ends = {}
    for order, parts in terms.items():
        sizes = np.hstack([part.reshape(len(part), -1) for part in parts])
        sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)
        ends[order] = [f.reduce(sizes, 1, initial=np.nan) for f in (np.fmin, np.fmax)]
    return [
        (a / b) ** (1 / (q - p))
        for p, q in itertools.combinations(ends, 2)
        for a, b in itertools.product(ends[p], ends[q])
    ]


def scales(problem: Characteristic) -> tuple[np.ndarray, np.ndarray]:
    """Per case, the least and the greatest k at which two terms balance.

    Only closed loops of couplings are compared, so the units of the species do not matter.
    """
    sizes, held = {p: sum(parts) for p, parts in _sizes(problem).items()}, problem.held
    rates: dict[float, list[np.ndarray]] = defaultdict(list)
    own = {p: np.einsum("cii->ci", size)[:, held] for p, size in sizes.items()}
    with np.errstate(all="ignore"):
        for p, size in sizes.items():
            among = np.asarray(size)[:, ~held][:, :, ~held]
            rates[p] += [abs(np.linalg.eigvals(among)).max(1)] if problem.size > 2 else []
            rates[p].append(np.einsum("cii->ci", among))
        for (p, first), (q, second) in itertools.product(sizes.items(), repeat=2):
            loops = (first * np.swapaxes(second, 1, 2) * (1 - np.eye(len(held))))[:, ~held]
            rates[(p + q) / 2].append(np.sqrt(loops[:, :, ~held]))
            for r, size in own.items() if held.any() else ():
                rates[p + q - r].append(loops[:, :, held] / size[:, None])
        # A delay so short that it changes nothing sets no scale.
        fastest = np.hstack([part.reshape(len(part), -1) for part in rates[0]]).max(1)
        rates[0].append(1 / np.where(problem.lags * fastest[:, None] > 0.01, problem.lags, 0))
        found = _crossings(rates)
        for i in range(held.sum()):
            found += _crossings({p: [size[:, i]] for p, size in own.items()})
    for forms, which in problem.kernels.values():
        found += [factor / np.array([form.width for form in forms])[which] for factor in (1, 4)]
    table = np.stack([np.full(len(problem), np.nan), *found])
    low, high = (np.nan_to_num(f.reduce(table), nan=1.0) for f in (np.fmin, np.fmax))
    return low, high


def _ladder(low: np.ndarray, high: np.ndarray, density: int) -> Samples:
    """Evenly in the logarithm, and then by decades towards both limits."""
    decades = np.log10(high / low * MARGIN**2)
    counts = np.ceil(density * np.minimum(decades, 16)).astype(int) + 1
    rows, shares = spread(counts)
    dense = low[rows] / MARGIN * 10 ** (decades[rows] * shares / (counts[rows] - 1))
    outer = np.hstack([np.outer(low, [1e-7, 1e-5, 1e-4, 1e-3, 1e-2]), np.outer(high, [300, 3000])])
    return np.append(rows, np.arange(len(low)).repeat(7)), np.append(dense, outer)


def spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count, and beside it 0, 1, 2, ..."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _polynomial(problem: Characteristic, chosen: list[int]) -> np.ndarray:
    """Some actions' sum, as coefficients of the powers of k, or of k² if there is no drift."""
    step, factors = 2 - problem.drifts, problem.derivatives(problem.direction)
    degree = max((problem.actions[i].order for i in chosen), default=0) // step
    result = np.zeros((len(problem), degree + 1, *problem.coefficients.shape[2:]), factors.dtype)
    for i in chosen:
        term = factors[:, i, None, None] * problem.coefficients[:, i]
        result[:, problem.actions[i].order // step] += term
    return result


def _pair_sums(matrices: np.ndarray, held: np.ndarray) -> np.ndarray:
    """A ⊗ M + M ⊗ Ā, which is singular where λ_i + conj(λ_j) = 0, as for a root on the axis."""
    mass, size = np.diag(~held * 1.0), len(held) ** 2
    sums = np.einsum("cpij,kl->cpikjl", matrices, mass)
    sums = sums + np.einsum("ij,cpkl->cpikjl", mass, matrices.conj())
    kept = ~np.outer(held, held).ravel()
    return sums.reshape(*sums.shape[:2], size, size)[:, :, kept][..., kept]


def _near_real(matrices: np.ndarray, low: np.ndarray, high: np.ndarray, power: int) -> Samples:
    """The k at or near which a polynomial in k^power is singular, and those between them."""
    rows, found = [np.empty(0, int)], [np.empty(0)]
    counts = np.ceil(power * np.log10(high / low) / 4 + 0.01).astype(int)
    for i in range(counts.max(initial=0) * (matrices.shape[1] > 1)):
        cases = np.flatnonzero(counts > i)
        centre = (low * (high / low) ** ((i + 0.5) / counts))[cases] ** power
        roots = polynomial_roots(matrices[cases], -0.7319 * centre)
        with np.errstate(all="ignore"):
            k = np.where(abs(roots.imag) < 0.2 * roots.real, roots.real, np.nan) ** (1 / power)
        k = np.sort(
            np.where((k > 1e-5 * low[cases, None]) & (k < 200 * high[cases, None]), k, np.nan)
        )
        k = np.hstack([k, (k[:, 1:] + k[:, :-1]) / 2])
        rows.append(cases[np.nonzero(np.isfinite(k))[0]])
        found.append(k[np.isfinite(k)])
    return np.concatenate(rows), np.concatenate(found)


def pencil_size(problem: Characteristic) -> int:
    """That of the eigenproblem for all edges of bands, or 0 if there is none or it is too large."""
    degree = max(action.order for action in problem.actions) // (2 - problem.drifts)
    size = max(degree, 1) * len(problem.held) ** 2
    return size * (size <= _LARGEST_PENCIL and not (problem.delays or problem.kernels))


def samples(problem: Characteristic, low: np.ndarray, high: np.ndarray, density: int) -> Samples:
    """A scan with `density` to the decade, and what polynomials in k say of edges and poles."""
    local = [i for i, a in enumerate(problem.actions) if not (a.kernels or a.averaged)]
    held, pencils = problem.held, []
    if held.any():
        prompt = [i for i in local if problem.actions[i].delay is ZERO]
        pencils.append(_polynomial(problem, prompt)[:, :, held][..., held])
    if pencil_size(problem):
        matrices = _polynomial(problem, local)
        # A level just above 0 keeps the pencil regular where some roots are neutral at every k.
        middle = problem.at(np.arange(len(problem)), low).roots(problem.size).values
        matrices[:, 0] -= 1e-9 * abs(middle).max(1)[:, None, None] * np.diag(~held)
        pencils.append(_pair_sums(matrices, held))
    elif not (problem.kernels or problem.drifts) and len(held) * 3 <= _LARGEST_PENCIL:
        pencils.append(_polynomial(problem, local))  # where λ = 0, and so no delay counts
    found = [_near_real(pencil, low, high, 2 - problem.drifts) for pencil in pencils]
    rows, k = map(np.concatenate, zip(_ladder(low, high, density), *found, strict=True))
    return rows, k


def ripple(problem: Characteristic, rows: np.ndarray, k: np.ndarray) -> np.ndarray:
    """By what angle a kernel's transform, or a delayed wave, turns from each sample to the next."""
    lengths, turn = np.zeros(len(problem)), np.zeros(len(k) - 1)
    for forms, which in problem.kernels.values():
        extents = [max(f.smooth_from, min(f.reach, 3 * f.width)) for f in forms]
        lengths = np.maximum(lengths, np.array(extents)[which])
    if problem.delays:
        reduced = problem.at(rows, k)
        heights = np.sort(np.linalg.eigvals(reduced.now).imag)
        turn = abs(np.diff(heights, axis=0)).max(1) * reduced.lags[1:].max(1)
        # The bound holds for any phase. Without the neighbours, a narrow exception could hide.
        quiet = reduced.delayed().quiet(-0.1)
        turn[quiet[1:] & quiet[:-1]] = 0
    return np.where(np.diff(rows) == 0, turn + np.diff(k) * lengths[rows[1:]], 0)

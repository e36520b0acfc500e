"""The leading eigenvalues of a steady state, apart from those that a symmetry makes zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.spectra.rightmost import Eigenpairs, Goal, all_of, orthonormal, rightmost
from .linear import Linearised
from .problem import Stationary

MASS = "mass"
_MARGIN = 1e-8  # of the leading eigenvalues' size: a growth rate below this counts as zero


@dataclass(frozen=True)
class Spectrum:
    """`apart` spans the neutral modes, and `names` has a name for each. `pairs` are the others."""

    pairs: Eigenpairs
    apart: np.ndarray
    names: tuple[str, ...]
    margin: float

    @property
    def growth(self) -> np.ndarray:
        return self.pairs.values.real

    @property
    def unstable(self) -> int:
        return int((self.growth > self.margin).sum())

    @property
    def whole(self) -> bool:
        """Whether all the eigenvalues that grow are among these."""
        span = self.pairs.vectors
        return self.unstable < len(span) or len(span) + len(self.apart) == span.shape[1]


def _neutral(linear: Linearised) -> tuple[np.ndarray, tuple[str, ...]]:
    problem, x = linear.problem, linear.x
    combinations, changes, _ = problem.moving(x)
    names, weights = list[str](), abs(combinations)
    for row in weights:
        names.append(problem.motions[int(row.argmax())].name)
        weights[:, row.argmax()] = -1
    if len(changes) and not all(motion.exact for motion in problem.motions):
        # A mesh's gradient is rough. One step of inverse iteration gives the true modes.
        solve = linear.solver(np.array([*problem.conditions(x), np.arange(len(x)) == len(x) - 1]))
        better = [
            solve(1.0 * (np.arange(len(x)) == problem.size + i), 1e-9) for i in range(len(changes))
        ]
        if np.isfinite(better).all():
            changes = orthonormal(np.array(better)[:, : problem.size])
    masses = orthonormal(problem.masses, changes)
    return np.concatenate([changes, masses]), (*names, *[MASS] * len(masses))


def _seeds(problem: Stationary, x: np.ndarray) -> np.ndarray:
    """Each species alone, flat or shaped like the pattern. Oscillations tend to look like those."""
    species = np.unique(problem.owner)
    flat = [problem.level(i) for i in species]
    return np.array([*flat, *(x[: problem.size] * (problem.owner == i) for i in species)])


def spectrum_of(
    problem: Stationary, x: np.ndarray, goal: Goal, near: np.ndarray | None = None, dense: int = 260
) -> Spectrum:
    """`near` has rows that nearly span the modes. Up to `dense` unknowns, all modes are found."""
    linear = Linearised(problem, x)
    apart, names = _neutral(linear)
    if problem.size <= dense:
        pairs = all_of(linear.matrix, goal, apart)
    else:
        # A mode that lacks the pattern's symmetry can come in only through noise.
        count = goal.count + 4 if near is None else 2 * goal.wary
        rng = problem.memory.setdefault("noise", np.random.default_rng(0))
        noise, reach = rng.normal(size=(count, problem.size)), linear.rates[1]
        for _ in range(3 * (near is not None and count > 0)):
            noise = linear.inverse(problem.memory.setdefault("smoothing", 2 * reach))(noise)
        seeds = _seeds(problem, x) if goal.wary else noise
        start = np.concatenate([noise, seeds, *([] if near is None else [near])])
        while True:
            sweeps = 12 if problem.memory["by modes"] and len(problem.free.shape) < 4 else 200
            factored = goal.share < 1e-2 and not (problem.memory["by modes"] or linear.dense)
            rough = (lambda rows: (linear.stencil @ rows.T).T) if factored else None
            pairs = rightmost(
                linear.apply,
                linear.inverse,
                start,
                goal,
                apart,
                reach * (near is None),
                sweeps,
                rough,
            )
            if pairs.sure or not linear.try_harder():
                break
            start = near = pairs.span
    size = abs(pairs.values[:6]).max(initial=0)
    return Spectrum(
        pairs, apart, names, max(_MARGIN * min(size, linear.rates[0]), 30 * linear.round_off.max())
    )


def with_neutral(
    problem: Stationary, x: np.ndarray, spectrum: Spectrum
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """All the eigenvalues, the whole Jacobian's modes as fields, and the neutral ones' names."""
    linear, values, vectors = Linearised(problem, x), spectrum.pairs.values, spectrum.pairs.vectors
    apart, own = spectrum.apart.copy(), np.zeros(len(spectrum.apart))
    moved = apart[: len(apart) - len(problem.masses)]
    if len(moved):
        own[: len(moved)] = np.einsum("in,in->i", moved, linear.apply(moved))
        own *= not all(motion.exact for motion in problem.motions)
        images = linear.apply(vectors.real) + 1j * linear.apply(vectors.imag)
        gaps = values[:, None] - own[: len(moved)]
        vectors = (
            vectors
            + (images @ moved.T / np.where(abs(gaps) > spectrum.margin, gaps, np.inf)) @ moved
        )
    if len(problem.masses):  # how the pattern changes with each mass
        solve = linear.solver(np.array([*problem.conditions(x), np.arange(len(x)) == len(x) - 1]))
        for i in range(len(moved), len(apart)):
            found = solve(1.0 * (np.arange(len(x)) == problem.size + i), 1e-9)[: problem.size]
            apart[i] = found if np.isfinite(found).all() else apart[i]
    values, names = np.concatenate([own, values]), [*spectrum.names, *[""] * len(values)]
    modes = problem.changes(np.concatenate([apart, vectors]).astype(complex))
    flat = modes.reshape(len(modes), -1)
    flat = flat / np.take_along_axis(flat, abs(flat).argmax(axis=1)[:, None], 1)
    order = np.argsort(-values.real, kind="stable")
    return values[order], flat.reshape(modes.shape)[order], [names[i] for i in order]

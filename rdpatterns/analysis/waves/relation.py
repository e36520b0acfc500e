"""The growth rates at one equilibrium, for any model, and what must be said of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...display import show
from ...errors import Error
from ...model.model import Model
from .characteristic import Characteristic
from .directions import fan, least_stable
from .sampling import pencil_size
from .survey import Survey

UNSURE = "The delay is too long to examine all roots, so a faster one may be missing."
_BIND = "Give a box, or give the model its dimensions."


@dataclass(frozen=True, eq=False)
class WaveGrowth:
    """The counterpart of `Growth`. `around` surveys all directions, and `survey` the worst."""

    problem: Characteristic
    survey: Survey
    around: Survey

    @property
    def direction(self) -> np.ndarray:
        return self.survey.problem.direction[0]

    def signed(self, k2: np.ndarray | float) -> np.ndarray:
        """The root with the largest real part, for the wave exp(λt + ik direction·x)."""
        k2 = np.asarray(k2, float)
        usable, roots = (k2 >= 0) & (k2 < np.inf), np.full(k2.shape, complex(np.nan, np.nan))
        vectors = np.sqrt(k2[usable])[:, None] * self.direction
        roots[usable] = self.along(vectors)
        return roots

    def along(self, vectors: np.ndarray) -> np.ndarray:
        """The same for wave vectors shaped (waves, 3)."""
        blocks = np.array_split(vectors, 1 + len(vectors) // 20_000)
        found = (self.problem.waves(np.zeros(len(b), int), b).roots(1) for b in blocks)
        return np.concatenate([roots.values[:, 0] for roots in found])

    def leading(self, k2: np.ndarray | float) -> np.ndarray:
        """The root with the largest real part, with its imaginary part not negative."""
        roots = self.signed(k2)
        return np.where(roots.imag < 0, roots.conj(), roots)

    def span(self) -> tuple[float, float]:
        """The range of k² over which the terms compete."""
        return float(self.survey.low[0] ** 2), float(self.survey.high[0] ** 2)

    def roots(self, k2: float, count: int) -> tuple[np.ndarray, bool]:
        return rightmost(self.problem.take(np.zeros(1, int), self.direction[None]), k2, count)


def rightmost(problem: Characteristic, k2: float, count: int) -> tuple[np.ndarray, bool]:
    """One case's roots by falling real part, and whether none among them is missing.

    With a delay they are all that grow, and `count` at least. Otherwise they are all.
    """
    reduced = problem.at(np.zeros(1, int), np.full(1, math.sqrt(k2)))
    if problem.delays:
        return reduced.delayed().counted(count)
    return reduced.roots(problem.size).values[0], True


def growth_at(model: Model, state: np.ndarray) -> WaveGrowth:
    problem = Characteristic.of(model, state[None], model.parameters)
    where = show(dict(zip(model.species, state.tolist(), strict=True)))
    if not problem.defined[0]:
        raise Error(
            f"A term has no derivative at {where}, so there is no dispersion relation. Pick "
            "another equilibrium with 'at'."
        )
    survey, around = least_stable(problem, thorough=True)
    if (pole := survey.pole[0] if problem.determined()[0] else 0) >= 0:
        raise Error(
            f"The constraint for {' and '.join(model.algebraic)} is singular at {where}, for "
            f"waves with k² {'near' if pole else '='} {pole**2:.4g}: it does not fix the field "
            "there. Check its signs; it should read like 0 = Δc - c + u."
        )
    if survey.ill_posed[0]:
        raise Error(
            f"The equations are ill-posed at {where}: short waves grow without limit. Check the "
            "sign of the highest derivative, or add a higher one that damps them."
        )
    return WaveGrowth(problem, survey, around)


def kernel_notes(model: Model) -> list[str]:
    """In how many dimensions a kernel was taken, if that was a guess."""
    general = model.transport.general
    if model.space.dimensions or not (general and general.kernels):
        return []
    return [f"The kernel is taken to act in {model.dimensions}D. {_BIND}"]


def space_notes(model: Model, problem: Characteristic) -> list[str]:
    """What was assumed of the space, for want of a box."""
    guessed = model.equations and not model.space.dimensions and problem.dimensions == 1
    oblique = [f"Only waves along x were examined, and oblique ones can differ. {_BIND}"]
    return kernel_notes(model) or (oblique if guessed and not problem.isotropic else [])


def search_notes(survey: Survey) -> list[str]:
    """Where a survey cannot vouch for its answer."""
    problem, notes = survey.problem, [UNSURE] * bool(survey.unsure.any())
    if np.isfinite(survey.unresolved).any():
        notes.append(
            f"Beyond k² = {np.nanmin(survey.unresolved) ** 2:.4g} the growth rate has too many "
            "ripples to follow, so bands there may be missing or joined."
        )
    if not (pencil_size(problem) or problem.delays or problem.kernels):
        notes.append("With so many species, a narrow oscillatory band can escape the scan in k.")
    return notes


def notes_on(model: Model, growth: WaveGrowth) -> list[str]:
    problem, survey = growth.problem, growth.survey
    notes = [*space_notes(model, problem), *search_notes(survey)]
    if len(fan(problem)) > 1:
        along = show(growth.direction[: problem.dimensions].round(5) + 0.0, 4)
        notes.append(
            f"Growth differs by direction. The bands are for waves along ({along}), the least "
            "stable."
        )
    (k,), (root,) = survey.fastest()
    if k == 0 and root.real > survey.uniform[0, 0].real:
        notes.append(
            "The longest waves grow fastest, at a rate that is not the uniform mode's, so the box "
            "will set the pattern's scale."
        )
    if root.real == 0 and not survey.table[:, 0].any():
        notes.append("Waves of every length are neutral: they neither grow nor decay.")
    return notes

"""A claim at many sets of values at once, in double precision."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..analysis.linear.regimes import regimes_at
from ..analysis.roots.balance import subset
from ..analysis.roots.family import Family
from ..analysis.steady import steady
from ..dynamics.ensemble import flow
from ..formulas.expression import evaluate
from ..model.kinetics import Values
from .claim import Claim
from .language import BAND, COUNT, Statement, fact, facts, truth

_TIE = 1e-12
_TIE_ON_ORBITS = 1e-4  # above the error of their integration

Draws = dict[str, np.ndarray]


def orbit_times(duration: float) -> np.ndarray:
    return np.unique([*np.geomspace(1e-3, 1, 16), *np.linspace(0, 1, 21)]) * duration


@dataclass(frozen=True)
class Screened:
    """Per set of values."""

    met: np.ndarray  # the hypotheses hold, at one equilibrium at least
    failed: np.ndarray  # and there a conclusion does not
    clear: np.ndarray  # it fails at every such equilibrium
    empty: np.ndarray  # the hypotheses on the parameters hold, but there is no equilibrium


class Screen:
    def __init__(self, claim: Claim) -> None:
        self.claim, model = claim, claim.model
        skipped = {*claim.ranges, *model.definitions}
        self.fixed = {
            name: value for name, value in model.parameters.items() if name not in skipped
        }
        self.counted = steady(model).counted
        boundary = claim.boundary or not self.counted.all()
        self.family = Family(steady(model).kinetics(), self.fixed, boundary)
        #: Where the verdicts so far could not vouch for themselves.
        self.notes: list[str] = []

    def state_limits(self, draws: Draws) -> dict[str, list[np.ndarray]]:
        values = {**self.fixed, **draws}
        return {name: evaluate(ends, values) for name, ends in self.claim.states.items()}

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Half the sets are uniform in each range, and half are uniform in its logarithm."""
        logarithmic = rng.random(count) < 0.5

        def between(low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
            share = rng.random(count)
            with np.errstate(all="ignore"):
                start = np.where(np.equal(low, 0), 1e-3 * high, low)
                geometric = start * (high / start) ** share
            return np.where(logarithmic & (start > 0), geometric, low + share * (high - low))

        draws = {name: between(*span) for name, span in self.claim.ranges.items()}
        return draws | {name: between(*span) for name, span in self.state_limits(draws).items()}

    def _hold(
        self, statements: Iterable[Statement], values: Values, count: int, tie: float = _TIE
    ) -> np.ndarray:
        result = np.ones(count, bool)
        for statement in statements:
            result &= truth(statement.tree, lambda trees: evaluate(trees, values), tie) == 1
        return result

    def _at_equilibria(self, draws: Draws, sets: np.ndarray) -> tuple[np.ndarray, Draws]:
        """One row per equilibrium of the given sets: its set, and the facts about it."""
        claim, model = self.claim, self.claim.model
        states = self.family.solve({k: draws[k][sets] for k in claim.ranges}, len(sets))
        positive = (states[..., self.counted] > 0).all(-1)
        known = {fact(COUNT): positive.sum(-1).astype(float)}
        if not claim.at_equilibrium:
            return sets, known
        rows, places = np.nonzero(np.isfinite(states[..., 0]) if claim.boundary else positive)
        found, known = states[rows, places], subset(known, rows)
        known |= {fact(f"{name}_eq"): found[:, i] for i, name in enumerate(model.species)}
        if claim.classifies:
            values = {**self.fixed, **subset(draws, sets[rows])}
            bands = not claim.mentioned.isdisjoint(map(fact, BAND))
            result = regimes_at(model, found, values, bands)
            self.notes = list(dict.fromkeys([*self.notes, *result.notes]))
            known |= facts(result.eigenvalues, result.verdict, result.band)
        return sets[rows], known

    def _hold_along_orbits(self, values: Values, count: int) -> np.ndarray:
        claim, kinetics, holds = self.claim, self.claim.model.kinetics, np.ones(count, bool)
        states = np.stack([values[name] for name in kinetics.species], axis=-1)
        for duration in np.diff(orbit_times(claim.follow or 0)):
            states, _ = flow(kinetics, states, values, duration)
            now = self._hold(claim.conclude, kinetics.bind(states, values), count, _TIE_ON_ORBITS)
            holds &= now
            states[~holds] = np.nan
        return holds

    def __call__(self, draws: Draws, count: int) -> Screened:
        claim, values = self.claim, {**self.fixed, **draws}
        plain = [s for s in claim.assume if s.tree.names <= values.keys()]
        candidates = sets = np.flatnonzero(self._hold(plain, values, count))
        known: Draws = {}
        if len(sets) and (claim.at_equilibrium or claim.counts):
            sets, known = self._at_equilibria(draws, sets)
        met = good = np.zeros(0, bool)
        if len(sets):
            values = {**subset(values, sets), **known}
            met = self._hold(claim.assume, values, len(sets))
            values = subset(values, met)
            good = self._hold(claim.conclude, values, int(met.sum()))
            if claim.follow and met.any():
                good &= self._hold_along_orbits(values, len(good))

        def marked(indices: np.ndarray) -> np.ndarray:
            return np.bincount(indices, minlength=count) > 0

        failed = marked(sets[met][~good])
        clear = failed & ~marked(sets[met][good])
        return Screened(marked(sets[met]), failed, clear, marked(candidates) & ~marked(sets))

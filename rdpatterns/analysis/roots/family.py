"""The equilibria of many parameter sets at once.

Rational kinetics are reduced, once and symbolically, to a polynomial in one species and formulas
for the others. Each parameter set then costs one small eigenvalue problem. Other kinetics are
searched from a few starting points per set, which can miss an equilibrium.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...formulas.expression import Expr, evaluate
from ...model.kinetics import Kinetics, Values
from .algebra import from_sympy
from .balance import polish, subset
from .chains import solution_chains
from .search import faces, search, solve_from


def real_roots(coefficients: np.ndarray) -> np.ndarray:
    """The nearly real roots of polynomials, given from the highest power down. NaN for others."""
    degree = coefficients.shape[-1] - 1
    with np.errstate(all="ignore"):
        lead = coefficients[..., :1]
        # Where the degree drops, one root is sent far away.
        lead = np.where(lead == 0, 1e-16 * abs(coefficients).max(-1, keepdims=True), lead)
        top = -coefficients[..., 1:] / lead
    usable = np.isfinite(top).all(-1)
    companion = np.tile(np.eye(degree, k=-1), (int(usable.sum()), 1, 1))
    companion[:, 0] = top[usable]
    roots = np.full(top.shape, np.nan, complex)
    roots[usable] = np.linalg.eigvals(companion)
    return np.where(abs(roots.imag) <= 1e-6 * abs(roots.real), roots.real, np.nan)


def _tidy(found: np.ndarray) -> np.ndarray:
    """Each set's distinct states in order, with no more padding than is needed."""
    found = np.concatenate([found, np.full((len(found), 1, found.shape[2]), np.nan)], axis=1)
    for i in range(1, found.shape[1]):
        twin = (abs(found[:, :i] - found[:, i, None]) <= 1e-7 * abs(found[:, :i])).all(-1)
        found[twin.any(-1), i] = np.nan
    found = np.take_along_axis(found, np.argsort(found[..., :1], axis=1), axis=1)
    return found[:, : max(1, np.isfinite(found[..., 0]).sum(1).max())] + 0.0


@dataclass(frozen=True)
class Family:
    """The equilibria of `kinetics` as the parameters outside `fixed` vary.

    With `boundary` false, only those in which no species is absent.
    """

    kinetics: Kinetics
    fixed: Mapping[str, float]
    boundary: bool
    _known: list[np.ndarray] = field(default_factory=list, repr=False)

    @functools.cached_property
    def _links(self) -> list[list[tuple[str, Expr | list[Expr]]]] | None:
        chains = solution_chains(self.kinetics, frozenset(self.fixed.items()), self.boundary)

        def tree(value: Any) -> Expr | list[Expr]:
            return list(map(from_sympy, value)) if isinstance(value, list) else from_sympy(value)

        return None if chains is None else [[(x.name, tree(v)) for x, v in c] for c in chains]

    @property
    def exhaustive(self) -> bool:
        return self._links is not None

    def _eliminated(self, varied: Values, count: int) -> np.ndarray:
        blocks = [np.empty((count, 0, len(self.kinetics.species)))]
        for chain in self._links or ():
            known, width = {name: values[:, None] for name, values in varied.items()}, 1
            for name, value in chain:
                results = evaluate(value if isinstance(value, list) else [value], known)
                results = [np.broadcast_to(result, (count, width)) for result in results]
                if degree := len(results) - 1:
                    width *= degree
                    results = [real_roots(np.stack(results, -1)).reshape(count, width)]
                    known |= {k: known[k].repeat(degree, 1) for k in known if k not in varied}
                known[name] = results[0]
            blocks.append(np.stack([known[name] for name in self.kinetics.species], -1))
        return np.concatenate(blocks, axis=1)

    def _starts(self, varied: Values, count: int) -> np.ndarray:
        """For every set, points around the equilibria of a few sets of the first batch."""
        rng, size = np.random.default_rng(0), len(self.kinetics.species)
        if not self._known:
            picks = np.unique(np.linspace(0, count - 1, 5).astype(int))
            sets = ({**self.fixed, **{k: float(v[i]) for k, v in varied.items()}} for i in picks)
            self._known.extend(
                r.state for values in sets for r in search(self.kinetics, values, 10)
            )
            self._known.extend(faces(size)[: None if self.boundary else 1])
        pool = np.array([state for state in self._known if self.boundary or state.all()])
        kinds = np.unique(pool != 0, axis=0)
        per_kind = int(np.clip(4e3 / count, 5, 40))
        blocks = []
        for kind in kinds:
            like = pool[((pool != 0) == kind).all(-1)]
            rows = like[(np.arange(per_kind) + rng.integers(0, len(like), (count, 1))) % len(like)]
            widths = np.resize([0.1, 0.1, 1.0], per_kind)[:, None]
            blocks.append(rows * np.exp(widths * rng.normal(size=rows.shape)))
        return np.concatenate(blocks, axis=1)

    def _refined(self, starts: np.ndarray, varied: Values) -> np.ndarray:
        """The equilibrium that each start leads to, or NaN."""
        kinetics, found = self.kinetics, np.full(starts.shape, np.nan)
        signed = np.array([name in kinetics.nonnegative for name in kinetics.species])
        wanted = np.isfinite(starts).all(-1) & ~(signed & (starts < 0)).any(-1)
        sets, places = np.nonzero(wanted if self.boundary else wanted & (starts != 0).all(-1))
        for begin in range(0, len(sets), 20_000):  # in pieces that fit the processor's cache
            part = sets[begin : begin + 20_000], places[begin : begin + 20_000]
            values = {**self.fixed, **subset(varied, part[0])}
            if self.exhaustive:
                refined = polish(kinetics, starts[part], values, rounds=8)
                # A root of a resultant may be spurious, and then leads to another or to none.
                refined[~(abs(refined - starts[part]) <= 1e-3 * abs(refined)).all(-1)] = np.nan
            else:
                refined = solve_from(kinetics, starts[part], values, rounds=20)
            found[part] = refined
        return found

    def _completed(self, found: np.ndarray, varied: Values) -> np.ndarray:
        """Search again where a neighbouring set has more equilibria, starting from those."""
        from scipy.spatial import KDTree

        places = np.stack(list(varied.values()), axis=-1)
        unit = places.std(axis=0) + 1e-300
        count = min(7, len(places))
        near = KDTree(places / unit).query(places / unit, range(1, count + 1), eps=1)[1]
        tried = np.zeros(len(found), int)
        for _ in range(6):
            sizes = np.isfinite(found[..., 0]).sum(axis=1)
            richest = near[np.arange(len(near)), sizes[near].argmax(axis=1)]
            rows = np.flatnonzero(sizes[richest] > np.maximum(sizes, tried))
            if not len(rows):
                break
            more, tried[rows] = np.full(found.shape, np.nan), sizes[richest[rows]]
            more[rows] = self._refined(found[richest[rows]], subset(varied, rows))
            found = _tidy(np.concatenate([found, more], axis=1))
        return found

    def solve(self, varied: Values, count: int, near: np.ndarray | None = None) -> np.ndarray:
        """Equilibria shaped (sets, most in one set, species), in order, and padded with NaN.

        `near` holds those of nearby sets, in the same shape, for a search to start from.
        """
        if self.exhaustive:
            return _tidy(self._refined(self._eliminated(varied, count), varied))
        found = _tidy(self._refined(self._starts(varied, count) if near is None else near, varied))
        return self._completed(found, varied) if varied and near is None else found

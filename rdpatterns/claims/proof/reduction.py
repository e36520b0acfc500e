"""Simpler formulas that can be met exactly if the given one can.

Factors of known sign are dropped, and equations that are linear in an unknown are solved for it.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from .algebra import Algebra, Polynomial, TooLarge, Value, product, raised
from .logic import (
    ANY,
    SIGNS,
    Formula,
    Sign,
    Signs,
    all_of,
    atoms,
    flipped,
    mapped,
    parts,
    product_sign,
)

_ZERO = SIGNS["=="]
_SLICES = 3
_PAIRS = 6  # of a lower and an upper bound, for one unknown
_CHOICES = 8  # of the unknowns that could be solved for, so many are tried


class Solution(NamedTuple):
    """unknown = above / below."""

    unknown: int
    above: Polynomial
    below: Polynomial


class Facts:
    """The signs that a formula states outright, and those that follow term by term."""

    def __init__(self, algebra: Algebra, formula: Formula) -> None:
        self.algebra = algebra
        self.stated: dict[tuple[int, ...], Signs] = {}
        for part in parts(formula):
            if isinstance(part, Sign):
                self.stated[part.term] = self.stated.get(part.term, ANY) & part.signs
        self.unknowns = {
            min(algebra.unknowns_in[term[0]]): signs
            for term, signs in self.stated.items()
            if len(term) == len(algebra.factors[term[0]]) == 1
        }
        self.by_terms = functools.cache(self._by_terms)

    def _by_terms(self, factor: int) -> Signs:
        """The signs that a sum can have, if no two of its terms differ in sign."""
        polynomial, found, strict = self.algebra.factors[factor], set[int](), False
        if len(polynomial) == 1:
            return ANY
        for leading, powers in self.algebra.monomials(factor):
            signs = {leading}
            for i, power in powers:
                signs = {a * b**power for a in signs for b in self.unknowns.get(i, ANY)}
            found, strict = found | signs, strict or 0 not in signs
            if {-1, 1} <= found:
                return ANY
        return frozenset(found - {0} if strict else found)

    def of(self, factor: int) -> Signs:
        return self.stated.get((factor,), ANY) & self.by_terms(factor)

    def of_polynomial(self, polynomial: Polynomial) -> Signs:
        scale, powers = self.algebra.factored(polynomial)
        signs = {(scale > 0) - (scale < 0)}
        for factor, power in powers:
            signs = {a * b**power for a in signs for b in self.of(factor)}
        return frozenset(signs)

    def shortened(self, atom: Sign) -> Formula:
        """Without the factors whose signs are known."""
        signs, kept, zeros = atom.signs, list[int](), list[int]()
        for factor in atom.term:
            if len(sides := (known := self.of(factor)) - {0}) == 2:
                kept.append(factor)
            elif not sides:
                return 0 in signs
            else:
                signs, zeros = flipped(signs, min(sides)), zeros + [factor] * (0 in known)
        return product_sign(tuple(kept), zeros, signs)

    def decided(self, atom: Sign) -> Formula:
        known = self.of(atom.term[0]) if len(atom.term) == 1 else self.stated.get(atom.term, ANY)
        return True if known <= atom.signs else bool(known & atom.signs) and atom

    def applied(self, part: Formula) -> Formula:
        """One of the formula's own parts, given the others."""
        if not isinstance(part, Sign):
            return mapped(part, lambda atom: mapped(self.shortened(atom), self.decided))
        whole = Sign(part.term, self.stated[part.term])
        if len(part.term) > 1:
            return bool(whole.signs) and self.shortened(whole)
        known = self.by_terms(part.term[0])
        return known <= whole.signs or (bool(known & whole.signs) and whole)


@dataclass(frozen=True, eq=False)
class Reduced:
    """If it is `impossible`, the formula is only the few parts whose signs conflict.

    If it is `loosened`, as when unknowns were `projected` out, it may be met where the given one
    cannot.
    """

    formula: Formula
    solved: tuple[Solution, ...] = ()
    impossible: bool = False
    projected: tuple[int, ...] = ()
    loosened: bool = False


def simplified(algebra: Algebra, formula: Formula, solved: tuple[Solution, ...] = ()) -> Reduced:
    while not isinstance(formula, bool):
        facts, old = Facts(algebra, formula), parts(formula)
        new = [facts.applied(part) for part in old]
        if False in new:
            wrong = old[new.index(False)]
            terms = {t for atom in atoms(wrong) for t in (atom.term, *((f,) for f in atom.term))}
            unknowns = algebra.unknowns(wrong)
            causes = [
                part
                for part in old
                if isinstance(part, Sign)
                and (
                    part.term in terms
                    or (_size(algebra, part) == 1 and algebra.unknowns(part) <= unknowns)
                )
            ]
            return Reduced(all_of(*causes, wrong), solved, impossible=True)
        if (changed := all_of(*new)) == formula:
            break
        formula = changed
    return Reduced(formula, solved, formula is False)


def _size(algebra: Algebra, formula: Formula) -> int:
    factors = {f for atom in atoms(formula) for f in atom.term}
    return sum(len(algebra.factors[f]) * int(algebra.factors[f].total_degree()) for f in factors)


def substituted(algebra: Algebra, formula: Formula, solution: Solution) -> Formula:
    """`below` must be known not to vanish."""
    unknown, above, below = solution
    divisor = algebra.factored(below)

    @functools.cache
    def replaced(factor: int) -> Value:
        if unknown not in algebra.unknowns_in[factor]:
            return Value(1, ((factor, 1),))
        coefficients = algebra.by_power(algebra.factors[factor], unknown)
        degree = len(coefficients) - 1
        if math.comb(degree + max(len(above), len(below)) - 1, degree) > 100_000:
            raise TooLarge
        terms = (c * above**n * below ** (degree - n) for n, c in enumerate(coefficients))
        return product([algebra.factored(sum(terms)), raised(divisor, -degree)])

    def rule(atom: Sign) -> Formula:
        return algebra.has_sign(product(map(replaced, atom.term)), atom.signs)

    return mapped(formula, rule)


def _solutions(algebra: Algebra, formula: Formula) -> Iterator[Solution]:
    facts = Facts(algebra, formula)
    for (factor, *others), signs in facts.stated.items():
        if others or signs != _ZERO:
            continue
        polynomial = algebra.factors[factor]
        degrees = polynomial.degrees()
        for unknown in sorted(i for i in algebra.unknowns_in[factor] if degrees[i] == 1):
            rest, slope = algebra.by_power(polynomial, unknown)
            if 0 not in facts.of_polynomial(slope):
                yield Solution(unknown, -rest, slope)


def eliminated(algebra: Algebra, start: Reduced, among: Collection[int]) -> Reduced:
    """With some of those unknowns solved for, each time the one that leaves the least."""
    while not start.impossible:
        found = [s for s in _solutions(algebra, start.formula) if s.unknown in among]
        results = []
        for solution in sorted(found, key=lambda s: len(s.above) * len(s.below))[:_CHOICES]:
            try:
                # That the slope does not vanish may be known only from what is being replaced.
                formula = all_of(
                    substituted(algebra, start.formula, solution),
                    algebra.compare(solution.below, "!="),
                )
            except TooLarge:
                continue
            results.append(simplified(algebra, formula, (*start.solved, solution)))
        if not results:
            break
        start = min(results, key=lambda r: (not r.impossible, _size(algebra, r.formula)))
    return start


def _without(algebra: Algebra, formula: Formula, unknown: int) -> tuple[Formula, int] | None:
    """Each lower bound of an unknown below each upper one (Fourier–Motzkin).

    Its other conditions are dropped. Their size is given too.
    """
    facts, kept, dropped = Facts(algebra, formula), [], 0
    bounds: dict[int, list[tuple[Polynomial, Polynomial, bool, bool]]] = {1: [], -1: []}
    for part in parts(formula):
        if unknown not in algebra.unknowns(part):
            kept.append(part)
            continue
        if isinstance(part, Sign) and len(part.term) == len(sides := part.signs - {0}) == 1:
            rest, *slopes = algebra.by_power(min(sides) * algebra.factors[part.term[0]], unknown)
            signs = facts.of_polynomial(slopes[0]) if len(slopes) == 1 else ANY
            if len(ways := signs - {0}) == 1:
                way = min(ways)
                bounds[way].append((rest, way * slopes[0], 0 not in part.signs, 0 not in signs))
                continue
        dropped += _size(algebra, part)
    if len(bounds[1]) * len(bounds[-1]) > _PAIRS or not (bounds[1] or bounds[-1]):
        return None
    for (a, b, low, rises), (c, d, high, falls) in itertools.product(bounds[1], bounds[-1]):
        kept.append(
            algebra.compare(a * d + c * b, ">" if (low and falls) or (high and rises) else ">=")
        )
    return all_of(*kept), dropped


def projected(algebra: Algebra, start: Reduced, loss: float) -> Reduced:
    """Without the unknowns that are only bounded. Conditions of some total size may be lost."""
    while not start.impossible:
        size, results = _size(algebra, start.formula), []
        for unknown in sorted(algebra.unknowns(start.formula)):
            with contextlib.suppress(TooLarge):
                if (found := _without(algebra, start.formula, unknown)) and found[1] <= loss * size:
                    result = simplified(algebra, found[0], start.solved)
                    result = replace(result, projected=(*start.projected, unknown), loosened=True)
                    if (left := _size(algebra, result.formula)) <= 1.5 * size:
                        results.append(((not result.impossible, found[1], left), result))
        if not results:
            break
        start = min(results, key=lambda row: row[0])[1]
    return start


def slices(algebra: Algebra, start: Reduced) -> list[Reduced]:
    """The conditions on a few of the unknowns alone, which may conflict among themselves."""
    rows = {part: frozenset(algebra.unknowns(part)) for part in parts(start.formula)}
    found, every = [], algebra.unknowns(start.formula)
    for few in sorted(dict.fromkeys(rows.values()), key=len):
        kept = [part for part, used in rows.items() if used <= few]
        if len(few) < len(every) - 1 and sum(len(rows[part]) > 1 for part in kept) > 2:
            found.append(replace(start, formula=all_of(*kept), loosened=True))
    return found[:_SLICES]

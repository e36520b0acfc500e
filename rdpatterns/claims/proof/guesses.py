"""Points that meet a formula, by trying round numbers.

A claim may fail only on a surface, as at a double root. A point there can be confirmed only if its
parameters are exact decimals. Those that were solved for are fractions in the other unknowns, and
often come out as decimals where those are round.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from .algebra import Algebra
from .logic import Formula, Join, Sign, parts
from .reduction import Facts, Reduced

_ROUND = "1/20 1/10 1/8 1/5 1/4 2/5 1/2 3/5 3/4 4/5 1 1 1 5/4 3/2 8/5 2 2 5/2 3 4 5 10"
_VALUES = [flint.fmpq(*Fraction(text).as_integer_ratio()) for text in _ROUND.split()]
_CHECKED = 3000  # in exact arithmetic
Point = dict[str, float]


def completed(algebra: Algebra, form: Reduced, values: Sequence[Any]) -> dict[str, Fraction]:
    """All unknowns, from those of a form."""
    values = list(values)
    for unknown, above, below in reversed(form.solved):
        values[unknown] = above(*values) / (below(*values) or 1)
    rows = zip(algebra.names, values, strict=False)
    return {name: Fraction(int(value.p), int(value.q)) for name, value in rows}


def _float(fraction: Any) -> float:
    return float(max(min(fraction, 10**300), -(10**300)))


def rounded(point: dict[str, Fraction]) -> Point:
    return {name: _float(x) for name, x in point.items()}


def _holds(formula: Formula, signs: Any) -> Any:
    if isinstance(formula, Join):
        combine = np.logical_and if formula.op == "and" else np.logical_or
        return functools.reduce(combine, (_holds(part, signs) for part in formula.parts))
    if isinstance(formula, bool):
        return formula
    product = functools.reduce(np.multiply, map(signs, formula.term))
    return functools.reduce(np.logical_or, (product == s for s in formula.signs))


def _float_signs(algebra: Algebra, draws: dict[int, np.ndarray], factor: int) -> np.ndarray:
    power = functools.cache(lambda i, n: draws[i] ** n)
    total = size = 0.0
    with np.errstate(all="ignore"):
        for powers, c in algebra.factors[factor].terms():
            factors = (power(i, int(powers[i])) for i in algebra.unknowns_in[factor] if powers[i])
            term = functools.reduce(np.multiply, factors, _float(c))
            total, size = total + term, size + abs(term)
        return np.sign(total) * (abs(total) > 1e-13 * size)


def _points(algebra: Algebra, form: Reduced, count: int) -> Iterator[dict[str, Fraction]]:
    rng, facts = np.random.default_rng(0), Facts(algebra, form.formula)
    table = [*_VALUES, *(-value for value in _VALUES)]
    floats, choices = np.array([float(value) for value in table]), {}
    for i in sorted(algebra.unknowns(form.formula)):
        sides = len(_VALUES) * (1 + (-1 in facts.unknowns.get(i, {-1})))
        choices[i] = rng.integers(sides, size=count)
    for part in sorted(parts(form.formula), key=lambda part: not isinstance(part, Sign)):
        draws = {i: floats[choices[i]] for i in algebra.unknowns(part)}
        kept = _holds(part, functools.partial(_float_signs, algebra, draws))
        kept = np.broadcast_to(kept, count)
        choices, count = {i: row[kept] for i, row in choices.items()}, int(kept.sum())
        if not count:
            return
    for n in range(min(count, _CHECKED if choices else 1)):
        values = [flint.fmpq(1)] * algebra.ring.nvars()
        for i, row in choices.items():
            values[i] = table[row[n]]
        exact = functools.cache(lambda f, at=values: algebra.factors[f](*at))
        if _holds(form.formula, lambda f, exact=exact: (exact(f) > 0) - (exact(f) < 0)):
            yield completed(algebra, form, values)


def guess(algebra: Algebra, form: Reduced, count: int, decimal: bool) -> Point | None:
    """One of so many draws. With `decimal`, its parameters and states have few digits."""
    for point in _points(algebra, form, count):
        own = (value for name, value in point.items() if not name.startswith("<"))
        if not decimal or all(10**9 % x.denominator == 0 and abs(x) < 1e5 for x in own):
            return rounded(point)
    return None

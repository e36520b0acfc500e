"""Polynomials in two variables, in high precision, for the blow-up of planar fields."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import mpmath

DIGITS = 55
_ZERO = 1e-32  # a sum below this share of its terms has cancelled

#: The coefficient of each x^i y^j that is not zero.
Polynomial = dict[tuple[int, int], Any]


def collect(terms: Iterable[tuple[tuple[int, int], Any]]) -> Polynomial:
    grouped = defaultdict(list)
    for powers, coefficient in terms:
        grouped[powers].append(coefficient)
    return {
        key: total
        for key, parts in grouped.items()
        if abs(total := sum(parts)) > _ZERO * max(map(abs, parts))
    }


def combine(*parts: tuple[Polynomial, Any, int, int]) -> Polynomial:
    """The sum of c·x^i·y^j·p over the parts (p, c, i, j)."""
    return collect(
        ((a + i, b + j), c * value) for p, c, i, j in parts for (a, b), value in p.items()
    )


def product(first: Polynomial, second: Polynomial, degree: int = 10**6) -> Polynomial:
    pairs = itertools.product(first.items(), second.items())
    return collect(
        ((a + i, b + j), c * d) for ((a, b), c), ((i, j), d) in pairs if a + i + b + j <= degree
    )


def compose(p: Polynomial, x: Polynomial, y: Polynomial, degree: int = 10**6) -> Polynomial:
    """p(x, y) for polynomials x and y, up to a total degree."""
    powers = []
    for axis, base in enumerate((x, y)):
        powers.append(row := [{(0, 0): mpmath.mpf(1)}])
        for _ in range(max((key[axis] for key in p), default=0)):
            row.append(product(row[-1], base, degree))
    terms = ((product(powers[0][i], powers[1][j], degree), c, 0, 0) for (i, j), c in p.items())
    return combine(*terms)


def sign_at(coefficients: list[Any], z: Any) -> int:
    """The sign of Σ c_j z^j, or 0 if its terms cancel."""
    return int(
        mpmath.sign(collect(((0, 0), c * z**j) for j, c in enumerate(coefficients)).get((0, 0), 0))
    )


def real_roots(coefficients: list[Any]) -> list[Any]:
    """The distinct real roots of Σ c_j z^j. A multiple one is found as a root of the derivative."""
    while coefficients and not coefficients[-1]:
        coefficients = coefficients[:-1]
    if len(coefficients) < 2:
        return []
    if not coefficients[0]:
        return sorted({mpmath.mpf(0), *real_roots(coefficients[1:])})
    bound = 2 + max(abs(c / coefficients[-1]) for c in coefficients)
    turns = real_roots([j * c for j, c in enumerate(coefficients)][1:])
    roots = [z for z in turns if not sign_at(coefficients, z)]
    for low, high in itertools.pairwise([-bound, *turns, bound]):
        if (sign := sign_at(coefficients, low)) * sign_at(coefficients, high) < 0:
            for _ in range(4 * DIGITS + 100):
                middle = (low + high) / 2
                below = mpmath.polyval(coefficients[::-1], middle) * sign > 0
                low, high = (middle, high) if below else (low, middle)
            roots.append(low)
    return sorted(roots)

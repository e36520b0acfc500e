"""The real roots of a polynomial, isolated exactly by Descartes' rule of signs and bisection.

FLINT's `complex_roots` cannot be stopped, and takes minutes where two roots are very close.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from flint import fmpq, fmpq_poly, fmpz, fmpz_poly

from .budget import Budget


def _middle(low: fmpq, high: fmpq) -> fmpq:
    """The mean; or, between distant powers of two, that of their exponents."""
    octaves = (high / low).floor().bit_length() - 1
    return low * 2 ** (octaves // 2) if octaves > 1 else (low + high) / 2


def _root_bound(coefficients: list[fmpz]) -> fmpq:
    """A power of two above Fujiwara's bound, 2 max |c_k/c_0|^(1/k). c_0 is the leading one."""
    lead, *rest = (c.bit_length() for c in coefficients)
    return fmpq(2) ** (2 + max((n - lead + 1) // k for k, n in enumerate(rest, 1) if n))


def _sign_changes(polynomial: fmpz_poly, low: fmpq, high: fmpq) -> int:
    """A bound on the number of roots between two points. It is exact if it is 0 or 1."""
    on_unit_interval = fmpq_poly(polynomial)(fmpq_poly([low, high - low])).numer()
    on_half_line = fmpz_poly(on_unit_interval.coeffs()[::-1])(fmpz_poly([1, 1]))
    signs = (c > 0 for c in on_half_line.coeffs() if c)
    return sum(a != b for a, b in itertools.pairwise(signs))


def _positive_roots(polynomial: fmpz_poly, digits: int, budget: Budget) -> Iterator[fmpq]:
    """Those of a polynomial with no repeated root, and no rational one for a bisection to hit."""
    degree, bits = polynomial.degree(), polynomial.height_bits()

    def cost(low: fmpq, high: fmpq) -> float:
        """Of one evaluation."""
        size = (bits + degree * max(low.height_bits(), high.height_bits())) / 64
        return 5 + 0.01 * degree * size + 0.02 * size**1.5

    coefficients = polynomial.coeffs()
    waiting = [(1 / _root_bound(coefficients), _root_bound(coefficients[::-1]))]
    while waiting:
        low, high = waiting.pop()
        budget.spend(20 + (2 + 0.1 * degree) * cost(low, high))
        count = _sign_changes(polynomial, low, high)
        if count > 1:
            waiting += [(low, middle := _middle(low, high)), (middle, high)]
        elif count:
            rising = polynomial(high) > 0
            while (high - low) * 10**digits > low:
                budget.spend(cost(low, high))
                middle = _middle(low, high)
                low, high = (low, middle) if (polynomial(middle) > 0) == rising else (middle, high)
            yield (low + high) / 2


def real_roots(polynomial: fmpq_poly, nonnegative: bool, digits: int, budget: Budget) -> list[fmpq]:
    """Each real root as a fraction: exact if it is rational, and else good to `digits`."""
    roots, whole = [], polynomial.numer()
    degree, size = whole.degree(), 1 + whole.height_bits() / 64
    budget.spend(50 + degree**2 * (1 + 0.02 * degree + 0.1 * size))
    for factor, _ in whole.factor()[1]:
        if factor.degree() == 1:
            roots.append(fmpq(-factor[0], factor[1]))
            continue
        roots += _positive_roots(factor, digits, budget)
        if not nonnegative:
            roots += [-x for x in _positive_roots(factor(fmpz_poly([0, -1])), digits, budget)]
    return [root for root in roots if root >= 0 or not nonnegative]

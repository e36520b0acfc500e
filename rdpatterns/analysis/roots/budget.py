"""A bound on the work of exact algebra that gives the same outcome on any machine, at any load.

Each operation is charged, before it starts, a cost that follows from the sizes of its operands. The
unit is about a microsecond of one current processor core.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import flint

Polynomial = Any  # of FLINT, in several variables
_MOST_SPLIT = 16  # the degree in any one of them


class Intractable(Exception):
    """Exact algebra does not apply, or needs too much work. The message says which."""


def words(polynomial: Polynomial) -> float:
    """The machine words in the largest coefficient."""
    return 1 + max((c.height_bits() for c in polynomial.coeffs()), default=0) / 64


def _whole_terms(polynomial: Polynomial) -> dict[Any, Any]:
    """The terms of the multiple that has coprime whole coefficients and a positive leading one."""
    monic = polynomial / polynomial.leading_coefficient()
    scale = math.lcm(*(int(c.q) for c in monic.coeffs()))
    return {powers: (c * scale).p for powers, c in monic.terms()}


@dataclass
class Budget:
    """The work of about so many `seconds`, and the operations that draw on it."""

    seconds: float
    spent: float = 0.0

    def spend(self, cost: float) -> None:
        self.spent += cost
        if self.spent > 1e6 * self.seconds:
            raise Intractable(f"elimination passed its time limit of {self.seconds:g} s")

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        # Every product of two terms may be a new term, so the cost bounds the memory too.
        each = 0.1 + 0.01 * words(a) * words(b)
        self.spend(5 + 0.3 * (len(a) + len(b)) + len(a) * len(b) * each)
        return a * b

    def power(self, base: Polynomial, exponent: int) -> Polynomial:
        result = base**0
        for _ in range(exponent):
            result = self.multiply(result, base)
        return result

    def cancel(self, a: Polynomial, b: Polynomial) -> tuple[Polynomial, Polynomial]:
        """Both without their greatest common divisor."""
        if b.is_one():
            return a, b
        degree = int(max(a.total_degree(), b.total_degree(), 0))
        self.spend(10 + (len(a) + len(b) + degree) * (1 + 0.1 * degree) * max(words(a), words(b)))
        common = a.gcd(b)
        return a / common, b / common

    def factors(self, polynomial: Polynomial) -> list[Polynomial]:
        """Distinct factors, other than numbers. At a modest degree they are irreducible.

        In several variables, the search for those can grow exponentially with the degree. A factor
        that is left whole has the same zeros, so it costs only speed.
        """
        degree = max(int(polynomial.total_degree()), 0)
        variables = sum(d > 0 for d in polynomial.degrees())
        lifting = len(polynomial) * degree * variables * 0.2 + 0.01 * degree**3
        self.spend(50 + lifting * words(polynomial))
        # Over the integers, python-flint 0.9 overflows as it sorts factors with large coefficients.
        ring, found = polynomial.context(), []
        rationals = flint.fmpq_mpoly_ctx.get(ring.names(), ring.ordering())
        for part, _ in rationals.from_dict(polynomial.to_dict()).factor_squarefree()[1]:
            *others, highest = sorted(part.degrees())
            hard = highest > _MOST_SPLIT and any(others)
            found += [part] if hard else [factor for factor, _ in part.factor()[1]]
        return [ring.from_dict(_whole_terms(factor)) for factor in found]

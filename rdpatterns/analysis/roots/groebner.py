"""Gröbner bases over the rationals, by Buchberger's algorithm, within a budget.

FLINT does the arithmetic. Its own `buchberger_naive` limits the size of a basis but not the work,
so the steps are taken here, where each can be charged.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable

import flint

from .budget import Budget, Polynomial, words

_Monomial = tuple[int, ...]


def _monomial(polynomial: Polynomial, index: int = 0) -> _Monomial:
    return tuple(map(int, polynomial.monomial(index)))


def _divides(a: _Monomial, b: _Monomial) -> bool:
    return all(map(operator.le, a, b))


def _lcm(a: _Monomial, b: _Monomial) -> _Monomial:
    return tuple(map(max, a, b))


class Basis:
    """A Gröbner basis of the ideal of `generators`, whose ring has the order "degrevlex"."""

    def __init__(self, generators: Iterable[Polynomial], budget: Budget) -> None:
        self.budget = budget
        self._members: dict[_Monomial, Polynomial] = {}  # monic, by their leading monomials
        self._words: dict[_Monomial, float] = {}
        self._minimal: list[_Monomial] = []
        self._pairs: dict[tuple[_Monomial, _Monomial], _Monomial] = {}  # with their lcm
        for generator in sorted(generators, key=lambda p: p.total_degree()):
            self._add(generator)
        while self._pairs and not self.inconsistent:
            pair = min(self._pairs, key=self._rank)
            lcm = self._pairs.pop(pair)
            self._add(self._multiple(pair[0], lcm) - self._multiple(pair[1], lcm))

    @property
    def inconsistent(self) -> bool:
        """Whether there is no zero, not even a complex one."""
        return any(not any(lead) for lead in self._minimal)

    def zero_dimensional(self, variables: int) -> bool:
        """Whether the zeros are finitely many: a pure power of each variable leads a member."""
        return sum(max(lead) == sum(lead) for lead in self._minimal) == variables

    def _rank(self, pair: tuple[_Monomial, _Monomial]) -> tuple[int, list[int]]:
        return sum(lcm := self._pairs[pair]), [-n for n in reversed(lcm)]

    def _multiple(self, lead: _Monomial, target: _Monomial, coefficient: object = 1) -> Polynomial:
        member = self._members[lead]
        return member * member.context().term(coefficient, tuple(map(operator.sub, target, lead)))

    def remainder(self, polynomial: Polynomial) -> Polynomial:
        index = 0
        while index < len(polynomial):
            monomial = _monomial(polynomial, index)
            self.budget.spend(4 + 0.4 * len(self._minimal))
            lead = next((m for m in self._minimal if _divides(m, monomial)), None)
            if lead is None:
                index += 1
                continue
            coefficient = polynomial.coefficient(index)
            size = self._words[lead] + coefficient.height_bits() / 64
            terms = len(polynomial) + len(self._members[lead])
            self.budget.spend(15 + 0.1 * terms + (0.05 + 0.002 * terms) * size**1.5)
            polynomial = polynomial - self._multiple(lead, monomial, coefficient)
        return polynomial

    def _add(self, polynomial: Polynomial) -> None:
        """Add its remainder, with the pairs that Gebauer and Möller's criteria leave."""
        if (polynomial := self.remainder(polynomial)).is_zero():
            return
        new = _monomial(polynomial)
        self._members[new] = member = polynomial / polynomial.leading_coefficient()
        self._words[new] = size = words(member)
        self.budget.spend(
            5 * len(self._pairs) + len(self._minimal) ** 2 + 0.2 * len(member) * size**1.5
        )
        self._pairs = {
            pair: lcm
            for pair, lcm in self._pairs.items()
            if not _divides(new, lcm) or any(_lcm(lead, new) == lcm for lead in pair)
        }
        coprime = {old for old in self._minimal if not any(map(min, old, new))}
        lcms = {old: _lcm(old, new) for old in self._minimal}
        for old in self._minimal:
            if old not in coprime:
                lcm = lcms.pop(old)
                if not any(_divides(other, lcm) for other in lcms.values()):
                    lcms[old] = self._pairs[old, new] = lcm
        self._minimal = [*(old for old in self._minimal if not _divides(new, old)), new]

    def eliminant(self, variable: Polynomial) -> flint.fmpq_poly:
        """The polynomial of least degree in one variable that lies in a zero-dimensional ideal.

        It is the first linear relation among the remainders of the variable's powers.
        """
        power, columns = variable**0, []
        monomials: set[_Monomial] = set()
        size = 1.0
        while True:
            columns.append(power.to_dict())
            count = len(columns)
            monomials |= columns[-1].keys()
            size = max(size, length := words(power))
            self.budget.spend(len(power) * (5 + 0.15 * length**1.5))
            # A relation is looked for when it is certain, and at each doubling.
            if count > len(monomials) or count.bit_count() == 1:
                self.budget.spend(len(monomials) * count * (1 + 0.0015 * count * size**1.5))
                rows = [[column.get(m, 0) for column in columns] for m in sorted(monomials)]
                reduced, rank = flint.fmpq_mat(rows).rref()
                if rank < count:
                    return flint.fmpq_poly([*(-reduced[i, rank] for i in range(rank)), 1])
            power = self.remainder(power * variable)

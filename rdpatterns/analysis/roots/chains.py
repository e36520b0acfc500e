"""Rational kinetics with free parameters, solved for one species after another by resultants."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import sympy

from ...model.kinetics import Kinetics
from .algebra import PolynomialKinetics, factors_in, is_rational
from .budget import Budget, Intractable, Polynomial

_SECONDS = 4.0
#: A species and its value: a formula, or the coefficients of a polynomial that it is a root of.
_Link = tuple[Any, Any]
_Coefficients = list[Polynomial]  # of the powers of one variable, from the highest down


def _coefficients(polynomial: Polynomial, variable: int, budget: Budget) -> _Coefficients:
    degree = int(polynomial.degrees()[variable])
    budget.spend(10 * (len(polynomial) + degree))
    groups: list[dict[tuple[int, ...], Any]] = [{} for _ in range(degree + 1)]
    for powers, c in polynomial.terms():
        groups[degree - int(powers[variable])][*powers[:variable], 0, *powers[variable + 1 :]] = c
    return [polynomial.context().from_dict(group) for group in groups]


def _pseudo_remainder(a: _Coefficients, b: _Coefficients, budget: Budget) -> _Coefficients:
    times = budget.multiply
    while len(a) >= len(b):
        pairs = itertools.zip_longest(a[1:], b[1:], fillvalue=0 * b[0])
        a = [times(x, b[0]) - times(y, a[0]) for x, y in pairs]
    return list(itertools.dropwhile(lambda c: c.is_zero(), a))


def resultant(a: _Coefficients, b: _Coefficients, budget: Budget) -> Polynomial:
    """Up to its sign, by the subresultant sequence, each of whose products can be charged."""
    a, b = (a, b) if len(a) >= len(b) else (b, a)
    g = h = a[0] ** 0
    while len(b) > 1:
        drop = len(a) - len(b)
        divisor = budget.multiply(g, budget.power(h, drop))
        a, b = b, [c / divisor for c in _pseudo_remainder(a, b, budget)]
        g = a[0]
        h = budget.power(g, drop) / budget.power(h, drop - 1) if drop else h
    return budget.power(b[0], len(a) - 1) / budget.power(h, len(a) - 2) if b else 0 * g


def _chains(
    system: list[Polynomial], unknowns: list[int], budget: Budget
) -> Iterator[list[tuple[int, _Coefficients]]]:
    """Ways to solve a system for one unknown after another."""
    if any(f.is_zero() for f in system):
        raise Intractable("the equilibria are not all isolated")
    if not system:
        yield []
        return

    def difficulty(option: tuple[Polynomial, int, _Coefficients]) -> tuple[int, int, int]:
        f, _, coefficients = option
        return len(coefficients), sum(coefficients[0].degrees()[y] > 0 for y in unknowns), len(f)

    options = (
        (f, x, _coefficients(f, x, budget)) for f in system for x in unknowns if f.degrees()[x]
    )
    pivot, x, coefficients = min(options, key=difficulty)
    rest, factors = [y for y in unknowns if y != x], []
    for f in (f for f in system if f is not pivot):
        if degree := int(f.degrees()[x]):
            f = resultant(_coefficients(f, x, budget), coefficients, budget)
            if len(coefficients) == 2:  # a substitution, of which only the numerator counts
                f = budget.cancel(f, budget.power(coefficients[0], degree))[0]
        factors.append(factors_in(f, rest, budget))
    for branch in itertools.product(*factors):
        for chain in _chains(list(branch), rest, budget):
            yield [*chain, (x, coefficients)]


@functools.lru_cache(maxsize=32)
def solution_chains(
    kinetics: Kinetics, fixed: frozenset[tuple[str, float]], boundary: bool
) -> list[list[_Link]] | None:
    """The chains of all components, or None if elimination does not apply or is too much work."""
    if not is_rational(kinetics, dict(fixed)):
        return None
    budget, unknowns = Budget(_SECONDS), list(range(len(kinetics.species)))

    def link(x: int, coefficients: _Coefficients) -> _Link:
        c = [polynomials.to_sympy(coefficient) for coefficient in coefficients]
        return sympy.Symbol(kinetics.species[x]), -c[1] / c[0] if len(c) == 2 else c

    try:
        polynomials = PolynomialKinetics(kinetics, dict(fixed), budget)
        axes = polynomials.ring.gens()[: len(unknowns)]
        wanted = (s for s in polynomials.components() if boundary or not any(f in axes for f in s))
        chains = [chain for system in wanted for chain in _chains(system, unknowns, budget)]
        return [list(itertools.starmap(link, chain)) for chain in chains]
    except Intractable:
        return None

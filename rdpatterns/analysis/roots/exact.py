"""Every equilibrium of rational kinetics, by elimination in exact arithmetic.

Parameters count as the decimals that they print as. For each component of the reactions, a
Gröbner basis gives one polynomial per species that vanishes at all its zeros. The real roots of
those are isolated exactly, so no equilibrium is missed. The combinations of roots that solve the
component are then picked out in high precision.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import flint
import numpy as np
import sympy

from ...model.kinetics import Kinetics
from .algebra import PolynomialKinetics
from .budget import Budget, Intractable, Polynomial, words
from .groebner import Basis
from .isolation import real_roots
from .search import Root

DIGITS = 70
_ZERO = flint.fmpq(1, 10 ** (DIGITS - 15))  # as a share of the size of a polynomial's terms


def _vanishes(polynomial: Polynomial, point: tuple[Any, ...], budget: Budget) -> bool:
    size = words(polynomial) + 4 * int(polynomial.total_degree())
    budget.spend(5 + len(polynomial) * (5 + 0.1 * size**1.5))
    terms = [
        coefficient * math.prod(x ** int(n) for x, n in zip(point, powers, strict=True) if n)
        for powers, coefficient in polynomial.terms()
    ]
    return bool(abs(sum(terms)) <= _ZERO * sum(map(abs, terms)))


def _eliminants(system: list[Polynomial], poles: list[Polynomial], budget: Budget) -> list[Any]:
    """For each species, a polynomial that vanishes at all zeros. Empty if there are no zeros."""
    count = len(system)
    for extra in (0, 1):
        ring = flint.fmpq_mpoly_ctx.get(("x", count + extra), "degrevlex")
        equations = system[:]
        if extra:
            # The zeros form a curve. It may be one where the kinetics are undefined: remove those.
            equations.append(functools.reduce(budget.multiply, poles, system[0] ** 0))
        budget.spend(5 * sum(map(len, equations)))
        generators = [
            ring.from_dict({(*powers, *[0] * extra): c for powers, c in equation.terms()})
            for equation in equations
        ]
        if extra:
            generators[-1] = generators[-1] * ring.gen(count) - 1
        basis = Basis(generators, budget)
        if basis.inconsistent:
            return []
        if basis.zero_dimensional(count + extra):
            return [basis.eliminant(variable) for variable in ring.gens()[:count]]
    raise Intractable("the equilibria are not all isolated")


def exact_roots(kinetics: Kinetics, values: Mapping[str, float], budget: Budget) -> list[Root]:
    polynomials = PolynomialKinetics(kinetics, values, budget)
    poles, points = polynomials.poles(), []
    for system in polynomials.components():
        if not (eliminants := _eliminants(system, poles, budget)):
            continue
        axes = [
            real_roots(eliminant, name in kinetics.nonnegative, DIGITS, budget)
            for eliminant, name in zip(eliminants, kinetics.species, strict=True)
        ]
        for point in itertools.product(*axes):
            solves = all(_vanishes(equation, point, budget) for equation in system)
            if solves and not any(_vanishes(pole, point, budget) for pole in poles):
                budget.spend(100 * len(point))
                points.append([sympy.Rational(int(x.p), int(x.q)) for x in point])
    distinct = {tuple(str(x.evalf(DIGITS - 10)) for x in point) for point in points}
    return [
        Root(np.array([float(x) for x in digits]), digits=digits) for digits in sorted(distinct)
    ]

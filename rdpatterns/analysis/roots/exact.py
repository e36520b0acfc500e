"""Every equilibrium of rational kinetics, by elimination in exact arithmetic.

Parameters count as the decimals that they print as. For each component of the reactions, a
Gröbner basis gives one polynomial per species that vanishes at all its zeros. The real roots of
those are isolated exactly, so no equilibrium is missed. The combinations of roots that solve the
component are then picked out in high precision.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from ...formulas.expression import walk
from ...formulas.symbolic import rational, to_sympy
from ...model.kinetics import Kinetics
from .algebra import Intractable, components, irreducible_factors
from .search import Root

DIGITS = 70
_ZERO = sympy.QQ(1, 10 ** (DIGITS - 15))  # as a share of the size of a polynomial's terms


def _eliminant(basis: list[Any], unknown: Any) -> Any:
    """The polynomial of least degree in one unknown that lies in the ideal."""
    powers = [unknown.ring.one]
    while True:
        powers.append((powers[-1] * unknown).rem(basis))
        monomials = sorted({monomial for power in powers for monomial in power})
        rows = [[power.get(m, sympy.QQ.zero) for power in powers] for m in monomials]
        relations = DomainMatrix(rows, (len(rows), len(powers)), sympy.QQ).nullspace().to_list()
        if relations:
            return sympy.Poly(relations[0][::-1], sympy.Dummy(), domain=sympy.QQ)


def _real_roots(polynomial: Any, nonnegative: bool) -> list[Any]:
    """Each real root as a fraction: exact if it is rational, and else good to DIGITS."""
    roots = []
    for factor, _ in polynomial.factor_list()[1]:
        if factor.degree() == 1:
            roots.append(-factor.nth(0) / factor.nth(1))
            continue
        for (low, high), _ in factor.intervals(inf=0 if nonnegative else None):
            while (high - low) * 10**DIGITS > min(abs(low), abs(high)):
                width = max(min(abs(low), abs(high)) / 10 ** (DIGITS + 1), (high - low) / 10**90)
                low, high = factor.refine_root(low, high, eps=width, fast=True)
            roots.append((low + high) / 2)
    return [sympy.QQ.convert(root) for root in roots if root >= 0 or not nonnegative]


def _vanishes(polynomial: Any, point: tuple[Any, ...]) -> bool:
    terms = [
        coefficient * math.prod(x**n for x, n in zip(point, powers, strict=True) if n)
        for powers, coefficient in polynomial.terms()
    ]
    return bool(abs(sum(terms)) <= _ZERO * sum(map(abs, terms)))


def _basis(system: list[Any], unknowns: list[Any], poles: list[Any]) -> tuple[list[Any], list[Any]]:
    """A Gröbner basis with finitely many zeros, or none at all, and the species in its ring."""
    extra = sympy.Dummy()
    # If the zeros form a curve, it may be one on which the kinetics are undefined: remove those.
    for names, more in ((unknowns, []), ([*unknowns, extra], [extra * sympy.prod(poles) - 1])):
        basis = sympy.groebner([*system, *more], *names, order="grevlex", domain=sympy.QQ)
        if basis.exprs == [1]:
            return [], []
        if basis.is_zero_dimensional:
            ring, *generators = sympy.ring(names, sympy.QQ, order="grevlex")
            return [ring(p) for p in basis.exprs], generators[: len(unknowns)]
    raise Intractable("the equilibria are not all isolated")


def exact_roots(kinetics: Kinetics, values: Mapping[str, float]) -> list[Root]:
    unknowns = [sympy.Symbol(name) for name in kinetics.species]
    ring, numbers = sympy.ring(unknowns, sympy.QQ)[0], {k: rational(v) for k, v in values.items()}
    divisors = [n.args[1] for n in walk(kinetics.reactions) if n.op == "div"]
    powers = [n for n in walk(kinetics.reactions) if n.op == "pow"]
    divisors += [n.args[0] for n in powers if to_sympy(n.args[1:], numbers)[0] < 0]
    poles = list({f for d in to_sympy(divisors, numbers) for f in irreducible_factors(d, unknowns)})
    points: list[tuple[Any, ...]] = []
    for system in components(kinetics, values):
        basis, generators = _basis(system, unknowns, poles)
        if not basis:
            continue
        signs = (name in kinetics.nonnegative for name in kinetics.species)
        axes = map(_real_roots, (_eliminant(basis, g) for g in generators), signs)
        equations = [ring(equation) for equation in system]
        for point in itertools.product(*axes):
            solves = all(_vanishes(equation, point) for equation in equations)
            if solves and not any(_vanishes(ring(pole), point) for pole in poles):
                points.append(point)
    distinct = {tuple(str(sympy.QQ.to_sympy(x).evalf(DIGITS - 10)) for x in p) for p in points}
    return [
        Root(np.array([float(x) for x in digits]), digits=digits) for digits in sorted(distinct)
    ]

"""Rational kinetics as polynomials over the integers."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint
import sympy

from ...formulas import expression as ex
from ...formulas.expression import Expr
from ...model.kinetics import Kinetics
from .budget import Budget, Intractable, Polynomial

_MAX_DEGREE = 200
_Quotient = tuple[Polynomial, Polynomial]


def is_rational(kinetics: Kinetics, fixed: Mapping[str, float]) -> bool:
    """Whether the reactions are quotients of polynomials, once the `fixed` values are put in."""
    for node in ex.walk(kinetics.reactions):
        if node.op == "pow" and node.args[1].names <= fixed.keys():
            exponent = float(ex.evaluate(node.args[1:], fixed)[0])
            if not exponent.is_integer() or abs(exponent) > _MAX_DEGREE:
                return False
        elif node.op not in ("number", "name", "add", "neg", "mul", "div"):
            return False
    return True


class PolynomialKinetics:
    """The numerators of rational reactions, and of all that they divide by.

    The variables have the `names` of the species, and then of the parameters that are not `fixed`.
    Numbers count as the decimals that they print as.
    """

    def __init__(self, kinetics: Kinetics, fixed: Mapping[str, float], budget: Budget) -> None:
        self.kinetics, self.fixed, self.budget = kinetics, fixed, budget
        used = {name for reaction in kinetics.reactions for name in reaction.names}
        self.names = [*kinetics.species, *sorted(used - {*kinetics.species, *fixed})]
        self.ring = flint.fmpz_mpoly_ctx.get(("x", len(self.names)), "lex")
        self.divisors: list[Polynomial] = []
        self.numerators = [top for top, _ in ex.fold(kinetics.reactions, self._quotient)]

    def _number(self, value: float) -> _Quotient:
        top, bottom = Fraction(repr(float(value))).as_integer_ratio()
        return self.ring.constant(top), self.ring.constant(bottom)

    def _sum(self, a: _Quotient, b: _Quotient) -> _Quotient:
        times, (left, right) = self.budget.multiply, self.budget.cancel(a[1], b[1])
        return self.budget.cancel(times(a[0], right) + times(b[0], left), times(a[1], right))

    def _product(self, a: _Quotient, b: _Quotient) -> _Quotient:
        return self.budget.cancel(*map(self.budget.multiply, a, b))

    def _reciprocal(self, a: _Quotient) -> _Quotient:
        if a[0].is_zero():
            raise Intractable("a reaction divides by zero")
        self.divisors.append(a[0])
        return a[1], a[0]

    def _power(self, base: _Quotient, exponent: _Quotient) -> _Quotient:
        count, rest = divmod(int(sum(exponent[0].coeffs())), int(exponent[1].coeffs()[0]))
        if rest:  # it only rounds to a whole number
            raise Intractable("the kinetics are not rational")
        top, bottom = self._reciprocal(base) if count < 0 else base
        return self.budget.power(top, abs(count)), self.budget.power(bottom, abs(count))

    def _quotient(self, node: Expr, args: list[_Quotient]) -> _Quotient:
        match node.op:
            case "number":
                return self._number(node.value)
            case "name" if node.value in self.fixed:
                return self._number(self.fixed[node.value])
            case "name":
                return self.ring.gen(self.names.index(node.value)), self.ring.constant(1)
            case "neg":
                return -args[0][0], args[0][1]
            case "add":
                return functools.reduce(self._sum, args)
            case "mul":
                return functools.reduce(self._product, args)
            case "div":
                return self._product(args[0], self._reciprocal(args[1]))
            case "pow":
                return self._power(*args)
        raise Intractable("the kinetics are not rational")

    def _can_vanish(self, factor: Polynomial) -> bool:
        """False if it is in non-negative species alone, with a constant term and one sign."""
        names = {name for name, n in zip(self.names, factor.degrees(), strict=True) if n > 0}
        if factor.is_zero() or not names <= set(self.kinetics.nonnegative):
            return True
        return any(factor.monomial(len(factor) - 1)) or len({c > 0 for c in factor.coeffs()}) > 1

    def components(self) -> Iterator[list[Polynomial]]:
        """Polynomial systems whose zeros, taken together, include every equilibrium.

        Each takes one factor from the numerator of each reaction.
        """
        species = range(len(self.kinetics.species))
        factors = (factors_in(top, species, self.budget) for top in self.numerators)
        for system in itertools.product(*(filter(self._can_vanish, row) for row in factors)):
            self.budget.spend(20 * len(system))
            yield list(system)

    def poles(self) -> list[Polynomial]:
        """The distinct polynomials at whose zeros a reaction is undefined."""
        found: list[Polynomial] = []
        for divisor in self.divisors:
            found += [factor for factor in self.budget.factors(divisor) if factor not in found]
        return found

    def to_sympy(self, polynomial: Polynomial) -> Any:
        self.budget.spend(300 * len(polynomial))
        symbols = [sympy.Symbol(name) for name in self.names]
        terms = (
            sympy.Mul(int(c), *(x ** int(n) for x, n in zip(symbols, powers, strict=True) if n))
            for powers, c in polynomial.terms()
        )
        return sympy.Add(*terms)


def factors_in(polynomial: Polynomial, unknowns: Sequence[int], budget: Budget) -> list[Polynomial]:
    """The distinct factors that hold one of the variables `unknowns`. [0] if it vanishes."""
    if polynomial.is_zero():
        return [polynomial]
    return [f for f in budget.factors(polynomial) if any(f.degrees()[i] for i in unknowns)]


def from_sympy(expression: Any) -> Expr:
    """The tree of a rational function."""
    if expression.is_Symbol:
        return ex.name(expression.name)
    if expression.is_Number:
        return ex.number(float(expression))
    args = [from_sympy(arg) for arg in expression.args]
    if expression.is_Pow:
        return args[0] ** args[1]
    return ex.add(*args) if expression.is_Add else ex.multiply(*args)

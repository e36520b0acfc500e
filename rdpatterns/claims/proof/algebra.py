"""Formulas of trees as formulas of polynomials, with exact rational coefficients.

A value is kept as a product of powers of irreducible polynomials, so denominators clear with their
signs. Each function becomes a new unknown, and axioms say what is known of it.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import flint

from ...formulas import expression as ex
from ...formulas.expression import ONE, Expr
from ...formulas.text import to_text
from .functions import EXACT, alike, axiom_of, plainer
from .logic import (
    ANY,
    SIGNS,
    Formula,
    Signs,
    all_of,
    any_of,
    atoms,
    flipped,
    mapped,
    parts,
    product_sign,
    sign,
)
from .trees import algebraic_exponent, constant

_UNKNOWNS, _TERMS, _DEGREE = 64, 6000, 120  # the most that are taken on
Powers = tuple[tuple[int, int], ...]
Polynomial = Any  # flint's fmpq_mpoly


class TooLarge(Exception):
    """The polynomials have outgrown the limits."""


class Value(NamedTuple):
    """scale · Π factor^power, with each factor as its index in the algebra."""

    scale: Any
    powers: Powers = ()


def product(values: Iterable[Value]) -> Value:
    scale, powers = flint.fmpq(1), Counter[int]()
    for value in values:
        scale *= value.scale
        powers.update(dict(value.powers))
    return Value(scale, tuple(sorted(p for p in powers.items() if p[1] and scale)))


def raised(value: Value, power: int) -> Value:
    if not value.scale:  # with a negative power it has no value, and so any will do
        return Value(flint.fmpq(not power))
    if value.scale.height_bits() * abs(power) > 100_000:
        raise TooLarge
    return Value(value.scale**power, tuple((f, n * power) for f, n in value.powers if power))


class Algebra:
    """One ring, with its unknowns and the irreducible polynomials that have come up."""

    def __init__(self) -> None:
        self.ring = flint.fmpq_mpoly_ctx.get(("x", _UNKNOWNS), "degrevlex")
        self.names: list[str] = []
        self.factors: list[Polynomial] = []
        self.unknowns_in: list[frozenset[int]] = []  # of each factor
        self.functions: dict[str, Expr] = {}  # what the added unknowns stand for
        self.work = 0  # so far, in units about as large as z3's
        self._indices: dict[str, int] = {}
        self._factored: dict[str, Value] = {}
        self._monomials: dict[int, set[tuple[int, Powers]]] = {}
        self._values: dict[Expr, Value] = {}
        self._calls: dict[tuple[Any, ...], str] = {}

    def unknown(self, name: str) -> int:
        if name not in self.names:
            if len(self.names) == _UNKNOWNS:
                raise TooLarge
            self.names.append(name)
        return self.names.index(name)

    def generator(self, name: str) -> Polynomial:
        return self.ring.gen(self.unknown(name))

    def factored(self, polynomial: Polynomial) -> Value:
        if polynomial.is_zero():
            return Value(flint.fmpq(0))
        if len(polynomial) > _TERMS or polynomial.total_degree() > _DEGREE:
            raise TooLarge
        if (key := str(polynomial)) not in self._factored:
            self._factored[key] = self._split(polynomial)
        return self._factored[key]

    def _split(self, polynomial: Polynomial) -> Value:
        self.work += 100 + 5 * len(polynomial)
        scale, found = polynomial.factor()
        powers = []
        for factor, power in found:
            if factor.leading_coefficient() < 0:
                factor, scale = -factor, scale * (-1) ** power
            if (index := self._indices.setdefault(str(factor), len(self.factors))) == len(
                self.factors
            ):
                self.factors.append(factor)
                self.unknowns_in.append(frozenset(i for i, n in enumerate(factor.degrees()) if n))
            powers.append((index, int(power)))
        return Value(flint.fmpq(scale), tuple(sorted(powers)))

    def monomials(self, factor: int) -> set[tuple[int, Powers]]:
        """The sign of each term, and whether each of its powers is odd (1) or even (2)."""
        if factor not in self._monomials:
            polynomial, used = self.factors[factor], sorted(self.unknowns_in[factor])
            self._monomials[factor] = {
                (1 if c > 0 else -1, tuple((i, 2 - int(n[i]) % 2) for i in used if n[i]))
                for n, c in polynomial.terms()
            }
        return self._monomials[factor]

    def expanded(self, value: Value) -> Polynomial:
        """For a value with no negative powers."""
        if sum(n * self.factors[f].total_degree() for f, n in value.powers) > _DEGREE:
            raise TooLarge
        result = self.ring.constant(value.scale)
        for factor, power in value.powers:
            for _ in range(power):
                if len(result := result * self.factors[factor]) > 4 * _TERMS:
                    raise TooLarge
        return result

    def _sum(self, values: list[Value]) -> Value:
        tables = [dict(value.powers) for value in values]
        lowest = {f: min(table.get(f, 0) for table in tables) for f in sorted(set().union(*tables))}
        common = Value(flint.fmpq(1), tuple(lowest.items()))
        terms = (self.expanded(product([value, raised(common, -1)])) for value in values)
        return product([common, self.factored(sum(terms, self.ring.constant(0)))])

    def _tree(self, value: Value) -> Expr:
        def number(c: Any) -> Expr:
            if c.height_bits() > 49:  # a float's shortest decimal would be another number
                raise TooLarge
            return ex.number(int(c.p)) / int(c.q)

        def expanded(polynomial: Polynomial) -> Expr:
            terms = (
                ex.multiply(
                    number(c), *(x ** int(n) for x, n in zip(unknowns, powers, strict=False))
                )
                for powers, c in polynomial.terms()
            )
            return ex.add(*terms)

        unknowns = [self.functions.get(name) or ex.name(name) for name in self.names]
        factors = (expanded(self.factors[f]) ** n for f, n in value.powers)
        return ex.multiply(number(value.scale), *factors)

    def _real_power(self, base: Value, exponent: Value) -> Value:
        """For a positive base. Each factor to each term of the exponent is one unknown.

        So (ab)^p, a^(p - 1) and a^(-2p) are all products of the same few.
        """
        pieces = [exponent]
        if all(n > 0 for _, n in exponent.powers):
            terms = self.expanded(exponent).terms()
            pieces = [self.factored(self.ring.from_dict({powers: c})) for powers, c in terms]
        factors = [(Value(flint.fmpq(1), ((f, 1),)), n) for f, n in base.powers]
        factors += [(Value(abs(base.scale)), 1)] * (abs(base.scale) != 1)
        result = []
        for scale, powers in pieces:
            whole = (
                int(scale.p) if scale.q == 1 and abs(scale) < _DEGREE else 1 if scale > 0 else -1
            )
            if (unit := Value(scale / whole, powers)) == Value(flint.fmpq(1)):
                result.append(raised(base, whole))
                continue
            for factor, n in factors:
                node = ex.call("power", self._tree(factor), self._tree(unit))
                result.append(raised(self.value(node), n * whole))
        return product(result)

    def _value(self, node: Expr, args: list[Value]) -> Value:
        match node.op:
            case "number":
                return Value(flint.fmpq(*(constant(node) or Fraction()).as_integer_ratio()))
            case "name":
                return self.factored(self.generator(node.value))
            case "add":
                return self._sum(args)
            case "neg":
                return Value(-args[0].scale, args[0].powers)
            case "mul":
                return product(args)
            case "div":
                return product([args[0], raised(args[1], -1)])
        if (plain := plainer(node)) is not node:
            return self.value(plain)
        if node.op == "pow" and (power := algebraic_exponent(node)) is not None:
            return raised(args[0], int(power))
        if node.op == "pow" and not (args[1].powers and all(n < 0 for _, n in args[1].powers)):
            return self._real_power(*args)
        key = (node.op, node.value, *args)
        word = node.op.removesuffix("imum") if node.op.isalnum() else "test"
        name = self._calls.setdefault(key, f"<{word}_{len(self._calls) + 1}>")
        self.functions.setdefault(name, node)
        return self.factored(self.generator(name))

    def value(self, tree: Expr) -> Value:
        """It is that of the tree wherever the tree has one."""
        for node in ex.walk((tree,)):
            if node not in self._values:
                self._values[node] = self._value(node, [self._values[arg] for arg in node.args])
        return self._values[tree]

    def has_sign(self, value: Value, signs: Signs) -> Formula:
        """The factors with negative powers must be known not to vanish."""
        if not value.scale or not signs or signs == ANY:
            return 0 in signs
        signs = flipped(signs, 1 if value.scale > 0 else -1)
        odd = tuple(f for f, n in value.powers if n % 2) if flipped(signs) != signs else ()
        zeros = [f for f, n in value.powers if n > 0 and f not in odd]
        return product_sign(odd, zeros, signs)

    def compare(self, polynomial: Polynomial, relation: str) -> Formula:
        return self.has_sign(self.factored(polynomial), SIGNS[relation])

    def translated(self, formula: Formula) -> Formula:
        """Without the axioms of its functions."""
        return mapped(formula, lambda atom: self.has_sign(self.value(atom.term), atom.signs))

    def unknowns(self, formula: Formula) -> set[int]:
        return {i for atom in atoms(formula) for f in atom.term for i in self.unknowns_in[f]}

    def _unless_poles(self, args: Iterable[Expr], axiom: Formula) -> Formula:
        poles = (f for arg in args for f, n in self.value(arg).powers if n < 0)
        return any_of(*(sign((f,), "==") for f in poles), self.translated(axiom))

    def _pair(self, first: str, second: str) -> Formula:
        """What ties two values of exp or log together, or a root and a power."""
        a, b = self.functions[first], self.functions[second]
        if (a.op, b.op) in (("power", "pow"), ("log", "exp")):
            return self._pair(second, first)
        if (a.op, b.op) == ("exp", "log"):
            (x,), (z,), y, w = a.args, b.args, ex.name(first), ex.name(second)
            undoes = all_of(alike(x - w, y - z), alike(x + w, y * z - 1))
            return self._unless_poles((x, z), any_of(sign(z, "<="), undoes))
        if (a.op, b.op) == ("pow", "power"):
            (x, inverse), base = a.args, b.args[0]
            ordered = alike(base ** (ONE / inverse) - x, (base - a) * inverse)
            axiom = any_of(sign(x, "<="), sign(base, "<="), ordered)
            return self._unless_poles((x, inverse, base), axiom)
        if a.op != b.op or a.op not in ("exp", "log"):
            return True
        (x,), (z,), y, w = a.args, b.args, ex.name(first), ex.name(second)
        rises = alike(x - z, y - w)
        if a.op == "log":
            return self._unless_poles((x, z), any_of(sign(x, "<="), sign(z, "<="), rises))
        opposite = bool(self.value(x + z).scale) or sign(y * w - 1, "==")
        return self._unless_poles((x, z), all_of(rises, opposite))

    def with_axioms(self, formula: Formula) -> Formula:
        """A translated formula, with what is known of the functions in it."""
        axioms: dict[str, Formula] = {}
        while True:
            whole = all_of(formula, *axioms.values())
            names = (self.names[i] for i in sorted(self.unknowns(whole)))
            if not (new := [n for n in names if n in self.functions and n not in axioms]):
                pairs = itertools.islice(itertools.combinations(axioms, 2), 45)
                return all_of(whole, *(self._pair(*pair) for pair in pairs))
            for name in new:
                node = self.functions[name]
                axiom = axiom_of(node.op, ex.name(name), node.args, node.value)
                # A condition on the new unknown alone holds at a pole too.
                free = (p for p in atoms(axiom) if p.term is ex.name(name) and p in parts(axiom))
                axioms[name] = all_of(
                    self.translated(all_of(*free)), self._unless_poles(node.args, axiom)
                )

    def exact(self, formula: Formula) -> bool:
        """Whether its axioms leave each function no freedom."""
        names = (self.names[i] for i in self.unknowns(formula))
        return all(self.functions[name].op in EXACT for name in names if name in self.functions)

    def meaning(self, name: str) -> str:
        """What an added unknown stands for."""

        def rule(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "radical":
                return args[0] ** (ONE / node.value)
            if node.op == "power":
                return ex.call("abs", args[0]) ** args[1]
            return ex.name(node.value.strip("<>")) if node.op == "name" else ex.rebuild(node, args)

        return to_text(ex.fold([self.functions[name]], rule)[0])

    def by_power(self, polynomial: Polynomial, unknown: int) -> list[Polynomial]:
        """The coefficients of the powers of an unknown, from the constant one up."""
        result = []
        for power in range(max(int(polynomial.degrees()[unknown]), 0) + 1):
            result.append(polynomial.subs({unknown: 0}) / math.factorial(power))
            polynomial = polynomial.derivative(unknown)
        return result

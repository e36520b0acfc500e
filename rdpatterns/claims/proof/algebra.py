"""Formulas of trees as formulas of polynomials, with exact rational coefficients.

A value is kept as a product of powers of irreducible polynomials, so denominators clear with their
signs. Each function becomes a new unknown, and axioms say what is known of it. They define roots,
abs, min, max and steps exactly. For exp, log and the rest they are only bounds.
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
from ...formulas.expression import COMPARISONS, ONE, ZERO, Expr
from ...formulas.text import to_text
from .logic import (
    ANY,
    SIGNS,
    Formula,
    Sign,
    Signs,
    all_of,
    any_of,
    atoms,
    flipped,
    mapped,
    parts,
    sign,
)
from .trees import algebraic_exponent, compared, constant

_UNKNOWNS, _TERMS, _DEGREE = 64, 6000, 120  # the most that are taken on
_EXACT = (
    "radical",
    "abs",
    "sign",
    "heaviside",
    "minimum",
    "maximum",
    "and",
    "or",
    "not",
    *COMPARISONS,
)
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


def _axiom(op: str, y: Expr, args: tuple[Expr, ...], degree: int) -> Formula:
    """What holds of y = op(args). It can be met whatever the arguments are."""

    def cases(*rows: tuple[Formula, Expr]) -> Formula:
        return any_of(*(all_of(when, compared(y, "==", value)) for when, value in rows))

    def alike(a: Expr, b: Expr) -> Formula:
        return any_of(*(all_of(compared(a, r), compared(b, r)) for r in ("<", "==", ">")))

    def strictly(low: Expr, high: Expr, touch: Expr) -> Formula:
        return all_of(
            compared(low, "<=", high), any_of(sign(touch, "=="), compared(low, "<", high))
        )

    x, z = (*args, ZERO, ZERO)[:2]
    match op:
        case "radical":
            return all_of(sign(y, ">="), any_of(sign(x, "<"), compared(y**degree, "==", x)))
        case "abs":
            return all_of(sign(y, ">="), cases((True, x), (True, -x)))
        case "sign" | "heaviside":
            levels = map(ex.number, (-1, 0, 1) if op == "sign" else (0, 0.5, 1))
            return cases(*zip((compared(x, r) for r in ("<", "==", ">")), levels, strict=True))
        case "minimum" | "maximum" | "or":
            ahead = x - z if op == "minimum" else z - x
            return cases((sign(ahead, "<="), x), (sign(ahead, ">"), z))
        case "and" | "not":
            return compared(y, "==", x * z if op == "and" else ONE - x)
        case relation if relation in COMPARISONS:
            fails = Sign(x - z, ANY - SIGNS[relation])
            return cases((sign(x - z, relation), ONE), (fails, ZERO))
        case "exp":
            below = strictly(y * (ONE - x), ONE, x)
            return all_of(sign(y, ">"), strictly(x + 1, y, x), below, alike(y - 1, x))
        case "log":
            bounds = strictly(y, x - 1, x - 1), strictly(x - 1, x * y, x - 1)
            return any_of(sign(x, "<="), all_of(*bounds, alike(y, x - 1)))
        case "pow":
            return all_of(sign(y, ">"), any_of(sign(x, "<="), alike(y - 1, (x - 1) * z)))
        case "sin" | "cos":
            return compared(y**2, "<=", ONE)
        case "tanh":
            return all_of(compared(y**2, "<", ONE), alike(y, x), strictly(y**2, x**2, x))
        case "arctan" | "sinh" | "arcsinh":
            return alike(y, x)
        case "cosh":
            return compared(y, ">=", ONE)
        case "pi":
            low, high = ex.number(3.141592653589793), ex.number(3.141592653589794)
            return all_of(compared(y, ">", low), compared(y, "<", high))
    return True


def _plainer(node: Expr) -> Expr:
    """The same value by fewer kinds of function."""
    x = node.args[0] if node.args else ZERO
    match node.op:
        case "sqrt":
            return Expr("radical", (x,), 2)
        case "expm1":
            return ex.call("exp", x) - 1
        case "log1p":
            return ex.call("log", x + 1)
        case "log2" | "log10":
            return ex.call("log", x) / ex.call("log", ex.number(int(node.op[3:])))
        case "pow" if (power := algebraic_exponent(node)) and power.denominator > 1:
            return Expr("radical", (x,), power.denominator) ** power.numerator
        case "pow" if algebraic_exponent(node) is None and node.args[1].op == "add":
            # A derivative lowers the exponent by one. That stays the same unknown.
            *rest, last = node.args[1].args
            return x ** ex.add(*rest) * x**last if last.integer is not None else node
    return node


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
        if (plainer := _plainer(node)) is not node:
            return self.value(plainer)
        if node.op == "pow" and (power := algebraic_exponent(node)) is not None:
            return raised(args[0], int(power))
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
        rest = Sign(odd, signs) if odd else 1 in signs
        if 0 in signs:
            return any_of(*(sign((f,), "==") for f in zeros), rest)
        return all_of(*(sign((f,), "!=") for f in zeros), rest)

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
        """What ties two values of exp, or of log, together."""
        a, b = self.functions[first], self.functions[second]
        if a.op != b.op or a.op not in ("exp", "log"):
            return True
        (x,), (z,), y, w = a.args, b.args, ex.name(first), ex.name(second)
        rises = any_of(*(all_of(sign(x - z, r), sign(y - w, r)) for r in ("<", "==", ">")))
        if a.op == "log":
            return self._unless_poles((x, z), any_of(sign(x, "<="), sign(z, "<="), rises))
        inverse = bool(self.value(x + z).scale) or sign(y * w - 1, "==")
        return self._unless_poles((x, z), all_of(rises, inverse))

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
                axiom = _axiom(node.op, ex.name(name), node.args, node.value)
                # A condition on the new unknown alone holds at a pole too.
                free = (p for p in atoms(axiom) if p.term is ex.name(name) and p in parts(axiom))
                axioms[name] = all_of(
                    self.translated(all_of(*free)), self._unless_poles(node.args, axiom)
                )

    def exact(self, formula: Formula) -> bool:
        """Whether its axioms leave each function no freedom."""
        names = (self.names[i] for i in self.unknowns(formula))
        return all(self.functions[name].op in _EXACT for name in names if name in self.functions)

    def meaning(self, name: str) -> str:
        """What an added unknown stands for."""

        def rule(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "radical":
                return args[0] ** (ONE / node.value)
            return ex.name(node.value.strip("<>")) if node.op == "name" else ex.rebuild(node, args)

        return to_text(ex.fold([self.functions[name]], rule)[0])

    def by_power(self, polynomial: Polynomial, unknown: int) -> list[Polynomial]:
        """The coefficients of the powers of an unknown, from the constant one up."""
        result = []
        for power in range(max(int(polynomial.degrees()[unknown]), 0) + 1):
            result.append(polynomial.subs({unknown: 0}) / math.factorial(power))
            polynomial = polynomial.derivative(unknown)
        return result

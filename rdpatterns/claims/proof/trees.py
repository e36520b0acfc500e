"""The exact meaning of a tree: its value if it is constant, and where it has one."""

from __future__ import annotations

import functools
import math
from fractions import Fraction

from ...formulas import expression as ex
from ...formulas.expression import COMPARISONS, LOGIC, ONE, ZERO, Expr
from .logic import SIGNS, Formula, Sign, all_of, any_of, joined

_HIGHEST_ROOT, _HIGHEST_POWER = 12, 1024
_LOGARITHMS = ("log", "log2", "log10", "log1p")


@functools.lru_cache(maxsize=4096)
def constant(tree: Expr) -> Fraction | None:
    """The value, if it is made of numbers by arithmetic. A decimal stands for its fraction."""
    if tree.op == "number":
        return Fraction(repr(tree.value))
    if tree.names or tree.op not in ("add", "mul", "neg", "div"):
        return None
    values = [value for arg in tree.args if (value := constant(arg)) is not None]
    if len(values) < len(tree.args):
        return None
    if tree.op == "div":
        return values[0] / values[1] if values[1] else None
    if tree.op == "mul":
        return math.prod(values, start=Fraction(1))
    return -values[0] if tree.op == "neg" else sum(values, Fraction(0))


def algebraic_exponent(power: Expr) -> Fraction | None:
    """That of a power, if it is a fraction which polynomials can take."""
    value = constant(power.args[1])
    if value is None or value.denominator > _HIGHEST_ROOT or abs(value) > _HIGHEST_POWER:
        return None
    return value


def compared(left: Expr, relation: str, right: Expr = ZERO) -> Formula:
    """A comparison of two trees that have values."""
    if relation[0] == ">":
        return compared(right, relation.replace(">", "<"), left)
    if relation[0] == "<":
        for side, splits in ((left, "maximum"), (right, "minimum")):
            if side.op in ("minimum", "maximum"):
                pairs = ((a, right) if side is left else (left, a) for a in side.args)
                cases = (compared(low, relation, high) for low, high in pairs)
                return joined("and" if side.op == splits else "or", *cases)
    if (value := constant(gap := left - right)) is not None:
        return (value > 0) - (value < 0) in SIGNS[relation]
    return Sign(gap, SIGNS[relation])


def _conditions(node: Expr) -> tuple[Formula, Formula]:
    first = node.args[0] if node.args else ZERO
    match node.op:
        case "div" | "mod":
            return compared(node.args[1], "!="), True
        case "sqrt":
            return compared(first, ">="), True
        case op if op in _LOGARITHMS:  # at zero, the sampler takes it for -∞
            inner = first + 1 if op == "log1p" else first
            return compared(inner, ">="), compared(inner, "!=")
        case "pow":
            if (exponent := algebraic_exponent(node)) is None:
                return True, compared(first, ">")
            real = exponent.denominator == 1 or compared(first, ">=")
            return all_of(real, exponent >= 0 or compared(first, "!=")), True
        case "arcsin" | "arccos":
            return compared(first**2, "<=", ONE), True
        case "arctanh":
            return compared(first**2, "<=", ONE), compared(first**2, "!=", ONE)
        case "arccosh":
            return compared(first, ">=", ONE), True
        case "tan":
            return True, compared(ex.call("cos", first), "!=")
    return True, node.op != "opaque"


@functools.lru_cache(maxsize=4096)
def domain(*trees: Expr) -> tuple[Formula, Formula]:
    """Where the trees are `defined`, and where their values are `known`.

    Where both hold, each tree is a real number, and is the one that its operations say. Where only
    `known` holds, one has no value. Elsewhere nothing is promised.
    """
    nodes = ex.walk(trees)
    defined, known = (all_of(*row) for row in zip(*map(_conditions, nodes), strict=True))
    if any(node.op in (*COMPARISONS, *LOGIC) for node in nodes):
        return True, all_of(defined, known)  # a comparison turns a missing value into 0
    return defined, known


def somewhere_negative(coefficients: list[Expr]) -> Formula | None:
    """Whether Σ c_i s^i < 0 for some s > 0. None above the third degree."""
    if len(coefficients) > 4:
        return None
    if len(coefficients) < 3:
        return any_of(*(compared(c, "<") for c in coefficients))
    if len(coefficients) == 3:
        c, b, a = coefficients
        dips = all_of(compared(b, "<"), compared(b**2, ">", a * c * 4))
        return any_of(compared(a, "<"), compared(c, "<"), dips)
    d, c, b, a = coefficients
    lower = (
        all_of(compared(end, "=="), somewhere_negative(rest) or False)
        for end, rest in ((a, [d, c, b]), (d, [c, b, a]))
    )
    # With a, d > 0 one root is negative, and two more real ones have the same sign.
    dips = all_of(
        *(compared(tree, ">") for tree in (a, d, discriminant(coefficients))),
        any_of(compared(b, "<"), compared(c, "<")),
    )
    return any_of(compared(a, "<"), compared(d, "<"), *lower, dips)


def discriminant(coefficients: list[Expr]) -> Expr:
    """That of Σ c_i s^i, up to the third degree. It is negative if two roots are complex."""
    if len(coefficients) < 3:
        return ONE
    if len(coefficients) == 3:
        c, b, a = coefficients
        return b**2 - a * c * 4
    d, c, b, a = coefficients
    return a * b * c * d * 18 - b**3 * d * 4 + (b * c) ** 2 - a * c**3 * 4 - (a * d) ** 2 * 27

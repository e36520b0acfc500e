"""Intervals that are sure to hold the values of trees, for many boxes at once.

Arithmetic is IEEE's, with each end moved outwards by one unit in the last place. Every other
function is evaluated in python-flint's balls. An interval holds the values at those points of a
box where the tree has one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import flint
import numpy as np

from ...formulas import expression as ex
from ...formulas.expression import COMPARISONS, LOGIC, Expr
from .logic import SIGNS, Signs
from .trees import constant

_INF = math.inf
#: Each rising function: its name in flint, its domain, and its limits at the ends of that.
_RISING = {
    "exp": ("exp", -_INF, _INF, 0, _INF),
    "expm1": ("expm1", -_INF, _INF, -1, _INF),
    "log": ("log", 0, _INF, -_INF, _INF),
    "log1p": ("log1p", -1, _INF, -_INF, _INF),
    "tanh": ("tanh", -_INF, _INF, -1, 1),
    "sinh": ("sinh", -_INF, _INF, -_INF, _INF),
    "arctan": ("atan", -_INF, _INF, -1.5708, 1.5708),
    "arcsin": ("asin", -1, 1, -1.5708, 1.5708),
    "arcsinh": ("asinh", -_INF, _INF, -_INF, _INF),
    "arccosh": ("acosh", 1, _INF, 0, _INF),
    "arctanh": ("atanh", -1, 1, -_INF, _INF),
}
_INVERSES = {"exp": "log", "expm1": "log1p", "tanh": "arctanh", "sinh": "arcsinh"}
_INVERSES |= {value: key for key, value in _INVERSES.items()}
BALLS = (*_RISING, "sin", "cos")


class Interval(NamedTuple):
    low: np.ndarray
    high: np.ndarray


def _outwards(low: np.ndarray, high: np.ndarray, true_zero: np.ndarray | bool = False) -> Interval:
    """An end that is zero stays, if it is a `true_zero` and no underflow. NaN means any value."""
    ends = (
        np.where(np.isnan(end), way, np.where((end == 0) & true_zero, 0, np.nextafter(end, way)))
        for end, way in ((low, -_INF), (high, _INF))
    )
    return Interval(*ends)


def exactly(value: float) -> Interval:
    """Around the fraction that a decimal stands for."""
    point = np.array(value)
    whole = Fraction(repr(float(value))) == Fraction(value)
    return Interval(point, point) if whole else _outwards(point, point)


def meet(a: Interval, b: Interval) -> Interval:
    return Interval(np.maximum(a.low, b.low), np.minimum(a.high, b.high))


def _add(a: Interval, b: Interval) -> Interval:
    return _outwards(a.low + b.low, a.high + b.high, True)


def _negate(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _multiply(a: Interval, b: Interval) -> Interval:
    ends = []
    for x in a:
        for y in b:
            zero = (x == 0) | (y == 0)
            ends.append(_outwards(product := np.where(zero, 0, x * y), product, zero))
    lows, highs = zip(*ends, strict=True)
    return Interval(functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs))


def _reciprocal(a: Interval) -> Interval:
    """Of the values other than zero."""
    both = ((a.low < 0) & (a.high > 0)) | ((a.low == 0) & (a.high == 0))
    low = np.where(both | (a.high == 0), -_INF, np.divide(1, a.high))
    return _outwards(low, np.where(both | (a.low == 0), _INF, np.divide(1, a.low)), True)


def _absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _power(a: Interval, n: int) -> Interval:
    if n < 2:
        return a if n == 1 else _reciprocal(_power(a, -n)) if n else exactly(1)
    if n % 2:
        low, high = (_multiply(p, _power(p, n - 1)) for p in (Interval(end, end) for end in a))
        return Interval(low.low, high.high)
    return _power(_multiply(_absolute(a), _absolute(a)), n // 2)


def _root(a: Interval) -> Interval:
    return _outwards(np.sqrt(np.maximum(a.low, 0)), np.sqrt(np.maximum(a.high, 0)), True)


def _rising(op: str, a: Interval) -> Interval:
    name, first, last, least, most = _RISING[op]

    def ends(points: np.ndarray, end: Callable[[flint.arb], flint.arb]) -> np.ndarray:
        def one(x: float) -> float:
            if not first < x < last:
                return least if x <= first else most
            return float(end(getattr(flint.arb(x), name)()))

        values, places = np.unique(points, return_inverse=True)
        return np.array([one(x) for x in values.tolist()], float)[places].reshape(np.shape(points))

    # A limit stands in only on the side where it is a bound.
    low = ends(np.minimum(a.low, np.nextafter(last, 0)), flint.arb.lower)
    high = ends(np.where(a.high > first, a.high, np.nextafter(first, _INF)), flint.arb.upper)
    return meet(_outwards(low, high), Interval(np.array(least), np.array(most)))


def _wave(op: str, a: Interval) -> Interval:
    def one(low: float, high: float) -> tuple[float, float]:
        if not high - low < 7:
            return -1, 1
        ball = getattr(flint.arb(float(low)).union(flint.arb(float(high))), op)()
        return float(ball.lower()), float(ball.upper())

    ends = _outwards(*np.vectorize(one, otypes=[float, float])(*a))
    return meet(ends, Interval(np.array(-1.0), np.array(1.0)))


def excludes(a: Interval, signs: Signs) -> np.ndarray:
    """Whether no value has any of the signs."""
    possible = {-1: a.low < 0, 0: (a.low <= 0) & (a.high >= 0), 1: a.high > 0}
    return ~functools.reduce(np.logical_or, (possible[s] for s in signs))


def plain(tree: Expr) -> Expr:
    """The same, by the functions that have enclosures."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        x = args[0] if args else node
        match node.op:
            case "pow":
                power = constant(args[1])
                if power is not None and power.denominator == 1 and abs(power) <= 1024:
                    return x ** int(power)
                return ex.call("exp", args[1] * ex.call("log", x))
            case "log2" | "log10":
                return ex.call("log", x) / ex.call("log", ex.number(int(node.op[3:])))
            case "cosh":
                return ex.call("sqrt", ex.call("sinh", x) ** 2 + 1)
            case "tan":
                return ex.call("sin", x) / ex.call("cos", x)
            case "arccos":
                return ex.PI / 2 - ex.call("arcsin", x)
        return ex.rebuild(node, args)

    return ex.fold([tree], rule)[0]


def enclosure(node: Expr, args: Sequence[Interval], box: Mapping[str, Interval]) -> Interval:
    """That of a `plain` node, given those of its arguments."""
    match node.op:
        case "number":
            return exactly(node.value)
        case "name":
            return box[node.value]
        case "pi":
            return _outwards(np.array(math.pi), np.array(math.pi))
        case "add" | "mul":
            return functools.reduce(_add if node.op == "add" else _multiply, args)
        case "neg":
            return _negate(args[0])
        case "div":
            return _multiply(args[0], _reciprocal(args[1]))
        case "pow":
            return _power(args[0], int(node.args[1].value))
        case "sqrt":
            return _root(args[0])
        case "abs":
            return _absolute(args[0])
        case "sin" | "cos":
            return _wave(node.op, args[0])
        case "heaviside":
            return Interval(*((np.sign(end) + 1) / 2 for end in args[0]))
        case "minimum" | "maximum" | "sign" | "floor" | "ceil":
            return Interval(*(getattr(np, node.op)(*ends) for ends in zip(*args, strict=True)))
        case op if op in _RISING:
            return _rising(op, args[0])
        case op if op in COMPARISONS:
            gap, others = _add(args[0], _negate(args[1])), frozenset({-1, 0, 1}) - SIGNS[op]
            return Interval(1.0 * excludes(gap, others), 1.0 - excludes(gap, SIGNS[op]))
        case op if op in LOGIC:
            return Interval(np.array(0.0), np.array(1.0))
    return Interval(np.array(-_INF), np.array(_INF))


def _quotient(whole: Interval, other: Interval) -> Interval:
    """The x with x · other = whole. Where both can be zero, that is any."""
    free = ~excludes(whole, SIGNS["=="]) & ~excludes(other, SIGNS["=="])
    low, high = _multiply(whole, _reciprocal(other))
    return Interval(np.where(free, -_INF, low), np.where(free, _INF, high))


def preimage(node: Expr, own: Interval, args: Sequence[Interval], i: int) -> Interval:
    """What is left for argument i, if the node has a value in `own`."""
    others = [*args[:i], *args[i + 1 :]]
    match node.op:
        case "add":
            return _add(own, _negate(functools.reduce(_add, others)))
        case "neg":
            return _negate(own)
        case "mul":
            return _quotient(own, functools.reduce(_multiply, others))
        case "div":
            return _quotient(args[0], own) if i else _multiply(own, args[1])
        case "sqrt":
            return _power(own, 2)
        case "abs" | "pow" if not i and (node.op == "abs" or node.args[1].value > 1):
            n, size = int(node.args[1].value) if node.op == "pow" else 1, _absolute(own)
            if n == 2:
                size = _root(size)
            elif n > 2:
                size = _rising("exp", _multiply(_rising("log", size), _reciprocal(exactly(n))))
            low = np.where(args[0].low >= 0, size.low, -size.high)
            return Interval(low, np.where(args[0].high <= 0, -size.low, size.high))
        case op if op in _INVERSES:
            return _rising(_INVERSES[op], own)
    return args[i]

"""Exact derivatives of expression trees."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

from .expression import COMPARISONS, LOGIC, ONE, ZERO, Expr, add, call, fold, multiply, number

#: f'(u) in terms of u and f(u).
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda u, f: f,
    "expm1": lambda u, f: call("exp", u),
    "log": lambda u, f: ONE / u,
    "log1p": lambda u, f: ONE / (u + 1),
    "log10": lambda u, f: ONE / (u * call("log", number(10))),
    "log2": lambda u, f: ONE / (u * call("log", number(2))),
    "sqrt": lambda u, f: ONE / (f * 2),
    "abs": lambda u, f: call("sign", u),
    "sin": lambda u, f: call("cos", u),
    "cos": lambda u, f: -call("sin", u),
    "tan": lambda u, f: f**2 + 1,
    "arcsin": lambda u, f: ONE / call("sqrt", ONE - u**2),
    "arccos": lambda u, f: -ONE / call("sqrt", ONE - u**2),
    "arctan": lambda u, f: ONE / (u**2 + 1),
    "sinh": lambda u, f: call("cosh", u),
    "cosh": lambda u, f: call("sinh", u),
    "tanh": lambda u, f: ONE - f**2,
    "arcsinh": lambda u, f: ONE / call("sqrt", u**2 + 1),
    "arccosh": lambda u, f: ONE / call("sqrt", u**2 - 1),
    "arctanh": lambda u, f: ONE / (ONE - u**2),
}
#: Piecewise constant: the derivative is zero wherever it exists.
STEPS = frozenset({"sign", "floor", "ceil", "heaviside", *COMPARISONS, *LOGIC})


def chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    """The derivative of a node, given those of its arguments."""
    args = node.args
    match node.op:
        case "add":
            return add(*slopes)
        case "neg":
            return -slopes[0]
        case "mul":
            return add(*(multiply(*args[:i], d, *args[i + 1 :]) for i, d in enumerate(slopes)))
        case "div":
            return (slopes[0] - node * slopes[1]) / args[1]
        case "pow":
            base, exponent = args
            whole = exponent.integer
            lowered = exponent - 1 if whole is None else number(whole - 1)
            return exponent * base**lowered * slopes[0] + node * call("log", base) * slopes[1]
        case "minimum" | "maximum":
            first = call("<=" if node.op == "minimum" else ">=", *args)
            return first * slopes[0] + call("not", first) * slopes[1]
        case "arctan2":
            return (args[1] * slopes[0] - args[0] * slopes[1]) / (args[0] ** 2 + args[1] ** 2)
        case "mod":
            return slopes[0] - call("floor", args[0] / args[1]) * slopes[1]
        case "opaque":
            parts = (Expr("opaque", args, node.value.slope(i)) * d for i, d in enumerate(slopes))
            return add(*parts)
        case op:
            return _SLOPES[op](args[0], node) * slopes[0]


@functools.lru_cache(maxsize=4096)
def differentiate(expression: Expr, variable: str) -> Expr:
    def rule(node: Expr, slopes: list[Expr]) -> Expr:
        if variable not in node.names or node.op in STEPS:
            return ZERO
        return ONE if node.op == "name" else chain_rule(node, slopes)

    return fold([expression], rule)[0]


def gradients(expressions: Sequence[Expr], variables: Sequence[str]) -> tuple[Expr, ...]:
    """The derivative of each expression by each variable, row by row."""
    return tuple(differentiate(e, variable) for e in expressions for variable in variables)


@functools.lru_cache(maxsize=4096)
def magnitude(expression: Expr, first_order: bool = False) -> Expr:
    """The size of the terms that make up a value, so that its round-off is about eps times this.

    It is the yardstick for "zero" that needs no absolute tolerance: u - v has magnitude |u| + |v|.
    With `first_order`, a power of such a difference counts by its slope: |u - v| (|u| + |v|).
    """

    def rule(node: Expr, sizes: list[Expr]) -> Expr:
        own = call("abs", node)
        if node.op in ("add", "neg"):
            return add(*sizes)
        if node.op == "mul":
            return multiply(*sizes)
        if node.op == "div":
            return (sizes[0] + own * sizes[1]) / call("abs", node.args[1])
        if node.op == "pow" and (node.args[1].integer or 0) > 0:
            lower = call("abs", node.args[0]) ** number(node.args[1].value - 1)
            return lower * sizes[0] if first_order else sizes[0] ** node.args[1]
        if node.op in ("abs", "minimum", "maximum", "mod"):
            return add(*sizes)
        # Roots are left out: their slope is infinite at zero, but their round-off is not.
        if node.op in _SLOPES and node.op not in ("sqrt", "arcsin", "arccos", "arccosh"):
            return own + call("abs", _SLOPES[node.op](node.args[0], node)) * sizes[0]
        return own

    return fold([expression], rule)[0]

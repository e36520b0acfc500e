"""Trees in complex fields, as their real and imaginary parts."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping

from ...errors import Error
from .. import expression as ex
from ..expression import ONE, ZERO, Expr, call
from .operators import Algebra, nodes, scaled

Pair = tuple[Expr, Expr]


def part_names(field: str) -> tuple[str, str]:
    return f"{field}_real", f"{field}_imag"


def _times(a: Pair, b: Pair) -> Pair:
    real = scaled(a[0], b[0]) - scaled(a[1], b[1])
    if a[0] is b[0] and a[1] is -b[1]:  # z·conj(z)
        return real, ZERO
    return real, scaled(a[0], b[1]) + scaled(a[1], b[0])


def _square(z: Pair) -> Expr:
    return ex.add(*(scaled(part, part) if part.op == "number" else part**2 for part in z))


def _power(z: Pair, exponent: Expr) -> Pair:
    if (count := exponent.integer) is None or abs(count) > 16:
        raise Error("A complex value takes whole powers up to 16. Write |A|^p for others.")
    z = z if count > 0 else (z[0] / _square(z), -z[1] / _square(z))
    return functools.reduce(_times, [z] * abs(count), (ONE, ZERO))


def _function(node: Expr, args: list[Pair]) -> Pair:
    a, b = z = args[0]
    match node.op:
        case "add":
            return ex.add(*(arg[0] for arg in args)), ex.add(*(arg[1] for arg in args))
        case "neg":
            return -a, -b
        case "mul":
            return functools.reduce(_times, args)
        case "div" if args[1][1] is ZERO:
            return a / args[1][0], b / args[1][0]
        case "div":
            return _times(z, _power(args[1], -ONE))
        case "pow" if args[1][1] is ZERO:
            return _power(z, args[1][0])
        case "abs":
            return call("sqrt", _square(z)), ZERO
        case "exp":
            size = ONE if a is ZERO else call("exp", a)
            return size * call("cos", b), size * call("sin", b)
    raise Error(
        f"'{node.op}' cannot take a complex value. Apply it to re(A), im(A), arg(A) or |A|."
    )


def parts(tree: Expr, fields: Collection[str], algebra: Algebra) -> Pair:
    """The real and the imaginary part of a tree, in which these `fields` are complex."""

    def rule(node: Expr, args: list[Pair]) -> Pair:
        match node.op:
            case "i":
                return ZERO, ONE
            case "name" if node.value in fields:
                return ex.name(part_names(node.value)[0]), ex.name(part_names(node.value)[1])
            case "conj":
                return args[0][0], -args[0][1]
            case "re" | "im":
                return args[0][node.op == "im"], ZERO
            case "arg":
                return call("arctan2", args[0][1], args[0][0]), ZERO
            case "pow" if (
                node.args[0].op == "abs" and args[0][0].op == "sqrt" and args[1][1] is ZERO
            ):
                count = args[1][0].integer
                half = args[1][0] / 2 if count is None else ex.number(count / 2)
                return args[0][0].args[0] ** half, ZERO
        if all(imaginary is ZERO for _, imaginary in args):
            real = [real for real, _ in args]
            return node if tuple(real) == node.args else algebra.rebuild(node, real), ZERO

        def of(*choice: int) -> Expr:
            return algebra.rebuild(node, [arg[i] for arg, i in zip(args, choice, strict=True)])

        match node.op:
            case "flow" | "dot":
                return of(0, 0) - of(1, 1), of(0, 1) + of(1, 0)
            case "partial" | "mean" | "integral":
                return of(0), of(1)
            case "convolve":
                return of(0, 0), of(0, 1)
            case "delay":
                return of(0, 0), of(1, 0)
        return _function(node, args)

    return ex.fold([tree], rule)[0]


def complex_fields(sides: Mapping[str, Expr], algebra: Algebra) -> tuple[str, ...]:
    """Those whose real or imaginary part is named, and those with a complex equation."""
    named = {node.args[0].value for node in nodes(sides.values(), "re", "im", "arg")}
    found = named & sides.keys()
    while more := {
        name
        for name, tree in sides.items()
        if name not in found and parts(tree, found, algebra)[1] is not ZERO
    }:
        found |= more
    return tuple(name for name in sides if name in found)

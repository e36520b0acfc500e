"""Operators in expression trees, in a form that holds in any number of dimensions.

There are no vectors in it. Beside the pointwise operations, a tree may have these nodes:

    flow(a, e)      ∇·(a ∇e), or ∂(a ∂e) along one axis, which is then its `value`
    partial(e)      ∂e along the axis that is its `value`
    dot(e, f)       ∇e·∇f
    mean(e), integral(e), convolve(K, e), where the kernel K is a tree in the leaf DISTANCE
    delay(u, τ)     for a species u

`Algebra` builds them, and takes sums and uniform factors out of each, so linear parts stand alone.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ...errors import Error
from .. import expression as ex
from ..expression import ONE, ZERO, Expr

DERIVATIVES = frozenset({"flow", "partial", "dot"})
NONLOCAL = frozenset({"mean", "integral", "convolve"})
OPERATORS = DERIVATIVES | NONLOCAL | {"delay"}
DISTANCE, IMAGINARY = Expr("distance"), Expr("i")
#: The size of the domain. No name of a user can clash with it.
VOLUME = ex.name("<volume>")
MAX_ORDER = 6
_MOST_TERMS, _LONGEST = 500, 30_000

#: A factor that is the same everywhere, and what it multiplies.
Summand = tuple[Expr, Expr]


def pointwise(tree: Expr) -> bool:
    return tree.ops.isdisjoint(OPERATORS)


def nodes(trees: Iterable[Expr], *ops: str) -> list[Expr]:
    """All nodes of some kinds, each after those that it holds."""
    return [node for node in ex.walk(tuple(trees)) if node.op in ops]


@functools.lru_cache(maxsize=4096)
def order(tree: Expr, of: frozenset[str] | None = None) -> int:
    """The most derivatives in space that act on anything, or on some names and no integral."""

    def rule(node: Expr, orders: list[int]) -> int:
        if of is not None and (node.names.isdisjoint(of) or node.op in NONLOCAL):
            return -4 * MAX_ORDER
        if node.op == "flow":
            return max(orders[0] + 1, orders[1] + 2)
        return max(orders, default=0) + (node.op in DERIVATIVES)

    return max(ex.fold([tree], rule)[0], 0)


def bounded(tree: Expr) -> Expr:
    """The tree, unless definitions that build on each other have made it too long to write."""
    if ex.fold([tree], lambda _, sizes: 1 + sum(sizes))[0] > _LONGEST:
        raise Error(
            f"Written out, this has more parts than the limit of {_LONGEST:,}. "
            "Simplify the definitions or the products that it is made of."
        )
    return tree


def formulas_in(trees: Iterable[Expr]) -> list[Expr]:
    """The largest parts that are pointwise. Kernels are left out."""
    trees = tuple(trees)
    holders = (node for node in ex.walk(trees) if not pointwise(node))
    parts = (*trees, *(arg for node in holders for arg in node.args[node.op == "convolve" :]))
    return list(filter(pointwise, dict.fromkeys(parts)))


def axes_named(trees: Iterable[Expr]) -> int:
    """How many axes the derivatives along one need: 2 if y is the last of them."""
    along = (node.value for node in nodes(trees, "flow", "partial"))
    return max((axis + 1 for axis in along if axis is not None), default=0)


def _folded(combine: Callable[[Any, Any], Any], a: Expr, b: Expr) -> Expr:
    """Two numbers become one only if no digit is lost, since proofs read decimals exactly."""
    if a.op == b.op == "number" and math.isfinite(value := combine(a.value, b.value)):
        exact = combine(Fraction(repr(a.value)), Fraction(repr(b.value)))
        if exact == Fraction(repr(value)):
            return ex.number(value)
    return combine(a, b)


def scaled(factor: Expr, tree: Expr) -> Expr:
    """A product, with no factor of -1 in it."""
    for first, second in ((factor, tree), (tree, factor)):
        if first is -ONE:
            return -second
    return _folded(operator.mul, factor, tree)


def summed(parts: Iterable[Summand]) -> Expr:
    return ex.add(*(scaled(*part) for part in parts))


def simplified(node: Expr, args: Sequence[Expr]) -> Expr:
    """A pointwise operation on other arguments, with no term or factor that is plainly zero."""
    match node.op:
        case "add":
            return ex.add(*args)
        case "mul":
            return ex.multiply(*args)
        case "neg":
            return -args[0]
        case "div":
            return args[0] / args[1]
        case "pow" if args[0] is ZERO and args[1].op == "number" and args[1].value > 0:
            return ZERO
        case "sqrt" | "abs" if args[0] is ZERO:
            return ZERO
    return ex.rebuild(node, args)


def flattened(tree: Expr, mass: Callable[[Expr], Expr]) -> Expr:
    """The tree at a state that is uniform and steady. `mass` gives the integral of a kernel."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if pointwise(node):
            return node
        match node.op:
            case "flow" | "partial" | "dot":
                return ZERO
            case "mean" | "delay":
                return args[0]
            case "integral":
                return VOLUME * args[0]
            case "convolve":
                return mass(node.args[0]) * args[1]
        return simplified(node, args)

    return ex.fold([tree], rule)[0]


@dataclass(frozen=True)
class Algebra:
    """Builds operators. `constants` are the names that are the same everywhere."""

    constants: frozenset[str]
    timed: bool = True  # whether t is the time, and no name of the user's

    def uniform(self, tree: Expr) -> bool:
        return tree.names <= self.constants and pointwise(tree) and "distance" not in tree.ops

    def summands(self, tree: Expr) -> list[Summand]:
        """The terms of a tree, with like ones joined. Only uniform factors are multiplied out."""

        def rule(node: Expr, parts: list[dict[Expr, Expr]]) -> dict[Expr, Expr]:
            if self.uniform(node):
                return {ONE: node}
            if node.op == "neg":
                return {core: -factor for core, factor in parts[0].items()}
            if node.op == "add":
                joined: dict[Expr, Expr] = {}
                for core, factor in (item for part in parts for item in part.items()):
                    joined[core] = _folded(operator.add, joined.get(core, ZERO), factor)
                if len(joined) > _MOST_TERMS:
                    raise Error(f"An equation has more terms than the limit of {_MOST_TERMS}.")
                return joined
            if node.op == "div" and self.uniform(node.args[1]):
                return {core: factor / node.args[1] for core, factor in parts[0].items()}
            if node.op != "mul":
                return {node: ONE}
            outer = ex.multiply(*filter(self.uniform, node.args))
            varying = [
                pair for pair in zip(node.args, parts, strict=True) if not self.uniform(pair[0])
            ]
            if len(varying) == 1:
                return {core: scaled(outer, factor) for core, factor in varying[0][1].items()}
            cores: list[Expr] = []
            for arg, part in varying:
                core, factor = next(iter(part.items())) if len(part) == 1 else (arg, ONE)
                cores, outer = [*cores, core], scaled(outer, factor)
            return {ex.multiply(*cores): outer}

        return [(f, core) for core, f in ex.fold([tree], rule)[0].items() if f is not ZERO]

    def _linear(self, tree: Expr, build: Callable[[Expr], Expr]) -> Expr:
        result = summed((factor, build(core)) for factor, core in self.summands(tree))
        if (found := order(result)) > MAX_ORDER:
            raise Error(f"This derivative is of order {found}; the limit is {MAX_ORDER}.")
        return result

    def flow(self, a: Expr, tree: Expr, axis: int | None = None) -> Expr:
        def plain(core: Expr) -> Expr:
            return ZERO if core is ONE else Expr("flow", (ONE, core), axis)

        if self.uniform(a):
            return scaled(a, self._linear(tree, plain))
        if self.uniform(tree):
            return ZERO
        factor, core = parts[0] if len(parts := self.summands(a)) == 1 else (ONE, a)
        return self._linear(factor, lambda _: Expr("flow", (core, tree), axis))

    def partial(self, tree: Expr, axis: int) -> Expr:
        def build(core: Expr) -> Expr:
            if core is ONE:
                return ZERO
            # A derivative of a derivative along one axis takes the compact stencil of a flow.
            top, bottom = core.args if core.op == "div" else (core, ONE)
            factors = list(top.args) if top.op == "mul" else [top]
            for i, inner in reversed(list(enumerate(factors))):
                if inner.op == "partial" and inner.value == axis:
                    rest = ex.multiply(*factors[:i], *factors[i + 1 :]) / bottom
                    return self.flow(rest, inner.args[0], axis)
            return Expr("partial", (core,), axis)

        return self._linear(tree, build)

    def dot(self, first: Expr, second: Expr) -> Expr:
        if self.uniform(first) or self.uniform(second):
            return ZERO
        return self._linear(ONE, lambda _: Expr("dot", (first, second)))

    def delay(self, tree: Expr, lag: Expr, fields: Iterable[str]) -> Expr:
        """The tree at an earlier time. The delay moves inward, to the fields."""
        fields = set(fields)

        def rule(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "delay":
                return Expr("delay", (node.args[0], node.args[1] + lag))
            if node.op == "name" and node.value in fields:
                return Expr("delay", (node, lag))
            if node is ex.name("t") and self.timed:
                return node - lag
            return ex.rebuild(node, args)

        return tree if lag is ZERO else ex.fold([tree], rule)[0]

    def rebuild(self, node: Expr, args: Sequence[Expr]) -> Expr:
        """The same operation on other arguments."""
        match node.op:
            case "flow":
                return self.flow(args[0], args[1], node.value)
            case "partial":
                return self.partial(args[0], node.value)
            case "dot":
                return self.dot(*args)
            case "mean" | "integral" | "convolve" if ZERO in args:
                return ZERO
        return simplified(node, args)

    def substitute(
        self, tree: Expr, replacements: Mapping[str, Expr], fields: Iterable[str]
    ) -> Expr:
        """With trees in place of some names. Under a delay, those are delayed in their `fields`."""

        def rule(node: Expr, args: list[Expr]) -> Expr:
            if node.names.isdisjoint(replacements):
                return node
            if node.op == "delay":
                return self.delay(args[0], args[1], fields)
            return replacements[node.value] if node.op == "name" else self.rebuild(node, args)

        return ex.fold([tree], rule)[0]

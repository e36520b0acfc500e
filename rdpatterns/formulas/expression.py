"""Expression trees and their evaluation.

One tree serves every numeric back end (NumPy, JAX, mpmath, SymPy): `evaluate` walks it with the
functions of the namespace it is given. No source code is generated or executed. The trees are our
own, and not SymPy's, because importing SymPy takes longer than a typical simulation.
"""

from __future__ import annotations

import functools
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

T = TypeVar("T")

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
LOGIC = ("and", "or", "not")
#: Functions of one argument, named as in NumPy.
FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "log10", "log2", "sqrt", "abs", "sign", "floor", "ceil"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
)


class Expr:
    """An immutable node: `op` applied to `args`, or a leaf ("number", "name") with a `value`.

    Nodes are interned, so equal expressions are one object. Comparing and hashing cost nothing,
    and a subexpression that is repeated is evaluated once.
    """

    __slots__ = ("__weakref__", "args", "depth", "names", "op", "ops", "value")
    _interned: ClassVar[weakref.WeakValueDictionary[Any, Expr]] = weakref.WeakValueDictionary()
    op: str
    args: tuple[Expr, ...]
    value: Any
    names: frozenset[str]
    ops: frozenset[str]  # all that occur in it
    depth: int

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        node = cls._interned.get((op, args, value))
        if node is None:
            node = super().__new__(cls)
            node.op, node.args, node.value = op, args, value
            own = frozenset([value] if op == "name" else [])
            node.names = own.union(*(arg.names for arg in args))
            node.ops = frozenset([op]).union(*(arg.ops for arg in args))
            node.depth = 1 + max((arg.depth for arg in args), default=0)
            cls._interned[op, args, value] = node
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        """A line of assignments that identifies the tree. Shared nodes stand in it once."""
        place = {node: i for i, node in enumerate(walk((self,)))}
        steps = (f"{n.op}({''.join(f'#{place[a]} ' for a in n.args)}{n.value})" for n in place)
        return f"Expr[{', '.join(steps)}]"

    def __add__(self, other: Expr | float) -> Expr:
        return add(self, _node(other))

    def __sub__(self, other: Expr | float) -> Expr:
        return add(self, -_node(other))

    def __mul__(self, other: Expr | float) -> Expr:
        return multiply(self, _node(other))

    def __neg__(self) -> Expr:
        if self.op == "number":
            return number(-self.value)
        return self.args[0] if self.op == "neg" else Expr("neg", (self,))

    def __truediv__(self, other: Expr | float) -> Expr:
        other = _node(other)
        return self if self is ZERO or other is ONE else Expr("div", (self, other))

    def __pow__(self, other: Expr | float) -> Expr:
        other = _node(other)
        return ONE if other is ZERO else self if other is ONE else Expr("pow", (self, other))

    @property
    def integer(self) -> int | None:
        """The value, if this is a literal whole number of modest size."""
        if self.op == "number" and self.value.is_integer() and abs(self.value) <= 1024:
            return int(self.value)
        return None


def number(value: float) -> Expr:
    return Expr("number", (), float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def name(text: str) -> Expr:
    return Expr("name", (), text)


def call(function: str, *args: Expr) -> Expr:
    return Expr(function, args)


def _node(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE, PI = number(0), number(1), Expr("pi")


def add(*terms: Expr) -> Expr:
    kept = tuple(term for term in terms if term is not ZERO)
    return Expr("add", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def multiply(*factors: Expr) -> Expr:
    if ZERO in factors:
        return ZERO
    kept = tuple(factor for factor in factors if factor is not ONE)
    return Expr("mul", kept) if len(kept) > 1 else kept[0] if kept else ONE


def determinant(rows: list[list[Any]]) -> Any:
    """By cofactors, for a small matrix of trees or of arrays."""
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    terms = (rows[0][j] * determinant(minor) for j, minor in enumerate(minors))
    return functools.reduce(operator.add, (-t if j % 2 else t for j, t in enumerate(terms)))


@functools.lru_cache(maxsize=512)
def walk(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Every distinct node under `roots`, each after its arguments."""
    order: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order[node] = None
        elif node not in order:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return tuple(order)


def fold(roots: Iterable[Expr], rule: Callable[[Expr, list[T]], T]) -> list[T]:
    """Apply `rule(node, results for its arguments)` from the leaves up, once per node."""
    roots = tuple(roots)
    done: dict[Expr, T] = {}
    for node in walk(roots):
        done[node] = rule(node, [done[arg] for arg in node.args])
    return [done[root] for root in roots]


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other arguments."""
    return Expr(node.op, tuple(args), node.value)


def substitute(expression: Expr, replacements: Mapping[str, Expr]) -> Expr:
    def rule(node: Expr, args: list[Expr]) -> Expr:
        return replacements.get(node.value, node) if node.op == "name" else rebuild(node, args)

    return fold([expression], rule)[0]


def apply(node: Expr, args: Sequence[Any], values: Mapping[str, Any], xp: Any = np) -> Any:
    """The value of one node, given the values of its arguments."""
    match node.op:
        case "number":
            return xp.number(node.value) if hasattr(xp, "exact") else node.value
        case "name":
            return values[node.value]
        case "pi":
            return xp.pi
        case "add":
            return functools.reduce(operator.add, args)
        case "mul":
            return functools.reduce(operator.mul, args)
        case "neg":
            return -args[0]
        case "div":
            return xp.divide(*args)
        case "pow":
            exponent = node.args[1].integer
            if exponent is None or isinstance(args[0], float | int):
                return xp.power(*args)
            return args[0] ** exponent
        case "opaque":  # a function of parameters that has no formula
            if hasattr(xp, "exact"):
                return xp.number(node.value(*map(float, args)))
            return node.value(*args)
        case "heaviside":
            return (xp.sign(args[0]) + 1) / 2
        case "and":
            return args[0] * args[1]
        case "or":
            return xp.maximum(*args)
        case "not":
            return 1 - args[0]
        case op if op in COMPARISONS:
            return xp.where(COMPARISONS[op](*args), 1.0, 0.0)
        case op:
            return getattr(xp, op)(*args)


def evaluate(expressions: Iterable[Expr], values: Mapping[str, Any], xp: Any = np) -> list[Any]:
    """Evaluate with the functions of `xp`. An undefined value gives NaN or infinity."""
    with np.errstate(all="ignore"):
        return fold(expressions, lambda node, args: apply(node, args, values, xp))


def guard_roots(expression: Expr, nonnegative: Iterable[str]) -> Expr:
    """Read non-negative species as max(u, 0) under roots and fractional powers.

    Round-off can leave a vanishing population at -1e-17, where u^0.7 would be NaN.
    """
    clipped = {species: call("maximum", name(species), ZERO) for species in nonnegative}

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "sqrt" or (node.op == "pow" and node.args[1].integer is None):
            args = [substitute(node.args[0], clipped), *args[1:]]
        return rebuild(node, args)

    return fold([expression], rule)[0]

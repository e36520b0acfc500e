"""From a parsed side of an equation to a tree with no vectors and no bare operators."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...errors import Error, ExpressionError
from .. import expression as ex
from ..expression import ONE, ZERO, Expr
from ..tokens import mistake
from .operators import MAX_ORDER, Algebra, bounded, pointwise, scaled


@dataclass(frozen=True)
class Vector:
    """Σ a ∇e over the `gradients` (a, e), plus the `components` along x, y and z."""

    gradients: tuple[tuple[Expr, Expr], ...] = ()
    components: tuple[Expr, ...] = (ZERO,) * 3

    def mapped(self, change: Callable[[Expr], Expr]) -> Vector:
        """With a linear change of its coefficients."""
        gradients = tuple((change(a), e) for a, e in self.gradients)
        return Vector(gradients, tuple(map(change, self.components)))

    def __add__(self, other: Vector) -> Vector:
        pairs = zip(self.components, other.components, strict=True)
        return Vector(self.gradients + other.gradients, tuple(a + b for a, b in pairs))


@dataclass(frozen=True)
class Operator:
    """Such as Δ or (1 + Δ)², still to be applied. `weight` bounds the work that it takes."""

    apply: Callable[[Value], Value]
    weight: int = 1
    sign: str = ""  # of one that stands alone


Value = Expr | Vector | Operator
_VECTOR = "This is a vector, and a scalar belongs here. Write div(...), dot(a, b) or dx(...)."
_BARE = "This operator acts on nothing. Write Δu, or (1 + Δ)²u."
_HEAVIEST, _MOST_GRADIENTS = 400, 40
#: The work on each of these grows as their square, or faster.
_MOST_FACTORS, _MOST_PAIRS, _LARGEST_KERNEL = 100, 5000, 200


class Lowering:
    """`values` holds what the names that are defined stand for, and `formals` their arguments."""

    def __init__(
        self,
        algebra: Algebra,
        fields: frozenset[str],
        values: Mapping[str, Value],
        formals: Mapping[str, tuple[str, ...]],
    ) -> None:
        self.algebra, self.fields, self.values, self.formals = algebra, fields, values, formals
        self.calls: dict[str, tuple[Expr, ...]] = {}
        self.pairs = 0  # of gradients, in all dot products so far

    def scalar(self, value: Value) -> Expr:
        if not isinstance(value, Expr):
            raise Error(_VECTOR if isinstance(value, Vector) else _BARE)
        return value

    def vector(self, value: Value, what: str) -> Vector:
        if value is ZERO:
            return Vector()
        if not isinstance(value, Vector):
            raise Error(f"{what} takes a vector, such as D*grad(u) or (a*u, 0), and this is none.")
        return value

    def divergence(self, value: Value) -> Expr:
        vector = self.vector(value, "div")
        flows = (self.algebra.flow(a, e) for a, e in vector.gradients)
        return ex.add(*flows, *map(self.algebra.partial, vector.components, range(3)))

    def inner(self, first: Vector, second: Vector) -> Expr:
        self.pairs += len(first.gradients) * len(second.gradients)
        if self.pairs > _MOST_PAIRS:
            raise Error(f"The dot products have more terms than the limit of {_MOST_PAIRS:,}.")
        terms = [
            scaled(a * b, self.algebra.dot(e, f))
            for a, e in first.gradients
            for b, f in second.gradients
        ]
        for one, other in ((first, second), (second, first)):
            for axis, c in enumerate(one.components):
                parts = other.gradients if c is not ZERO else ()
                terms += [scaled(c * a, self.algebra.partial(e, axis)) for a, e in parts]
        return ex.add(*terms, *map(ex.multiply, first.components, second.components))

    def sign(self, sign: str) -> Operator:
        def apply(value: Value) -> Value:
            if sign == "div":
                return self.divergence(value)
            if sign == "∇" and isinstance(value, Vector):
                raise Error(
                    "The gradient of a vector is no vector. Write ∇·(...) for a divergence."
                )
            tree = self.scalar(value)
            if sign in "Δ∇":
                return Vector(((ONE, tree),)) if sign == "∇" else self.algebra.flow(ONE, tree)
            for letter in sorted(sign):
                tree = self.algebra.partial(tree, "xyz".index(letter))
            return tree

        return Operator(apply, sign=sign)

    def operator(self, apply: Callable[[Value], Value], *parts: Value, times: int = 1) -> Operator:
        weight = times * sum(part.weight if isinstance(part, Operator) else 1 for part in parts)
        if weight > _HEAVIEST:
            raise Error(f"This operator has more parts than the limit of {_HEAVIEST}.")
        return Operator(apply, weight)

    def times(self, left: Value, right: Value) -> Value:
        if isinstance(right, Operator):
            return self.operator(lambda v: self.times(left, right.apply(v)), left, right)
        if isinstance(left, Operator):
            return left.apply(right)
        if isinstance(left, Vector):
            if isinstance(right, Vector):
                return self.inner(left, right)
            return left.mapped(lambda a: scaled(right, a))
        return (
            right.mapped(lambda a: scaled(left, a)) if isinstance(right, Vector) else left * right
        )

    def product(self, factors: list[Value]) -> Value:
        """An operator acts on the factor next to it, and ∇· on all up to the next vector."""
        if len(factors) > _MOST_FACTORS:
            raise Error(f"This has more factors than the limit of {_MOST_FACTORS}. Write powers.")
        done: list[Value] = []
        for factor in reversed(factors):
            if not (isinstance(factor, Operator) and done):
                done.append(factor)
                continue
            operand = done.pop()
            while factor.sign == "div" and done and isinstance(operand, Expr):
                operand = self.times(operand, done.pop())
            constant = isinstance(operand, Expr) and self.algebra.uniform(operand)
            if constant and done and factor.sign != "∇":
                raise Error(
                    "This operator would act on the constant next to it alone. Write a*Δu or "
                    "Δ(a*u), or else (Δa)*u."
                )
            done.append(self.times(factor, operand))
        if sum(isinstance(factor, Vector) for factor in done) > 2:
            raise Error("A product of three vectors has several readings. Write dot(a, b)*c.")
        if all(isinstance(factor, Expr) for factor in done):
            return ex.multiply(*map(self.scalar, reversed(done)))
        return functools.reduce(self.times, reversed(done))

    def sum(self, terms: list[Value]) -> Value:
        if any(isinstance(term, Operator) for term in terms):
            return self.operator(lambda v: self.sum([self.times(t, v) for t in terms]), *terms)
        vectors = [term for term in terms if isinstance(term, Vector)]
        if len(vectors) < sum(term is not ZERO for term in terms) or not vectors:
            return ex.add(*map(self.scalar, terms))
        if sum(len(vector.gradients) for vector in vectors) > _MOST_GRADIENTS:
            raise Error(f"This vector has more gradients than the limit of {_MOST_GRADIENTS}.")
        return functools.reduce(Vector.__add__, vectors)

    def power(self, node: Expr, base: Value, exponent: Expr) -> Value:
        count = exponent.integer or 0
        if isinstance(base, Operator):
            if node.args[0].value == "∇" and count % 2 == 0:
                base, count = self.sign("Δ"), count // 2
            if not 1 <= count <= MAX_ORDER:
                raise Error(f"The power of an operator is a whole number from 1 to {MAX_ORDER}.")
            repeats = [base] * count
            return self.operator(lambda v: self.product([*repeats, v]), base, times=count)
        if isinstance(base, Vector):
            if count % 2 or count <= 0:
                raise Error(
                    "A vector has even powers only. Write |∇u|^p for a power of its length."
                )
            return self.inner(base, base) ** (count // 2)
        if node.args[0].op == "abs" and base.op == "sqrt":  # |∇u|², with no root to differentiate
            return base.args[0] ** (exponent / 2 if not count else ex.number(count / 2))
        return base**exponent

    def steady(self, tree: Expr, what: str, allowed: str = "") -> Expr:
        """A tree in constant parameters."""
        clock = {"t"} if self.algebra.timed else set()
        if names := sorted(tree.names - self.algebra.constants | tree.names & clock):
            raise Error(f"{what} may use {allowed}constant parameters only, and not '{names[0]}'.")
        if not pointwise(tree) or "i" in tree.ops:
            raise Error(f"{what} must be a real formula, with no operator in it.")
        return tree

    def called(self, name: str, value: Value, args: list[Expr]) -> Value:
        """f(u, v). Only a name that was defined with arguments can be given others."""
        if isinstance(value, Operator) and name not in self.formals and len(args) == 1:
            return value.apply(args[0])
        if (formals := self.formals.get(name)) is None:
            words = {arg.value for arg in args}
            used = value.names if isinstance(value, Expr) else words
            if isinstance(value, Expr) and self.algebra.uniform(value) and "t" not in used:
                raise Error(
                    f"{name} is a constant, and takes no arguments. Write {name} alone, or "
                    f"{name}*(...) for a product."
                )
            unused = words & self.fields and used.isdisjoint(words)
            if unused or self.calls.setdefault(name, tuple(args)) != tuple(args):
                raise Error(
                    f"{name} was not defined with these arguments. Define it as {name}(u) = ..., "
                    f"or write {name}*(...) for a product."
                )
            return value
        if len(args) != len(formals):
            raise Error(f"{name} was defined as {name}({', '.join(formals)}). Give it as many.")
        if not (new := {k: a for k, a in zip(formals, args, strict=True) if a is not ex.name(k)}):
            return value
        if not isinstance(value, Expr) or not (pointwise(value) or new.keys().isdisjoint("xyzt")):
            raise Error(f"{name} holds an operator or a vector, and takes its own arguments only.")
        return bounded(self.algebra.substitute(value, new, self.fields))

    def delayed(self, tree: Expr, lag: Expr) -> Expr:
        if others := tree.names - self.algebra.constants - {*self.fields, *"xyz"}:
            raise Error(f"The past of '{min(others)}' is not kept. Write it outside delay(...).")
        return self.algebra.delay(tree, self.steady(lag, "A delay"), self.fields)

    def rule(self, node: Expr, args: list[Value]) -> Value:
        match node.op:
            case "call":
                return self.called(node.args[0].value, args[0], list(map(self.scalar, args[1:])))
            case "name":
                return self.values.get(node.value, node)
            case "operator":
                return self.sign(node.value)
            case "vector":
                return Vector((), (*map(self.scalar, args), ZERO, ZERO)[:3])
            case "add":
                return self.sum(args)
            case "mul":
                return self.product(args)
            case "neg" if isinstance(sign := args[0], Operator):
                return Operator(lambda v: self.times(-ONE, sign.apply(v)), sign.weight, sign.sign)
            case "neg" if isinstance(args[0], Vector):
                return self.times(-ONE, args[0])
            case "div" if isinstance(args[0], Vector):
                below = self.scalar(args[1])
                return args[0].mapped(lambda a: a / below)
            case "div" if isinstance(args[0], Operator):
                return self.times(ONE / self.scalar(args[1]), args[0])
            case "pow":
                return self.power(node, args[0], self.scalar(args[1]))
            case "abs" if isinstance(args[0], Vector):
                return ex.call("sqrt", ex.call("re", self.inner(args[0], self.conjugate(args[0]))))
            case "inner":
                return self.inner(*(self.vector(arg, "dot") for arg in args))
            case "convolve":
                kernel = self.steady(self.scalar(args[0]), "A kernel", "distance and ")
                if len(ex.walk((kernel,))) > _LARGEST_KERNEL:
                    raise Error(f"This kernel has more parts than the limit of {_LARGEST_KERNEL}.")
                if "distance" not in kernel.ops:
                    raise Error(
                        "The first argument of convolve is the kernel, a formula in distance, as "
                        "in convolve(exp(-distance^2), u). For no kernel, write integral(u)."
                        + " Rename your parameter distance."
                        * ("distance" in kernel.names)
                    )
            case "delay":
                return self.delayed(self.scalar(args[0]), self.scalar(args[1]))
        return self.algebra.rebuild(node, list(map(self.scalar, args))) if args else node

    def conjugate(self, vector: Vector) -> Vector:
        gradients = tuple((ex.call("conj", a), ex.call("conj", e)) for a, e in vector.gradients)
        return Vector(
            gradients, tuple(c if c is ZERO else ex.call("conj", c) for c in vector.components)
        )

    def lowered(self, tree: Expr, text: str, spots: Mapping[Expr, int], scalar: bool) -> Value:
        """An error shows the spot of the first argument that is no scalar, or else of the node."""
        found: dict[Expr, Value] = {}

        def spot(node: Expr) -> int:
            odd = [arg for arg in node.args if not isinstance(found[arg], Expr)]
            if (odd and node.op != "call") or (node not in spots and node.args):
                return spot((odd or node.args)[0])
            return spots.get(node, 0)

        for node in ex.walk((tree,)):
            try:
                found[node] = self.rule(node, [found[arg] for arg in node.args])
                if node is tree and isinstance(value := found[node], Vector):
                    bounded(ex.add(*value.components, *(e for g in value.gradients for e in g)))
                elif node is tree and isinstance(value, Expr):
                    bounded(value)
                if node is tree and scalar:
                    self.scalar(found[node])
            except Error as error:
                raise mistake(text, spot(node), str(error)) from None
            except RecursionError:
                raise ExpressionError("The equation nests too deeply. Define its parts.") from None
        return found[tree]

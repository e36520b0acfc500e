"""From the text of a system to one real tree for each species."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ...errors import Error, located
from ...formulas import expression as ex
from ...formulas.expression import ZERO, Expr
from ...formulas.pde.complex_parts import complex_fields, part_names, parts
from ...formulas.pde.operators import Algebra, bounded, order, pointwise, scaled
from ...formulas.pde.symbols import IDENTITY, linearised
from .sides import in_order, read_sides
from .statements import Outline, Statement


@dataclass(frozen=True, eq=False)
class Equations:
    """Each species' rate or, if it is `algebraic`, the tree that is zero. All are real."""

    sides: dict[str, Expr]
    noise: dict[str, Expr]
    algebraic: tuple[str, ...]
    velocities: dict[str, str]
    complex_fields: tuple[str, ...]
    algebra: Algebra
    #: The two sides of each line, as they were typed.
    typed: tuple[tuple[Expr, Expr], ...]
    #: What was divided by to solve an equation, each with the complaint if it is zero.
    divisors: tuple[tuple[Expr, str], ...]


def _isolated(tree: Expr, name: str, algebra: Algebra) -> tuple[Expr, Expr] | None:
    """a and b in tree = a·name + b, if it has that form with no operator acting on the name."""
    inner = (n for n in ex.walk((tree,)) if name in n.names)
    if any(n.op not in ("name", "add", "neg", "mul", "div") for n in inner):
        return None
    slope = linearised(tree, (name,)).get((IDENTITY, 0), ZERO)
    if slope is ZERO or name in slope.names:
        return None
    return slope, algebra.substitute(tree, {name: ZERO}, ())


def _solved(statement: Statement, left: Expr, right: Expr, algebra: Algebra) -> tuple[Expr, Expr]:
    """The highest derivative in time alone, and the coefficient that it had."""
    rate = f"{statement.name}_{'t' * statement.order}"
    if left is ex.name(rate) and rate not in right.names:
        return right, ex.ONE
    if right is ex.name(rate) and rate not in left.names:
        return left, ex.ONE
    if not (found := _isolated(right - left, rate, algebra)):
        raise statement.mistake(
            f"This cannot be solved for {rate}, which may only be multiplied and added. For a term "
            f"such as Δ{rate}, give w = {statement.name} - Δ{statement.name} the rate, and "
            f"{statement.name} a constraint."
        )
    return found[1] / -found[0], -found[0]


def _matched(
    constraints: list[tuple[Statement, Expr]], unknowns: tuple[str, ...]
) -> dict[str, tuple[Statement, Expr]]:
    """A constraint for each unknown; if possible, the one with its highest derivatives."""
    owner: dict[str, int] = {}

    def place(index: int, tried: set[str]) -> bool:
        tree = constraints[index][1]
        names = sorted(tree.names & set(unknowns), key=unknowns.index)
        for name in sorted(names, key=lambda name: -order(tree, frozenset([name]))):
            if name in tried:
                continue
            tried.add(name)
            if name not in owner or place(owner[name], tried):
                owner[name] = index
                return True
        return False

    for index, (statement, tree) in enumerate(constraints):
        if tree.names.isdisjoint(unknowns):
            raise statement.mistake(
                f"This constraint has no unknown. It must hold one of: {', '.join(unknowns)}."
            )
        if not place(index, set()):
            raise statement.mistake(
                "The constraints are singular: this one only holds fields that the others give "
                "already. Each must give a field of its own."
            )
    return {name: constraints[owner[name]] for name in unknowns}


def _check_distance(statement: Statement, tree: Expr) -> None:
    def stray(node: Expr, inner: list[bool]) -> bool:
        return node.op == "distance" or any(inner[node.op == "convolve" :])

    if ex.fold([tree], stray)[0]:
        spot = next((t for t in statement.names() if t.text == "distance"), None)
        raise statement.mistake("distance has a meaning only in the kernel of convolve.", spot)


def _without_noise(name: str, tree: Expr, algebra: Algebra) -> tuple[Expr, Expr]:
    """The tree's noise amplitude, and the rest."""
    if "noise" not in tree.names:
        return ZERO, tree
    found = _isolated(tree, "noise", algebra)
    if not found or not pointwise(found[0]):
        raise Error(
            f"equations: the noise of {name} must be a term of its own, such as "
            f"sigma*{name}*noise, with no operator in it."
        )
    return found


def _explicit(
    sides: dict[str, Expr], algebraic: Mapping[str, Statement], algebra: Algebra
) -> list[tuple[Expr, str]]:
    """Put each constraint that is a formula for its field into the other equations.

    Otherwise the order of Cahn–Hilliard's equation, say, would hide in its potential.
    """
    divisors = []
    for name, statement in algebraic.items():
        singular = statement.mistake(
            f"The constraints are singular: they leave {name} open, since its coefficient here "
            "comes to zero. Each must give a field of its own. Check this one's coefficients, and "
            "that it does not repeat another.",
            next((token for token in statement.names() if token.text == name), None),
        )
        if name not in sides[name].names:
            raise singular
        if (found := _isolated(sides[name], name, algebra)) and algebra.uniform(found[0]):
            divisors.append((found[0], str(singular)))
            formula = {name: scaled(-ex.ONE, found[1]) / found[0]}
            for other in sides.keys() - {name}:
                sides[other] = bounded(algebra.substitute(sides[other], formula, sides))
    return divisors


def read_equations(
    outline: Outline,
    given: tuple[str, ...],
    constants: tuple[str, ...],
    definitions: Mapping[str, Expr],
) -> Equations:
    """`given` are all parameters, of which some are `constants` and some have `definitions`."""
    clock = {"t"} - {*outline.fields, *given}
    algebra = Algebra(frozenset({*constants, *clock}), bool(clock))
    typed, lines = read_sides(outline, given, definitions, algebra)
    rates: dict[str, Expr] = {}
    divisors = []
    for statement, left, right in lines:
        _check_distance(statement, right - left)
        if statement.kind == "rate":
            rate = f"{statement.name}_{'t' * statement.order}"
            rates[rate], coefficient = _solved(statement, left, right, algebra)
            fix = "Remove that term: an equation such as 0 = Δv + u - v is a constraint."
            zero = statement.mistake(f"The coefficient of {rate} is zero. {fix}")
            divisors.append((coefficient, str(zero)))
    fields = outline.fields
    for rate in in_order({k: rates.keys() & v.names for k, v in rates.items()}, "rates"):
        others = {k: v for k, v in rates.items() if k != rate}
        with located("equations"):
            rates[rate] = bounded(algebra.substitute(rates[rate], others, fields))
    constraints = [
        (s, algebra.substitute(right - left, rates, fields))
        for s, left, right in lines
        if s.kind != "rate"
    ]
    velocities = {name: f"{name}_t" for name, count in outline.orders.items() if count == 2}
    sides = {name: ex.name(rate) for name, rate in velocities.items()}
    for name, count in outline.orders.items():
        sides[velocities.get(name, name)] = rates[f"{name}_{'t' * count}"]
    matched = _matched(constraints, outline.unknowns)
    sides |= {name: tree for name, (_, tree) in matched.items()}
    with located("equations"):
        complex_ = complex_fields(sides, algebra)
        complex_ += tuple(w for u, w in velocities.items() if u in complex_ and w not in complex_)

        def names(field: str) -> tuple[str, ...]:
            return part_names(field) if field in complex_ else (field,)

        real: dict[str, Expr] = {}
        for field in fields:
            if clash := set(names(field)) & {*real, *fields} - {field}:
                raise Error(f"'{clash.pop()}' names a part of the complex {field}. Rename it.")
            pair = map(bounded, parts(sides[field], complex_, algebra))
            real |= zip(names(field), pair, strict=False)
        algebraic = {name: matched[field][0] for field in matched for name in names(field)}
    divisors += _explicit(real, algebraic, algebra)
    noise = {}
    if "noise" not in (*fields, *given):
        for name, tree in real.items():
            noise[name], real[name] = _without_noise(name, tree, algebra)
    pairs = {a: b for u, w in velocities.items() for a, b in zip(names(u), names(w), strict=True)}
    return Equations(
        real, noise, tuple(algebraic), pairs, complex_, algebra, tuple(typed), tuple(divisors)
    )

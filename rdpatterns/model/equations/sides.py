"""The two sides of each statement as trees, with the definitions put in."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping

from ...errors import Error, located
from ...formulas.expression import Expr
from ...formulas.parser import checked
from ...formulas.pde.grammar import SideParser
from ...formulas.pde.lowering import Lowering, Value
from ...formulas.pde.operators import Algebra
from ...formulas.tokens import Token
from ..parameters import COORDINATES
from .statements import Outline, Statement


def in_order(needs: Mapping[str, set[str]], what: str) -> list[str]:
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1])
        raise Error(f"equations: {what} stand in a circle: {circle}. Solve for one.") from None


def read_sides(
    outline: Outline, given: tuple[str, ...], definitions: Mapping[str, Expr], algebra: Algebra
) -> tuple[list[tuple[Expr, Expr]], list[tuple[Statement, Expr, Expr]]]:
    """The sides of each line as typed, and of each that is no definition as scalars."""
    statements = outline.statements
    defined = [s.name for s in statements if s.kind == "definition"]
    rates = [f"{name}_{'t' * count}" for name, count in outline.orders.items()]
    known = [*outline.fields, *given, *defined]
    optional, typed, spots = [*COORDINATES, "noise", *rates], [], []
    formals = {s.name: s.formals for s in statements if s.formals}
    factors: list[tuple[Statement, Token]] = []
    formulas = {*defined, *given} - algebra.constants
    for statement in statements:
        if clash := [name for name in statement.formals if name in defined]:
            raise statement.mistake(f"'{clash[0]}' is both an argument and defined. Rename one.")
        local = [name for name in statement.formals if name not in (*known, *COORDINATES)]
        names = ([*known, *local], optional, [*outline.fields, *local], formulas, formals)
        with located(statement.where):
            parsers = [
                SideParser(statement.text, tokens, *names)
                for tokens in (statement.left, statement.right)
            ]
            typed.append((parsers[0].whole(), parsers[1].whole()))
            spots.append(parsers[0].spots | parsers[1].spots)
        factors += [(statement, token) for parser in parsers for token in parser.factors.values()]
    values: dict[str, Value] = dict(definitions)
    lowering = Lowering(algebra, frozenset([*outline.fields, *rates]), values, formals)

    def lower(index: int, side: int, scalar: bool = True) -> Value:
        with located(statements[index].where):
            text, tree = statements[index].text, typed[index][side]
            value = lowering.lowered(checked(tree, text), text, spots[index], scalar)
            return checked(value, text) if isinstance(value, Expr) else value

    places = {s.name: i for i, s in enumerate(statements) if s.kind == "definition"}
    needs = {name: places.keys() & typed[i][1].names for name, i in places.items()}
    for name in in_order(needs, "definitions"):
        values[name] = lower(places[name], 1, scalar=False)
    for statement, token in factors:
        value, word = values.get(token.text), token.text
        if isinstance(value, Expr) and not value.names.isdisjoint(outline.fields):
            raise statement.mistake(
                f"This has two readings. Write {word}*(...) for a product, or define {word} with "
                f"its arguments, as in {word}(u) = ...",
                token,
            )
    sides = [
        (s, lowering.scalar(lower(i, 0)), lowering.scalar(lower(i, 1)))
        for i, s in enumerate(statements)
        if s.kind != "definition"
    ]
    for statement, left, right in sides:
        free = (left.names | right.names) - {*known, *optional}
        if lacking := [name for name in formals if not free.isdisjoint(formals[name])]:
            call = f"{lacking[0]}({', '.join(formals[lacking[0]])})"
            raise statement.mistake(f"{lacking[0]} was defined as {call}. Give it its arguments.")
    return typed, sides

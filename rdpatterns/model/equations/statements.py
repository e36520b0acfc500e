"""The lines of a system, and what each is for: a rate, a constraint or a definition."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ...errors import Error, ExpressionError, located
from ...formulas.parser import BRACKETS, CALLS, readings_of
from ...formulas.pde.grammar import FUNCTIONS, WORDS
from ...formulas.pde.notation import rewritten, subscripts
from ...formulas.tokens import MAX_LENGTH, Token, mistake, unquote, valid_name
from ..parameters import COORDINATES

_EQUALS = re.compile(r"(?<![<>=!]):?=(?!=)")
_EXAMPLE = "u_t = Δu + u*(1 - u)"


@dataclass
class Statement:
    """One equation. `name` is the field whose rate it gives, or the name that it defines."""

    line: int
    text: str
    left: list[Token]
    right: list[Token]
    kind: str = "constraint"  # or "rate" or "definition"
    name: str = ""
    order: int = 0  # in time

    @property
    def where(self) -> str:
        return f"equations, line {self.line}"

    def mistake(self, message: str, token: Token | None = None) -> Error:
        error = mistake(self.text, token.start if token else 0, message)
        return ExpressionError(f"{self.where}: {error}")

    def names(self) -> list[Token]:
        return [token for token in (*self.left, *self.right) if token.kind == "name"]


def as_text(source: object) -> str:
    if isinstance(source, list | tuple) and all(isinstance(line, str) for line in source):
        source = "\n".join(source)
    if not isinstance(source, str):
        raise Error(f'equations must be text, as in "{_EXAMPLE}", and not {source!r:.60}.')
    if len(source) > MAX_LENGTH:
        raise Error(f"The equations have {len(source):,} characters; the limit is {MAX_LENGTH:,}.")
    return "\n".join(line.strip() for line in unquote(source).splitlines())


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each equation with its line number. A line with no = goes on with the one before."""
    number, held = 0, ""
    for index, line in enumerate(text.split("\n"), 1):
        for piece in filter(None, map(str.strip, line.partition("#")[0].split(";"))):
            joined = held[-1:] in "+-−*·/(,[{" or piece[0] in "+-−–*·/)]}"
            if held and joined and not _EQUALS.search(piece):
                held += " " + piece
                continue
            if held:
                yield number, held
            number, held = index, piece
    if held:
        yield number, held


def _statement(line: int, text: str, declared: Collection[str]) -> Statement:
    text = re.sub(r"\s*(,|(?<!\d)\.)$", "", text)  # as a sentence of a paper ends
    with located(f"equations, line {line}"):
        signs = list(_EQUALS.finditer(text))
        if len(signs) != 1:
            fix = "Put each equation on its own line, and write == to compare."
            raise mistake(
                text,
                signs[1].start() if signs else 0,
                f"This is a second =. {fix}"
                if signs
                else f"An equation needs =, as in {_EXAMPLE}.",
            )
        start, end = signs[0].span()
        left = rewritten(text[:start], declared)
        right = rewritten(" " * end + text[end:], declared)
    return Statement(line, text, left, right)


def _rates(tokens: Sequence[Token], declared: Collection[str]) -> list[tuple[int, str, Token]]:
    """The derivatives in time, the highest first."""
    names = (t for t in tokens if t.kind == "name" and t.text not in declared)
    found = [(*subscripts(token.text), token) for token in names]
    rates = [(times, stem, token) for stem, space, times, token in found if times and not space]
    return sorted(rates, key=lambda rate: -rate[0])


def _assign_rates(statements: list[Statement], declared: Collection[str]) -> dict[str, int]:
    orders: dict[str, int] = {}
    for side in ("left", "right"):
        for statement in statements:
            named = len(statement.left) == 2 and statement.left[0].kind == "name"
            if statement.name or (side == "right" and named):
                continue
            rates = _rates(getattr(statement, side), declared)
            if fresh := [rate for rate in rates if rate[1] not in orders]:
                order, name, token = fresh[0]
                if order > 2:
                    fix = f"Name its rate, as in {name}_t = w, and give w_tt."
                    raise statement.mistake(f"The order in time may be 2 at most. {fix}", token)
                with located(statement.where):
                    orders[valid_name(name, "species")] = order
                statement.kind, statement.name, statement.order = "rate", name, order
            elif rates and side == "left":
                message = f"{rates[0][1]} has an equation already. Join the two, or remove one."
                raise statement.mistake(message, rates[0][2])
    return orders


def _undeclared(
    statements: list[Statement], known: list[str]
) -> dict[str, tuple[Statement, Token]]:
    """The names that nothing gives a meaning, and that are no product of others."""
    words: dict[str, tuple[Statement, Token]] = {}
    for statement in statements:
        tokens = [*statement.left, *statement.right]
        for token, following in itertools.pairwise(tokens):
            called = following.text in BRACKETS and token.text.lower() in (*CALLS, *FUNCTIONS)
            if token.kind == "name" and not called and token.text not in known:
                words.setdefault(subscripts(token.text)[0], (statement, token))
    found: list[str] = []
    for word in sorted(words, key=len):
        if word not in (*COORDINATES, *WORDS) and not readings_of(word, [*known, *found]):
            found.append(word)
    return {word: place for word, place in words.items() if word in found}


def _unknowns(statements: list[Statement], known: list[str]) -> tuple[str, ...]:
    constraints = [s for s in statements if s.kind == "constraint"]
    if not constraints:
        return ()
    words = _undeclared(constraints, known)
    if len(words) < len(constraints):
        words = _undeclared([s for s in statements if s.kind != "rate"], known)
    if len(words) < len(constraints):
        raise constraints[-1].mistake(
            "This constraint has no unknown: each name in it is a parameter, or has an equation "
            "of its own. A constraint gives one further field, as c in 0 = Δc + u - c."
        )
    if len(words) > len(constraints):
        statement, token = list(words.values())[-1]
        raise statement.mistake(
            f"Each constraint gives one field. There {'is' if len(constraints) == 1 else 'are'} "
            f"{len(constraints)}, and {', '.join(words)} are all unknown. Declare the parameters "
            "among them.",
            token,
        )
    return tuple(valid_name(word, "species") for word in words)


@dataclass(frozen=True)
class Outline:
    """The statements, the order in time of each field that has a rate, and the other fields."""

    statements: list[Statement]
    orders: dict[str, int]
    unknowns: tuple[str, ...]

    @property
    def fields(self) -> tuple[str, ...]:
        """In the order of the species. One of second order in time is followed by its rate."""
        pairs = ((name, f"{name}_t")[:order] for name, order in self.orders.items())
        return (*(name for pair in pairs for name in pair), *self.unknowns)


def outline(text: str, declared: Collection[str]) -> Outline:
    statements = [_statement(line, piece, declared) for line, piece in _lines(text)]
    found = _assign_rates(statements, declared)
    orders = {s.name: s.order for s in statements if s.name in found}
    if not orders:
        taken = [name for name in declared if subscripts(name)[2]]
        hint = f" '{taken[0]}' is one of your parameters; rename that." if taken else ""
        raise Error(f"equations: none gives a rate of change, as {_EXAMPLE} does.{hint}")
    defined: list[str] = []
    for statement in statements:
        first = statement.left[0]
        if statement.name or len(statement.left) != 2 or first.kind != "name":
            continue
        stems = [subscripts(token.text)[0] for token in statement.names()]
        if first.text in (*declared, *defined):
            what = "defined twice" if first.text in defined else "a parameter already"
            raise statement.mistake(f"'{first.text}' is {what}. Remove one of the two.")
        # With a derivative on the left, or the name on both sides, it is a constraint.
        if first.text not in orders and stems.count(first.text) == 1 and stems[0] == first.text:
            statement.kind, statement.name = "definition", first.text
            defined.append(first.text)
    return Outline(statements, orders, _unknowns(statements, [*declared, *orders, *defined]))

"""The lines of a system, and what each is for: a rate, a constraint or a definition."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ...errors import Error, ExpressionError, located
from ...formulas.parser import BRACKETS, CALLS, readings_of
from ...formulas.pde.grammar import FUNCTIONS, WORDS
from ...formulas.pde.notation import rewritten, subscripts
from ...formulas.tokens import Token, mistake, valid_name
from ..parameters import COORDINATES
from .lines import EQUALS, EXAMPLE, equation_lines

_MOST_LINES = 400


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
    formals: tuple[str, ...] = ()  # the arguments in f(u, v) = ...

    @property
    def where(self) -> str:
        return f"equations, line {self.line}"

    def mistake(self, message: str, token: Token | None = None) -> Error:
        error = mistake(self.text, token.start if token else 0, message)
        return ExpressionError(f"{self.where}: {error}")

    def names(self) -> list[Token]:
        return [token for token in (*self.left, *self.right) if token.kind == "name"]


def _statement(line: int, text: str, declared: Collection[str]) -> Statement:
    text = re.sub(r"\s*(,|(?<!\d)\.)$", "", text)  # as a sentence of a paper ends
    with located(f"equations, line {line}"):
        signs = list(EQUALS.finditer(text))
        if len(signs) != 1:
            fix = "Put each equation on its own line, and write == to compare."
            raise mistake(
                text,
                signs[1].start() if signs else 0,
                f"This is a second =. {fix}" if signs else f"An equation needs =, as in {EXAMPLE}.",
            )
        start, end = signs[0].span()
        left = rewritten(text, slice(0, start), declared)
        right = rewritten(text, slice(end, len(text)), declared)
    return Statement(line, text, left, right)


def _rates(tokens: Sequence[Token], declared: Collection[str]) -> list[tuple[int, str, Token]]:
    """The derivatives in time, the highest first."""
    names = (t for t in tokens if t.kind == "name" and t.text not in declared)
    found = [(*subscripts(token.text), token) for token in names]
    rates = [(times, stem, token) for stem, space, times, token in found if times and not space]
    return sorted(rates, key=lambda rate: -rate[0])


def _field(stem: str, words: set[tuple[str, str, int]], declared: Collection[str]) -> str:
    """ψ for iψ_t, and u for Du_t, if the `words` speak of that field and not of the whole."""
    plain = {word for word, _, times in words if not times}
    free = plain - {*declared, *COORDINATES, *(word for word, _, times in words if times)}
    tails = [stem.removeprefix(head) for head in (*declared, "i") if stem.startswith(head)]
    found = [tail for tail in tails if tail in free]
    return found[0] if len(found) == 1 and stem not in plain else stem


def _assign_rates(statements: list[Statement], declared: Collection[str]) -> dict[str, int]:
    orders: dict[str, int] = {}
    words = {subscripts(token.text) for s in statements for token in s.names()}
    defined = {s.left[0].text for s in statements if len(s.left) == 2}
    words = {word for word in words if word[0] not in defined}
    for side in ("left", "right"):
        for statement in statements:
            named = len(statement.left) == 2 and statement.left[0].kind == "name"
            if statement.name or (side == "right" and named):
                continue
            rates = [
                (order, _field(stem, words, declared), token)
                for order, stem, token in _rates(getattr(statement, side), declared)
            ]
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
            taken = token.text in (*known, *statement.formals) or re.fullmatch(
                "_[xyzt]+", token.text
            )
            if token.kind == "name" and not called and not taken:
                words.setdefault(subscripts(token.text)[0], (statement, token))
    # In Δz or Δe stands a field, whatever else that letter may mean.
    pairs = (pair for s in statements for pair in itertools.pairwise([*s.left, *s.right]))
    reserved = {*COORDINATES, *WORDS} - {b.text for a, b in pairs if a.text == "Δ"}
    found: list[str] = []
    for word in sorted(words, key=len):
        names = [*known, *found]
        product = readings_of(word, names) or readings_of(word.removeprefix("i"), names)
        if word not in reserved and not product:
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
            "of its own. A constraint gives one further field, as c in 0 = Δc + u - c. "
            "Initial and boundary conditions belong to the run and the box."
        )
    if len(words) > len(constraints):
        statement, token = list(words.values())[-1]
        raise statement.mistake(
            f"Each constraint gives one field. There {'is' if len(constraints) == 1 else 'are'} "
            f"{len(constraints)}, and {', '.join(words):.300} are all unknown. Declare the "
            "parameters among them.",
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


def _take_formals(statement: Statement, fields: Collection[str], declared: Collection[str]) -> None:
    """Of a left side such as f(u, v)."""
    first, *rest = statement.left[:-1]
    names, marks = rest[1::2], "".join(token.text for token in rest[::2])
    function = first.text.lower() in (*CALLS, *FUNCTIONS)
    if function or first.kind != "name" or first.text in (*fields, *declared):
        return
    if not re.fullmatch(r"\(,*\)", marks) or any(token.kind != "name" for token in names):
        return
    formals = tuple(token.text for token in names)
    product = readings_of(subscripts(first.text)[0], [*fields, *declared])
    if len(rest) % 2 and len(set(formals) - {*declared}) == len(formals) and not product:
        statement.formals = formals


def _defines(statement: Statement, statements: list[Statement]) -> bool:
    """With a derivative on the left, or the name on both sides, it is a constraint."""
    word = statement.left[0].text
    stem, space, times = subscripts(word)
    if times or len(space) > 1:
        return False
    if not space:
        return [subscripts(token.text)[0] for token in statement.names()].count(word) == 1
    # v_x = -y names a component, if there is no v whose derivative it could be.
    own = {s.left[0].text for s in statements if len(s.left) == 2}
    kin = {t.text for s in statements for t in s.names() if subscripts(t.text)[0] == stem}
    return kin <= own and all(len(subscripts(name)[1]) == 1 for name in kin)


def _refuse_primes(statements: list[Statement]) -> None:
    """Beside u_t, a prime is more likely a derivative in space than one in time."""
    primed = [
        (s, t) for s in statements for t in s.right if re.match(r"\w+['′’]", s.text[t.start :])
    ]
    if primed and any(re.search("_t|∂", s.text) for s in statements):
        statement, token = primed[0]
        raise statement.mistake("This prime has two readings. Write u_x or u_t.", token)


def outline(text: str, declared: Collection[str]) -> Outline:
    # Where the parameter is spelt out, the sign Δ is free for the Laplacian.
    unsplit = set(declared) - ({"Delta"} if re.search(r"\bDelta\b", text) else set())
    statements = [_statement(line, piece, unsplit) for line, piece in equation_lines(text)]
    if len(statements) > _MOST_LINES:
        raise Error(f"There are {len(statements):,} equations; the limit is {_MOST_LINES}.")
    _refuse_primes(statements)
    found = _assign_rates(statements, declared)
    orders = {s.name: s.order for s in statements if s.name in found}
    if not orders:
        taken = [name for name in declared if subscripts(name)[2]]
        hint = f" '{taken[0]}' is one of your parameters; rename that." if taken else ""
        raise Error(
            f"equations: none gives a rate of change, as {EXAMPLE} does. Write a derivative in "
            f"time as u_t, ∂u/∂t or du/dt.{hint}"
        )
    defined: list[str] = []
    for statement in statements:
        first = statement.left[0]
        if not statement.name and len(statement.left) > 4:
            _take_formals(statement, orders, declared)
        alone = statement.formals or len(statement.left) == 2
        if statement.name or not alone or first.kind != "name":
            continue
        if first.text in (*declared, *defined):
            what = "defined twice" if first.text in defined else "a parameter already"
            raise statement.mistake(f"'{first.text}' is {what}. Remove one of the two.")
        if first.text not in orders and (statement.formals or _defines(statement, statements)):
            statement.kind, statement.name = "definition", first.text
            defined.append(first.text)
    return Outline(statements, orders, _unknowns(statements, [*declared, *orders, *defined]))

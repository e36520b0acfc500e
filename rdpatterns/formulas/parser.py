"""Read text as an expression tree, by recursive descent. Nothing is executed.

From loosest to tightest: or, and, not, comparisons, + and -, * and / and implied products, signs,
powers. So -u^2 is -(u^2), and a^b^c is a^(b^c).
"""

from __future__ import annotations

import functools
import math
import numbers
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..errors import Error, ExpressionError, located, suggest
from . import expression as ex
from .expression import COMPARISONS, ONE, Expr, call
from .tokens import Token, mistake, tokenize, unquote

MAX_NESTING = 40
MAX_DEPTH = 200

BRACKETS = {"(": ")", "[": "]", "{": "}"}
_Builder = Callable[..., Expr]


def _plain(function: str) -> _Builder:
    return functools.partial(call, function)


def _reciprocal(function: str) -> _Builder:
    return lambda u: ONE / call(function, u)


def _chained(function: str) -> _Builder:
    return lambda *args: functools.reduce(_plain(function), args)


#: Each spelling, with its number of arguments (0 for two or more) and what it builds.
CALLS: dict[str, tuple[int, _Builder]] = {
    **{f: (1, _plain(f)) for f in (*ex.FUNCTIONS, "heaviside")},
    **{"a" + f[3:]: (1, _plain(f)) for f in ex.FUNCTIONS if f.startswith("arc")},
    **{f: (1, _reciprocal(g)) for f, g in [("sec", "cos"), ("csc", "sin"), ("cot", "tan")]},
    **{f: (1, _reciprocal(g)) for f, g in [("sech", "cosh"), ("csch", "sinh"), ("coth", "tanh")]},
    "ln": (1, _plain("log")),
    "min": (0, _chained("minimum")),
    "max": (0, _chained("maximum")),
    "atan2": (2, _plain("arctan2")),
    "arctan2": (2, _plain("arctan2")),
    "mod": (2, _plain("mod")),
    "pow": (2, lambda base, exponent: base**exponent),
}
#: The operations that have a value at a point.
_PLAIN = frozenset(
    ("number", "pi", "add", "neg", "mul", "div", "pow", "heaviside", "minimum", "maximum")
).union(("arctan2", "mod"), ex.FUNCTIONS, COMPARISONS, ex.LOGIC)
_HINTS = {
    ",": "Write decimals with a point, as in 0.35; a comma only separates a function's arguments.",
    ".": "A point belongs in a number only; write * for a product.",
    "|": "Write abs(u) for an absolute value.",
    "%": "Write 0.05 for 5 %, or mod(a, b) for a remainder.",
    "\\": "Write plain text, as in alpha*u/(u + b), and not LaTeX.",
    "'": "Give only the right-hand side of the equation.",
}


def readings_of(word: str, known: Iterable[str]) -> list[list[str]]:
    """Up to two ways to spell `word` as a row of known names."""
    if len(word) > 200:
        return []
    tails: dict[int, list[list[str]]] = {len(word): [[]]}
    for start in reversed(range(len(word))):
        heads = [head for head in known if word.startswith(head, start)]
        tails[start] = [[head, *tail] for head in heads for tail in tails[start + len(head)]][:2]
    return tails[0]


class Parser:
    def __init__(self, text: str, known: Iterable[str], optional: Iterable[str]) -> None:
        self.text, self.declared = text, list(known)
        self.known = list(dict.fromkeys([*self.declared, *optional]))
        self.tokens = tokenize(text)
        self.index = self.nesting = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self, *symbols: str) -> str | None:
        if self.next.kind != "symbol" or self.next.text not in symbols:
            return None
        self.index += 1
        return self.tokens[self.index - 1].text

    def fail(self, message: str, token: Token | None = None) -> ExpressionError:
        return mistake(self.text, (token or self.next).start, message)

    def unexpected(self, wanted: str) -> ExpressionError:
        if self.next.kind == "end":
            return self.fail(f"The expression ends where {wanted} should follow.")
        hint = _HINTS.get(self.next.text, f"Expected {wanted}.")
        return self.fail(f"Unexpected {self.next.text[:20]!r}. {hint}")

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self.fail(f"Brackets, signs and powers nest beyond the limit of {MAX_NESTING}.")
        result = rule()
        self.nesting -= 1
        return result

    def whole(self) -> Expr:
        result = self.disjunction()
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return result

    def disjunction(self) -> Expr:
        result = self.conjunction()
        while self.take("or"):
            result = call("or", _truth(result), _truth(self.conjunction()))
        return result

    def conjunction(self) -> Expr:
        result = self.comparison()
        while self.take("and"):
            result = call("and", _truth(result), _truth(self.comparison()))
        return result

    def comparison(self) -> Expr:
        if self.take("not"):
            return call("not", _truth(self.nested(self.comparison)))
        left, links = self.sum(), []
        while op := self.take(*COMPARISONS):
            right = self.sum()
            links.append(call(op, left, right))
            left = right
        return _chained("and")(*links) if links else left

    def sum(self) -> Expr:
        terms = [self.product()]
        while op := self.take("+", "-"):
            terms.append(self.product() if op == "+" else -self.product())
        return ex.add(*terms)

    def product(self) -> Expr:
        factors, divided = [self.signed()], False
        while True:
            op = self.take("*", "/")
            if op is None:
                if not self.implied_product(divided):
                    return ex.multiply(*factors)
                op = "*"
            divided, factor = op == "/", self.signed()
            factors = [ex.multiply(*factors) / factor] if divided else [*factors, factor]

    def implied_product(self, divided: bool) -> bool:
        token = self.next
        if token.kind == "number":
            raise self.fail("An operator is missing before this number. Write *, ^ or +.")
        if token.kind != "name" and token.text not in (*BRACKETS, "√"):
            return False
        if divided:
            raise self.fail(
                "An implied product after a division has two readings. "
                "Write a/(b*c) or a/b*c in place of a/bc."
            )
        return True

    def signed(self) -> Expr:
        if op := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if op == "+" else -operand
        return self.power()

    def power(self) -> Expr:
        base = self.atom()
        if self.next.kind == "raised":
            base = base ** self.literal()
        if not self.take("^"):
            return base
        exponent = self.nested(self.signed)
        bare = self.tokens[self.index - 1].kind in ("number", "name")
        if bare and self.next.kind == "name" and not self.next.spaced:
            raise self.fail(
                "An implied product after an exponent has two readings. "
                "Write u^2*v or u^(2*v) in place of u^2v."
            )
        if base is _EULER:
            return call("exp", exponent)
        return base**exponent

    def literal(self) -> Expr:
        value = float(self.next.text)
        if math.isinf(value):
            raise self.fail("This number is beyond the limit of 1.8e308.")
        self.index += 1
        return ex.number(value)

    def atom(self) -> Expr:
        if self.next.kind == "number":
            return self.literal()
        if self.next.kind == "name":
            return self.named()
        if self.take("√"):
            return call("sqrt", self.nested(self.atom))
        if self.next.text in BRACKETS:
            return self.bracketed(several=False)[0]
        raise self.unexpected("a number, a name or a bracket")

    def bracketed(self, several: bool) -> list[Expr]:
        opening = self.next
        self.index += 1
        items = [self.nested(self.disjunction)]
        while several and self.take(","):
            items.append(self.nested(self.disjunction))
        if not self.take(closing := BRACKETS[opening.text]):
            if self.next.kind == "end":
                raise self.fail(f"This bracket is never closed. Add '{closing}'.", opening)
            raise self.unexpected(f"'{closing}'")
        return items

    def named(self) -> Expr:
        token, following = self.next, self.tokens[self.index + 1]
        word, opens = token.text, following.text in BRACKETS
        if word in self.known:
            if opens and word in CALLS:
                raise self.fail(
                    f"'{word}' is both one of your names and a function. "
                    f"Write {word}*(...) for the product, or rename it."
                )
            self.index += 1
            return ex.name(word)
        if opens and word.lower() in CALLS:
            return self.function()
        # Elsewhere an undeclared e is more likely a forgotten parameter than Euler's number.
        if word == "pi" or (word == "e" and following.text == "^"):
            self.index += 1
            return ex.PI if word == "pi" else _EULER
        if word in CALLS:
            raise self.fail(f"'{word}' is a function. Write {word}(u), or {word}(u)^2 for a power.")
        self.split(token, opens)
        return self.named()

    def function(self) -> Expr:
        token = self.next
        count, build = CALLS[token.text.lower()]
        self.index += 1
        args = self.bracketed(several=True)
        if len(args) != count if count else len(args) < 2:
            wanted = {0: "two or more arguments", 1: "one argument", 2: "two arguments"}[count]
            raise self.fail(f"{token.text} takes {wanted}, and has {len(args)}.", token)
        return build(*args)

    def split(self, token: Token, opens: bool) -> None:
        """Replace a word such as uv by the names it is a product of."""
        word = token.text
        # Undeclared coordinates are left out, or a slip such as kt or ax would pass unnoticed.
        parts = {*self.declared, "pi"}
        readings = readings_of(word, parts)
        for function in CALLS if opens else ():
            if word.endswith(function):
                readings += [
                    [*head, function] for head in readings_of(word[: -len(function)], parts)
                ]
        if not readings:
            known = [*self.known, *(CALLS if opens else ())]
            hint = suggest(word, known) if known else "Only numbers and pi can be used here."
            hint += " Write exp(1) for Euler's number." if word == "e" else ""
            raise self.fail(f"Unknown name '{word[:100]}'. {hint}")
        if len(readings) > 1:
            options = " or ".join("*".join(reading) for reading in readings[:2])
            raise self.fail(f"'{word}' has more than one reading. Write {options}.")
        self.tokens[self.index : self.index + 1] = [
            replace(token, text=part, spaced=token.spaced and not i)
            for i, part in enumerate(readings[0])
        ]


_EULER = call("exp", ONE)


def _truth(node: Expr) -> Expr:
    return node if node.op in (*COMPARISONS, *ex.LOGIC) else call("!=", node, ex.ZERO)


def parse(source: object, known: Iterable[str] = (), optional: Iterable[str] = ()) -> Expr:
    """The tree of a text or a number. It may use the `known` and the `optional` names.

    Only the `known` names are looked for inside a word such as uv.
    """
    if isinstance(source, np.generic) or getattr(source, "shape", None) == ():
        source = np.asarray(source).item()
    if isinstance(source, numbers.Real) and not isinstance(source, bool):
        if not abs(source) <= sys.float_info.max:  # type: ignore[operator]
            raise ExpressionError("Expected a finite number below the limit of 1.8e308.")
        return ex.number(float(source))
    if not isinstance(source, str):
        raise ExpressionError(f"Expected a number or a formula in quotes, not {source!r:.60}.")
    text = unquote(source)
    if re.fullmatch(r"[-+−]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?", text):
        text = _decimal_comma(text)
    return checked(Parser(text, known, optional).whole(), text)


def checked(tree: Expr, text: str) -> Expr:
    """The tree of a text, if it is not too deep and its constants are finite."""
    if tree.depth > MAX_DEPTH:
        raise ExpressionError(f"The expression is deeper than the limit of {MAX_DEPTH} operations.")
    constants = [node for node in ex.walk((tree,)) if not node.names and node.ops <= _PLAIN]
    if not np.isfinite(ex.evaluate(constants, {})).all():
        raise ExpressionError(
            f"A constant in '{text[:60]}' has no finite value: it is undefined, as 1/0 and "
            "sqrt(-1) are, or beyond the limit of 1.8e308."
        )
    return tree


def _decimal_comma(text: str) -> str:
    if re.fullmatch(r"[-+−]?[1-9][0-9]{0,2},[0-9]{3}", text):
        raise ExpressionError(
            f"The comma in '{text}' may mark decimals or thousands. "
            f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
        )
    return text.replace(",", ".")


def constant(source: object, what: str, values: dict[str, float] | None = None) -> float:
    """The value of a number, or of a formula such as "16*pi"."""
    with located(what):
        result = float(ex.evaluate([parse(source, values or ())], values or {})[0])
    if not math.isfinite(result):
        raise Error(f"{what}: '{source}' has no finite value.")
    return result


def positive(source: object, what: str) -> float:
    value = constant(source, what)
    if value <= 0:
        raise Error(f"{what} must be greater than zero, not {source}.")
    return value


def interval(span: object, what: str) -> tuple[float, float]:
    """The two ends of a range, the lower one first."""
    ends = span.split(":") if isinstance(span, str) else span
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise Error(f"{what} must have two ends, as in (1, 3), or 1:3 on the command line.")
    low, high = sorted(constant(end, what) for end in ends)
    if not 0 < high - low < math.inf:
        raise Error(f"{what} is empty. Give two different ends.")
    return low, high

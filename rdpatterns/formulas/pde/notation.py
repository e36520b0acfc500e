"""The many spellings of a derivative, brought to one.

Afterwards a derivative in space is a token of the kind "operator", before what it acts on: Δ, ∇,
or some of the letters x, y and z. One in time is a name, such as u_t. A declared name is never
taken apart, so a parameter may be called u_x or Δt.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace

from ...errors import ExpressionError
from ..parser import BRACKETS
from ..tokens import Token, canonical, mistake, tokenize

_WORD = re.compile(r"[^\W⁰¹²³⁴⁵⁶⁷⁸⁹ˆ]+")
_SUFFIX = re.compile(r"(.+?)_([xyzt]{1,12})")
_SIGNS = {"∆": "Δ", "△": "Δ", "∇": "∇"}
#: What a PDF holds for the same signs.
_GLYPHS = str.maketrans("𝜕𝛛𝝏𝛥𝚫𝜟𝛁𝛻𝜵∣‖∥", "∂∂∂ΔΔΔ∇∇∇|||")
_FRACTIONS = "½⅓⅔¼¾⅕⅙⅛"
_DELTA = (
    "Δ is both the Laplacian and one of your parameters. Write ∇²u for the Laplacian, and Δ*u "
    "for the product."
)
_HOW = "Write a derivative as u_t, u_xx, ∂u/∂t, ∂²u/∂x², ∂x(...) or dx(...)."


def _name_pieces(text: str, token: Token, declared: Collection[str]) -> list[Token]:
    """A word such as dΔu, or εv_t for a parameter ε, in pieces."""
    raw = match[0] if (match := _WORD.match(text, token.start)) else token.text
    if token.text in declared:
        return [token]
    pieces = [piece for piece in re.split(f"([Δ{_FRACTIONS}])", raw) if piece]
    if (
        not raw[0].isascii()
        and canonical(raw[0]) in declared
        and re.fullmatch(r".[^\W\d_Δ]\w*_t+", raw)
    ):
        pieces = [raw[0], raw[1:]]
    result, start = [], token.start
    for index, piece in enumerate(pieces, 1):
        at = Token("name", canonical(piece), start, token.spaced and start == token.start)
        if piece in _FRACTIONS:
            if text[start - 1 : start].isdecimal():
                raise mistake(text, start, "This has two readings. Write 1.5, or 3*(1/2).")
            above, below = unicodedata.normalize("NFKC", piece).split("⁄")
            kinds = ("symbol", "number", "symbol", "number", "symbol")
            words = zip(kinds, ("(", above, "/", below, ")"), strict=True)
            result += [replace(at, kind=kind, text=word) for kind, word in words]
        elif piece == "Δ" and "Delta" not in declared:
            result.append(replace(at, kind="operator", text=piece))
        elif piece == "Δ" and index < len(pieces):
            raise mistake(text, start, _DELTA)
        elif at.text not in declared and (low := re.fullmatch("(.*[^_ₓₜ])([ₓₜ]+)", piece)):
            result.append(replace(at, text=canonical(f"{low[1]}_{low[2]}")))
        else:
            result.append(at)
        start += len(piece)
    return result


class _Rewriter:
    def __init__(self, text: str, span: slice, declared: Collection[str]) -> None:
        self.text, self.declared, self.index = text, declared, 0
        self.tokens: list[Token] = []
        text = text.translate(_GLYPHS)
        for token in tokenize(text[span].rjust(span.stop)):
            at = token.start
            if token.kind == "name":
                self.tokens += _name_pieces(text, token, declared)
            elif (
                text.startswith("||", at) and token.text == "or" and text[at - 1 : at + 3] != " || "
            ):
                self.tokens += [replace(token, text="|"), Token("symbol", "|", at + 1)]
            elif token.text in _SIGNS:
                self.tokens.append(replace(token, kind="operator", text=_SIGNS[token.text]))
            else:
                self.tokens.append(token)

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.index + ahead, len(self.tokens) - 1)]

    def pop(self) -> Token:
        token, self.index = self.peek(), self.index + 1
        return token

    def fail(self, token: Token, message: str = _HOW) -> ExpressionError:
        return mistake(self.text, token.start, message)

    def exponent(self) -> int | None:
        caret = self.peek().text == "^" and self.peek(1).kind == "number"
        if not (caret or self.peek().kind == "raised"):
            return None
        self.index += caret
        if not re.fullmatch("[1-9]", (token := self.pop()).text):
            raise self.fail(token, "The order of a derivative is a whole number from 1 to 6.")
        return int(token.text)

    def braced(self) -> str:
        """The letters in {xx}, if that follows."""
        inner = self.peek(1).text
        if self.peek().text + self.peek(2).text == "{}" and re.fullmatch("[xyzt]{1,12}", inner):
            self.index += 3
            return inner
        return ""

    def group(self) -> list[Token]:
        """A name, or all up to the bracket that closes the next one."""
        first = self.peek()
        if first.text not in BRACKETS:
            return self.piece() if first.kind == "name" else []
        tokens, depth = [], 0
        while True:
            if self.peek().kind == "end":
                raise self.fail(
                    first, f"This bracket is never closed. Add '{BRACKETS[first.text]}'."
                )
            if self.peek().text == "∂" and depth > 40:
                raise self.fail(first, "Brackets nest beyond the limit of 40.")
            depth += (self.peek().text in BRACKETS) - (self.peek().text in BRACKETS.values())
            tokens += self.piece()
            if not depth:
                return tokens

    def derivative(self, letters: str, operand: list[Token], at: Token) -> list[Token]:
        """With no operand, it acts on whatever follows."""
        space, times = letters.replace("t", ""), letters.count("t")
        if times:
            operand = operand or self.group()
            operand = operand[1:2] if len(operand) == 3 and operand[0].text in BRACKETS else operand
            if len(operand) != 1 or operand[0].kind != "name":
                raise self.fail(
                    at, "A derivative in time must be of one field, as in ∂u/∂t or u_t."
                )
            base, old = re.fullmatch("(.+?)(?:_(t+))?", operand[0].text).groups("")  # type: ignore[union-attr]
            operand = [replace(at, kind="name", text=f"{base}_{old}{'t' * times}")]
        if not space:
            return operand
        sign = replace(at, kind="operator", text=space)
        if not operand:
            return [sign]
        return [
            replace(at, kind="symbol", text="("),
            sign,
            *operand,
            Token("symbol", ")", at.start),
        ]

    def denominator(self, sign: str) -> str:
        """The letters in ∂x²∂y, or in dt."""
        letters = ""
        if sign == "d":
            return self.pop().text[1] * (self.exponent() or 1)
        while self.peek().text == "∂" and re.fullmatch("[xyzt]", self.peek(1).text):
            if letters and self.peek().spaced and self.peek(2).kind == "name":
                break
            self.index += 1
            letters += self.pop().text * (self.exponent() or 1)
        return letters

    def partial(self) -> list[Token]:
        at, count = self.pop(), self.exponent()
        fraction = self.peek(1).text == "/" and self.peek(2).text == "∂"
        if self.peek().kind == "name" and not fraction:  # ∂x u, ∂_xx u, ∂ₜu
            match = re.fullmatch(r"_?([xyzt]{0,12})(.*)", (word := self.pop()).text)
            letters, rest = match.groups() if match else ("", "")
            if not (letters := letters or self.braced()):
                raise self.fail(at)
            letters *= count or (not rest and self.exponent()) or 1
            return self.derivative(letters, [replace(word, text=rest)] if rest else [], at)
        operand = self.group()
        if self.pop().text != "/" or not (letters := self.denominator("∂")):
            raise self.fail(at)
        if len(letters) != (count or 1):
            raise self.fail(
                at, f"This derivative is of order {count or 1} above, and {len(letters)} below."
            )
        return self.derivative(letters, operand, at)

    def ordinary(self) -> list[Token] | None:
        """du/dt, d²u/dt² or d/dx, where dt or dx is no name of the user's."""
        start, at = self.index, self.pop()
        base, count = at.text[1:], "1"
        if not base and (self.peek().kind == "raised" or self.peek().text == "^"):
            self.index += self.peek().text == "^"
            count = self.pop().text
            base = self.pop().text if self.peek().kind == "name" else ""
        below, opens = self.peek(1).text, self.peek(2).text in BRACKETS
        free = re.fullmatch("d[xyzt]", below) and below not in self.declared
        if not free or (base and opens) or self.pop().text != "/":
            self.index = start
            return None
        if str(len(letters := self.denominator("d"))) != count:
            raise self.fail(
                at, f"This derivative is of order {count} above, and {len(letters)} below."
            )
        return self.derivative(letters, [replace(at, text=base)] if base else [], at)

    def piece(self) -> list[Token]:
        token = self.peek()
        if token.text == "∂":
            return self.partial()
        if token.kind == "name" and token.text[0] == "d" and (found := self.ordinary()):
            return found
        self.index += 1
        if token.kind == "operator" and self.peek().text == "^" and self.peek(1).text.isdecimal():
            self.index += 1  # ∇^2u has one reading, unlike u^2v
            return [token, replace(self.pop(), kind="raised")]
        before = self.peek().kind == "name" or self.peek().text in BRACKETS
        if before and token.text == "Delta" and self.text[token.start] == "Δ":
            raise self.fail(token, _DELTA)
        if token.kind != "name" or token.text in self.declared:
            return [token]
        primes = 0
        while self.peek().text in ("'", "′", "’") and not self.peek().spaced:
            primes, self.index = primes + 1, self.index + 1
        if primes and self.peek().text in BRACKETS:
            raise self.fail(token, f"Write the derivative {token.text}'(...) out as a formula.")
        if primes:
            return self.derivative("t" * primes, [token], token)
        if token.text.endswith("_") and (letters := self.braced()):
            return [replace(token, text=token.text + letters)]
        return [token]


def rewritten(text: str, span: slice, declared: Collection[str]) -> list[Token]:
    """The tokens of a span of an equation. Names such as u_xx are left for `subscripts`."""
    rewriter, tokens = _Rewriter(text, span, declared), list[Token]()
    try:
        while not tokens or tokens[-1].kind != "end":
            tokens += rewriter.piece()
    except RecursionError:
        raise mistake(text, 0, "Derivatives nest beyond the limit of 40.") from None
    return tokens


def subscripts(word: str) -> tuple[str, str, int]:
    """Of a name such as u_xxt: its stem, its letters in space, and its order in time."""
    stem, letters = match.groups() if (match := _SUFFIX.fullmatch(word)) else (word, "")
    return stem, letters.replace("t", ""), letters.count("t")

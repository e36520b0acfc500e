"""Split typed or pasted mathematics into tokens."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from ..errors import Error, ExpressionError

MAX_LENGTH = 20_000
KEYWORDS = ("and", "or", "not")

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
_GREEK = {0x3B1 + i: word for i, word in enumerate(_GREEK_NAMES.split())}
_GREEK |= {code - 0x20: word.capitalize() for code, word in _GREEK.items() if code != 0x3C2}
GREEK_LETTERS = {word: chr(code) for code, word in _GREEK.items()}
_SYMBOLS = {
    **dict.fromkeys("−–—‐‑‒﹣－", "-"),
    **dict.fromkeys("·⋅×∗∙•＊", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **{"≠": "!=", "**": "^", "ˆ": "^", "=": "==", "＋": "+", "（": "(", "）": ")"},
    **{"&": "and", "&&": "and", "∧": "and", "∨": "or", "||": "or"},
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_MINUS = "\\-−–"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b-\u200d\u2060-\u2064\ufeff\u00ad]+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+{_MINUS}]?[0-9]+)?)
      | (?P<raised>[⁻⁺]?[{_RAISED}]+)
      | (?P<name>[^\W\d{_RAISED}ˆ][^\W{_RAISED}ˆ]*)
      | (?P<symbol>\*\*|<=|>=|==|!=|&&|\|\||.)""",
    re.VERBOSE | re.DOTALL,
)
_QUOTES = "\"'“”‘’„«»"


@dataclass(frozen=True)
class Token:
    kind: str  # "number", "name", "raised", "symbol" or "end"
    text: str
    start: int
    spaced: bool = False  # white space stands before it


def canonical(word: str) -> str:
    """The ASCII spelling of a name: α is alpha, and d₁ is d1."""
    return unicodedata.normalize("NFKC", word).translate(_GREEK).strip()


def valid_name(word: object, what: str) -> str:
    """The canonical form of a name that a user declares."""
    text = canonical(word) if isinstance(word, str) else ""
    if not text.isidentifier() or text in KEYWORDS or len(text) > 100:
        raise Error(
            f"{word!r} cannot name a {what}. Use up to 100 letters, digits and underscores, "
            f"starting with a letter; {', '.join(KEYWORDS)} are taken."
        )
    return text


def unquote(text: str) -> str:
    """Drop the quotation marks that come along when a formula is copied."""
    text = text.strip()
    if len(text) > 1 and text[0] in _QUOTES and text[-1] in _QUOTES:
        return text[1:-1].strip()
    return text


def mistake(text: str, position: int, message: str) -> ExpressionError:
    """An error that shows the text with a mark under the spot."""
    first = max(0, position - 50)
    excerpt = "".join(c if c.isprintable() else " " for c in text[first : position + 30])
    return ExpressionError(f"{message}\n    {excerpt}\n    {' ' * (position - first)}^")


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"The expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Name its repeated parts as parameters."
        )
    tokens, spaced = [], False
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        if kind == "name":
            word = canonical(word)
            kind = "symbol" if word in KEYWORDS else kind
        elif kind == "symbol":
            word = _SYMBOLS.get(word, word)
        else:
            word = re.sub(f"[{_MINUS}]", "-", unicodedata.normalize("NFKC", word))
        if kind != "space":
            tokens.append(Token(kind, word, match.start(), spaced))
        spaced = kind == "space"
    return [*tokens, Token("end", "", len(text), spaced)]

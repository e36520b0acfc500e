"""An expression tree as text that the parser reads back to the same operations."""

from __future__ import annotations

from ..errors import Error
from .expression import COMPARISONS, Expr, fold

_INFIX = {"mul": "*", "div": "/", "pow": "^", "and": " and ", "or": " or "}
_INFIX |= {op: f" {op} " for op in COMPARISONS}
#: How tightly each operation binds. Names and functions bind tighter than all.
_RANKS = {"or": 0, "and": 1, "not": 2, **dict.fromkeys(COMPARISONS, 3)}
_RANKS |= {"add": 4, "mul": 5, "div": 5, "neg": 6, "pow": 7}
_LONGEST = 5_000_000


def check_length(parts: list[str]) -> None:
    """A tree that uses a part twice at each level doubles in length as it is written out."""
    if sum(map(len, parts)) > _LONGEST:
        raise Error(f"Written out, a formula is longer than the limit of {_LONGEST:,} characters.")


def _rank(node: Expr) -> int:
    return _RANKS.get("neg" if node.op == "number" and node.value < 0 else node.op, 8)


def _term(node: Expr, text: str) -> str:
    """A later term of a sum. In a + (-2*b) the sign is a factor's, and a - 2*b is another tree."""
    if node.op == "neg" and _rank(node.args[0]) == 5:
        text = text[2:-1]
        return f" - ({text})" if text[0] == "-" else f" - {text}"
    if _rank(node) == 6:
        return f" - {text[1:]}"
    return f" + ({text})" if _rank(node) <= 4 or text[0] == "-" else f" + {text}"


def to_text(expression: Expr) -> str:
    def rule(node: Expr, parts: list[str]) -> str:
        if node.op == "number":
            return repr(node.value).removesuffix(".0")
        check_length(parts)
        if not parts:
            return node.value or node.op
        if node.op not in _RANKS:
            return f"{node.op.removesuffix('imum')}({', '.join(parts)})"
        if node.op == "add":
            pairs = zip(node.args[1:], parts[1:], strict=True)
            first = f"({parts[0]})" if _rank(node.args[0]) < 4 else parts[0]
            return first + "".join(_term(*pair) for pair in pairs)
        for i, arg in enumerate(node.args):
            leading = not i and node.op in ("mul", "div")
            # Only a sign in front may stand before a product with no brackets.
            if _rank(arg) < _rank(node) + (not leading) or (
                i and _rank(arg) == 6 > _rank(node) > 4
            ):
                parts[i] = f"({parts[i]})"
        if node.op in ("neg", "not"):
            return f"{'-' if node.op == 'neg' else 'not '}{parts[0]}"
        return _INFIX[node.op].join(parts)

    return fold([expression], rule)[0]

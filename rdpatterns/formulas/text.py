"""An expression tree as text that the parser reads back."""

from __future__ import annotations

from .expression import COMPARISONS, Expr, fold

_INFIX = {"add": "+", "mul": "*", "div": "/", "pow": "^", "and": "and", "or": "or"}


def to_text(expression: Expr) -> str:
    def rule(node: Expr, parts: list[str]) -> str:
        if node.op == "number":
            return f"({node.value!r})" if node.value < 0 else repr(node.value)
        if not parts:
            return node.value or node.op
        if node.op in _INFIX or node.op in COMPARISONS:
            return "(" + f" {_INFIX.get(node.op, node.op)} ".join(parts) + ")"
        if node.op in ("neg", "not"):
            return f"({'-' if node.op == 'neg' else 'not '}{parts[0]})"
        return f"{node.op.removesuffix('imum')}({', '.join(parts)})"

    return fold([expression], rule)[0]

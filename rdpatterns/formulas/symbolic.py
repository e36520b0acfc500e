"""Expression trees in SymPy and mpmath, for exact algebra, LaTeX and high precision."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import mpmath
import sympy

from .expression import COMPARISONS, Expr, apply, evaluate, fold
from .text import check_length


class _Namespace:
    """NumPy's function names on top of SymPy or mpmath."""

    exact = True  # numbers are converted by `number`

    def __init__(self, library: Any, **functions: Callable[..., Any]) -> None:
        self._library = library
        self.__dict__.update(
            power=lambda a, b: a**b,
            divide=lambda a, b: a / b,
            expm1=lambda u: library.exp(u) - 1,
            log1p=lambda u: library.log(1 + u),
            log10=lambda u: library.log(u, 10),
            log2=lambda u: library.log(u, 2),
            mod=lambda a, b: a % b,
        )
        self.__dict__.update(functions)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name.replace("arc", "a"))


def rational(value: float) -> sympy.Rational:
    """The fraction that a float's shortest decimal form stands for: 0.1 is 1/10."""
    return sympy.Rational(repr(float(value)))


def precise(value: float) -> mpmath.mpf:
    """A float's shortest decimal form, at mpmath's working precision."""
    return mpmath.mpf(repr(float(value)))


_SYMPY = _Namespace(
    sympy, number=rational, abs=sympy.Abs, ceil=sympy.ceiling, minimum=sympy.Min, maximum=sympy.Max
)
MPMATH = _Namespace(
    mpmath,
    number=precise,
    abs=abs,
    minimum=min,
    maximum=max,
    where=lambda condition, a, b: mpmath.mpf(a if condition else b),
)


def to_sympy(expressions: Iterable[Expr], values: Mapping[str, Any] | None = None) -> list[Any]:
    """SymPy expressions, with `values` put in for names and symbols for the other names."""
    expressions = list(expressions)
    symbols = {key: sympy.Symbol(key) for tree in expressions for key in tree.names}
    symbols.update(values or {})

    def rule(node: Expr, args: list[Any]) -> Any:
        if node.op in COMPARISONS:
            return sympy.Piecewise((1, sympy.Rel(*args, node.op)), (0, True))
        if node.op == "heaviside":
            return sympy.Heaviside(args[0])
        return apply(node, args, symbols, _SYMPY)

    return fold(expressions, rule)


def evaluate_precisely(expressions: Iterable[Expr], values: Mapping[str, Any]) -> list[Any]:
    """Evaluate at mpmath's working precision. An undefined value gives NaN."""
    results = []
    for expression in expressions:
        try:
            value = mpmath.mpmathify(evaluate([expression], values, MPMATH)[0])
        except (ZeroDivisionError, TypeError):  # TypeError: a complex number was compared
            value = mpmath.nan
        results.append(mpmath.nan if value.imag else value.real)
    return results


def _wrap(node: Expr, text: str, loose: tuple[str, ...]) -> str:
    return rf"\left({text}\right)" if node.op in (*loose, *COMPARISONS) or text[0] == "-" else text


def latex_of(node: Expr, texts: list[str]) -> str:
    """One node, given the LaTeX of its arguments."""
    check_length(texts)
    pairs = list(zip(node.args, texts, strict=True))
    match node.op:
        case "number":
            digits, _, exponent = f"{node.value:.15g}".partition("e")
            return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits
        case "name":
            return str(sympy.latex(sympy.Symbol(node.value)))
        case "add":
            terms = (_wrap(n, text, ()) if n.op in COMPARISONS else text for n, text in pairs)
            return " + ".join(terms).replace("+ -", "- ")
        case "neg":
            return "-" + _wrap(*pairs[0], ("add",))
        case "mul":
            parts = [_wrap(*pair, ("add", "neg")) for pair in pairs]
            if node.args[0].op in ("neg", "number", "mul"):
                parts[0] = texts[0]
            joints = [r" \cdot " if part[0].isdigit() else r"\," for part in parts[1:]]
            return parts[0] + "".join(map(str.__add__, joints, parts[1:]))
        case "div":
            return rf"\frac{{{texts[0]}}}{{{texts[1]}}}"
        case "pow":
            return f"{{{_wrap(*pairs[0], ('add', 'neg', 'mul', 'div', 'pow'))}}}^{{{texts[1]}}}"
        case "sqrt":
            return rf"\sqrt{{{texts[0]}}}"
        case "pi":
            return r"\pi"
        case op if op in COMPARISONS:
            sign = {"<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq"}.get(op, op)
            return f"{texts[0]} {sign} {texts[1]}"
        case op:
            return rf"\mathrm{{{op.removesuffix('imum')}}}\left({', '.join(texts)}\right)"


def latex(expression: Expr) -> str:
    """LaTeX that keeps terms and factors in the order in which they were typed."""
    return fold([expression], latex_of)[0]

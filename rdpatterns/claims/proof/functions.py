"""What polynomials can say of each function.

That defines roots, abs, min, max and steps exactly. For exp, log and the rest it is only bounds.
"""

from __future__ import annotations

from ...formulas import expression as ex
from ...formulas.expression import COMPARISONS, ONE, ZERO, Expr
from .logic import ANY, SIGNS, Formula, Sign, all_of, any_of, sign
from .trees import algebraic_exponent, compared

EXACT = (
    "radical",
    "abs",
    "sign",
    "heaviside",
    "minimum",
    "maximum",
    "and",
    "or",
    "not",
    *COMPARISONS,
)


def alike(a: Expr, b: Expr) -> Formula:
    """That two trees have the same sign."""
    return any_of(*(all_of(compared(a, r), compared(b, r)) for r in ("<", "==", ">")))


def axiom_of(op: str, y: Expr, args: tuple[Expr, ...], degree: int) -> Formula:
    """What holds of y = op(args). It can be met whatever the arguments are."""

    def cases(*rows: tuple[Formula, Expr]) -> Formula:
        return any_of(*(all_of(when, compared(y, "==", value)) for when, value in rows))

    def strictly(low: Expr, high: Expr, touch: Expr) -> Formula:
        return all_of(
            compared(low, "<=", high), any_of(sign(touch, "=="), compared(low, "<", high))
        )

    x, z = (*args, ZERO, ZERO)[:2]
    match op:
        case "radical":
            return all_of(sign(y, ">="), any_of(sign(x, "<"), compared(y**degree, "==", x)))
        case "abs":
            return all_of(sign(y, ">="), cases((True, x), (True, -x)))
        case "sign" | "heaviside":
            levels = map(ex.number, (-1, 0, 1) if op == "sign" else (0, 0.5, 1))
            return cases(*zip((compared(x, r) for r in ("<", "==", ">")), levels, strict=True))
        case "minimum" | "maximum" | "or":
            ahead = x - z if op == "minimum" else z - x
            return cases((sign(ahead, "<="), x), (sign(ahead, ">"), z))
        case "and" | "not":
            return compared(y, "==", x * z if op == "and" else ONE - x)
        case relation if relation in COMPARISONS:
            fails = Sign(x - z, ANY - SIGNS[relation])
            return cases((sign(x - z, relation), ONE), (fails, ZERO))
        case "exp":
            below = strictly(y * (ONE - x), ONE, x)
            return all_of(sign(y, ">"), strictly(x + 1, y, x), below, alike(y - 1, x))
        case "log":
            bounds = strictly(y, x - 1, x - 1), strictly(x - 1, x * y, x - 1)
            return any_of(sign(x, "<="), all_of(*bounds, alike(y, x - 1)))
        case "pow":  # a root of real order
            return all_of(sign(y, ">"), any_of(sign(x, "<="), alike(y - 1, (x - 1) * z)))
        case "power":  # of |x|
            return all_of(sign(y, ">"), any_of(sign(x, "=="), alike(y - 1, (x**2 - 1) * z)))
        case "sin" | "cos":
            return compared(y**2, "<=", ONE)
        case "tanh":
            return all_of(compared(y**2, "<", ONE), alike(y, x), strictly(y**2, x**2, x))
        case "arctan" | "sinh" | "arcsinh":
            return alike(y, x)
        case "cosh":
            return compared(y, ">=", ONE)
        case "pi":
            low, high = ex.number(3.141592653589793), ex.number(3.141592653589794)
            return all_of(compared(y, ">", low), compared(y, "<", high))
    return True


def plainer(node: Expr) -> Expr:
    """The same value by fewer kinds of function."""
    x = node.args[0] if node.args else ZERO
    match node.op:
        case "sqrt":
            return Expr("radical", (x,), 2)
        case "expm1":
            return ex.call("exp", x) - 1
        case "log1p":
            return ex.call("log", x + 1)
        case "log2" | "log10":
            return ex.call("log", x) / ex.call("log", ex.number(int(node.op[3:])))
        case "pow" if (power := algebraic_exponent(node)) and power.denominator > 1:
            return Expr("radical", (x,), power.denominator) ** power.numerator
    return node

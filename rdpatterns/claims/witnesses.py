"""Whether a set of values meets the hypotheses beyond doubt.

The tests take two sides for equal if they agree to many digits. A proof may not rest on that: some
hypotheses are met in no other way, and from those anything follows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..analysis.equilibria import all_roots
from ..errors import Error
from ..formulas import expression as ex
from ..formulas.derivative import magnitude
from ..formulas.expression import COMPARISONS, LOGIC, ZERO, Expr
from ..model.model import Model
from .claim import Claim
from .language import COUNT, FLAGS, fact
from .precise import cases

_MARGIN = 1e-13  # above the rounding of a parameter such as 1/3
_OPPOSITE = {"<": ">=", "<=": ">", "==": "!=", "!=": "==", ">=": "<", ">": "<="}
_STEPS = {"sign", "heaviside", "floor", "ceil", "mod", *COMPARISONS}


def model_at(claim: Claim, given: Mapping[str, float]) -> Model | None:
    """None where a derived parameter has no value."""
    try:
        return claim.model.with_parameters(**{k: given[k] for k in claim.ranges if k in given})
    except Error:
        return None


def _vanishes(tree: Expr) -> bool:
    """Whether it is zero identically, as where a hypothesis has set a parameter."""
    from .proof.algebra import Algebra, TooLarge  # which imports flint

    try:
        return not Algebra().value(tree).scale
    except TooLarge:
        return False


def _firm(tree: Expr, outcome: bool, clearly: bool, exhaustive: bool) -> Expr:
    """A statement with the same names, which says that this one has the outcome by a margin."""
    if tree.op == "not":
        return _firm(tree.args[0], not outcome, clearly, exhaustive)
    if tree.op in LOGIC:
        op = "and" if (tree.op == "and") == outcome else "or"
        return ex.call(op, *(_firm(arg, outcome, clearly, exhaustive) for arg in tree.args))
    if tree.op not in COMPARISONS or tree.args[0].value in map(fact, FLAGS):
        return tree if outcome else ex.call("not", tree)
    (left, right), op = tree.args, tree.op if outcome else _OPPOSITE[tree.op]
    if op[0] == "<":
        left, right, op = right, left, op.replace("<", ">")
    gap, count = left - right, fact(COUNT)
    never = ex.call("<", ex.call("abs", gap), ZERO)
    at_least = op[0] == ">" and left is ex.name(count) and count not in right.names
    if count in tree.names and not (exhaustive or at_least):  # a search may have missed some
        return never
    if not clearly and (not (left.args or right.args) or _vanishes(gap)):
        return ex.call(op, left, right)
    if op == "==" or (clearly and gap.ops & _STEPS):
        return never
    margin = (magnitude(left) + magnitude(right)) * _MARGIN
    return ex.call(">", ex.call("abs", gap) if op == "!=" else gap, margin)


def meets(claim: Claim, given: Mapping[str, float], clearly: bool) -> bool:
    """Unless `clearly`, there may be step functions, and ties of plain values such as v == 0."""
    if (model := model_at(claim, given)) is None:
        return False
    exhaustive = any(fact(COUNT) in s.tree.names for s in claim.assume) and all_roots(model)[1]
    assume = (replace(s, tree=_firm(s.tree, True, clearly, exhaustive)) for s in claim.assume)
    return any(case.met for case in cases(replace(claim, assume=tuple(assume)), given)[1])

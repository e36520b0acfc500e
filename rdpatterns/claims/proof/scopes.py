"""The sets of values over which a proof is sought, from the widest down."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from ...formulas import expression as ex
from ...formulas.expression import ZERO, Expr
from ...formulas.parser import parse
from ...formulas.text import to_text
from ..claim import Claim
from .trees import constant


class Extent(enum.StrEnum):
    VALID = "valid"  # of every parameter
    VARIED = "varied"  # of those that have a range, the valid values with its sign
    RANGES = "ranges"


@dataclass(frozen=True, eq=False)
class Scope:
    """Some parameters are `fixed`. The others, and any states, meet the `conditions`."""

    extent: Extent
    fixed: dict[str, Expr]
    conditions: tuple[Expr, ...]
    words: str


def _side(name: str, low: float, high: float) -> list[Expr]:
    """The sign that all of a range has."""
    relation = ">" if low > 0 else ">=" if low == 0 else "<" if high < 0 else "<=" * (high == 0)
    return [ex.call(relation, ex.name(name), ZERO)] if relation else []


def _set_to_formulas(claim: Claim) -> dict[str, Expr]:
    """The parameters that a hypothesis defines. A range that one had no longer counts."""
    rows = claim.model.definitions.items()
    return {name: tree for name, tree in rows if name not in claim.original.definitions}


def _valid(claim: Claim, free: dict[str, tuple[float, float]]) -> list[Expr]:
    """What the model calls valid. A parameter of which it says nothing keeps its sign."""
    model, conditions = claim.model, []
    for name, span in free.items():
        text = model.info.valid.get(name)
        conditions += [model.parse(text, f"about.valid.{name}")] if text else _side(name, *span)
    texts = ((name, model.info.valid.get(name)) for name in _set_to_formulas(claim))
    conditions += [model.parse(text, f"about.valid.{name}") for name, text in texts if text]
    return [tree for tree in conditions if tree.names <= model.parameters.keys()]


def _between(name: str, low: Expr, high: Expr) -> Expr:
    def rising(first: Expr, last: Expr) -> Expr:
        return ex.call("and", *(ex.call("<=", *p) for p in ((first, state), (state, last))))

    state = ex.name(name)
    return ex.call("or", rising(low, high), rising(high, low))


def _listed(conditions: list[Expr]) -> str:
    return ", ".join(dict.fromkeys(map(to_text, conditions)))


def scopes_of(claim: Claim) -> list[Scope]:
    """The last is what the claim itself asks about, if it has ranges."""
    model = claim.model
    own = {k: v for k, v in model.parameters.items() if k not in model.definitions}
    fixed = {k: parse(model.given[k], ()) for k in own if k not in claim.ranges}
    limits = [_between(name, *ends) for name, ends in claim.states.items()]
    limits += [ex.call("!=", ex.name(name), ZERO) for name in claim.present]
    positive = [
        ex.call(">" if name in claim.present else ">=", ex.name(name), ZERO)
        for name, (low, _) in claim.states.items()
        if (constant(low) or 0) > 0 or low is ZERO
    ]
    states = f", and all states{' with ' * bool(positive)}{_listed(positive)}" * bool(limits)
    valid = _valid(claim, {k: claim.ranges.get(k, (v, v)) for k, v in own.items()})
    words = f"all valid parameter values ({_listed(valid) or 'any real numbers'}){states}"
    scopes = [Scope(Extent.VALID, {}, (*valid, *positive), words)]
    if not (claim.ranges or claim.states):
        return scopes
    held = [f"{k} = {to_text(tree)}" for k, tree in (fixed | _set_to_formulas(claim)).items()]
    rest = f", with {', '.join(held)}" * bool(held)
    signs = [tree for name, span in claim.ranges.items() for tree in _side(name, *span)]
    implied = {ex.call(tree.op[0] + "=", *tree.args) for tree in signs}
    varied = [*signs, *(tree for tree in _valid(claim, claim.ranges) if tree not in implied)]
    if claim.ranges and (fixed or set(varied) != set(valid)):
        words = f"all valid values with the signs of the ranges ({_listed(varied) or 'any'})"
        scopes.append(Scope(Extent.VARIED, fixed, (*varied, *positive), words + rest + states))
    rest += ", and the given states" * bool(limits)
    rest += ", zero aside" * bool(claim.present)
    bounds = [
        condition
        for name, (low, high) in claim.ranges.items()
        for condition in (
            *_side(name, low, high),
            ex.call(">=", ex.name(name), ex.number(low)),
            ex.call("<=", ex.name(name), ex.number(high)),
        )
    ]
    return [*scopes, Scope(Extent.RANGES, fixed, (*bounds, *limits), f"the given ranges{rest}")]

"""Formulas without quantifiers: the signs of terms, joined by and and or."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

Signs = frozenset[int]
ANY = frozenset({-1, 0, 1})
SIGNS = {
    "<": frozenset({-1}),
    "<=": frozenset({-1, 0}),
    "==": frozenset({0}),
    "!=": frozenset({-1, 1}),
    ">=": frozenset({0, 1}),
    ">": frozenset({1}),
}


@dataclass(frozen=True)
class Sign:
    """The term has one of the signs. It is a tree, or a product of an `Algebra`'s factors."""

    term: Any
    signs: Signs


@dataclass(frozen=True)
class Join:
    op: str
    parts: tuple[Formula, ...]


Formula = bool | Sign | Join


def sign(term: Any, relation: str) -> Sign:
    """How a term compares with zero."""
    return Sign(term, SIGNS[relation])


def flipped(signs: Signs, by: int = -1) -> Signs:
    return frozenset(s * by for s in signs)


def parts(formula: Formula, op: str = "and") -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, Join) and formula.op == op else (formula,)


def joined(op: str, *items: Formula) -> Formula:
    decisive = op == "or"
    kept = dict.fromkeys(part for item in items for part in parts(item, op))
    if decisive in kept:
        return decisive
    kept.pop(not decisive, None)
    return Join(op, tuple(kept)) if len(kept) > 1 else next(iter(kept), not decisive)


def all_of(*items: Formula) -> Formula:
    return joined("and", *items)


def any_of(*items: Formula) -> Formula:
    return joined("or", *items)


def negated(formula: Formula) -> Formula:
    if isinstance(formula, Join):
        return joined("or" if formula.op == "and" else "and", *map(negated, formula.parts))
    return not formula if isinstance(formula, bool) else Sign(formula.term, ANY - formula.signs)


def mapped(formula: Formula, rule: Callable[[Sign], Formula]) -> Formula:
    if isinstance(formula, Join):
        return joined(formula.op, *(mapped(part, rule) for part in formula.parts))
    return formula if isinstance(formula, bool) else rule(formula)


def atoms(formula: Formula) -> Iterator[Sign]:
    if isinstance(formula, Join):
        for part in formula.parts:
            yield from atoms(part)
    elif isinstance(formula, Sign):
        yield formula


def is_equation(formula: Formula) -> bool:
    """Whether it says that one of some terms is zero."""
    return all(isinstance(p, Sign) and p.signs == SIGNS["=="] for p in parts(formula, "or"))


@dataclass(frozen=True)
class Bounds:
    """What is known of a condition: `sure` implies it, and it implies `maybe`."""

    sure: Formula = False
    maybe: Formula = True

    @classmethod
    def exactly(cls, formula: Formula) -> Bounds:
        return cls(formula, formula)

    def __and__(self, other: Bounds) -> Bounds:
        return Bounds(all_of(self.sure, other.sure), all_of(self.maybe, other.maybe))

    def __or__(self, other: Bounds) -> Bounds:
        return Bounds(any_of(self.sure, other.sure), any_of(self.maybe, other.maybe))

    def __invert__(self) -> Bounds:
        return Bounds(negated(self.maybe), negated(self.sure))

    def where(self, known: Formula) -> Bounds:
        """The same where `known` holds. Elsewhere nothing is known."""
        return Bounds(all_of(known, self.sure), any_of(negated(known), self.maybe))


def product_sign(factors: tuple[int, ...], zeros: Iterable[int], signs: Signs) -> Formula:
    """That a product has one of the signs. Its other factors, the `zeros`, are never negative."""
    rest = Sign(factors, signs) if factors else 1 in signs
    if 0 in signs:
        return any_of(*(sign((f,), "==") for f in zeros), rest)
    return all_of(*(sign((f,), "!=") for f in zeros), rest)

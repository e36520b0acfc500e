"""A claim's statements as formulas, over one set of parameter values."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping

from ...analysis.steady import steady
from ...formulas import expression as ex
from ...formulas.expression import COMPARISONS, LOGIC, ONE, ZERO, Expr
from ..claim import Claim
from ..language import BAND, FLAGS, fact
from .logic import Bounds, Formula, Sign, all_of, mapped, negated
from .trees import compared, constant, domain
from .words import Words, words_of

_FLAGS = {fact(word): word for word in FLAGS}


def _per_capita(tree: Expr, name: Expr) -> Expr | None:
    """The tree over a name, if each of its terms has that factor."""
    if tree is name:
        return ONE
    if tree.op == "pow" and tree.args[0] is name:
        return name ** (tree.args[1] - 1)
    if name.value not in tree.names or tree.op not in ("add", "neg", "mul", "div"):
        return None
    args, found = list(tree.args), [_per_capita(arg, name) for arg in tree.args]
    if tree.op in ("add", "neg"):
        return None if None in found else ex.rebuild(tree, [f for f in found if f is not None])
    for i, quotient in enumerate(found[: 1 if tree.op == "div" else None]):
        if quotient is not None:
            return ex.rebuild(tree, [*args[:i], quotient, *args[i + 1 :]])
    return None


class Meaning:
    """The parameters in `fixed` are replaced by their values. The others stay unknown."""

    def __init__(self, claim: Claim, fixed: Mapping[str, Expr]) -> None:
        self.claim, self.model, self.fixed = claim, claim.model, fixed
        self.resting = {name: ex.name(fact(f"{name}_eq")) for name in self.model.species}

    def tree(self, tree: Expr, state: Mapping[str, Expr] | None = None) -> Expr:
        tree = ex.substitute(tree, self.model.definitions)
        return ex.substitute(tree, {**self.fixed, **(state or {})})

    @functools.cached_property
    def words(self) -> Words:
        return words_of(self.model)

    def _at_rest(self, formula: Formula) -> Formula:
        return mapped(formula, lambda atom: Sign(self.tree(atom.term, self.resting), atom.signs))

    @functools.cached_property
    def _linearisable(self) -> Formula:
        entries = (self.tree(entry, self.resting) for entry in self.words.entries)
        return all_of(*domain(ZERO, *entries))

    def _word(self, word: str, outcome: bool) -> Bounds:
        found = self.words.flags.get(word, Bounds())
        found = Bounds(self._at_rest(found.sure), self._at_rest(found.maybe))
        return (found if outcome else ~found).where(self._linearisable)

    def _comparison(self, tree: Expr, outcome: bool) -> Bounds:
        left, right = tree.args
        if left.op == "name" and left.value in _FLAGS and (level := constant(right)) is not None:
            cases = [b for b in (False, True) if COMPARISONS[tree.op](b, level) == outcome]
            found = (self._word(_FLAGS[left.value], case) for case in cases)
            return functools.reduce(Bounds.__or__, found, Bounds.exactly(False))
        if left.op in (*COMPARISONS, *LOGIC) and right is ZERO and tree.op == "!=":
            if left.names.isdisjoint([*_FLAGS, *map(fact, BAND)]):  # a statement under [define]
                return self.of(left, outcome).where(all_of(*domain(self.tree(left))))
            return Bounds()
        if not tree.names.isdisjoint(_FLAGS):
            return Bounds()
        edges = {}
        if banded := not tree.names.isdisjoint(map(fact, BAND)):
            band = (self.tree(edge, self.resting) for edge in self.words.band)
            edges = dict(zip(map(fact, BAND), band, strict=True))
        left, right = self.tree(left, edges), self.tree(right, edges)
        defined, known = domain(left, right)
        holds = compared(left, tree.op, right)
        result = Bounds.exactly(all_of(defined, holds if outcome else negated(holds))).where(known)
        if banded:
            exists = Bounds(True, self._at_rest(self.words.banded))
            result = result.where(self._at_rest(self.words.regular)) & exists
            result = result.where(self._linearisable)
        return result

    def of(self, tree: Expr, outcome: bool = True) -> Bounds:
        """That a statement is true, or that it is false. Where it is undefined, it is neither."""
        if tree.op == "not":
            return self.of(tree.args[0], not outcome)
        if tree.op in LOGIC:
            first, second = (self.of(arg, outcome) for arg in tree.args)
            return first & second if (tree.op == "and") == outcome else first | second
        return self._comparison(
            tree if tree.op in COMPARISONS else Expr("!=", (tree, ZERO)), outcome
        )

    def vague(self, trees: Iterable[Expr]) -> bool:
        """Whether some word in them has only bounds on its meaning."""
        names = frozenset().union(*(tree.names for tree in trees))
        found = [
            self.words.flags.get(word, Bounds()) for key, word in _FLAGS.items() if key in names
        ]
        return any(b.sure != b.maybe for b in found) or not names.isdisjoint(map(fact, BAND))

    def equilibrium(self, state: Mapping[str, Expr], positive: bool) -> Bounds:
        """That the unknowns in `state` are one."""
        rest, model = steady(self.model), self.model
        counted = [s for s, counts in zip(model.species, rest.counted, strict=True) if counts]
        above = counted if positive else []
        signs = [compared(state[s], ">") for s in above]
        signs += [compared(state[s], ">=") for s in model.nonnegative if s not in above]
        result = Bounds.exactly(all_of(*signs))
        for reaction in rest.kinetics().reactions:
            defined, known = domain(rate := self.tree(reaction, state))
            for name in above:
                rate = _per_capita(rate, state[name]) or rate
            result &= Bounds.exactly(all_of(defined, compared(rate, "=="))).where(known)
        return result

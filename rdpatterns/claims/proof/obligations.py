"""The formulas that a counterexample would meet, over one scope. None that does is left out."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ...formulas import expression as ex
from ...formulas.expression import ONE, ZERO, Expr
from ..claim import Claim
from ..language import COUNT, Statement, fact
from . import counts
from .algebra import Algebra, TooLarge
from .logic import Bounds, Formula, Sign, all_of, atoms, mapped, negated, parts
from .meaning import Meaning
from .reduction import Facts
from .scopes import Scope
from .search import Decision, decide
from .trees import compared


@dataclass(frozen=True)
class Outcome(Decision):
    """With `exact`, a point that meets the formula is a true case of what it stands for."""

    exact: bool = False
    too_large: bool = False


def conjuncts(tree: Expr) -> list[Expr]:
    return [c for arg in tree.args for c in conjuncts(arg)] if tree.op == "and" else [tree]


def _counted(formula: Formula) -> bool:
    return any(fact(COUNT) in atom.term.names for atom in atoms(formula))


class Obligations:
    def __init__(self, claim: Claim, scope: Scope, assume: Sequence[Statement]) -> None:
        self.claim, self.scope, self.assume = claim, scope, assume
        self.meaning, self.algebra = Meaning(claim, scope.fixed), Algebra()

    def _all(self, trees: Sequence[Expr]) -> Bounds:
        return functools.reduce(Bounds.__and__, map(self.meaning.of, trees), Bounds(True, True))

    @functools.cached_property
    def hypotheses(self) -> Bounds:
        """With the scope, and the equations of the equilibrium if the claim speaks of one."""
        claim, result = (
            self.claim,
            self._all([*self.scope.conditions, *(s.tree for s in self.assume)]),
        )
        if claim.at_equilibrium:
            result &= self.meaning.equilibrium(self.meaning.resting, not claim.boundary)
        if claim.counts:
            least = ONE if claim.at_equilibrium and not claim.boundary else ZERO
            result &= Bounds.exactly(compared(ex.name(fact(COUNT)), ">=", least))
        return result

    def failure(self, conclusion: Expr) -> Bounds:
        return ~self.meaning.of(conclusion)

    def leaves(self, wider: Scope) -> Formula:
        """That the values lie outside a wider scope."""
        return negated(self._all(wider.conditions).sure)

    @functools.cached_property
    def _by_roots(self) -> tuple[list[Formula], Formula] | None:
        known = self.claim.model.parameters.keys()
        plain = [tree for s in self.assume for tree in conjuncts(s.tree) if tree.names <= known]
        return counts.by_roots(
            self.algebra, self.meaning, self._all([*self.scope.conditions, *plain]).maybe
        )

    def _cases(
        self, formula: Formula, count_matters: bool, witness: bool
    ) -> Iterator[tuple[list[Formula], bool]]:
        """Ways to split it into cases, and whether each says all that there is of the count."""
        if not (counted := _counted(formula)) or not count_matters:
            yield [True], not counted
        if counted:
            if self._by_roots is not None:
                cases, vanishes = self._by_roots
                yield cases if witness or vanishes is False else [*cases, vanishes], True
            yield counts.by_witnesses(self.algebra, self.meaning), False

    def decide(self, given: Formula, goal: Formula, budget: int, witness: bool = False) -> Outcome:
        """Whether both can hold. Each alternative of the goal is a problem of its own.

        For a `witness`, values at which the count is unknown are left out, so "no" shows nothing.
        """
        algebra, outcome, dropped = self.algebra, Outcome(None), set[Sign]()

        def translated(atom: Sign) -> Formula:
            """To take a condition for true can only add to the values that meet a formula."""
            if atom not in dropped:
                with contextlib.suppress(TooLarge):
                    return algebra.translated(atom)
            dropped.add(atom)
            return True

        try:
            goals = [mapped(all_of(given, part), translated) for part in parts(goal, "or")]
            count_matters = goal is True or _counted(goal)
            for cases, whole in self._cases(all_of(given, goal), count_matters, witness):
                found = decide(algebra, [all_of(g, c) for g in goals for c in cases], budget)
                exact = whole and all(algebra.exact(algebra.with_axioms(g)) for g in goals)
                timed_out = outcome.timed_out or found.timed_out
                outcome = Outcome(found.possible, found.scripts, found.points, timed_out, exact)
                if found.possible is False or (found.possible and whole):
                    break
        except TooLarge:
            return replace(outcome, too_large=True)
        if dropped and outcome.possible is not False:
            return replace(outcome, exact=False, too_large=True)
        return outcome

    def plain_script(self, conclusion: Expr) -> tuple[str, ...]:
        """The problem as it stands, for a conclusion that is not sought to be proved."""
        return self.decide(self.hypotheses.maybe, self.failure(conclusion).maybe, 0).scripts

    def with_signs_settled(self, formula: Formula) -> Formula:
        """Without the conditions that follow from the signs of the unknowns, which are strict.

        Closed intervals could never tell that K/u is not zero.
        """
        algebra = self.algebra
        signs = all_of(
            *(p for p in parts(formula) if isinstance(p, Sign) and p.term.op in ("name", "neg"))
        )
        facts = Facts(algebra, algebra.translated(signs))

        def settled(atom: Sign) -> Formula:
            try:
                found = mapped(algebra.translated(atom), facts.shortened)
            except TooLarge:
                return atom
            found = mapped(found, facts.decided)
            return found if isinstance(found, bool) else atom

        return all_of(signs, mapped(formula, settled))

"""Decide a claim: by algebra over the widest scope that works, and then by intervals."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from ...formulas.expression import Expr
from ..claim import Claim
from ..language import COUNT, Statement, fact
from .boxes import Cover, cover
from .guesses import Point
from .logic import Formula, all_of, any_of
from .obligations import Obligations, Outcome, conjuncts
from .result import Obstacle, Proof, Status
from .scopes import Extent, Scope, scopes_of

#: The work for one problem at a budget of 1: in z3's units, and in operations on intervals.
_ALGEBRA, _INTERVALS = 1_500_000, 60_000_000
_DECIMAL = re.compile(r"(?<![\w.])(\d{0,400}\.?\d{1,400})([eE][-+]?\d{1,3})?")


def _out_of_reach(claim: Claim) -> Obstacle | None:
    model = claim.model
    if (general := model.transport.general) and general.kernels:
        return Obstacle.KERNEL
    texts = [*(s.text for s in (*claim.assume, *claim.conclude)), *claim.definitions.values()]
    numbers = (match[0] for match in _DECIMAL.finditer(f"{texts} {model.to_dict()}"))
    if any(Fraction(text) != Fraction(repr(min(float(text), 1e308))) for text in numbers):
        return Obstacle.DIGITS
    return None


def _headed(heading: str, scope: Scope, outcome: Outcome) -> list[str]:
    status = {False: "unsat", True: "sat", None: "unknown"}[outcome.possible]
    count = len(outcome.scripts)
    return [
        f"; {heading}{f', case {i} of {count}' * (count > 1)}\n; over {scope.words}\n"
        f"(set-info :status {status})\n{script}"
        for i, script in enumerate(outcome.scripts, 1)
    ]


def _by_intervals(heading: str, scope: Scope) -> str:
    return f"; {heading}\n; over {scope.words}\n; is ruled out by intervals, and not by z3."


def unsolved(claim: Claim) -> tuple[str, ...]:
    """The problems of a claim over its own ranges, with no attempt on them."""
    if claim.follow or _out_of_reach(claim):
        return ()
    own = Obligations(claim, scopes_of(claim)[-1], claim.assume)
    rows = ((s.text, own.plain_script(tree)) for s in claim.conclude for tree in conjuncts(s.tree))
    return tuple(
        script
        for text, scripts in rows
        for script in _headed(f"That '{text}' fails", own.scope, Outcome(None, scripts))
    )


class Prover:
    """`refutes` checks some points independently, and says whether one is a counterexample.

    `met(clearly)` says whether a sample meets the hypotheses, in high precision.
    """

    def __init__(
        self, claim: Claim, refutes: Callable[[list[Point]], bool], met: Callable[[bool], bool]
    ) -> None:
        self.claim, self.refutes, self.met = claim, refutes, met
        self.work, self.ranged = int(_ALGEBRA * claim.budget), bool(claim.ranges or claim.states)
        self.goals = [(s.text, tree) for s in claim.conclude for tree in conjuncts(s.tree)]

    def _nested(self, assume: Sequence[Statement]) -> list[Obligations]:
        """Of the scopes, those that hold every case of the next."""
        *wider, last = scopes_of(self.claim)
        chain = [Obligations(self.claim, last, assume)]
        for scope in wider[::-1]:
            own = chain[0]
            if (
                own.decide(own.hypotheses.maybe, own.leaves(scope), self.work // 20).possible
                is False
            ):
                chain.insert(0, Obligations(self.claim, scope, assume))
        return chain

    def _cover(self, own: Obligations, goal: Formula, share: float = 1) -> Cover:
        formula = own.with_signs_settled(all_of(own.hypotheses.maybe, goal))
        return cover(formula, self.claim.ranges, int(share * _INTERVALS * self.claim.budget))

    def _surely_met(self, own: Obligations) -> bool:
        found = own.decide(own.hypotheses.sure, True, self.work, witness=True)
        return bool(found.possible and found.exact)

    def _vacuity(self, chain: list[Obligations]) -> Proof | bool:
        """A proof that nothing meets the hypotheses, or else whether something is known to."""
        if self.met(True):
            return True
        own = chain[-1]
        outcome = own.decide(own.hypotheses.maybe, True, self.work // 10)
        exact = outcome.exact and own.hypotheses.maybe == own.hypotheses.sure
        if outcome.possible and exact and not self.claim.counts:
            return True
        if outcome.possible is not False and (self.met(False) or self._surely_met(own)):
            return True
        for wider in chain:
            found = wider.decide(wider.hypotheses.maybe, True, self.work // 2)
            found = outcome if wider is own and outcome.possible is False else found
            if found.possible is False:
                scripts = _headed("That the hypotheses hold", wider.scope, found)
                proof = Proof(Status.VACUOUS, wider.scope.extent, wider.scope.words, ("algebra",))
                return replace(proof, scripts=tuple(scripts))
        if self.ranged and self._cover(own, True, 0.2).complete:
            proof = Proof(Status.VACUOUS, own.scope.extent, own.scope.words, ("intervals",), 1.0)
            return replace(proof, scripts=(_by_intervals("That the hypotheses hold", own.scope),))
        return False

    def _widest(self, chain: list[Obligations], goal: Expr) -> tuple[int, Outcome]:
        """The first scope over which a conclusion is proved, or else the last."""
        for place, own in enumerate(chain):
            outcome = own.decide(own.hypotheses.maybe, own.failure(goal).maybe, self.work)
            if outcome.possible is False or own is chain[-1]:
                return place, outcome
        raise AssertionError

    def _obstacle(self, own: Obligations, goal: Expr, outcome: Outcome) -> Obstacle:
        if outcome.timed_out or outcome.too_large:
            return Obstacle.CLOCK if outcome.timed_out else Obstacle.SIZE
        whole = own.hypotheses & own.failure(goal)
        vague = own.meaning.vague(s.tree for s in (*own.assume, Statement("", goal)))
        if outcome.possible and vague:
            return Obstacle.WORDS
        if not self.ranged:
            return Obstacle.BEYOND
        if outcome.possible and not outcome.exact and fact(COUNT) in goal.names:
            return Obstacle.COUNT
        exact = outcome.possible and outcome.exact and whole.sure == whole.maybe
        return Obstacle.UNCONFIRMED if exact else Obstacle.BUDGET

    def _implication(self, chain: list[Obligations], seek: bool = True) -> Proof:
        """That the conclusions follow. With `seek`, points at which one may fail are checked."""
        narrowest, scripts, left, own = 0, [], [], chain[-1]
        settled: list[str] = []  # the scripts, if intervals do the rest
        for text, goal in self.goals:
            place, outcome = self._widest(chain, goal)
            narrowest = max(narrowest, place)
            heading = f"That '{text}' fails"
            scripts += (problems := _headed(heading, chain[place].scope, outcome))
            settled += (
                problems if outcome.possible is False else [_by_intervals(heading, own.scope)]
            )
            if seek and self.ranged and any(self.refutes([p]) for p in outcome.points()):
                return Proof(Status.REFUTED, scripts=tuple(scripts))
            if outcome.possible is not False:
                left.append((text, goal, outcome))
        scope = chain[narrowest].scope
        proof = Proof(
            Status.PROVED, scope.extent, scope.words, ("algebra",), scripts=tuple(scripts)
        )
        if not left:
            return proof
        obstacle = self._obstacle(own, *left[0][1:])
        texts = tuple(dict.fromkeys(text for text, _, _ in left))
        failed = Proof(Status.UNDECIDED, obstacle=obstacle, remaining=texts, scripts=proof.scripts)
        fails = any_of(*(own.failure(tree).maybe for _, tree, _ in left))
        if not self.ranged or fails is True or any(fact(COUNT) in t.names for _, t, _ in left):
            return failed
        found = self._cover(own, fails)
        if found.complete:
            methods = ("algebra",) * (len(left) < len(self.goals)) + ("intervals",)
            return replace(proof, methods=methods, certified=1.0, scripts=tuple(settled))
        if seek and any(map(self.refutes, found.suspects())):
            return Proof(Status.REFUTED, scripts=proof.scripts)
        return replace(failed, certified=found.share)

    def _unneeded(self, proof: Proof) -> tuple[str, ...]:
        """Each is left out in turn, and stays out if the proof still holds as widely."""
        claim, kept = self.claim, list(self.claim.assume)
        for statement in claim.assume:
            if statement.text in claim.settings:  # it has been built into the model
                continue
            chain = self._nested(rest := [s for s in kept if s is not statement])
            found = self._implication(chain, seek=False)
            order = list(Extent).index
            if found.extent and order(Extent(found.extent)) <= order(Extent(proof.extent)):
                kept = rest
        return tuple(s.text for s in claim.assume if s not in kept)

    def prove(self, unneeded: bool = False) -> Proof:
        if obstacle := _out_of_reach(self.claim):
            return Proof(Status.UNDECIDED, obstacle=obstacle)
        chain = self._nested(self.claim.assume)
        if isinstance(met := self._vacuity(chain), Proof):
            return met
        if self.claim.follow:
            return Proof(Status.UNDECIDED, obstacle=Obstacle.ORBITS)
        proof = self._implication(chain)
        if proof.status is not Status.PROVED:
            return proof
        scope = next(own for own in chain if own.scope.extent == proof.extent)
        if not (met or self._surely_met(scope)):
            return Proof(Status.UNDECIDED, obstacle=Obstacle.UNMET, scripts=proof.scripts)
        return replace(proof, unneeded=self._unneeded(proof)) if unneeded else proof

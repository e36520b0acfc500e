"""What a check finds, and how it is told."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import Block, Printable, Table, show
from ..model.model import Model
from ..patterns.growth_rates import MeasuredGrowth
from ..storage.record import Record, describe
from .claim import Claim
from .proof.result import Obstacle, Proof, Status

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Comparison:
    """Both sides of an inequality. The margin is positive if it holds strictly."""

    left: float
    sign: str
    right: float
    margin: float


@dataclass(frozen=True)
class Finding:
    """One statement at one point. `holds` is None if a side is undefined there."""

    text: str
    holds: bool | None
    comparisons: tuple[Comparison, ...]


@dataclass(frozen=True)
class Case:
    """A claim at one equilibrium, or with `state` None if it speaks of none."""

    state: dict[str, float] | None
    kind: str
    hypotheses: tuple[Finding, ...]
    conclusions: tuple[Finding, ...]
    time: float | None = None  # along the orbit
    notes: tuple[str, ...] = ()  # where the verdict could not vouch for itself

    @property
    def met(self) -> bool:
        return all(finding.holds for finding in self.hypotheses)

    @property
    def refutes(self) -> bool:
        return self.met and not all(finding.holds for finding in self.conclusions)

    def blocks(self) -> list[Block]:
        rows: list[list[Any]] = []
        for role, findings in (("assume", self.hypotheses), ("conclude", self.conclusions)):
            for finding in findings:
                text = finding.text if len(finding.text) < 50 else finding.text[:46] + "..."
                head = [role, text, "undefined" if finding.holds is None else finding.holds]
                sides = [
                    [show(c.left, 7), c.sign, show(c.right, 7), show(c.margin, 3)]
                    for c in finding.comparisons
                ]
                rows += [
                    [*(["", "", ""] if i else head), *row]
                    for i, row in enumerate(sides or [[""] * 4])
                ]
        where = [f"At the equilibrium {show(self.state, 7)} ({self.kind}):"] if self.state else []
        when = [] if self.time is None else [f"Conclusions at t = {self.time:.6g} on the orbit:"]
        return [
            *where,
            *when,
            Table(["", "statement", "holds", "left", "", "right", "margin"], rows),
        ]


class Counterexample(dict[str, float]):
    """The parameters that the claim varies or sets, ready for `with_parameters(**example)`.

    Attributes:
        model: The model with those values.
        variables: The claim's other variables, and the sampled state.
        case: The equilibrium, and each statement with its sides.
    """

    def __init__(self, claim: Claim, model: Model, given: dict[str, float], case: Case) -> None:
        known = claim.original.given
        changed = [k for k in known if k in claim.ranges or claim.model.given[k] != known[k]]
        super().__init__({name: model.parameters[name] for name in changed})
        self.model, self.case = model, case
        self.variables = {name: value for name, value in given.items() if name not in self}

    def __missing__(self, name: str) -> float:
        return self.model.parameters[name]

    @property
    def parameters(self) -> dict[str, float]:
        return self

    @property
    def state(self) -> dict[str, float] | None:
        return self.case.state

    @property
    def failed(self) -> list[str]:
        return [finding.text for finding in self.case.conclusions if not finding.holds]

    def __str__(self) -> str:
        values = {**self, **self.variables}.items()
        return ", ".join(f"{name}={repr(value).removesuffix('.0')}" for name, value in values)

    def to_dict(self) -> dict[str, Any]:
        own = {"parameters": dict(self), "variables": self.variables, "failed": self.failed}
        return {**own, **asdict(self.case)}


@dataclass(frozen=True, repr=False)
class ClaimResult(Printable):
    """The outcome of `check_claim`.

    Attributes:
        samples: How many sets of values were drawn. It is 1 at one parameter set.
        tested: How many of them met the hypotheses.
        violations: At how many of those a conclusion failed, in double precision.
        counterexamples: Some of those, in short decimals, each confirmed in high precision.
        cases: At one parameter set, each statement at each equilibrium.
        growth_rates: On request, measured and predicted growth rates.
        proof: What the prover found, if it ran. It does not if a sample refutes the claim.
    """

    claim: Claim
    samples: int
    tested: int
    violations: int
    counterexamples: list[Counterexample]
    cases: Sequence[Case] = ()
    growth_rates: MeasuredGrowth | None = None
    notes: Sequence[str] = ()
    proof: Proof | None = None

    @property
    def status(self) -> str:
        """One of "proved", "refuted", "vacuous" and "undecided"."""
        if self.counterexamples:
            return Status.REFUTED.value
        return (self.proof.status if self.proof else Status.UNDECIDED).value

    @property
    def proved(self) -> bool:
        """Whether there is a proof, and something meets the hypotheses. `proof` says over what."""
        return self.status == Status.PROVED

    @property
    def vacuous(self) -> bool:
        """Whether it is proved that nothing meets the hypotheses."""
        return self.status == Status.VACUOUS

    @property
    def failed(self) -> list[str]:
        """The conclusions that fail at some counterexample."""
        return list(dict.fromkeys(text for e in self.counterexamples for text in e.failed))

    @property
    def searched(self) -> bool:
        return bool(self.claim.ranges or self.claim.states)

    @property
    def verdict(self) -> str:
        """What the tests say, proofs aside.

        It is one of "refuted", "untested", "inconclusive", "no counterexample" and "holds".
        """
        if self.counterexamples:
            return "refuted"
        if not self.tested:
            return "untested"
        if self.violations:
            return "inconclusive"
        return "no counterexample" if self.searched else "holds"

    def summary(self) -> str:
        proof, met = self.proof, f"{self.tested:,} of {self.samples:,} sets met the hypotheses"
        if self.counterexamples:
            found = (
                f"Refuted by the prover, and by no sample. {met}." if proof else self._evidence()
            )
            return f"{found} What fails: {'; '.join(self.failed)}."
        if not proof or proof.obstacle is Obstacle.BEYOND:
            return self._evidence()
        if self.searched and (self.proved or self.vacuous):
            return f"{proof.summary()} {met if self.proved else 'Nothing was tested'}."
        return f"{proof.summary()} {self._evidence()}"

    def _evidence(self) -> str:
        if not (self.searched or self.cases):
            return "Nothing was tested."
        if not self.searched:
            return {
                "refuted": "Refuted at these parameters: the hypotheses hold, a conclusion fails.",
                "untested": "At these parameters the hypotheses fail, so nothing was tested.",
                "holds": "At these parameters the hypotheses hold, and so do the conclusions.",
            }[self.verdict]
        met = f"{self.tested:,} of {self.samples:,} sets met the hypotheses"
        return {
            "refuted": f"Refuted. {met}, and at {self.violations:,} of them a conclusion fails.",
            "untested": f"Nothing was tested: {met}. Widen the ranges, or see if they conflict.",
            "inconclusive": f"Inconclusive. {met}. A conclusion seemed to fail at "
            f"{self.violations:,}, but none that was tried again in high precision did.",
            "no counterexample": f"No counterexample was found. {met}. That is evidence only.",
        }[self.verdict]

    def blocks(self) -> list[Block]:
        blocks: list[Block] = [self.claim.title] if self.claim.title else []
        blocks += [self.summary(), *(self.proof.details() if self.proof else ())]
        cases = self.cases
        if self.searched and self.counterexamples:
            how = "a tighter integration" if self.claim.follow else "50-digit arithmetic"
            blocks.append(f"Counterexamples, confirmed by {how}; the first in full:")
            blocks.append(Table([], [[str(example)] for example in self.counterexamples]))
            cases = [self.counterexamples[0].case]
        blocks += [block for case in cases for block in case.blocks()]
        return [*blocks, *(self.growth_rates.blocks() if self.growth_rates else ()), *self.notes]

    def to_dict(self) -> dict[str, Any]:
        keys = (
            "verdict",
            "status",
            "proved",
            "proof",
            "failed",
            "samples",
            "tested",
            "violations",
            "counterexamples",
            "growth_rates",
            "notes",
        )
        fields = {key: getattr(self, key) for key in keys}
        cases = [asdict(case) for case in self.cases]
        return {"title": self.claim.title, "summary": self.summary(), **fields, "cases": cases}

    def to_dataset(self) -> xr.Dataset:
        claim = self.claim
        attrs = {key: getattr(self, key) for key in ("verdict", "samples", "tested", "violations")}
        attrs |= {"status": self.status, "summary": self.summary()}
        texts = {key: [s.text for s in getattr(claim, key)] for key in ("assume", "conclude")}
        record = Record(
            {
                **describe(claim.original),
                **attrs,
                **texts,
                "ranges": claim.ranges,
                "seed": claim.seed,
            }
        )
        rows = [{**example, **example.variables} for example in self.counterexamples]
        names = list(rows[0] if rows else claim.ranges)
        record.add("name", ("name",), np.array(names, str))
        values = np.reshape(
            [[row[name] for name in names] for row in rows], (len(rows), len(names))
        )
        record.add("value", ("counterexample", "name"), values)
        return record.to_dataset()

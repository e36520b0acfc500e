"""What the prover finds, and how it is told."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import Any


class Status(enum.StrEnum):
    PROVED = "proved"
    REFUTED = "refuted"
    VACUOUS = "vacuous"
    UNDECIDED = "undecided"


class Obstacle(enum.Enum):
    """Why a claim was not decided."""

    BUDGET = "the budget ran out. Raise 'budget', or split the claim into smaller ones"
    CLOCK = "one step of z3 took too long and was stopped by the clock, so this may not repeat"
    SIZE = "its polynomials are too large"
    ORBITS = "claims along orbits are only sampled. One about dV_dt, without follow, can be proved"
    KERNEL = "the integrals of a kernel are known only numerically"
    DIGITS = "a number has more digits than a float holds. Write it as a fraction"
    WORDS = "for this model, a word in it has no exact meaning at some values"
    COUNT = "the equilibria of these kinetics can be counted only from above, and only up to 3"
    UNCONFIRMED = "z3 finds values at which it fails, but no decimals near them confirm that"
    UNMET = "the conclusions follow, but it is not known whether anything meets the hypotheses"
    BEYOND = "it was not proved beyond these parameters. Give ranges to prove it there"


@dataclass(frozen=True)
class Proof:
    """The prover's outcome.

    Attributes:
        extent: What it holds over: "valid" values of all parameters, those of the "varied" ones, or
            the "ranges". `scope` says that in words.
        methods: "algebra", "intervals", or both.
        certified: If intervals were used, the share of the ranges in which the claim is proved.
        remaining: The conclusions that were not proved.
        unneeded: On request, hypotheses that the proof can do without, all at once.
        scripts: The problems in SMT-LIB, each with a comment on what it shows.
    """

    status: Status
    extent: str = ""
    scope: str = ""
    methods: tuple[str, ...] = ()
    certified: float | None = None
    obstacle: Obstacle | None = None
    remaining: tuple[str, ...] = ()
    unneeded: tuple[str, ...] | None = None
    scripts: tuple[str, ...] = ()

    def summary(self) -> str:
        how = " and ".join(self.methods)
        if self.status is Status.PROVED:
            return f"Proved, by {how}, for {self.scope}."
        if self.status is Status.VACUOUS:
            return f"Vacuous: the hypotheses cannot all hold, as {how} can show for {self.scope}."
        if self.status is Status.REFUTED:
            return "The prover found a counterexample."
        text = f"Not decided: {self.obstacle.value}." if self.obstacle else "Not decided."
        if self.certified is not None:
            percent = math.floor(1e4 * min(self.certified, 0.9999)) / 100
            text += f" Intervals certify it in {percent:g} % of the ranges."
        return text

    def details(self) -> list[str]:
        if self.unneeded is None:
            return []
        if not self.unneeded:
            return ["No hypothesis could be left out."]
        return [f"Not needed: {'; '.join(self.unneeded)}."]

    def to_dict(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key != "scripts"}
        return own | {"obstacle": self.obstacle and self.obstacle.name.lower()}

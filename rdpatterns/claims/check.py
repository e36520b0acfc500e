"""`check_claim`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.equilibria import require_isolated
from ..analysis.linear.dispersion import dispersion
from ..errors import Error
from ..model import catalogue
from ..model.model import Model, as_model
from ..patterns.growth_rates import measure_growth
from ..storage.paths import PathLike
from .claim import Claim, make_claim
from .files import load_claims
from .precise import cases
from .results import ClaimResult, Counterexample
from .screening import Screen

_BATCH = 25_000
_SHOWN, _TRIED = 3, 24  # counterexamples, and candidates for them


def _shortened(screen: Screen, suspects: list[dict[str, float]]) -> list[dict[str, float]]:
    """Each suspect in the fewest digits at which it still fails, the shortest first."""
    digits = (2, 3, 4, 6, 9, 17)
    rows = [{k: float(f"{v:.{n}g}") for k, v in s.items()} for n in digits for s in suspects]
    draws = {name: np.array([row[name] for row in rows]) for name in suspects[0]}
    result = screen(draws, len(rows))
    usable = result.failed.copy()
    for name, (low, high) in {**screen.claim.ranges, **screen.state_limits(draws)}.items():
        usable &= (low <= draws[name]) & (draws[name] <= high)
    best: dict[int, dict[str, float]] = {}
    for i in sorted(np.flatnonzero(usable), key=lambda i: not result.clear[i]):
        if rows[i] not in best.values():
            best.setdefault(int(i) % len(suspects), rows[i])
    return list(best.values())


def _no_equilibrium(claim: Claim) -> str:
    if claim.boundary:
        return "no equilibrium to test the claim at."
    return 'no positive equilibrium to test the claim at. Others count with equilibria = "all".'


def _search(claim: Claim) -> ClaimResult:
    screen, rng = Screen(claim), np.random.default_rng(claim.seed)
    tested = violations = empty = 0
    suspects: list[tuple[bool, dict[str, float]]] = []
    for done in range(0, claim.samples, _BATCH):
        count = min(_BATCH, claim.samples - done)
        result = screen(draws := screen.draw(count, rng), count)
        tested, violations = tested + int(result.met.sum()), violations + int(result.failed.sum())
        empty += int(result.empty.sum())
        for i in [
            *np.flatnonzero(result.clear)[:_TRIED],
            *np.flatnonzero(result.failed & ~result.clear)[:_TRIED],
        ]:
            suspects.append((bool(result.clear[i]), {k: float(v[i]) for k, v in draws.items()}))
        suspects = sorted(suspects, key=lambda suspect: not suspect[0])[:_TRIED]
    examples: list[Counterexample] = []
    for given in _shortened(screen, [given for _, given in suspects]) if suspects else ():
        model, found = cases(claim, given)
        examples += [Counterexample(claim, model, given, case) for case in found if case.refutes][
            :1
        ]
        if len(examples) == _SHOWN:
            break
    notes = list(screen.notes)
    if claim.economical:
        notes.append("This model's verdict is costly, so fewer sets were drawn. Raise 'samples'.")
    if empty:
        notes.append(f"{empty:,} other sets had {_no_equilibrium(claim)}")
    if (claim.at_equilibrium or claim.counts) and not screen.family.exhaustive:
        notes.append("Equilibria were found by a numerical search, which may have missed some.")
    return ClaimResult(claim, claim.samples, tested, violations, examples, notes=notes)


def _at_one_point(claim: Claim) -> ClaimResult:
    model, found = cases(claim, {})
    examples = [Counterexample(claim, model, {}, case) for case in found if case.refutes]
    notes = [] if found else [f"There is {_no_equilibrium(claim)}"]
    notes += dict.fromkeys(note for case in found for note in case.notes)
    tested = int(any(case.met for case in found))
    return ClaimResult(claim, 1, tested, int(bool(examples)), examples, found, notes=notes)


def _with_simulation(result: ClaimResult) -> ClaimResult:
    model, state = result.claim.model, None
    if result.counterexamples:
        model, state = result.counterexamples[0].model, result.counterexamples[0].state
    elif result.cases:
        state = max(result.cases, key=lambda case: case.met).state
    return replace(result, growth_rates=measure_growth(dispersion(model, state)))


def check_claim(
    model: Model | Claim | PathLike,
    assume: Sequence[str] | str = (),
    conclude: Sequence[str] | str = (),
    ranges: Mapping[str, Sequence[float]] | None = None,
    samples: int | None = None,
    seed: int = 0,
    *,
    define: Mapping[str, str] | None = None,
    states: Mapping[str, Sequence[Any]] | None = None,
    follow: float | None = None,
    equilibria: str = "positive",
    simulate: bool = False,
    title: str = "",
) -> ClaimResult:
    """Check that hypotheses imply conclusions, at the model's parameters or over ranges of them.

    A claim that speaks of an equilibrium is made of each one that meets the hypotheses. A search
    that finds no counterexample is evidence for the claim, and no more.

    Args:
        model: The model. Or, on its own, a claim from `load_claims` or a file that holds one.
        assume, conclude: Statements: inequalities in the parameters, the species' equilibrium
            values, J11, J12, ..., trace, det, k1_squared, k2_squared and positive_equilibria;
            or words such as turing, stable (to every mode), kinetically_stable and saddle.
            They may be joined by and, or and not.
        ranges: The parameters to vary, as in {"q": (0.1, 3)}, and any other variables.
        samples, seed: How many sets to draw, and the seed for that. By default 100,000, or
            fewer, with a note, for a model whose verdict is costly.
        define: Names for formulas, to use in the statements.
        states: A range for each species. The species' names then stand for sampled states, u_eq
            for the equilibrium, du_dt for the reaction, and dV_dt for the rate of a defined V.
        follow: Check the conclusions along the orbit from each sampled state, for this long.
        equilibria: "positive", or "all" to include those on the boundary.
        simulate: Whether to measure the growth of modes by simulation: at the first
            counterexample if there is one, and else at the model's parameters.
        title: A heading for the result.
    """
    if isinstance(model, os.PathLike) or (
        isinstance(model, str) and model not in catalogue.models()
    ):
        claims = load_claims(model)
        if len(claims) > 1:
            raise Error(
                f"{model} holds {len(claims)} claims. Check each one of rd.load_claims(...)."
            )
        model = claims[0]
    if not isinstance(model, Claim):
        options = (ranges, samples, seed, define, states, follow, equilibria, title)
        model = make_claim(as_model(model, ordinary=False), assume, conclude, *options)
    elif assume or conclude or ranges:
        raise Error("A claim from a file has its own statements. Change them in rd.load_claims.")
    if model.at_equilibrium or model.counts:
        require_isolated(model.model, model.boundary)
    result = _search(model) if model.ranges or model.states else _at_one_point(model)
    return _with_simulation(result) if simulate else result

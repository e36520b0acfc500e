"""`check_claim`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.equilibria import require_isolated
from ..analysis.linear.dispersion import dispersion
from ..errors import Error
from ..formulas.parser import positive
from ..model import catalogue
from ..model.model import Model, as_model
from ..patterns.growth_rates import measure_growth
from ..storage.paths import PathLike, check_output, replacing
from .claim import Claim, make_claim
from .files import load_claims
from .precise import cases
from .proof.result import Obstacle, Proof, Status
from .results import ClaimResult, Counterexample
from .screening import Screen
from .witnesses import meets, model_at

SMT_SUFFIXES = (".smt2", ".smt")
_BATCH = 25_000
_SHOWN, _TRIED = 3, 24  # counterexamples, and candidates for them


def _shortened(screen: Screen, suspects: list[dict[str, float]]) -> list[dict[str, float]]:
    """Each suspect in the fewest digits at which it still fails, the shortest first."""
    digits = (2, 3, 4, 6, 9, 17)
    rows = [{k: float(f"{v:.{n}g}") for k, v in s.items()} for n in digits for s in suspects]
    draws = {name: np.array([row[name] for row in rows]) for name in suspects[0]}
    result = screen(draws, len(rows))
    usable = result.failed & _inside(screen, draws)
    best: dict[int, dict[str, float]] = {}
    for i in sorted(np.flatnonzero(usable), key=lambda i: not result.clear[i]):
        if rows[i] not in best.values():
            best.setdefault(int(i) % len(suspects), rows[i])
    return list(best.values())


def _no_equilibrium(claim: Claim) -> str:
    if claim.boundary:
        return "no equilibrium to test the claim at."
    return 'no positive equilibrium to test the claim at. Others count with equilibria = "all".'


def _confirmed(claim: Claim, suspects: Iterable[dict[str, float]]) -> list[Counterexample]:
    examples: list[Counterexample] = []
    for given in suspects:
        model, found = cases(claim, given)
        examples += [Counterexample(claim, model, given, c) for c in found if c.refutes][:1]
        if len(examples) == _SHOWN:
            break
    return examples


def _search(screen: Screen) -> tuple[ClaimResult, list[dict[str, float]]]:
    """Also some of the sets that met the hypotheses."""
    claim, rng = screen.claim, np.random.default_rng(screen.claim.seed)
    tested = violations = empty = 0
    witnesses: list[dict[str, float]] = []
    suspects: list[tuple[bool, dict[str, float]]] = []
    for done in range(0, claim.samples, _BATCH):
        count = min(_BATCH, claim.samples - done)
        result = screen(draws := screen.draw(count, rng), count)
        tested, violations = tested + int(result.met.sum()), violations + int(result.failed.sum())
        empty += int(result.empty.sum())
        met = np.flatnonzero(result.met)[: _SHOWN - len(witnesses)]
        witnesses += [{k: float(v[i]) for k, v in draws.items()} for i in met]
        for i in [
            *np.flatnonzero(result.clear)[:_TRIED],
            *np.flatnonzero(result.failed & ~result.clear)[:_TRIED],
        ]:
            suspects.append((bool(result.clear[i]), {k: float(v[i]) for k, v in draws.items()}))
        suspects = sorted(suspects, key=lambda suspect: not suspect[0])[:_TRIED]
    shortened = _shortened(screen, [given for _, given in suspects]) if suspects else ()
    examples = _confirmed(claim, shortened)
    notes = list(screen.notes)
    if claim.economical:
        notes.append("This model's verdict is costly, so fewer sets were drawn. Raise 'samples'.")
    if empty:
        notes.append(f"{empty:,} other sets had {_no_equilibrium(claim)}")
    if (claim.at_equilibrium or claim.counts) and not screen.family.exhaustive:
        notes.append("Equilibria were found by a numerical search, which may have missed some.")
    return ClaimResult(claim, claim.samples, tested, violations, examples, notes=notes), witnesses


def _near(screen: Screen, points: list[dict[str, float]]) -> list[Counterexample]:
    """Counterexamples in decimals at or near the prover's points, confirmed as sampled ones are."""
    claim = screen.claim
    names = {
        **{k: sum(span) / 2 for k, span in claim.ranges.items()},
        **dict.fromkeys(claim.states, 1.0),
    }
    points = [{name: point.get(name, value) for name, value in names.items()} for point in points]
    suspects = _shortened(screen, points)[:_TRIED]
    # Double precision cannot see a failure by less than its round-off, or one at a double root.
    unseen = ({k: float(f"{v:.{n}g}") for k, v in points[0].items()} for n in (3, 9, 17))
    suspects = suspects or [point for point in unseen if _inside(screen, point)]
    return _confirmed(claim, (point for point in suspects if model_at(claim, point)))[:1]


def _inside(screen: Screen, point: dict[str, Any]) -> Any:
    limits = {**screen.claim.ranges, **screen.state_limits(point)}.items()
    inside = [(low <= point[k]) & (point[k] <= high) for k, (low, high) in limits]
    return np.all([*inside, *(point[name] != 0 for name in screen.claim.present)], axis=0)


def _checked(claim: Claim, prove: bool, unneeded: bool) -> ClaimResult:
    screen = Screen(claim) if claim.ranges or claim.states else None
    result, witnesses = _search(screen) if screen else (_at_one_point(claim), [{}])
    if result.counterexamples or not prove:
        return result
    from .proof.prover import Prover  # which imports z3

    def refutes(points: list[dict[str, float]]) -> bool:
        result.counterexamples.extend(_near(screen, points) if screen else ())
        return bool(result.counterexamples)

    # With no ranges a proof is for the valid values, of which other values show nothing.
    outside = not screen and bool(claim.model.out_of_range())

    def met(clearly: bool) -> bool:
        return not outside and any(meets(claim, given, clearly) for given in witnesses)

    proof = Prover(claim, refutes, met).prove(unneeded)
    if outside and result.tested and proof.status is Status.VACUOUS:
        proof = Proof(Status.UNDECIDED, obstacle=Obstacle.BEYOND)
    settled = proof.status in (Status.PROVED, Status.VACUOUS)
    return replace(result, proof=proof, notes=[] if settled and screen else result.notes)


def write_smt(results: Iterable[ClaimResult], path: PathLike) -> None:
    """Write the problems behind some results as SMT-LIB. `unsat` on all of a claim's proves it."""
    from .proof.prover import unsolved

    sections = []
    for result in results:
        claim = result.claim
        lines = [claim.title, result.summary()]
        lines += [f"{key}: {s.text}" for key in ("assume", "conclude") for s in getattr(claim, key)]
        header = "".join(f"; {' '.join(line.split())}\n" for line in lines if line)
        sections.append((header, (result.proof and result.proof.scripts) or unsolved(claim)))
    text, begun = "", False
    for header, scripts in sections:
        for i, script in enumerate(scripts):
            text += "(reset)\n\n" * begun + header * (not i) + script + "\n"
            begun = True
        text += "" if scripts else f"{header}; This claim cannot be put as such a problem.\n\n"
    with replacing(check_output(path, SMT_SUFFIXES)) as temporary:
        temporary.write_text(text, "utf-8")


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
    prove: bool = True,
    budget: float | None = None,
    unneeded: bool = False,
    smt: PathLike | None = None,
) -> ClaimResult:
    """Prove or refute that hypotheses imply conclusions.

    The claim is tested at the model's parameters, or at samples from ranges of them. If that does
    not refute it, a proof is sought: for all valid parameter values, or else over the ranges. A
    claim that speaks of an equilibrium is made of each one that meets the hypotheses.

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
        prove: Whether to seek a proof.
        budget: A factor on the prover's work, which is counted and not timed.
        unneeded: Whether to find out which hypotheses a proof can do without.
        smt: A file for the proof's problems in SMT-LIB, for another prover to check.
    """
    if smt is not None:
        check_output(smt, SMT_SUFFIXES)
    if unneeded and not prove:
        raise Error("Only a proof can tell which hypotheses are unneeded. Leave the prover on.")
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
    if budget is not None:
        model = replace(model, budget=positive(budget, "budget"))
    result = _checked(model, prove, unneeded)
    if smt is not None:
        write_smt([result], smt)
    return _with_simulation(result) if simulate else result

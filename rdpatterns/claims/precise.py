"""A claim at one set of values, in 50 digits. Verdicts come from eigenvalues in that precision."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import mpmath
import numpy as np

from ..analysis.equilibria import Equilibrium, all_roots, examine
from ..analysis.linear.dispersion import Dispersion, relation_at
from ..analysis.linear.regimes import UNDECIDED, VERDICTS
from ..analysis.roots.search import Root
from ..analysis.steady import steady
from ..analysis.waves.characteristic import beyond_diffusion
from ..analysis.waves.relation import WaveGrowth, search_notes, space_notes
from ..errors import Error
from ..formulas.symbolic import evaluate_precisely, precise
from ..model.model import Model
from .claim import Claim
from .language import COUNT, FLAGS, Statement, fact, facts, truth
from .precise_roots import precise_root
from .results import Case, Comparison, Finding
from .screening import orbit_times

DIGITS = 50
_TIE = 1e-35
_TIE_ON_ORBITS = 1e-8


def _refined(model: Model, root: Root, values: dict[str, Any]) -> list[Any]:
    if root.digits:
        return [mpmath.mpf(text) for text in root.digits]
    state, size = [mpmath.mpf(x) for x in root.state], len(root.state)
    kinetics = steady(model).kinetics()
    free = np.flatnonzero(root.state).tolist()
    for _ in range(4 if free and root.isolated else 0):
        at = {**values, **dict(zip(model.species, state, strict=True))}
        rates = evaluate_precisely([kinetics.reactions[i] for i in free], at)
        jacobian = [
            evaluate_precisely([kinetics.jacobian_entries[i * size + j] for j in free], at)
            for i in free
        ]
        try:
            step = mpmath.lu_solve(mpmath.matrix(jacobian), rates)
        except ZeroDivisionError:
            break
        for i, change in zip(free, step, strict=True):
            state[i] -= change
    return state


def _eigenvalues(matrix: Any) -> np.ndarray:
    found = [matrix[0, 0]] if matrix.rows == 1 else mpmath.eig(matrix, left=False, right=False)
    values = np.array([complex(value) for value in found])
    zero = 1e-22 * abs(values).max()  # a repeated eigenvalue keeps half the digits
    return values.real * (abs(values.real) > zero) + 1j * values.imag * (abs(values.imag) > zero)


def _by_waves(relation: Dispersion, at: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The roots that decide are refined, at k = 0 and at the highest peak over k."""
    model, verdict = relation.model, relation.verdict
    assert isinstance(relation.growth, WaveGrowth)
    survey, size = relation.growth.survey, relation.growth.problem.size
    uniform = np.array(
        [precise_root(model, at, np.zeros(3), z) for z in relation.equilibrium.eigenvalues[:size]]
    )
    (k,), (peak,) = survey.highest_peak()
    if verdict in ("stable", "turing", "wave"):
        if 0 < k < math.inf:
            peak = precise_root(model, at, k * relation.growth.direction, peak)
            verdict = "stable" if peak.real <= 0 else "wave" if peak.imag else "turing"
        if (lead := uniform[uniform.real.argmax()]).real > 0:
            patterned = "turing-hopf" if relation.turing_bands else "hopf"
            verdict = patterned if lead.imag else "unstable"
    bands = (b for b in relation.turing_bands if b[0] > 0 or uniform.real.max() <= 0)
    known = facts(uniform, np.array(VERDICTS.index(verdict)), np.array(next(bands, [np.nan] * 2)))
    return known, f"{relation.equilibrium.kind}, {verdict}"


def _classified(
    model: Model, root: Root, at: dict[str, Any]
) -> tuple[dict[str, Any], str, list[str]]:
    """The facts about an equilibrium, its description, and any doubts about those."""
    equilibrium = examine(model, root)
    undecided = facts(np.full(1, np.nan + 0j), np.array(UNDECIDED), np.full(2, np.nan))
    if equilibrium.jacobian is None:
        return undecided, equilibrium.kind, []
    if not beyond_diffusion(model):
        return *_by_diffusion(model, equilibrium, at), []
    try:
        relation = relation_at(model, equilibrium)
    except Error as error:
        return undecided, equilibrium.kind, [str(error)]
    growth = relation.growth
    assert isinstance(growth, WaveGrowth)
    notes = [*space_notes(model, growth.problem), *search_notes(growth.survey)]
    return *_by_waves(relation, at), notes


def _by_diffusion(
    model: Model, equilibrium: Equilibrium, at: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    size = len(model.species)
    assert equilibrium.jacobian is not None
    j, d = (
        mpmath.matrix(np.reshape(evaluate_precisely(trees, at), (size, size)).tolist())
        for trees in (model.kinetics.jacobian_entries, model.diffusion_trees)
    )
    if any(mpmath.isnan(entry) for entry in j):  # it exists only as a limit
        j = mpmath.matrix(equilibrium.jacobian.tolist())
    relation, uniform = relation_at(model, equilibrium), _eigenvalues(j)
    verdict = relation.verdict
    if verdict in ("stable", "turing", "wave") and relation.fastest_k2 < math.inf:
        # The peak of the growth rate is flat in k², so its place in double precision suffices.
        probe = relation.fastest_k2 or relation.growth.span()[0]
        lead = max(_eigenvalues(j - probe * d), key=lambda value: value.real)
        verdict = "stable" if lead.real <= 0 else "wave" if lead.imag else "turing"
    band = np.array(next((b for b in relation.turing_bands if b[0] > 0), (np.nan, np.nan)))
    known = facts(uniform, np.array(VERDICTS.index(verdict)), band)
    return known, f"{equilibrium.kind}, {verdict}"


def _finding(statement: Statement, values: Mapping[str, Any], tie: float = _TIE) -> Finding:
    def evaluate(trees: Any) -> list[Any]:
        return evaluate_precisely(trees, values)

    comparisons = []
    for node in statement.comparisons():
        left, right = evaluate(node.args)
        gap = float(left - right)
        margin = {"<": -gap, ">": gap, "=": -abs(gap), "!": abs(gap)}[node.op[0]]
        if node.args[0].value not in map(fact, FLAGS):
            comparisons.append(Comparison(float(left), node.op, float(right), margin))
    holds = float(truth(statement.tree, evaluate, tie))
    return Finding(statement.text, None if math.isnan(holds) else bool(holds), tuple(comparisons))


def _along_orbit(claim: Claim, model: Model, values: dict[str, Any]) -> tuple[list[Finding], float]:
    """The conclusions at the first time at which one fails, or else at the end."""
    from scipy.integrate import solve_ivp

    start, times = [float(values[name]) for name in model.species], orbit_times(claim.follow or 0)
    orbit = solve_ivp(
        lambda _, y: model.kinetics.rates(y, model.parameters),
        times[[0, -1]],
        start,
        "LSODA",
        times,
        rtol=1e-12,
        atol=1e-18 * (np.abs(start) + 1e-12 * max(map(abs, start)) + 1e-200),
    )
    for time, state in zip(orbit.t, orbit.y.T, strict=True):
        at = {**values, **dict(zip(model.species, map(mpmath.mpf, state), strict=True))}
        findings = [_finding(statement, at, _TIE_ON_ORBITS) for statement in claim.conclude]
        if not all(finding.holds for finding in findings):
            return findings, float(time)
    return findings, float(orbit.t[-1])


def cases(claim: Claim, given: Mapping[str, float]) -> tuple[Model, list[Case]]:
    """The claim at each equilibrium of one set of values, or once if it speaks of none."""
    model = claim.model.with_parameters(
        **{name: given[name] for name in claim.ranges if name in given}
    )
    with mpmath.workdps(DIGITS):
        values = {name: precise(value) for name, value in {**model.parameters, **given}.items()}
        roots = all_roots(model)[0] if claim.at_equilibrium or claim.counts else ()
        positive = [root for root in roots if (root.state[steady(model).counted] > 0).all()]
        values[fact(COUNT)] = mpmath.mpf(len(positive))
        results = []
        for root in (roots if claim.boundary else positive) if claim.at_equilibrium else [None]:
            known, kind, state, notes = dict(values), "", None, list[str]()
            if root is not None:
                at = dict(zip(model.species, _refined(model, root, values), strict=True))
                found, kind, notes = _classified(model, root, {**values, **at})
                known |= {name: mpmath.mpf(float(value)) for name, value in found.items()}
                known |= {fact(f"{name}_eq"): value for name, value in at.items()}
                state = {name: float(value) for name, value in at.items()}
            hypotheses, time = [_finding(statement, known) for statement in claim.assume], None
            if claim.follow and all(finding.holds for finding in hypotheses):
                conclusions, time = _along_orbit(claim, model, known)
            else:
                conclusions = [_finding(statement, known) for statement in claim.conclude]
            findings = tuple(hypotheses), tuple(conclusions)
            results.append(Case(state, kind, *findings, time, tuple(notes)))
    return model, results

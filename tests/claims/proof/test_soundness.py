"""Nothing false is proved. Each test holds a part of the prover to something independent."""

import math
import random
import re
from dataclasses import replace

import mpmath
import numpy as np
import pytest

import rdpatterns as rd
from rdpatterns.analysis.linear.regimes import regimes
from rdpatterns.claims.claim import make_claim
from rdpatterns.claims.language import FLAGS, fact, facts
from rdpatterns.claims.proof.boxes import cover
from rdpatterns.claims.proof.enclosures import Interval, enclosure, plain
from rdpatterns.claims.proof.logic import Join, all_of, sign
from rdpatterns.claims.proof.prover import Prover
from rdpatterns.claims.proof.trees import somewhere_negative
from rdpatterns.claims.proof.words import words_of
from rdpatterns.formulas import expression as ex
from rdpatterns.formulas.parser import parse
from rdpatterns.formulas.symbolic import evaluate_precisely
from rdpatterns.formulas.text import to_text

slow = pytest.mark.slow


def holds(formula, values):
    if isinstance(formula, Join):
        parts = np.broadcast_arrays(*(holds(part, values) for part in formula.parts))
        return (np.all if formula.op == "and" else np.any)(parts, axis=0)
    if isinstance(formula, bool):
        return np.array(formula)
    return np.isin(np.sign(ex.evaluate([formula.term], values)[0]), list(formula.signs))


def proves(claim, gives_up=False):
    """With no help from the sampler. It may give up at the first point that it finds."""
    prover = Prover(replace(claim, budget=0.1), lambda points: gives_up, lambda clearly: True)
    return prover.prove().status == "proved"


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_words_agree_with_eigenvalues(size):
    rng, names, count = np.random.default_rng(size), "pqrs"[:size], 4000
    j = rng.normal(size=(count, size, size)) - 0.7 * np.eye(size)
    d = np.exp(2 * rng.normal(size=(count, size, 1))) * np.eye(size)
    d[: count // 4, 0, -1] += (size > 1) * rng.normal(size=count // 4)
    values = {
        f"{m}{a}{b}": x[:, i, k]
        for m, x in zip("jd", (j, d), strict=True)
        for i, a in enumerate(names)
        for k, b in enumerate(names)
    }
    reactions = {a: " + ".join(f"j{a}{b}*{b}" for b in names) for a in names}
    diffusion = {a: {b: f"d{a}{b}" for b in names} for a in names}
    model = rd.Model(reactions, diffusion, {name: float(name[1] == name[2]) for name in values})
    found, words = regimes(j, d), words_of(model)
    truth = facts(found.eigenvalues, found.verdict, found.band)
    for word in FLAGS:
        sure, maybe = (holds(f, values) for f in (words.flags[word].sure, words.flags[word].maybe))
        assert ((sure <= truth[fact(word)]) & (truth[fact(word)] <= maybe)).all(), word
        assert size > 3 or (sure != maybe).mean() <= (size == 3) * 0.03, word
    if size == 2:
        regular = holds(words.regular, values)
        edges = np.transpose(ex.evaluate(words.band, values))
        assert regular.sum() > 50
        np.testing.assert_allclose(edges[regular], found.band[regular], rtol=1e-7)


def test_a_cubic_is_negative_somewhere_exactly_when_it_is():
    grid = np.array(np.meshgrid(*[np.arange(-4.0, 5)] * 4)).reshape(4, -1)
    formula = somewhere_negative([ex.name(name) for name in "abcd"])
    lowest = (np.geomspace(1e-2, 1e2, 4001)[:, None] ** np.arange(4) @ grid).min(0)
    np.testing.assert_array_equal(
        holds(formula, dict(zip("abcd", grid, strict=True))), lowest < -1e-9
    )


def formula(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "a", "b", "1", "2", "0.5", "0.3", "pi"])
    x, y = formula(rng, depth - 1), formula(rng, rng.randrange(depth))
    if rng.random() < 0.3:
        names = "sqrt abs exp log sign tanh sin cos atan floor cosh tan log1p asin acos"
        return f"{rng.choice(names.split())}({x})"
    forms = ["({} + {})", "({} - {})", "({} - {})", "({}*{})", "({}*{})", "({}/{})", "min({}, {})"]
    forms += ["max({}, {})", "({})^({})", "({})^2", "({})^3", "({})^(-1)", "({})^1.5", "({} < {})"]
    return rng.choice(forms).format(x, y)


def trees(seed, count):
    rng = random.Random(seed)
    while count:
        try:
            yield rng, parse(text := formula(rng, rng.choice([1, 2, 3])), "ab"), text
            count -= 1
        except rd.Error:
            continue


def test_intervals_hold_the_values_and_narrowing_loses_none():
    checked = 0
    for rng, tree, text in trees(0, 300):
        ends = {k: sorted(rng.sample([-math.inf, -3, -1, 0, 0.1, 1, 2, math.inf], 2)) for k in "ab"}
        point = {k: float(np.clip(rng.choice([0, 1, rng.uniform(-3, 3)]), *ends[k])) for k in "ab"}
        with mpmath.workdps(50):
            at = {name: mpmath.mpf(x) for name, x in point.items()}
            inner = evaluate_precisely(ex.walk((tree,)), at)
        powers = (n for n in ex.walk((tree,)) if n.op == "pow" and n.args[1].integer is None)
        if not all(abs(x) < 1e99 for x in inner) or any(
            ex.evaluate(n.args, point)[0] <= 0 for n in powers
        ):
            continue
        box = {name: Interval(*map(np.array, span)) for name, span in ends.items()}
        with np.errstate(all="ignore"):
            ((low, high),) = ex.fold(
                [plain(tree)], lambda n, args, box=box: enclosure(n, args, box)
            )
        assert float(low) - 1e-45 <= inner[-1] <= float(high) + 1e-45, text
        if checked % 4 == 0:
            near = (tree - float(inner[-1])) ** 2 - 1e-18 * (1 + float(inner[-1]) ** 2)
            pinned = sign(ex.name("a") - point["a"], "==")
            assert not cover(all_of(sign(near, "<="), pinned), {"b": (-3, 3)}, 1e6).complete, text
        checked += 1
    assert checked > 150


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=slow) for n in range(1, 4))])
def test_no_random_statement_that_a_sample_refutes_is_proved(seed):
    model, proved, refuted = rd.Model({"u": "a + b - u"}, {}, {"a": 1, "b": 1}), 0, 0
    stream = trees(seed, 2 * (120 if seed else 30))
    for (rng, _, first), (_, _, second) in zip(stream, stream, strict=False):
        signs = [rng.choice(["<", "<=", ">", ">=", "!="]) for _ in range(2)]
        assume = [f"{first} {signs[0]} {rng.choice('01a')}"] * rng.randrange(2)
        conclude = rng.choice(["{}", "not {}", "{} or a > b"]).format(f"{second} {signs[1]} 0")
        ranges = {name: rng.choice([(0, 2), (-1, 1), (0.5, 3)]) for name in "ab"}
        claim = make_claim(model, assume, conclude, ranges, 300)
        false, true = bool(rd.check_claim(claim, prove=False).counterexamples), proves(claim)
        assert not (false and true), (assume, conclude, ranges)
        proved, refuted = proved + true, refuted + false
    assert min(proved, refuted) > 4


def mutants(text):
    """With one sign or one constant changed."""
    swaps = {"+": "-", "-": "+", "<": ">", ">": "<", "*": "/", "turing": "stable", "saddle": "node"}
    for match in re.finditer(r"(?<![\w.])\d+|[-+<>*]|turing|saddle", text):
        new = swaps.get(match[0]) or str(int(match[0]) + 1)
        yield text[: match.start()] + new + text[match.end() :]


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("leslie-generalist-5", 5),
        *(
            pytest.param(*row, marks=slow)
            for row in [
                ("allee-4.3.1-corrected", 0),
                ("allee-3.2.1", 1),
                ("allee-3.2.2", 0),
                ("leslie-cooperation-eq3", 2),
                ("allee-2.1.1-corrected", 0),
                ("allee-3.1.2", 0),
                ("leslie-cooperation-theorems", 1),
                ("forest-fishery-2.2.1", 1),
            ]
        ),
    ],
)
def test_no_mutant_that_the_sampler_refutes_is_proved(name, number):
    true, refuted = rd.load_claims(name)[number], 0
    assert rd.check_claim(replace(true, samples=300 if "forest" in name else 20_000)).proved
    texts = {key: [s.text for s in getattr(true, key)] for key in ("assume", "conclude")}
    states = {key: [to_text(end) for end in ends] for key, ends in true.states.items()}
    whole = {**texts, "define": dict(true.definitions)}
    changes = [
        (key, place, mutant)
        for key, group in whole.items()
        for place in (group if key == "define" else range(len(group)))
        for mutant in mutants(group[place])
    ]
    for key, place, mutant in random.Random(0).sample(changes, min(len(changes), 24)):
        (group := whole[key].copy())[place] = mutant
        options = {
            "ranges": true.ranges,
            "states": states,
            "samples": 300 if "forest" in name else 20_000,
        }
        options["equilibria"] = "all" if true.boundary else "positive"
        claim = make_claim(true.original, **whole | {key: group}, **options)
        if rd.check_claim(claim, prove=False).counterexamples:
            refuted += 1
            assert not proves(claim, gives_up=True), mutant
    assert refuted > 2

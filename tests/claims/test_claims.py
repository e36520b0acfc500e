import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.cli import execute
from rdpatterns.formulas.parser import parse
from rdpatterns.formulas.text import to_text

FALSE = {
    *("2.1.1: the inequality for W = u + v", "2.1.1: orbits keep W below ψ/η"),
    *("2.2.1(a)", "2.2.1(b1)", "2.2.1(b2)", "2.2.2(a)", "2.2.2(b1)", "2.2.2(b2)", "2.2.2(c)"),
    *("4.3.1", "4.2.1(b): it is the sign of det J", "4.3.1(b): it is the sign of det J"),
    *("(4.30): it makes the minimum negative", "(4.35): it makes the minimum negative"),
    *("4.2.1: the minimum over k", "4.3.1: the minimum over k"),
}


ALLEE = [name for name in rd.claim_files() if name.startswith("allee")]


@pytest.mark.parametrize(
    "name",
    [
        n if n[6:] in ("2.2.1", "3.1.1", "3.3.1") else pytest.param(n, marks=pytest.mark.slow)
        for n in ALLEE
    ],
)
def test_the_false_theorems_are_refuted_and_the_others_proved(name):
    for claim in rd.load_claims(name):
        result = rd.check_claim(claim)
        expected = ("no counterexample", "undecided" if claim.follow else "proved")
        expected = ("untested", "vacuous") if claim.title == "2.2.1(c)" else expected
        assert (result.verdict, result.status) == (
            ("refuted",) * 2 if claim.title in FALSE else expected
        )


@pytest.mark.parametrize("name", sorted(set(rd.claim_files()) - set(ALLEE)))
def test_the_other_files_load_and_no_sample_refutes_a_correction(name):
    claims = rd.load_claims(name, samples=30)
    assert all(claim.title for claim in claims)
    assert "corrected" not in name or not any(
        rd.check_claim(c, prove=False).counterexamples for c in claims
    )


def test_a_counterexample_is_short_and_can_be_checked_by_hand():
    for example in rd.check_claim(rd.load_claims("allee-4.3.1")[0]).counterexamples:
        assert all(float(f"{value:.3g}") == value for value in example.values())
        model = rd.Model.named("allee", **example)
        (a, b), (c, d) = model.kinetics.jacobian(list(example.state.values()), model.parameters)
        d1, d2 = example["d1"], example["d2"]
        assert 1 < (d2 * a + d1 * d) / np.sqrt(d1 * d2 * (a * d - b * c)) < 2  # the missing 2
        assert example.failed == ["turing"]


def test_one_parameter_set_shows_sides_and_margins(strong):
    bound = "(d2*J11 + d1*J22)^2 > d1*d2*det"
    result = rd.check_claim(strong.with_parameters(d1=0.1), ["q > b*α", bound], ["Turing"])
    (case,) = result.cases
    (sides,) = case.hypotheses[0].comparisons
    assert (sides.left, sides.right, sides.margin) == pytest.approx((0.26, 0.099, 0.161))
    assert (result.verdict, result.tested, case.kind) == ("refuted", 1, "stable focus, stable")
    assert (
        rd.check_claim(strong, [bound], ["turing", "stable focus", "k1_squared < 0.502"]).verdict
        == "holds"
    )


def test_simulation_confirms_growth_inside_and_decay_outside():
    rates = rd.check_claim("allee", [], ["turing"], simulate=True).growth_rates
    assert [rate > 0 for rate in rates.measured] == rates.inside == [False, True, True, True, False]
    assert rates.measured == pytest.approx(rates.predicted, rel=1e-4)


def test_no_counterexample_is_not_called_proof(schnakenberg):
    result = rd.check_claim(
        schnakenberg, ["a > b"], ["stable"], {"a": (0, 1), "b": (0.1, 1), "d": (1, 99)}, prove=False
    )
    assert result.verdict == "no counterexample" and 20_000 < result.tested < 60_000
    assert "evidence" in str(result) and "proof" not in str(result) and "prove" not in str(result)


def test_hypotheses_that_nothing_meets(schnakenberg):
    result = rd.check_claim(schnakenberg, ["a > 2"], ["turing"], {"a": (0, 1)}, samples=500)
    assert (result.verdict, result.tested, result.counterexamples) == ("untested", 0, [])
    assert "Nothing was tested" in str(result)


def test_round_off_makes_no_counterexample(schnakenberg):
    claims = ["u == a + b", "det >= (a + b)^2", "not det > (a + b)^2"]
    result = rd.check_claim(schnakenberg, [], claims, {"a": (0, 1), "b": (0.1, 1)}, samples=5000)
    assert (result.tested, result.violations) == (5000, 0)


def test_kinetics_that_are_not_rational():
    model = rd.Model({"n": "r*n*exp(-n) - n"}, {"n": 1}, {"r": 2}, nonnegative=True)
    true = rd.check_claim(
        model, ["r > 1"], ["positive_equilibria == 1", "n == log(r)"], {"r": (0.5, 9)}, 2000
    )
    assert true.verdict == "no counterexample" and true.tested > 1500
    false = rd.check_claim(model, [], ["J11 > -2"], {"r": (1.1, 9)}, 2000)
    assert all(example["r"] > np.exp(2) for example in false.counterexamples) and false.violations


def test_a_bound_along_orbits():
    model, start = rd.Model({"p": "q", "q": "-p"}), {"p": (-1, 1), "q": (-1, 1)}
    options = {"states": start, "follow": 7, "samples": 200}
    assert (
        rd.check_claim(model, ["p^2 + q^2 < 1"], ["abs(p) <= 1"], **options).verdict
        == "no counterexample"
    )
    example = rd.check_claim(model, [], ["abs(p) <= 1"], **options).counterexamples[0]
    assert np.hypot(*example.variables.values()) > 1


def test_a_claim_file_from_the_command_line(here, capsys, schnakenberg):
    claim = '[claim]\nAssume = ["d > 30"]\nconclude = "turing"\n'
    claim += '[ranges]\nd = [1, 50]\na = ["0,05", 1]\n'
    (here / "c.toml").write_text(schnakenberg.to_toml() + claim, "utf-16")
    outcomes = []
    for options in ("--samples 1e3", "--set a=0.1", "--point"):
        assert execute(f"check c.toml --json {options}".split()) == 0
        outcomes.append(json.loads(capsys.readouterr().out)["verdict"])
    assert outcomes == ["refuted", "no counterexample", "holds"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "needs a conclusion"),
        (([], ["turnig"]), "Did you mean 'turing'"),
        ((["q + 1"], ["turing"]), "not a statement"),
        (([], ["turing"], {"gama": (0, 1)}), "Did you mean 'gamma'"),
        (([], ["turing"], {"q": (1, 1)}), "is empty"),
        (([], ["turing"], {"u": (0, 1)}), "under states"),
        (([], ["turing"], {"q": (0, 1)}, 1e12), "limit"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(rd.Error, match=message):
        rd.check_claim("allee", *arguments)


@given(
    st.lists(
        st.sampled_from(["a", "-2", "min(a, 1)", "pi", "(not a < 1)", "exp(-a)"]),
        min_size=3,
        max_size=3,
    ),
    st.permutations("+-*/^"),
)
def test_trees_survive_being_written_as_text(terms, signs):
    tree = parse(
        f"a {signs[0]} {terms[0]} {signs[1]} ({terms[1]} + a) {signs[2]} {terms[2]}", ["a"]
    )
    assert parse(to_text(tree), ["a"]) is tree


def test_growth_rates_with_taxis():
    model = rd.Model({"u": "u*(1 - u)", "v": "u - v"}, {"u": 1, "v": 1}, taxis={"u": {"v": 4.2}})
    rates = rd.measure_growth(rd.dispersion(model, {"u": 1, "v": 1}))
    assert rates.measured == pytest.approx(rates.predicted, rel=1e-3)


def test_a_claim_file_serves_as_a_run_file():
    path = Path(rd.__file__).parent / "claims/library/allee-4.2.1.toml"
    assert rd.load_run(path).model.species == ("u", "v")

"""Hypotheses that only seem to be met, thin slivers, and what the output promises."""

import pytest
import z3

import rdpatterns as rd


def check(model, assume, conclude, ranges=None, **options):
    return rd.check_claim(model, assume, conclude, ranges, samples=200, **options)


def single(reaction, **parameters):
    return rd.Model({"n": reaction}, {"n": 1}, parameters, nonnegative=True)


@pytest.mark.parametrize(
    ("assume", "status"),
    [
        ("1 + exp(-100) - 1 <= 0", "vacuous"),
        ("not 1 + exp(-100*a - 100) - 1 > 0", "vacuous"),
        ("arctan(1e40*a) >= pi/2", "undecided"),
        ("a < 2 or arctan(1e40*a) >= pi/2", "proved"),
    ],
)
def test_round_off_meets_no_hypothesis(assume, status):
    result = check(single("a - n", a=1), assume, "a > 0", {"a": (0.1, 1)}, budget=0.1)
    assert result.tested and result.status == status


def test_a_point_that_is_not_valid_shows_nothing_of_the_valid_ones():
    model = rd.Model.named("schnakenberg").with_parameters(a=-0.05)
    result = check(model, "a < 0", "b > 0.2")
    assert (result.verdict, result.status) == ("holds", "undecided")


def test_a_line_of_equilibria_is_no_case_of_a_finite_count():
    model = single("r*n*(1 - n)", r=1)
    assert not check(model, "positive_equilibria == 3", "r == 0", {"r": (0, 1)}).proved
    assert check(model, "positive_equilibria == 1", "r >= 0", {"r": (0, 1)}).proved


def test_a_search_bounds_the_count_from_below_only():
    model, ranges = single("r*n*exp(-n) - n", r=2), {"r": (2, 3)}
    assert check(model, "positive_equilibria >= 1", "r > 1", ranges).proved
    assert not check(model, "positive_equilibria < 2", "r > 1", ranges).proved
    assert "only from above" in str(check(model, [], "positive_equilibria == 1", ranges))


def test_the_scope_names_what_is_held_and_what_is_set():
    result = check("schnakenberg", "a == -b", "a < 0", {"a": (0.1, 1), "b": (0.1, 1)})
    assert result.proof.extent == "ranges" and "a = -b" in result.proof.scope
    result = check(single("a*b - n", a="1/3", b=1), [], "3*n == b", {"b": (0.1, 1)})
    assert result.proved and result.proof.scope.endswith("with a = 1/3")


def test_a_pole_of_a_derived_parameter_is_no_error():
    model = single("c - n", a=2, c="1/(a - 1)^2")
    assert check(model, [], "c > 0", {"a": (0.5, 2)}, budget=0.1).status == "undecided"


def test_a_thin_sheet_in_three_parameters_is_refuted():
    ranges = {"r": (1, 3), "p": (0.2, 0.8), "m": (0.5, 2)}
    result = check(single("r*n^p - m*n", r=2, p=0.5, m=1), [], "abs(n - 2.345) > 5e-8", ranges)
    r, p, m = (result.counterexamples[0][name] for name in "rpm")
    assert abs((r / m) ** (1 / (1 - p)) - 2.345) <= 5e-8


def test_log_undoes_exp():
    model, ranges = single("r*n*exp(-n) - m*n", r=3, m=1), {"r": (0.5, 9), "m": (0.1, 2)}
    assert check(model, [], "n == log(r/m)", ranges).proof.extent == "valid"
    assert check(model, [], "n > log(r/m)", ranges).status == "refuted"


def test_a_food_chain_is_proved_stable_without_its_largest_polynomial():
    reactions = {"p": "p*(r - p - q)", "q": "q*(p - m - s)", "s": "s*(q - n)"}
    values = {"r": 3, "m": 0.2, "n": 0.5, "d": 1, "f": 2}
    model = rd.Model(reactions, {"p": 1, "q": "d", "s": "f"}, values, nonnegative=True)
    assert check(model, [], "stable", dict.fromkeys(values, (0.1, 3))).proved


def test_no_problem_in_the_file_of_a_proof_by_intervals_can_be_met(tmp_path):
    model, path = single("r*n*exp(-n) - m*n", r=2, m=1), tmp_path / "proof.smt2"
    assert check(model, [], "-2.2 < J11 < -0.34", {"r": (2, 9), "m": (0.5, 1)}, smt=path).proved
    context, text = z3.Context(), path.read_text("utf-8")
    assert set(z3.Z3_eval_smtlib2_string(context.ref(), text).split()) == {"unsat"}
    assert "ruled out by intervals" in text


def test_a_hypothesis_that_sets_a_parameter_is_met():
    model = single("a*exp(-n) - n", a=1, b=1, c="b*exp(b)/3")
    assert check(model, "a == 2*c*b", "stable", {"a": (1, 2), "b": (1, 2)}).proved

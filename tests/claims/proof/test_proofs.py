"""Proofs, as a user meets them."""

import json

import pytest
import z3

import rdpatterns as rd
from rdpatterns.cli import execute

slow = pytest.mark.slow
RANGES = {"a": (0.01, 1), "b": (0.1, 3), "d": (1, 100)}
SPACE = ["b - a < (a + b)^3", "b > a", "(d*(b - a) - (a + b)^3)^2 > 4*d*(a + b)^4"]
SPACE += ["d*(b - a) > (a + b)^3"]


def check(model, assume, conclude, ranges=None, **options):
    return rd.check_claim(model, assume, conclude, ranges, **{"samples": 500} | options)


def single(reaction, **parameters):
    return rd.Model({"n": reaction}, {"n": 1}, parameters, nonnegative=True)


def test_schnakenbergs_turing_space(schnakenberg):
    result = check(schnakenberg, SPACE, ["turing", "0 < k1_squared < k2_squared"], RANGES)
    assert (result.proved, result.status, result.verdict) == (True, "proved", "no counterexample")
    assert "all valid parameter values (a > 0, b > 0, d > 0)" in str(result)
    assert check(schnakenberg, ["turing", "trace != 0"], SPACE, RANGES).proved
    assert (
        check(schnakenberg, "turing", SPACE, RANGES).failed == SPACE[:1]
    )  # a centre does not grow
    assert not check(schnakenberg, SPACE, "turing", RANGES, prove=False).proved
    assert result.to_dataset().status == "proved"


def test_a_claim_that_holds_only_in_the_ranges_says_so(schnakenberg):
    result = check(schnakenberg, [], "det < 17", RANGES)
    assert result.proved and result.proof.extent == "ranges" and "given ranges" in str(result)


def test_ranges_beyond_the_valid_values_are_covered_too():
    model = rd.Model.named("schnakenberg")
    assert check(model, [], "a > -1e-9", {"a": (0, 1)}).proof.extent == "valid"
    assert check(model, [], "a > -1e-9", {"a": (-2e-9, 1)}).status == "refuted"


def test_a_claim_at_one_point_is_proved_only_if_it_holds_for_all(schnakenberg):
    assert check(schnakenberg, [], "u == a + b").proved
    result = check(schnakenberg, [], "turing")
    assert (result.verdict, result.proved) == ("holds", False)


@pytest.mark.parametrize(
    ("statement", "status"),
    [
        ("0.1*a + 0.2*a == 0.3*a", "proved"),
        ("3*(a/3) == a and a*(1/3) > 0.3333333333333333*a", "proved"),
        ("a < 1", "refuted"),
        ("a != 0.123456", "refuted"),
        ("1/(a - 0.5) > 0 or a < 0.5", "refuted"),
        ("sqrt(a - 0.01000001) >= 0", "refuted"),
        ("a^2 != 0.5", "undecided"),
        ("a*0.10000000000000000001 <= a/10", "undecided"),
    ],
)
def test_numbers_and_edges_are_exact(schnakenberg, statement, status):
    assert check(schnakenberg, [], statement, {"a": (0.01, 1)}).status == status


@pytest.mark.parametrize("gap", ["abs(a - 0.4142)", "abs(exp(a) - 1.5)", "abs(det - 2)"])
def test_a_sliver_is_refuted(schnakenberg, gap):
    result = check(schnakenberg, [], ["b > 0", f"{gap} > 5e-8"], RANGES)
    assert (result.verdict, result.violations, result.proved) == ("refuted", 0, False)
    assert result.failed == [f"{gap} > 5e-8"] and f"What fails: {gap}" in str(result)
    a, b = (result.counterexamples[0][name] for name in "ab")
    assert min(abs(a - 0.4142), abs(a - 0.4054651081), abs((a + b) ** 2 - 2)) < 6e-8


def test_a_sliver_of_a_verdict_is_refuted(schnakenberg):
    # The threshold for a = 0.1 and b = 0.9 is d = 8.56762746.
    result = check(schnakenberg, "d > 8.5676274", "turing", {"d": (1, 100)})
    assert 8.5676274 < result.counterexamples[0]["d"] < 8.5676275
    assert check(schnakenberg, "d > 8.5676275", "turing", {"d": (1, 100)}).proved


@pytest.mark.parametrize(
    ("assume", "extent"),
    [
        (["turing", "a > b"], "valid"),
        (["a > 2"], "ranges"),
        (["1 + exp(-200*b - 200) == 1"], "valid"),
        (["sin(a) > 0.9"], "ranges"),
    ],
)
def test_hypotheses_that_nothing_meets_prove_nothing(schnakenberg, assume, extent):
    result = check(schnakenberg, assume, "b > 0", RANGES)
    assert (result.vacuous, result.proved, result.proof.extent) == (True, False, extent)
    assert "Vacuous" in str(result)


def test_hypotheses_that_no_sample_meets(schnakenberg):
    result = check(schnakenberg, "trace == 0", ["not node", "b - a == (a + b)^3"], RANGES)
    assert (result.verdict, result.proved) == ("untested", True)
    assert check(schnakenberg, "trace == 0", "a < 0.1", RANGES).status == "refuted"


def test_counts_are_exact_at_a_double_root():
    model, ranges = single("n*(1 - n) - h", h=0.1), {"h": (0.01, 1)}
    for relation, count in (("<", 2), ("==", 1), (">", 0)):
        assert check(model, f"4*h {relation} 1", f"positive_equilibria == {count}", ranges).proved
    (example,) = check(model, [], "positive_equilibria != 1", ranges).counterexamples
    assert example == {"h": 0.25}


def test_three_species():
    reactions = {"p": "a - p*r", "q": "p - q", "r": "q - r"}
    model = rd.Model(reactions, dict.fromkeys("pqr", "d"), {"a": 1, "d": 1}, nonnegative=True)
    ranges = {"a": (0.1, 9), "d": (0.1, 9)}
    assert check(
        model, [], ["kinetically_stable", "stable", "positive_equilibria == 1"], ranges
    ).proved
    ring = rd.Model({"p": "1 - p - g*(r - 1)", "q": "p - q", "r": "q - r"}, {}, {"g": 1})
    assert check(ring, "g > 8", "hopf", {"g": (1, 20)}).proved
    assert check(ring, "g < 8", "stable_focus", {"g": (1, 20)}).proved
    assert check(ring, "g > 7.9999999", "hopf", {"g": (1, 20)}).status == "refuted"


def test_higher_derivatives():
    options = {"ranges": {"r": (-1, 0.9)}, "equilibria": "all", "samples": 50}
    assert check("swift-hohenberg", ["u == 0", "r > 0"], "turing", **options).proved
    assert (
        check("swift-hohenberg", ["u == 0", "r > -1e-7"], "turing", **options).status == "refuted"
    )


@pytest.mark.parametrize(
    ("equation", "cause"),
    [("u*(1 - delay(u, T))", "no exact meaning"), ("u*(1 - convolve(distance < T, u))", "kernel")],
)
def test_what_cannot_be_proved_is_named(equation, cause):
    model = rd.Model(equations=f"u_t = Δu + {equation}", parameters={"T": 1}, nonnegative=True)
    result = check(model, [], "stable", {"T": (0.5, 1)}, samples=5)
    assert result.status == "undecided" and cause in str(result)


def test_a_lyapunov_function():
    model = rd.Model(
        {"u": "u*(a - u - v)", "v": "v*(u - m)"}, {}, {"a": 2, "m": 1}, nonnegative=True
    )
    options = {"define": {"V": "u - u_eq - u_eq*log(u/u_eq) + v - v_eq - v_eq*log(v/v_eq)"}}
    options |= {"ranges": {"a": (1, 3), "m": (0.1, 2)}, "states": {"u": (0, 5), "v": (0, 5)}}
    assert check(model, [], ["V >= 0", "dV_dt <= 0"], **options).proof.extent == "valid"
    assert check(model, [], "dV_dt < 0", **options).status == "refuted"  # at u = u_eq
    along = check(model, [], "dV_dt <= 0", **options, follow=1, samples=20)
    assert not along.proved and "along orbits" in str(along)


def test_a_state_of_zero_counts_if_a_hypothesis_names_it():
    model, states = single("n*(1 - n)"), {"n": (0, 2)}
    assert check(model, "n < 1", "dn_dt > 0", states=states).proved
    assert check(model, "0 <= n < 1", "dn_dt > 0", states=states).status == "refuted"
    assert check(model, "n == 0", "dn_dt == 0", states=states).proved


@pytest.mark.parametrize(
    ("reaction", "conclusion"),
    [
        ("r*n*exp(-n) - m*n", "-2.2 < J11 < -0.34"),
        ("n*log(r/n) - m*n", "0.73 < n < 5.5"),
        ("r*n^m - n^2", "1.58 < n < 9.01"),
        ("r - n - m*sin(n)", "J11 < 0.01 and n > 1.1"),
    ],
)
def test_intervals_prove_what_algebra_cannot(reaction, conclusion):
    result = check(single(reaction, r=2, m=1), [], conclusion, {"r": (2, 9), "m": (0.5, 1)})
    assert result.proved and "intervals" in result.proof.methods and result.proof.certified == 1


def test_out_of_budget_is_not_decided_and_repeats():
    model, claim = single("r*n*exp(-n) - n", r=2), ("sinh(r/9) < sinh(exp(2)/9)", "J11 > -2")
    first, second = (check(model, *claim, {"r": (2, 9)}, budget=0.3) for _ in range(2))
    assert (first.status, first.verdict) == ("undecided", "no counterexample")
    assert 0.9 < first.proof.certified < 1 and first.proof == second.proof
    assert all(words in str(first) for words in ("Not decided", "% of the ranges", "evidence"))


@pytest.mark.slow
def test_unneeded_hypotheses(schnakenberg):
    assume = ["d > 2", *SPACE, "a < 5"]
    result = check(schnakenberg, assume, "turing", RANGES, unneeded=True)
    assert result.proof.unneeded == ("d > 2", "b > a", "a < 5") and "Not needed" in str(result)
    fixed = check(schnakenberg, "a == 0", "u == b", RANGES, unneeded=True)
    assert fixed.proof.unneeded == ()


def answers(path):
    context = z3.Context()
    return z3.Z3_eval_smtlib2_string(context.ref(), path.read_text("utf-8")).split()


def test_the_command_writes_problems_that_z3_decides(here, capsys, schnakenberg):
    claims = "".join(
        f"[[claim]]\nassume = {json.dumps(a)}\nconclude = 'turing'\n" for a in (SPACE, SPACE[:2])
    )
    ranges = "[ranges]\na = [0.01, 1]\nb = [0.1, 3]\nd = [1, 100]\n"
    (here / "c.toml").write_text(schnakenberg.to_toml() + ranges + claims, "utf-8")
    command = ["check", "c.toml", "--samples", "500", "--json"]
    assert execute([*command, "--unneeded", "--smt", "c.smt2"]) == 0
    true, false = json.loads(capsys.readouterr().out)
    assert true["proved"] and true["proof"]["unneeded"] == ["b > a"]
    assert (false["status"], false["failed"]) == ("refuted", ["turing"])
    assert set(answers(here / "c.smt2")) == {"sat", "unsat"}
    check(schnakenberg, SPACE, "turing", RANGES, smt="t.smt2")
    assert set(answers(here / "t.smt2")) == {"unsat"}
    assert execute([*command, "--no-prove"]) == 0
    assert not json.loads(capsys.readouterr().out)[0]["proved"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget must be greater"),
        ({"smt": "proof.txt"}, r"end in \.smt2"),
        ({"unneeded": True, "prove": False}, "Only a proof"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(rd.Error, match=message):
        rd.check_claim("allee", [], "turing", **options)


@slow
def test_the_sign_of_a_determinant_fails_where_it_is_zero():
    claim = rd.load_claims("allee-4.2.1-corrected")[1]
    result = check(
        "allee", "q < b*alpha", claim.conclude[0].text, claim.ranges, define=claim.definitions
    )
    (case,) = (example.case for example in result.counterexamples)
    assert abs(case.conclusions[0].comparisons[0].left) < 1e-40

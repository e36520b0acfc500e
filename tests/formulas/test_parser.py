import math
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.formulas.derivative import differentiate, magnitude
from rdpatterns.formulas.expression import FUNCTIONS, evaluate
from rdpatterns.formulas.parser import parse
from rdpatterns.formulas.symbolic import to_sympy

VALUES = {"u": 0.7, "v": 1.9, "alpha": 2.0, "beta": 3.0, "d1": 5.0, "lambda": 7.0, "I": 11.0}
u, v = 0.7, 1.9


def value(text, values=VALUES):
    return float(evaluate([parse(text, values)], values)[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-u^2", -(u**2)),
        ("-u**2", -(u**2)),
        ("-u²", -(u**2)),
        ("u⁻¹", 1 / u),
        ("2^3^2", 512),
        ("u^-2*v", v / u**2),
        ("u/v/2", u / v / 2),
        ("u/v*2", 2 * u / v),
        ("α·u − β×u", -u),
        ("“α\u00a0u ÷ d₁”", 2 * u / 5),
        ("λ*I", 77),
        ("2u", 2 * u),
        ("u(1 - u)", u * (1 - u)),
        ("uv", u * v),
        ("uv^2", u * v**2),
        ("u²v", u**2 * v),
        ("u^2 v", u**2 * v),
        ("αuv", 2 * u * v),
        ("2[u + 1]{v}", 2 * (u + 1) * v),
        ("usin(πv)", u * math.sin(math.pi * v)),
        ("e^(-u)", math.exp(-u)),
        ("√u + 1e−3", math.sqrt(u) + 0.001),
        ("min(u, v, 0.2) + max(u, v) + abs(-u)", 0.2 + v + u),
        ("heaviside(u - v) + 2*heaviside(v - u) + heaviside(0)", 2.5),
        ("ln(v) + sech(u) + atan(u)", math.log(v) + 1 / math.cosh(u) + math.atan(u)),
        ("(0 < u < 1 and not v < 1) + 2*(u > 1 or v <= 1)", 1),
        ("0,35", 0.35),
        ("+".join(["u"] * 3000), 3000 * u),
    ],
    ids=lambda x: str(x)[:30],
)
def test_reads_what_people_type(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/2u", "two readings"),
        ("1/uv", "two readings"),
        ("u/v(1 + u)", "two readings"),
        ("u^2v", "two readings"),
        ("u 2", "operator is missing"),
        ("alpah*u", "Did you mean 'alpha'"),
        ("e*u", "Unknown name 'e'"),
        ("sin u", "is a function"),
        ("exp(u, v)", "one argument"),
        ("(u + 1", "never closed"),
        ("u + 1)", "Unexpected '\\)'"),
        ("", "ends where"),
        ("0,35*u", "decimals with a point"),
        ("1,500", "decimals or thousands"),
        ('__import__("os")', "Unknown name"),
        ("u.real", "Unexpected '.'"),
        ("9^9^9^9", "limit of 1.8e308"),
        ("1e999", "limit of 1.8e308"),
        ("u + 1/0", "no finite value"),
        ("(" * 9000 + "u" + ")" * 9000, "limit of 40"),
        ("(" * 10_000 + "u" + ")" * 10_000, "limit is 20,000"),
        ("-" * 5000 + "u", "limit of 40"),
        ("u" + "/u" * 2000, "limit of 200"),
    ],
    ids=lambda x: x[:20],
)
def test_mistakes_name_the_cause(text, message):
    with pytest.raises(rd.Error, match=message):
        value(text)


def test_a_word_with_two_readings_shows_both_and_the_spot():
    with pytest.raises(rd.Error, match="more than one reading") as caught:
        parse("1 + abc", ["a", "ab", "bc", "c"])
    assert "a*bc" in str(caught.value) and "ab*c" in str(caught.value)
    assert str(caught.value).endswith("1 + abc\n        ^")


def _combine(children):
    binary = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}

    def join(op, a, b):
        with np.errstate(all="ignore"):
            return f"({a[0]}) {op} ({b[0]})", binary[op](a[1], b[1]), a[2] and b[2] and _tame(a, b)

    def call(name, a):
        with np.errstate(all="ignore"):
            return f"{name}({a[0]})", getattr(np, name)(a[1]), a[2] and _tame(a)

    calls = st.builds(call, st.sampled_from(["exp", "sin", "tanh", "sqrt", "log"]), children)
    return st.builds(join, st.sampled_from(list(binary)), children, children) | calls


def _tame(*items):
    return all(1e-3 < abs(item[1]) < 1e3 for item in items)


LEAVES = st.sampled_from([("u", u, True), ("v", v, True), ("2", 2.0, True), (".25", 0.25, True)])
FORMULAS = st.recursive(LEAVES, _combine, max_leaves=8)


@given(FORMULAS)
def test_agrees_with_direct_evaluation(formula):
    text, expected, tame = formula
    assume(tame and np.isfinite(expected))
    tree = parse(text, VALUES)
    assert value(text) == pytest.approx(expected, rel=1e-9)
    assert not evaluate([magnitude(tree)], VALUES)[0] < abs(expected) * (1 - 1e-9)
    assert pickle.loads(pickle.dumps(tree)) is tree


@settings(max_examples=60)
@given(FORMULAS)
def test_derivatives_agree_with_sympy(formula):
    assume(formula[2] and _tame(formula))
    tree = parse(formula[0], VALUES)
    exact = complex(sympy.diff(to_sympy([tree])[0], "u").evalf(subs={"u": u, "v": v}))
    assume(not exact.imag)
    assert evaluate([differentiate(tree, "u")], VALUES)[0] == pytest.approx(exact.real, 1e-8, 1e-9)


@pytest.mark.parametrize(
    "text",
    [f"{f}(u*u + {1.2 if f == 'arccosh' else 0.1})" for f in FUNCTIONS]
    + ["min(u, v)*max(u, v)", "atan2(u, u*v + 1)", "mod(5*u, u + 1)", "u^u", "heaviside(u)*u"],
)
def test_every_function_has_the_right_slope(text):
    slope = (value(text, {"u": u + 1e-6, "v": v}) - value(text, {"u": u - 1e-6, "v": v})) / 2e-6
    exact = evaluate([differentiate(parse(text, VALUES), "u")], VALUES)[0]
    assert exact == pytest.approx(slope, rel=1e-7)


PIECES = st.sampled_from(
    [*"uv12.e+-*/^()[],<=²⁻√π½_ \n'\"", "sin", "min", "and", "not", "**", "alpha"]
)


@settings(max_examples=1500)
@given(st.text(max_size=20) | st.lists(PIECES, max_size=12).map("".join))
def test_any_text_gives_a_tree_or_our_error(text):
    try:
        tree = parse(text, VALUES)
    except rd.Error as error:
        assert str(error)
    else:
        assert np.isreal(evaluate([tree], VALUES)[0])

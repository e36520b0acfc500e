"""Random systems, typed in several notations, against SymPy's derivatives of smooth fields."""

import functools
import math

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.formulas import expression as ex
from rdpatterns.formulas.parser import parse
from rdpatterns.formulas.pde.symbols import linearised
from rdpatterns.formulas.symbolic import to_sympy
from rdpatterns.formulas.text import to_text
from rdpatterns.model.equations.system import from_equations
from rdpatterns.model.transport import on_axis

AXES = X, Y = sympy.symbols("x y", real=True)
VALUES = {"a": 0.5, "beta": 2.0}
# Polynomials keep SymPy quick, and have all the derivatives that two operators need.
U, V = 1 + X**4 * Y / 4 + X * Y + Y**4, 2 - X * Y**4 / 2 + X**2 + Y + X**4
POINT = {X: 0.7, Y: -0.4}


def at(expression):
    return complex(sympy.sympify(expression).xreplace(POINT).evalf())


def flow(a, e, axes=AXES):
    return sum(sympy.diff(a * sympy.diff(e, axis), axis) for axis in axes)


def dot(e, f):
    return sum(sympy.diff(e, axis) * sympy.diff(f, axis) for axis in AXES)


def meaning(tree, fields):
    """A lowered tree in SymPy."""

    def rule(node, args):
        match node.op:
            case "name":
                return {**VALUES, "x": X, "y": Y, **fields}[node.value]
            case "flow":
                return flow(*args, AXES if node.value is None else [AXES[node.value]])
            case "partial":
                return sympy.diff(args[0], AXES[node.value])
            case "dot":
                return dot(*args)
        keys = [f"_{i}" for i in range(len(args))]
        plain = ex.rebuild(node, list(map(ex.name, keys)))
        return to_sympy([plain], dict(zip(keys, args, strict=True)))[0]

    return sympy.sympify(ex.fold([tree], rule)[0])


#: Three spellings of each operation, and what it means.
POINTWISE = [
    (("({0} + {1})", "[{0}+{1}]", "({1} + {0})"), lambda e, f: e + f),
    (("({0} - {1})", "({0} − {1})", "(-{1} + {0})"), lambda e, f: e - f),
    (("({0}*{1})", "({0}·{1})", "({0} × {1})"), lambda e, f: e * f),
    (("({0}^2)", "({0}²)", "({0}**2)"), lambda e, _: e**2),
    (("({0}/beta)", "({0}/β)", "({0} ÷ β)"), lambda e, _: e / 2),
]
OPERATORS = [
    (("laplace({0})", "(Δ{0})", "(∇^2{0})"), lambda e, _: flow(1, e)),
    (("dx({0})", "(∂({0})/∂x)", "({0})_x"), lambda e, _: sympy.diff(e, X)),
    (("dy(dx({0}))", "(∂²({0})/∂x∂y)", "(∂_xy {0})"), lambda e, _: sympy.diff(e, X, Y)),
    (("div({1}*grad({0}))", "(∇·[{1} ∇{0}])", "(∇·{1} ∇{0})"), lambda e, f: flow(f, e)),
    (
        ("dy({1}*dy({0}))", "(∂/∂y({1}*∂({0})/∂y))", "({1}*({0})_y)_{{y}}"),
        lambda e, f: flow(f, e, [Y]),
    ),
    (("dot(grad({0}), grad({1}))", "(∇{0}·∇{1})", "(grad({0})*grad({1}))"), dot),
    (
        ("div(({0}, {1}))", "(∇·({0}, {1}))", "(∂x {0} + ∂y {1})"),
        lambda e, f: sympy.diff(e, X) + sympy.diff(f, Y),
    ),
    (
        ("(a*{0} + lap({0}))", "((a + Δ){0})", "((∇² + a)*{0})"),
        lambda e, _: e / 2 + flow(1, e),
    ),
    (
        ("dot((a, {1}), grad({0}))", "(((a, {1})·∇){0})", "((a, {1})·∇{0})"),
        lambda e, f: sympy.diff(e, X) / 2 + f * sympy.diff(e, Y),
    ),
]


def _joined(operation, first, second):
    spellings, build = operation
    texts = [form.format(first[0][i], second[0][i]) for i, form in enumerate(spellings)]
    return texts, lambda u, v: build(first[1](u, v), second[1](u, v))


def _over(operations, children):
    return st.builds(_joined, st.sampled_from(operations), children, children)


def _terms(*more):
    leaves = [("u", lambda u, v: u), ("v", lambda u, v: v), ("a", lambda u, v: sympy.S.Half), *more]
    leaves = st.sampled_from([([text] * 3, build) for text, build in leaves])
    local = leaves | _over(POINTWISE, leaves)
    once = _over(OPERATORS, local)
    return once | _over(POINTWISE[:3], once | local) | _over(OPERATORS, once | leaves)


TERMS = _terms(("x", lambda u, v: X))
RATES = ("u_t", "∂u/∂t", "∂ₜu")


def sides(text):
    return from_equations(text, VALUES).equations.sides


@settings(max_examples=80)
@given(TERMS)
def test_every_notation_gives_sympys_derivatives(term):
    expected = at(term[1](U, V))
    trees = {sides(f"{rate} = {e}; v_t = 0")["u"] for rate, e in zip(RATES, term[0], strict=True)}
    for tree in trees:
        assert at(meaning(tree, {"u": U, "v": V})) == pytest.approx(expected, 1e-9, 1e-9)


@settings(max_examples=30)
@given(TERMS, TERMS)
def test_rates_are_solved_for(left, right):
    found = sides(f"β(1 + v²)u_t + {left[0][1]} = w + v_t\nv_t = a*u\nw = {right[0][0]}")
    expected = (right[1](U, V) + U / 2 - left[1](U, V)) / (2 + 2 * V**2)
    assert at(meaning(found["u"], {"u": U, "v": V})) == pytest.approx(at(expected), 1e-9, 1e-9)


@settings(max_examples=40)
@given(_terms(("i", lambda u, v: sympy.I), ("conj(u)", lambda u, v: sympy.conjugate(u))))
def test_complex_fields_are_split_into_their_parts(term):
    found = sides(f"u_t = i*|u|²u + {term[0][0]}; v_t = 0")
    fields, u = {"u_real": U, "u_imag": X * V, "v": V}, U + sympy.I * X * V
    real, imaginary = (at(meaning(found[name], fields)) for name in ("u_real", "u_imag"))
    expected = at(term[1](u, V)) + 1j * abs(at(u)) ** 2 * at(u)
    assert real + 1j * imaginary == pytest.approx(expected, 1e-9, 1e-9)


@settings(max_examples=40)
@given(_terms())
def test_the_symbol_is_the_answer_to_a_small_wave(term):
    k, size, state = (2, 3), sympy.Symbol("size"), {"u": 0.8, "v": 1.3}
    wave = sympy.exp(k[0] * X + k[1] * Y)  # a real exponential, so i k is k
    exact = sympy.diff(term[1](0.8 + size * wave, 1.3 + 2 * size * wave), size).subs(size, 0)
    total = 0
    form = linearised(sides(f"u_t = {term[0][0]}; v_t = 0")["u"], ("u", "v"))
    for (action, j), coefficient in form.items():
        symbol = 13**action.laplacians * math.prod(map(pow, k, action.powers))
        total += (1, 2)[j] * symbol * at(meaning(coefficient, state))
    assert total == pytest.approx(at(exact / wave), 1e-9, 1e-9)


@settings(max_examples=50)
@given(TERMS, TERMS)
def test_the_recognised_parts_sum_to_the_typed_side(first, second):
    text = f"u_t = {first[0][1]} - {second[0][0]} + 9Δu - div(a*u*grad(K))\nv_t = 0"
    try:
        model = rd.Model(equations=text, parameters={**VALUES, "K": "x*y^2"}, dimensions=2)
    except rd.Error as error:
        assume("ill-posed" not in str(error))
        raise
    read, transport = functools.partial(meaning, fields={"u": U, "v": V}), model.transport
    general = transport.general
    total = read(general.local[0] + general.terms[0] if general else model.kinetics.reactions[0])
    for axis, along in enumerate(AXES):
        for entry, field in zip(transport.diffusion[0], (U, V), strict=True):
            total += flow(read(on_axis(entry, axis)), field, [along])
        if velocity := transport.advection[0]:
            total -= sympy.diff(read(velocity[axis]) * U, along)
    total -= sum(flow(read(chi) * U, read(target)) for chi, target in transport.taxis[0])
    expected = first[1](U, V) - second[1](U, V) + 9 * flow(1, U) - flow(U / 2, X * Y**2)
    assert at(total) == pytest.approx(at(expected), 1e-9, 1e-9)


def _nodes(children):
    def node(ops, *args):
        return st.builds(ex.call, st.sampled_from(ops), *args)

    binary = ["add", "mul", "div", "pow", "minimum", "mod", "arctan2", "<", ">=", "!="]
    truths = node(["<", "=="], children, children)
    return (
        node(["neg", "sin", "heaviside"], children)
        | node(binary, children, children)
        | node(["add", "mul"], children, children, children)
        | node(["and", "or"], truths, truths | node(["not"], truths))
    )


LEAVES = [ex.name("a"), ex.name("beta"), ex.PI, *map(ex.number, (3, -2, -0.25, 1e-7))]


@settings(max_examples=200)
@given(st.recursive(st.sampled_from(LEAVES), _nodes, max_leaves=10))
def test_a_tree_reads_back_from_its_text(tree):
    values = ex.evaluate(ex.walk((tree,)), VALUES)
    assume(np.isfinite(values).all())
    (again,) = ex.evaluate([parse(to_text(tree), VALUES)], VALUES)
    assert again == pytest.approx(values[-1], rel=1e-12)


@pytest.mark.parametrize(
    "text", ["a + (-2*(a + a))", "a + (-a/beta)", "a - (-a*beta)", "a - 2*a", "a - 2 - a^2"]
)
def test_a_sign_stays_with_its_factor_in_the_text(text):
    assert to_text(parse(text, VALUES)) == text


def lap(e):
    return flow(1, e)


A, M, WAVE = sympy.S.Half, 2, U + sympy.I * V
PRINTED = {
    "Keller-Segel": (
        "∂u/∂t = ∇·(a∇u − βu∇v) + u(1 − u),\n∂v/∂t = Δv + u − av.",
        lambda u, v: [A * lap(u) - M * flow(u, v) + u * (1 - u), lap(v) + u - A * v],
    ),
    "KPZ": (
        "∂u/∂t = β∇²u + (a/2)(∇u)² + √(2a) noise",
        lambda u, _: [M * lap(u) + A / 2 * dot(u, u)],
    ),
    "porous medium": ("∂ₜu = Δu^β", lambda u, _: [lap(u**M)]),
    "SKT": (
        "u_t = Δ[(1 + au + βv)u] + u(1 − u − av)\nv_t = Δ[(a + v)v] + v(β − u − v)",
        lambda u, v: [
            lap((1 + A * u + M * v) * u) + u * (1 - u - A * v),
            lap((A + v) * v) + v * (M - u - v),
        ],
    ),
    "Gray-Scott": (
        "∂u/∂t = β∇²u − uv² + a(1 − u)\n∂v/∂t = ∇²v + uv² − (a + β)v",
        lambda u, v: [M * lap(u) - u * v**2 + A * (1 - u), lap(v) + u * v**2 - (A + M) * v],
    ),
    "FitzHugh-Nagumo": (
        "a ∂u/∂t = a²Δu + u − u³/3 − v\n∂v/∂t = u + a − βv",
        lambda u, v: [A * lap(u) + (u - u**3 / 3 - v) / A, u + A - M * v],
    ),
    "Lugiato-Lefever": (
        "∂ψ/∂t = −(1 + ia)ψ + i|ψ|²ψ − i(β/2)∂²ψ/∂x² + 1",
        lambda u, v: sympy.expand(
            (-1 + sympy.I * (u**2 + v**2 - A)) * WAVE - sympy.I * M / 2 * WAVE.diff(X, 2) + 1
        ).as_real_imag(),
    ),
    "phase-field crystal": (
        "∂u/∂t = ∇²{[−a + (β² + ∇²)²]u + u³}",
        lambda u, _: [lap((M**4 - A) * u + 2 * M**2 * lap(u) + lap(lap(u)) + u**3)],
    ),
    "Klausmeier": (
        "∂u/∂t = a − u − uv² + β ∂u/∂x\n∂v/∂t = uv² − av + (∂²/∂x² + ∂²/∂y²)v",
        lambda u, v: [A - u - u * v**2 + M * u.diff(X), u * v**2 - A * v + lap(v)],
    ),
}


@pytest.mark.parametrize(("text", "rates"), PRINTED.values(), ids=PRINTED)
def test_systems_as_papers_print_them(text, rates):
    sides = from_equations(text, VALUES).equations.sides
    fields = dict(zip(sides, (U, V), strict=False))
    found = [at(meaning(tree, fields)) for tree in sides.values()]
    assert found == pytest.approx([at(rate) for rate in rates(U, V)], rel=1e-12)


def test_the_delayed_logistic_equation():
    model = rd.Model(equations="∂u/∂t = Δu + au[1 − delay(u, β)/3]", parameters=VALUES)
    assert model.transport.general.delays == (ex.name("beta"),)
    assert model.kinetics.rates([2], model.parameters) == pytest.approx([1 / 3])

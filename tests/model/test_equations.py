"""Systems as papers write them, and the mistakes that come with pasting them."""

import pickle
import time
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.model.assignments import assign

VALUES = {"a": 0.5, "b": 2, "D": 3, "chi": 4, "tau": 0.2}


def model(text, **parameters):
    return rd.Model(equations=text, parameters={**VALUES, **parameters})


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("∂u/∂t = au − (1 + ∇²)²u − u³", "u_t = a*u - (1 + Δ)^2*u - u^3"),
        ("u_t + uu_x + u_xx + u_xxxx = 0", "u_t = -u*dx(u) - dx(dx(u)) - u_xxxx"),
        ("uₜ + uuₓ = Duₓₓ", "u_t + u*u_x = D*u_xx"),
        ("u_t = ∇^2u + ½||∇u||²", "u_t = Δu + (1/2)*dot(grad(u), grad(u))"),
        ("h_t + (h³h_xxx)_x = 0", "h_t + dx(h^3*dx(dx(dx(h)))) = 0"),
        ("u_t = (u^b)_xx - χ(uv_x)_x; v_t = 0", "u_t = dx(dx(u^b)) - chi*dx(u*v_x); v_t = 0"),
        ("u_t = -∇·(-D)∇u - ∇a·∇u", "u_t = -div(-D*grad(u))"),
        ("u_t = ∇·(M(u)∇u)\nM = 1 + u", "u_t = div((1 + u)*grad(u))"),
        ("u_t = Δu + K(x)u\nK = 1 + x", "u_t = Δu + (1 + x)*u"),
        ("u_t + f(u)_x = 0\nf(s) = s²", "u_t + dx(u^2) = 0"),
        ("u_t = f(u, v), v_t = f(v, u)\nf(u, v) = a - u/v", "u_t = a - u/v; v_t = a - v/u"),
        ("u_t = f(delay(u, τ)); f(x) = x/(1 + x)", "u_t = delay(u/(1 + u), tau)"),
        ("iψ_t + ψ_xx + 2|ψ|²ψ = 0", "i*psi_t + psi_xx + 2*abs(psi)^2*psi = 0"),
        ("Du_t = Δu", "D*u_t = Δu"),
        ("𝜕𝑢/𝜕𝑡 = 𝐷𝛥𝑢", "u_t = D*Δu"),
        ("u_t = |u||v|; v_t = 0", "u_t = abs(u)*abs(v); v_t = 0"),
        ("u_t =\n Δu + # spread\n u(1\n - u)\n - a.", "u_t = Δu + u*(1 - u) - a"),
        ("u_t + u\n + u_x = 0", "u_t + u + u_x = 0"),
        ("u_t = -v_x*u_x - v_y*u_y; v_x = y; v_y = x", "u_t = -y*u_x - x*u_y"),
        ("u_t = -(uc_x)_x\nc_xx = c - u", "u_t = -dx(u*dx(c)); 0 = (c - u) - c_xx"),
        ("c_t = ∇·(D∇μ)\nμ = c³ − c − aΔc", "c_t = div(D*grad(c^3 - c - a*Δc))"),
        ("u_t = -∇·J\nJ = -D∇u + (a, 0)u", "u_t = -div(-D*grad(u) + (a*u, 0))"),
        ("du/dt = d/dx(u²) + a d²u/dx²", "u_t = dx(u^2) + a*u_xx"),
        ("u_t = -L[u]; L = (1 + Δ)²", "u_t = -((1 + Δ)^2*u)"),
        ("Δu + max(0,1 - u) = u_t", "u_t = Δu + max(0, 1 - u)"),
        ("x' = y; dy/dt = -x", "x_t = y; y_t = -x"),
    ],
)
def test_pasted_systems_read_as_their_plain_form(pasted, plain):
    assert model(pasted) == model(plain)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("u_t = DΔu + u(1 - u)", {"reactions": {"u": "u(1 - u)"}, "diffusion": {"u": "D"}}),
        ("u_t - DΔu = u - u^3", {"reactions": {"u": "u - u^3"}, "diffusion": {"u": "D"}}),
        (
            "u_t = a - u + u²v + Δu\nv_t = b - u²v + DΔv",
            {"reactions": {"u": "a - u + u²v", "v": "b - u²v"}, "diffusion": {"u": 1, "v": "D"}},
        ),
        ("u_t = ∇·((1 + u)∇u)", {"reactions": {"u": 0}, "diffusion": {"u": "1 + u"}}),
        ("u_t = a*u_xx + b*u_yy", {"reactions": {"u": 0}, "diffusion": {"u": ["a", "b"]}}),
        ("u_t = -a*u_x - b*u_y", {"reactions": {"u": 0}, "advection": {"u": ["a", "b"]}}),
        ("u_t = u + a*u*noise", {"reactions": {"u": "u"}, "noise": {"u": "a*u"}}),
        (
            "u_t = -∇·(χu∇v); v_t = u",
            {"reactions": {"u": 0, "v": "u"}, "taxis": {"u": {"v": "chi"}}},
        ),
    ],
)
def test_what_could_be_typed_in_parts_is_the_same_model(text, parts):
    assert model(text) == rd.Model(**parts, parameters=VALUES)


@pytest.mark.parametrize(
    "name", ["mean", "u_x", "dx", "div", "delay", "i", "Δ", "noise", "distance", "t", "x"]
)
def test_a_parameter_keeps_its_meaning(name):
    parts = rd.Model({"u": f"{name}*u - {name}"}, {"u": 1}, {name: 2})
    assert rd.Model(equations=f"u_t = ∇²u + {name}*u - {name}", parameters={name: 2}) == parts


@pytest.mark.parametrize(
    "ending",
    ["a*u*v/(b*v + 1)", "u (1 - u)", "u*(2)", "u * (2)", "u^(2)", "u ^ (2)", "sin(1)", "sin (1)"],
)
def test_a_closing_bracket_is_not_the_number_of_an_equation(ending):
    parts = rd.Model({"u": f"u - {ending}", "v": "u"}, {"u": 1}, VALUES)
    assert model(f"u_t = Δu + u - {ending}\nv_t = u") == parts


def test_the_unknown_of_a_constraint_may_be_called_z():
    assert model("u_t = z; 0 = Δz - z + u").algebraic == ("z",)


def test_a_parameter_that_hides_a_function_is_pointed_out():
    with pytest.warns(rd.Notice, match="read as a product"):
        assert model("u_t = mean(1 - u)", mean=2) == model("u_t = mean*(1 - u)", mean=2)


def test_a_parameter_delta_is_never_taken_for_the_laplacian():
    assert model("E_t = -iΔ*E + i∇²E", Δ=2) == model("E_t = -i*Delta*E + i*Δ(E)", Δ=2)
    for text in ("u_t = ∇²u - Δu", "u_t = Δ(u + u^2)"):
        with pytest.raises(rd.Error, match="both the Laplacian and"):
            model(text, Δ=2)


@pytest.mark.parametrize(
    ("text", "spot", "message"),
    [
        ("u_t = Δu + ∇u", "∇u", "This is a vector"),
        ("u_t = Δu + div(u)", "div", "takes a vector"),
        ("u_t = u(1 - u(t - τ))", "u(t", r"delay\(u, tau\)"),
        ("u_t = u(1 - u (t - τ))", "u (t", r"delay\(u, tau\)"),
        ("u_t = 1 - u(-τ + t)", "u(-", r"delay\(u, tau\)"),
        ("u_t = u(x + 1) - u", "u(x", "another place"),
        ("u_t = ∇·(D(u)∇u)", "D(u)", "is a constant"),
        ("u_t = f(u) + f(v); v_t = 0; f = u*v", "f(v)", "not defined with these"),
        ("u_t = f(u - 1); f = u^2", "f(u", "two readings"),
        ("u_t = du/dx^2", "du/", "order 1 above, and 2 below"),
        ("u_t = f(u, u); f(s) = s", "f(u", r"defined as f\(s\)"),
        ("u_t = f; f(s) = s", "u_t", "Give it its arguments"),
        ("A_t = aA* - i|A|²A", "* -", r"conj\(A\)"),
        ("u_t = 1 - K∗u; K = exp(-x^2)", "∗", "convolve"),
        ("u_t = Δu + u   (2.1)", "(2.1)", "number of an equation"),
        ("u_t = Δu + u (2a)", "(2a)", "number of an equation"),
        ("u_t = Δu + u/b  (2.1b)", "(2.1b)", "number of an equation"),
        ("u_t = Δu + u [2]", "[2]", "number of an equation"),
        ("u_t = Δu + u, (A.1)", ", (A", "number of an equation"),
        ("u_t = Δu + u. (1.2.3)", ". (1", "number of an equation"),
        ("u_t = c; 0 = u + c - c", "c - c", "singular.*Check"),
        ("u_t = c; 0 = (b - 2)c + u", "c + u", "singular.*Check"),
        ("u_t = c; 0 = c + d - u; 0 = 2c + 2d - u", "d - u", "singular.*repeat another"),
        ("u_t = (1 + Δ)*D*u", "Δ)", "constant next to it"),
        ("u_t = Δu(1 - u)", "u(1", "two readings"),
        ("u_t = D_x*u_xx", "D_x", "is a constant"),
        ("u_t = v''; v_t = 0", "v''", "prime has two readings"),
        ("u_t = uxx", "uxx", "Write u_xx"),
        ("u_t = u_rr", "u_rr", "radial"),
        ("u_t = u∘noise", "∘", "stratonovich"),
        ("u_t = 1 - ∫u dx", "∫", r"integral\(u\)"),
        (r"u_t = D \Delta u", "\\", "LaTeX"),
        ("u_t = -\tau*u", " au", "LaTeX"),
        ("u_t = Δu + \nu*u", " u*u", "LaTeX"),
        ("u_t = Δu; 0 = u - 1", "0 =", "has no unknown"),
        ("u_t = c; 0 = Δc + k*u - c", "k*u", "c, k are all unknown"),
        ("(b - 2)u_t = Δu", "(b", "coefficient of u_t is zero"),
        ("u_t - Δu_t = Δu", "u_t -", "cannot be solved"),
        ("u_t + |u_t∇u|² = 0", "u_t +", "cannot be solved"),
        ("A_t + conj(A_t) = iA", "A_t +", "cannot be solved"),
    ],
)
def test_a_mistake_shows_its_spot_and_its_fix(text, spot, message):
    with pytest.raises(rd.Error, match=message) as caught:
        model(text)
    *_, line, mark = str(caught.value).split("\n")
    assert line[len(mark) - 1 :].startswith(spot)


def _sum(term, count):
    return " + ".join(term.format(n + 1) for n in range(count))


def _doubling(step, first="u", count=60):
    lines = [f"w{n + 1} = {step.replace('w', f'w{n}')}" for n in range(count)]
    return "\n".join([f"u_t = w{count}", f"w0 = {first}", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u_t = u - Δu", "ill-posed"),
        ("u_t = Δ²u", "must be negative"),
        ("u_t = -u_xxxx + u_yyyy", "ill-posed"),
        ("u_t = c; 0 = c - c + u", "singular"),
        ("u_t = c; 0 = (b - 2)c + u", "singular"),
        ("u_t = c; 0 = c + d - u; 0 = 2c + 2d - u", "singular"),
        ("u_t = delay(K*u, 1)", "past of 'K'"),
        (_doubling("w*w + w"), "limit"),
        (_doubling("w + w", "Δu"), "limit"),
        (_doubling("w + w", "Δ"), "limit"),
        (_doubling("w + u*w", "(u, 0)"), "limit"),
        (
            "u_t = f30(u); f0(s) = s*s + s;"
            + ";".join(f"f{n + 1}(s) = f{n}(f{n}(s))" for n in range(30)),
            "limit",
        ),
        ("u_t = i*u" + "*u" * 60, "limit"),
        ("u_t = v; 0 = Δv - u" + " v" * 3000, "limit"),
        (f"u_t = {_sum('({}J)·J', 500)}; J = {_sum('∇(u + {})', 40)}", "limit"),
        (f"u_t = convolve({_sum('(sin({}*distance) > 0)', 400)}, u)", "limit"),
        ("u_t = 0; 0 = p^2 + q^2" + f"; 0 = {_sum('c{}^2', 20)}" * 21, "singular"),
        ("u_t = " + "(" * 8 + "i + u" + ")^16" * 8, "limit"),
        ("u_t = " + "(" * 8 + "1 + Δ" + ")^6" * 8 + " u", "limit"),
        (
            "u_t = c0;"
            + ";".join(f"0 = c{n} - c{n + 1}*c{n + 1}" for n in range(40))
            + ";0 = c40 - u",
            "limit",
        ),
        (";".join(f"u{n}_t = u{n + 1}_t*u{n + 1}_t" for n in range(40)) + ";u40_t = u0", "limit"),
        ("u_t = " + "+".join(f"convolve(exp(-{n}*distance), u)" for n in range(1, 99)), "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_system_without_sense_or_end_is_refused_at_once(text, message):
    start = time.process_time()
    with pytest.raises(rd.Error, match=message):
        model(text, K=[1, 2])
    assert time.process_time() - start < 3


PIECES = st.sampled_from(
    [
        *"uvcaixΔ∇∂·²()|,;=+-*/^_'½ \n02",
        *("u_t", "v_tt", "_x", "\n0 = ", "\nf(u) = ", "f(", "∇·", "/∂x", "(1 + Δ)", "(u, v)"),
        *("div(", "dot(", "mean(", "delay(", "convolve(", "re(", "distance", "noise"),
    ]
)


@settings(max_examples=400)
@given(st.sampled_from(["", "u_t = ", "v_t = u; u_t = Δu + "]), st.lists(PIECES, max_size=9))
def test_any_text_gives_a_model_or_our_error(start, pieces):
    try:
        found = model(start + "".join(pieces))
    except rd.Error as error:
        assert str(error)
    else:
        assert found.latex().count("&=") == len(found.typed)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u_t = -(1 + Δ)²u", r"\partial_t u &= -{\left(1 + \Delta\right)}^{2} u"),
        ("u_tt + u*u_xxx = 0", r"\partial_t^{2} u + u\,\partial_x^{3} u &= 0"),
        ("u_t = -∇·J; J = -∇u", r"-\nabla\cdot J \\ J &= -\nabla u"),
        ("u_t = w·∇u; w = (1, y)", r"w \cdot \nabla u \\ w &= \left(1, y\right)"),
        ("u_t = Δu*u + Δ(u*u)", r"\left(\Delta u\right)\,u + \Delta \left(u\,u\right)"),
        ("u_t = u_x² + |∇u|²", r"{\left(\partial_x u\right)}^{2} + {\left|\nabla u\right|}^{2}"),
        ("u_t = c; 0 = Δc - mean(u)", r"0 &= \Delta c - \left\langle u \right\rangle"),
        ("u_t = delay(u, τ + 1)", r"u\left(t - \left(\tau + 1\right)\right)"),
        ("u_t = u*integral(u)", r"u\,\int_\Omega u\,\mathrm{d}\mathbf{x}"),
        ("u_t = convolve(exp(-distance), u)", r"\mathbf{x}\right|\right) \ast u"),
        ("A_t = i*conj(A)", r"\mathrm{i}\,\overline{A}"),
        ("u_t = f(u); f(s) = a*(-s*s)", r"f\left(s\right) &= a\,\left(-s\,s\right)"),
    ],
)
def test_latex_shows_what_was_typed_and_the_report_can_draw_it(text, expected):
    from rdpatterns.plot.report import _model

    assert expected in (found := model(text))._repr_latex_()
    assert _model(found).count('class="formula"') == len(found.typed)


def test_latex_shows_all_noise_and_its_sense():
    text, noise = "u_t = noise*u\nv_t = u\n2w_t = u", {"v": "1 + v", "w": "w"}
    latex = rd.Model(equations=text, noise=noise, calculus="stratonovich").latex()
    assert r"&= u \circ \xi_{u}" in latex and r"u + \left(1 + v\right) \circ \xi_{v}" in latex
    assert r"\mathrm{noise\ in}\ \partial_t w &= w \circ \xi_{w}" in latex
    assert r"u\,\circ \xi" in rd.Model({"u": 0}, noise={"u": "u"}, calculus="stratonovich").latex()


def test_equations_survive_files_and_pickles(here):
    text = 'u_t = Δu - ∇·(χu∇c)  # """taxis""" \\ \n+ u*noise\n\n0 = Δc + u - c'
    first = model(text).replace(calculus="stratonovich", dimensions=2)
    (here / "m.toml").write_text(first.to_toml(), "utf-8")
    assert "\n0 = Δc + u - c\n" in first.to_toml() and "\n  0 = Δc + u - c\n" in repr(first)
    for again in (rd.Model.from_file("m.toml"), pickle.loads(pickle.dumps(first))):
        assert again == first and again.to_toml() == first.to_toml()
    assert tomllib.loads(assign(first, "chi", "7").to_toml())["parameters"]["chi"] == "7"


def test_diffusivities_can_be_set_and_freed():
    first = model("u_t = Δu + g*K*u\nv_t = DΔv - v", g="2*a", K="1 + x")
    assert first.freeing("diffusion.v") == (first, "D")
    assert first.in_parts() == first
    freed, name = first.freeing("diffusion.u")
    assert freed.with_parameters(**{name: 5}).diffusivities.tolist() == [5, 3]
    changed = assign(first, "diffusion.u", "5").with_parameters(g=7, K=2)
    assert changed.diffusivities.tolist() == [5, 3]
    assert changed.kinetics.rates([1, 1], changed.parameters).tolist() == [14, -1]


def test_parts_are_refused_where_they_would_change_the_model():
    with pytest.raises(rd.Error, match="beyond the second"):
        model("u_t = -Δ²u").with_diffusion(u=1)
    with pytest.raises(rd.Error, match="dimensions = 1"):
        model("u_t = Δu + u_x").with_diffusion(u=2)
    assert model("u_t = u_xx").in_space(2).in_parts().diffusion == {"u": [1, 0]}

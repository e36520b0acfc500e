"""The dispersion relation beyond a diffusion matrix, against closed forms and dense scans."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j1, lambertw

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")

SWIFT = "u_t = r*u - (1 + Δ)^2 u - u^3"
SLOPE = "w_t = a - w - w*n^2 + 182.5*w_x\nn_t = w*n^2 - 0.45*n + Δn"
CHEMOTAXIS = "u_t = Δu - chi*div(u*grad(c)) + u*(1 - u)\n0 = Δc + u - "
HUTCHINSON = "u_t = Δu - a*delay(u, 1)*(1 + u)"
FISHER = "u_t = D*Δu + u*(1 - convolve(distance < 0.5, u))"


def relation(equations, at=None, box=None, **parameters):
    return rd.dispersion(rd.Model(equations=equations, parameters=parameters), at, box)


def close(value, wanted, rtol=1e-10):
    return np.shape(value) == np.shape(wanted) and np.allclose(value, wanted, rtol, 0)


@pytest.mark.parametrize("r", [0.25, 1e-8])
def test_swift_hohenberg(r):
    found = relation(SWIFT, r=r)
    assert found.verdict == "turing"
    assert close(found.bands, [(1 - r**0.5, 1 + r**0.5)], 1e-9)
    assert close(found.turing_bands, found.bands)
    assert close(found.fastest_k2, 1, 1e-8)
    assert found.max_growth == pytest.approx(r, abs=1e-15)
    assert found.wave_speed == 0
    assert relation(SWIFT, r=-r).verdict == "stable"


@pytest.mark.parametrize("equations", ["u_t = Δ(u^3 - u - Δu)", "u_t = -Δu - Δ(Δu) - u*u_x"])
def test_a_conserved_field_is_taken_at_zero(equations):
    with pytest.warns(rd.Notice, match="Any uniform level of u"):
        found = relation(equations, box=rd.Box(10))
    assert close(found.bands, [(0, 1)])
    assert close([found.fastest_k2, found.max_growth], [0.5, 0.25], 1e-9)
    assert found.modes == [(2,), (3,), (1,)]


def test_a_constrained_field_may_be_left_out_of_at():
    found = relation("u_t = Δm\n0 = m - (u^3 - u - Δu)", {"u": 0.2})
    assert found.equilibrium.state == pytest.approx({"u": 0.2, "m": -0.192})
    assert close(found.bands, [(0, 0.88)])


def test_sixth_order_in_any_units():
    for length, time in ((1, 1), (1e6, 1e-6), (1e-6, 1e6)):
        found = relation(
            "u_t = (-0.1*u + L^2*Δu + 2.4*L^4*Δ(Δu) + L^6*Δ(Δ(Δu)) - u^3)/T", L=length, T=time
        )
        edges = np.sort(np.roots([-1, 2.4, -1, -0.1]))[1:]
        assert close(found.bands, [edges / length**2])
        assert close(found.fastest_k2, np.roots([-3, 4.8, -1]).max() / length**2, 1e-9)


def test_a_narrow_band_behind_a_slower_root():
    found = relation("u_t = 1e-9*u - (37.3 + Δ)^2 u/1391.29 - u^3\nv_t = -1e-7*v", {"u": 0, "v": 0})
    assert close(found.bands, [37.3 * (1 + np.array([-1, 1]) * 1e-9**0.5)], 1e-8)


def test_keller_segel():
    found = relation(CHEMOTAXIS + "c", chi=5)
    assert close(found.bands, [np.sort(np.roots([1, -3, 1]))])
    assert close(found.fastest_k2, 5**0.5 - 1, 1e-9)
    assert (found.equilibrium.kind, found.equilibrium.eigenvalues) == ("stable node", [-1])


def test_a_mean_sets_the_uniform_mode_apart():
    found = relation(CHEMOTAXIS + "mean(u)", box=rd.Box(10), chi=3)
    assert found.equilibrium.state == pytest.approx({"u": 1, "c": 0})
    assert close(found.growth_rate([0, 1e-14, 1]), [-1, 2, 1])
    assert (found.verdict, found.modes) == ("turing", [(1,), (2,), (3,), (4,)])


def test_an_integral_takes_the_volume_of_the_box():
    found = relation("u_t = Δu + u*(1 - integral(u))", box=rd.Box((2, 4)))
    assert found.equilibrium.state == pytest.approx({"u": 1 / 8})


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (CHEMOTAXIS.replace("chi*", "") + "(-2*c)", "constraint for c is singular"),
        ("u_t = Δu - u + c\n0 = (3 + Δ)^2 c - u", "constraint for c is singular"),
        ("u_t = Δ(u^3 - u) + u_xxx", "ill-posed"),
        ("u_t = Δdelay(u, 1) - u", "ill-posed"),
        ("u_t = v_x - u\nv_t = -u_x - v", "ill-posed"),
        ("u_t = c - u\n0 = 2*c - delay(c, 1) - u/2", "neutral type"),
    ],
)
def test_refusals(equations, words):
    with pytest.raises(rd.Error, match=words):
        relation(equations)


@pytest.mark.parametrize(
    "equations",
    ["u_tt = Δu", "A_t = i*ΔA", "u_t = -u_xxx - u_x", "u_tt = Δu - u + v\nv_tt = 3*Δv - 2*v + u"],
)
def test_pure_waves_are_neutral(equations):
    found = relation(equations)
    assert (found.verdict, found.bands, found.max_growth) == ("stable", [], 0)


def test_complex_ginzburg_landau():
    found = relation("A_t = (1 + 3*i)*A + (1 + 2*i)*ΔA - (1 - i)*abs(A)^2*A", {"A": 0})
    assert found.verdict == "hopf"
    assert close(found.roots(0.5), [0.5 + 2j, 0.5 - 2j])
    # Benjamin–Feir: in the frame of the uniform oscillation, 1 + bc < 0 opens a band at k = 0.
    found = relation("A_t = (1 - i)*A + (1 + 2*i)*ΔA - (1 - i)*abs(A)^2*A", {"A": 1})
    assert close(found.bands, [(0, 2 / 5)])


def test_drift_against_a_dense_scan():
    found = relation(SLOPE, box=rd.Box(100, boundary="periodic"), a=3)
    k = np.linspace(1e-3, 1, 20001)
    matrices = found.equilibrium.jacobian + np.c_[182.5j * k, -(k**2)][..., None] * np.eye(2)
    values = np.linalg.eigvals(matrices)
    lead = values[np.arange(len(k)), values.real.argmax(1)]
    best = lead.real.argmax()
    assert found.verdict == "wave"
    assert np.allclose(found.growth_rate(k**2), lead.real, 0, 1e-11)
    assert close(found.wave_speed, -lead[best].imag / k[best], 1e-4)
    assert found.to_dataset().attrs["wave_speed"] == found.wave_speed > 0
    assert sorted(found.modes) == [(5,), (6,), (7,), (8,)]
    assert relation(SLOPE, box=rd.Box(100), a=3).modes is None


def test_an_oblique_drift():
    along = relation(SLOPE, a=3)
    found = relation(SLOPE.replace("w_x", "(0.8*w_x - 0.6*w_y)"), a=3)
    assert close(found.direction, (0.8, -0.6), 1e-4)
    assert close(found.max_growth, along.max_growth, 1e-8)
    assert close(found.wave_speed, along.wave_speed, 1e-5)


@pytest.mark.parametrize(
    "box",
    [rd.Box("pi"), rd.Box(5, radial=2), rd.Box("pi", growth="1 + t"), rd.Box(9, mask="x < 5")],
)
def test_hutchinson(box):
    found, k2 = relation(HUTCHINSON, {"u": 0}, box, a=2.5), np.array([0, 0.3, 1, 9, 400])
    wanted = lambertw(-2.5 * np.exp(k2)) - k2
    assert close(found.growth_rate(k2), wanted.real)
    assert close(found.frequency(k2), wanted.imag)
    assert close(found.roots(1)[::2], lambertw(-2.5 * np.e, [0, 1, 2]) - 1)
    assert (found.verdict, found.equilibrium.kind) == ("hopf", "unstable focus")
    assert found.modes == (None if box.growth or box.mask else [(0,), (1,)])


def test_mackey_glass_with_small_diffusion():
    equations = "u_t = 1e-9*Δu + 0.2*delay(u, T)/(1 + delay(u, T)^10) - 0.1*u"
    model = rd.Model(equations=equations, parameters={"T": 17}, nonnegative=True)
    empty, full = equilibria = rd.equilibria(model)
    assert (empty.kind, full.kind) == ("unstable node", "unstable focus")
    assert close(full.eigenvalues[0], lambertw(-0.4 * 17 * np.exp(1.7)) / 17 - 0.1)
    assert equilibria.to_dataset().sizes["index"] == 2
    edge = brentq(
        lambda a: np.arccos(-a / 0.4) - 17 * (0.16 - a * a) ** 0.5, 0.1, 0.399, xtol=1e-15
    )
    assert close(rd.dispersion(model).bands, [(0, (edge - 0.1) / 1e-9)])


def test_a_delay_through_a_constraint():
    found = relation("u_t = -3*delay(c, 0.25)\n0 = Δc - c + delay(u, 0.5)")
    assert close(found.roots(2)[0], lambertw(-0.75) / 0.75)


def test_a_delay_with_drift_has_many_bands():
    found = relation("u_t = 0.01*Δu + 5*u_x - u - 2*delay(u, 3)")
    a = 5j * (k := np.linspace(0, 11, 40001)) - 0.01 * k**2 - 1
    branches = (a + lambertw(-6 * np.exp(-3 * a), n) / 3 for n in (-1, 0, 1))
    rates = np.max([roots.real for roots in branches], axis=0)
    assert close(np.ravel(found.bands)[1:], k[np.flatnonzero(np.diff(rates > 0))] ** 2, 1e-4)
    assert close(found.max_growth, rates.max(), 1e-6)


def test_every_lobe_of_a_top_hat():
    found, k = relation(FISHER, D=1e-6), np.linspace(1e-3, 200, 400001)
    rates = -1e-6 * k**2 - np.sinc(k / 2 / np.pi)
    assert close(np.ravel(found.bands), k[np.flatnonzero(np.diff(rates > 0))] ** 2, 2e-4)
    assert "act in 1D" in found.notes[0]
    assert any("too many ripples" in note for note in relation(FISHER, D=0).notes)


def test_a_kernel_takes_the_dimensions_of_the_box():
    found, k = relation(FISHER, box=rd.Box((3, 3)), D=1e-4), np.array([1, 10, 33])
    assert close(found.growth_rate(k**2), -1e-4 * k**2 - 4 * j1(k / 2) / k, 1e-9)
    assert not found.notes


def test_a_mexican_hat():
    hat = "(2*exp(-distance^2) - exp(-distance^2/4))/sqrt(pi)"
    found = relation(f"u_t = -u + tanh(g*convolve({hat}, u))", g=1.2)
    k2 = 4 * np.log(4) / 3

    def rate(k2):
        return 2.4 * (np.exp(-k2 / 4) - np.exp(-k2)) - 1

    assert close([found.fastest_k2, found.max_growth], [k2, rate(k2)], 1e-8)
    assert close(found.bands, [(brentq(rate, 0, k2), brentq(rate, k2, 9))], 1e-9)


def test_what_knows_only_diffusion_refuses_by_name():
    slope = rd.Model(equations=SLOPE, parameters={"a": 3})
    late = rd.Model(equations=HUTCHINSON, parameters={"a": 1})
    for model, name in ((slope, "advection"), (late, "a delay")):
        for refuses in (rd.turing_conditions, lambda m: rd.predict_pattern(m, method="amplitudes")):
            with pytest.raises(rd.Error, match=name):
                refuses(model)
        with pytest.raises(rd.Error, match=name):
            rd.amplitude_equations(model, "a", (1, 4))
    for refuses in (rd.phase_portrait, rd.limit_cycles):
        with pytest.raises(rd.Error, match="a delay"):
            refuses(late)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "parameters"),
    [
        (SWIFT, {"r": 0.2}),
        (SLOPE, {"a": 3}),
        (CHEMOTAXIS + "c", {"chi": 5}),
        (FISHER, {"D": 0.002}),
        ("u_t = Δu + 2*u*(1 - delay(u, 1))", {}),
    ],
)
def test_the_solver_agrees(equations, parameters):
    rates = rd.measure_growth(relation(equations, **parameters))
    assert np.allclose(rates.measured, rates.predicted, 0, 0.01 * max(map(abs, rates.predicted)))

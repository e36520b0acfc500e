"""Onsets, maps and claims beyond a diffusion matrix, against published values and closed forms."""

import numpy as np
import pytest

import rdpatterns as rd
from rdpatterns.cli import execute

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")

KLAUSMEIER = {"w": "a - w - w*n^2", "n": "w*n^2 - 0.45*n"}
SLOPE = "w_t = a - w - w*n^2 + 182.5*w_x\nn_t = w*n^2 - 0.45*n + Δn"
CHEMOTAXIS = "u_t = Δu - chi*div(u*grad(c)) + r*u*(1 - u)\n0 = Δc + u - "
LOGISTIC = "u_t = u_xx + a*u*(1 - delay(u, T))"


def positive(equations, **parameters):
    return rd.Model(equations=equations, parameters=parameters, nonnegative=True)


def signed(equations, **parameters):
    return rd.Model(equations=equations, parameters=parameters)


@pytest.mark.parametrize(
    "model",
    [
        positive(SLOPE, a=3),
        rd.Model(KLAUSMEIER, {"n": 1}, {"a": 3}, advection={"w": [-182.5]}, nonnegative=True),
    ],
)
def test_klausmeier_on_a_slope(model):
    (onset,) = rd.onsets(model, "a", (0.5, 5))
    assert (onset.kind, onset.unstable_side, onset.primary) == ("wave", "below", True)
    found = [onset.value, onset.k2**0.5, onset.wave_speed]
    assert found == pytest.approx([3.266884, 0.429369, 0.942847], abs=5e-7)


def test_klausmeier_on_flat_ground_by_both_paths():
    flat = positive(SLOPE.replace("182.5*w_x", "500*w_xx"), a=3)
    for model in (flat, positive(flat.equations + " - 1e-12*Δ(Δn)", a=3)):
        (onset,) = rd.onsets(model, "a", (2, 4))
        assert [onset.value, onset.k2**0.5] == pytest.approx([2.882998, 0.430093], abs=5e-7)


def test_hutchinson_mode_by_mode():
    model = signed("u_t = u_xx - a*delay(u, 1)*(1 + u)", a=1)
    found = rd.onsets(model, "a", (1.2, 3), box=rd.Box("pi"))
    assert [(o.kind, o.mode, o.primary) for o in found] == [
        ("hopf", (0,), True),
        ("wave", (1,), False),
    ]
    assert [o.value for o in found] == pytest.approx([np.pi / 2, 2.26182633], abs=5e-9)
    assert found.to_dataset().mode_number.values.tolist() == [[0], [1]]


def test_nonlocal_fisher():
    model = positive("u_t = D*Δu + u*(1 - convolve((distance < w/2)/w, u))", D=0.001, w=1)
    (onset,) = rd.onsets(model, "D", (0.001, 0.01))
    assert onset.value == pytest.approx(0.0029691238, abs=5e-11)
    assert onset.k2**0.5 == pytest.approx(2 * 4.07814976485, abs=5e-8)  # tan x = x/3
    (wide,) = rd.onsets(model, "w", (0.4, 0.8))
    assert wide.value == pytest.approx((0.001 / onset.value) ** 0.5, rel=1e-9)


def test_every_hopf_point_in_the_delay():
    found = rd.onsets(positive(LOGISTIC, a=1, T=1), "T", (0, 15))
    assert [o.value for o in found] == pytest.approx(np.pi * np.array([0.5, 2.5, 4.5]), rel=1e-10)
    assert [o.primary for o in found] == [True, False, False]
    with pytest.raises(rd.Error, match="0 or more"):
        rd.onsets(positive(LOGISTIC, a=1, T=1), "T", (-1, 1))


def test_two_delays():
    # With equal weights, λ = iω needs ω(T + 1) = π and ω = 2a cos(ω(T - 1)/2).
    model = positive("u_t = Δu + a*u*(2 - delay(u, 1) - delay(u, 2))", a=1)
    (onset,) = rd.onsets(model, "a", (0.1, 2))
    assert [onset.value, onset.frequency] == pytest.approx([np.pi / 27**0.5, np.pi / 3], rel=1e-10)


def test_a_turing_hopf_onset_in_the_delay():
    # At k = 1, λ = -0.5 - exp(-λT), and every other wave is damped more.
    model = signed("u_t = -0.5*u - (1 + Δ)^2 u - delay(u, T)", T=1)
    (onset,) = rd.onsets(model, "T", (0, 4))
    omega = 0.75**0.5
    assert (onset.kind, onset.primary) == ("wave", True)
    assert onset.value == pytest.approx(np.arccos(-0.5) / omega, rel=1e-10)
    assert [onset.k2, onset.wave_speed] == pytest.approx([1, omega], rel=1e-7)


def test_a_window_of_instability_between_two_samples():
    model = signed("u_t = (1e-8 - (p - 0.4321)^2)*u - (1 + Δ)^2 u", p=0)
    found = rd.onsets(model, "p", (0, 1))
    assert [o.value for o in found] == pytest.approx([0.4320, 0.4322], abs=1e-8)
    assert [o.unstable_side for o in found] == ["above", "below"]


def test_onsets_through_the_longest_waves():
    model = signed("u_t = Δ(u^3 - a*u - Δu)", a=1)
    (onset,) = rd.onsets(model, "a", (-1, 1), at={"u": 0.3})
    assert (onset.kind, onset.value, onset.k2) == ("turing", pytest.approx(0.27), 0)
    assert "Using u = 0" in rd.onsets(model, "a", (-1, 1)).notes[-1]
    (onset,) = rd.onsets(positive(CHEMOTAXIS + "mean(u)", chi=1, r=2), "chi", (0, 3))
    assert (onset.value, onset.k2) == (pytest.approx(2), 0)


def test_the_modes_of_a_box_for_reactions_and_diffusion():
    model, box = rd.Model.named("schnakenberg"), rd.Box(12)
    span = model.diffusivities[1] * np.array([0.1, 2])
    found = rd.onsets(model, "diffusion.v", span.tolist(), box=box)
    assert sum(onset.primary for onset in found) == 1
    for onset in found:
        there = rd.dispersion(model.with_diffusion(v=onset.value))
        assert onset.k2 == pytest.approx((onset.mode[0] * np.pi / 12) ** 2)
        assert there.growth_rate(onset.k2) == pytest.approx(0, abs=1e-10)


def test_a_diagram_marks_the_onset_of_a_higher_order():
    diagram = rd.continue_equilibria(
        signed("u_t = r*u - (1 + Δ)^2 u - u^3", r=0), "r", (-0.43, 0.5)
    )
    ((onset,), (branch,)) = diagram.onsets, diagram.branches
    assert onset.value == pytest.approx(0, abs=1e-11)
    middles = (branch.values[1:] + branch.values[:-1]) / 2
    assert (branch.stretches == np.where(middles > 0, "turing", "stable")).all()


def test_the_map_of_keller_segel():
    model = positive(CHEMOTAXIS + "c", chi=5, r=1)
    regimes = rd.regime_map(model, {"chi": (0, 9), "r": (0.1, 3)}, 15)
    assert np.allclose(regimes.curve_chi, (1 + regimes.curve_r**0.5) ** 2, 1e-7, 0)
    product = (regimes.k1_squared * regimes.k2_squared / regimes.r).values
    assert np.allclose(product[regimes.verdict == "turing"], 1, 1e-8, 0)


def test_the_map_of_a_delay():
    regimes = rd.regime_map(positive(LOGISTIC, a=1, T=1), {"a": (0.5, 3), "T": (0, 3)}, 7)
    assert ((regimes.verdict == "hopf") == (regimes.a * regimes["T"] > np.pi / 2)).all()
    assert np.allclose(regimes.curve_a * regimes["curve_T"], np.pi / 2, 1e-3, 0)


def test_claims():
    model, ranges = positive(CHEMOTAXIS + "c", chi=5, r=1), {"chi": (0, 9), "r": (0.1, 3)}
    conclude = ["turing", "abs(k1_squared*k2_squared - r) < 1e-8"]
    true = rd.check_claim(model, "chi > (1 + sqrt(r))^2", conclude, ranges, 500)
    assert true.tested > 100
    assert not true.violations
    assert rd.check_claim(model, "chi > 1 + r", "turing", ranges, 200).counterexamples
    late = positive(LOGISTIC, a=1, T=1)
    assert not rd.check_claim(late, "a*T < pi/2", "stable", {"T": (0, 3)}, 100).violations
    assert rd.check_claim(late, "a*T < 1.7", "stable", {"T": (1, 2)}, 50).counterexamples
    for word in ("trace < 0", "J11 < 0", "du_dt < 0"):
        with pytest.raises(rd.Error, match="no meaning with a delay"):
            rd.check_claim(late, conclude=word)
    with pytest.raises(rd.Error, match="'follow' has no meaning with a constraint"):
        rd.check_claim(model, conclude="u > 0", states={"u": (0, 1), "c": (0, 1)}, follow=1)


def test_a_claim_is_decided_beyond_double_precision():
    for gap, word in ((1e-14, "hopf"), (-1e-14, "stable")):
        assert not rd.check_claim(positive(LOGISTIC, a=np.pi / 2 + gap, T=1), [], word).violations
    for r, word in ((1e-14, "turing"), (-1e-14, "stable")):
        model = signed("u_t = r*u - (1 + Δ)^2 u", r=r)
        assert not rd.check_claim(model, conclude=word, equilibria="all").violations


def test_the_command_prints_what_applies_to_a_delay(here, capsys):
    text = (
        f'equations = "{LOGISTIC}"\nnonnegative = true\n[parameters]\na = 2\nT = 1\n[box]\nsize = 6'
    )
    (here / "late.toml").write_text(text, "utf-8")
    assert (
        execute(["analyze", "late.toml", "--onsets", "T=0:2", "--modes", "--plot", "curve.png"])
        == 0
    )
    printed = capsys.readouterr().out
    assert "Verdict: hopf" in printed
    assert "0.7853981634  (0)" in printed
    assert execute(["analyze", "late.toml", "--conditions"]) == 1
    assert "a delay" in capsys.readouterr().err

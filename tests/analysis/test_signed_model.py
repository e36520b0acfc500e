"""The model of Barrio, Varea, Aragón and Maini: its equilibrium of interest is the origin, and two
saddles run off to infinity at h = -1."""

import numpy as np
import pytest

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")

A, B, D = 1.112, -1.01, 0.516
BVAM = rd.Model(
    {"u": "u + a*v - u*v^2", "v": "b*v + h*u + u*v^2"},
    {"u": "D", "v": 1},
    {"a": A, "b": B, "h": -1.005, "D": D},
)
ORIGIN = {"u": 0, "v": 0}


def test_a_positive_saddle_gives_way_to_a_pattern():
    relation = rd.dispersion(BVAM)
    assert (relation.verdict, relation.equilibrium.state) == ("turing", ORIGIN)


def test_the_map_follows_the_equilibrium_that_is_named():
    regimes = rd.regime_map(BVAM, {"h": (-2, -0.1), "D": (0.05, 0.95)}, 30, at=ORIGIN)
    det, d = B - A * regimes["h"], regimes["D"]
    turing = (1 + d * B > 0) & ((1 + d * B) ** 2 > 4 * d * det)
    expected = np.where(
        det < 0, "unstable", np.where(turing.transpose("D", "h"), "turing", "stable")
    )
    np.testing.assert_array_equal(regimes["verdict"], expected)


def test_a_pole_is_no_fold():
    diagram = rd.continue_equilibria(BVAM, "h", (-3, 0))
    points = [point for point in diagram.points if point.kind != "neutral-saddle"]
    assert [(p.kind, p.value) for p in points] == [("branch", pytest.approx(B / A))]
    assert all("u grows without bound" in line for line in diagram.unfinished())
    assert max(map(abs, diagram.plot().axes[0].get_ylim())) < 10
    curves = rd.bifurcation_curves(BVAM, {"h": (-0.95, -0.5), "b": (-1.1, -0.8)}).curves
    assert {curve.kind for curve in curves} == {"hopf"}


def test_a_sweep_keeps_to_the_equilibrium_that_is_named():
    result = rd.sweep(BVAM, rd.Box((30, 30), 8), {"h": [-1.5, -1.005]}, 0.1, at=ORIGIN)
    texts = [text.get_text() for text in result.rd.plot(predicted=True).axes[0].texts]
    assert [text.split(" | ")[0] for text in texts] == ["uniform", "stripes"]
    bistable, options = rd.Model({"u": "u*(a - u^2)"}, {"u": 1}, {"a": 1}), {"at": {"u": -1}}
    result = rd.sweep(bistable, rd.Box(1, 4), {"a": [1, 2.25]}, 20, **options)
    np.testing.assert_allclose(result["u"][:, -1, 0], [-1, -1.5], rtol=1e-4)


def test_equal_diffusivities_open_no_band():
    reactions = {"p": "a*p - q", "q": "p + a*q", "r": "0.1*r - r^3"}
    model = rd.Model(reactions, dict.fromkeys(reactions, 1), {"a": 0.5})
    regimes = rd.regime_map(
        model, {"a": (0.3, 1), "diffusion.p": (1, 1.001)}, 4, dict.fromkeys(reactions, 0)
    )
    assert set(regimes["verdict"].values.flat) == {"hopf"}

import math

import numpy as np
import pytest
import sympy
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import rdpatterns as rd
from rdpatterns.analysis.linear.regimes import VERDICTS, regimes

WAVE = rd.Model(
    {"u": "p*u - v - 2*w", "v": "3*u - 0.5*v", "w": "2*u - 3*w"},
    {"u": 0.05, "v": 0.05, "w": 5},
    {"p": 0.3},
)


def test_the_allee_onset():
    (onset,) = rd.onsets("allee", "s", (1.5, 2))
    assert (onset.kind, onset.unstable_side, onset.primary) == ("turing", "above", True)
    assert (onset.value, onset.k2) == pytest.approx((1.6648915552, 2.0898812968), abs=1e-9)


def test_the_brusselators_onsets_in_closed_form():
    turing, hopf = rd.onsets("brusselator", "b", (1, 9))
    assert (turing.value, turing.k2) == pytest.approx(
        ((1 + 2 / 8**0.5) ** 2, 2 / 8**0.5), rel=1e-11
    )
    assert (hopf.kind, hopf.k2, hopf.primary) == ("hopf", 0, False)
    assert (hopf.value, hopf.frequency) == pytest.approx((5, 2), rel=1e-11)


def test_an_onset_along_a_diffusivity_that_has_no_name():
    model = rd.Model({"u": "2 - 5*u + u^2*v", "v": "4*u - u^2*v"}, {"u": 1, "v": 1})
    (onset,) = rd.onsets(model, "diffusion.v", (0.01, 1000))
    assert onset.value == pytest.approx(4, rel=1e-11)


def test_a_narrow_window_is_not_skipped():
    model = rd.Model({"u": "(1e-8 - (p - 0.3)^2)*u - v", "v": "u"}, {}, {"p": 0})
    assert [o.value for o in rd.onsets(model, "p", (-1, 1))] == pytest.approx(
        [0.2999, 0.3001], abs=1e-10
    )


def test_a_wave_onset():
    onset = next(o for o in rd.onsets(WAVE, "p", (0.3, 1.2)) if o.primary)
    jacobian = np.array([[onset.value, -1, -2], [3, -0.5, 0], [2, 0, -3]])
    peak = minimize_scalar(
        lambda k2: -np.linalg.eigvals(jacobian - k2 * np.diag([0.05, 0.05, 5])).real.max(),
        (0.5, 1.5, 9),
    )
    assert onset.kind == "wave" and onset.frequency > 1
    assert peak.fun == pytest.approx(0, abs=1e-11) and peak.x == pytest.approx(onset.k2, rel=1e-6)
    assert rd.dispersion(WAVE.with_parameters(p=onset.value + 0.01)).verdict == "wave"


def test_a_species_that_does_not_diffuse():
    model = rd.Model({"u": "p*u - v", "v": "3*u - 2*v"}, {"v": 1}, {"p": 0.5})
    result = rd.dispersion(model)
    assert (result.verdict, result.bands) == ("turing", [(pytest.approx(4), math.inf)])
    assert (result.fastest_k2, result.max_growth) == (math.inf, pytest.approx(0.5))
    (onset,) = rd.onsets(model, "p", (-1, 1))
    assert (onset.kind, onset.value, onset.k2) == ("turing", pytest.approx(0, abs=1e-12), math.inf)


def test_two_bands():
    reactions = {"a": "a - b", "b": "3*a - 2*b", "c": "c - d", "d": "3*c - 2*d"}
    model = rd.Model(reactions, {"a": 1, "b": 10, "c": 0.01, "d": 0.1})
    band = np.sort(np.roots([10, -8, 1]))
    np.testing.assert_allclose(rd.dispersion(model).bands, [band, 100 * band], rtol=1e-12)


def test_the_smallest_box():
    side = rd.smallest_box("allee")
    assert side == pytest.approx(math.pi / math.sqrt(3.884287342))
    assert not rd.dispersion("allee", box=rd.Box((0.999 * side,) * 2)).modes
    assert sorted(rd.dispersion("allee", box=rd.Box((1.001 * side,) * 2)).modes) == [(0, 1), (1, 0)]
    assert rd.smallest_box("leslie-gower") is None


def test_the_brusselators_map_has_its_known_curves(here):
    result = rd.regime_map("brusselator", {"a": (0.5, 4), "b": (1, 10)}, (40, 50))
    a, b = result["curve_a"].values, result["curve_b"].values
    for kind, exact in (("turing", (1 + a / 8**0.5) ** 2), ("hopf", 1 + a**2)):
        on_it = (result["curve_kind"] == kind).values
        assert on_it.sum() > 40
        np.testing.assert_allclose(b[on_it], exact[on_it], atol=1e-7)
    assert result["verdict"].sel(a=3, b=6, method="nearest") == "turing"
    result.to_netcdf("map.nc")
    labels = xr.load_dataset("map.nc").rd.plot().axes[0].get_legend().get_texts()
    assert {"Turing", "Hopf curve"} <= {label.get_text() for label in labels}


@pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
@pytest.mark.parametrize(
    ("name", "ranges"),
    [
        ("allee", {"s": (0.5, 4), "q": (0, 0.7)}),
        ("forest-fishery-allee", {"delta": (0.6, 0.8), "gamma": (1, 3)}),
    ],
)
def test_a_map_agrees_with_single_verdicts(name, ranges):
    coarse = rd.regime_map(name, ranges, 36)["verdict"][::5, ::5]
    for cell in coarse.stack(cell=coarse.dims):
        single = rd.dispersion(rd.Model.named(name, **{k: float(cell[k]) for k in ranges}))
        assert cell.item() == (single.verdict if single.equilibrium.positive else "none")


@settings(max_examples=60)
@given(st.integers(1, 4), st.integers(0, 10**6))
def test_batched_verdicts_agree_with_a_dense_scan(size, seed):
    rng = np.random.default_rng(seed)
    j, d = (
        rng.normal(size=(size, size)) - 0.8 * np.eye(size),
        np.diag(10 ** rng.uniform(-2, 1, size)),
    )
    rates = np.linalg.eigvals(
        j - np.append(0, np.geomspace(1e-4, 1e4, 2000))[:, None, None] * d
    ).real.max(1)
    verdict = VERDICTS[regimes(j[None], d[None]).verdict[0]]
    assert (verdict == "stable") == (rates.max() < 0)
    assert (verdict in ("turing", "wave")) == (rates[0] < 0 < rates.max())


def test_symbolic_conditions(schnakenberg):
    a, b, d = sympy.symbols("a b d")
    result = rd.turing_conditions(schnakenberg)
    mixed = (d * (b - a) - (a + b) ** 3) / (a + b)
    expected = [
        (b - a) / (a + b) - (a + b) ** 2,
        (a + b) ** 2,
        mixed,
        mixed**2 - 4 * d * (a + b) ** 2,
    ]
    assert all(
        sympy.simplify(c.expression - e) == 0
        for c, e in zip(result.conditions, expected, strict=True)
    )
    assert all(c.holds for c in result.conditions)
    assert r"J_{12} = \left(a + b\right)^{2}" in result.latex()
    assert "J11 = u*(-beta + q/(b + u)^2)" in str(rd.turing_conditions("allee"))

import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rdpatterns as rd

BOX = rd.Box(("16*pi", "16*pi"), 128)


@pytest.mark.parametrize(
    ("s", "state", "band", "fastest", "rate", "modes"),
    [
        (
            1.75,
            (0.3291194130, 1.5331054040),
            (1.442909014, 3.002068432),
            2.086357,
            0.004023607,
            320,
        ),
        (2, (0.2818418164, 1.4649090712), (1.096859541, 3.884287342), 2.078919, 0.012167117, 577),
        (3, (0.1751467324, 1.2524455408), (0.959160322, 4.374854509), 2.066992, 0.017734452, 704),
    ],
)
def test_the_weak_allee_table(s, state, band, fastest, rate, modes):
    result = rd.dispersion(rd.Model.named("allee", s=s), box=BOX)
    assert result.verdict == "turing"
    assert result.equilibrium.vector == pytest.approx(state, abs=1e-10)
    assert result.bands == [pytest.approx(band, abs=1e-9)]
    assert result.fastest_k2 == pytest.approx(fastest, abs=1e-6)
    assert result.max_growth == pytest.approx(rate, abs=1e-9)
    assert len(result.modes) == modes
    assert all(band[0] < (j * j + n * n) / 256 < band[1] for j, n in result.modes)


def test_the_turing_onset():
    before, after = (
        rd.dispersion(rd.Model.named("allee", s=1.6648915552 + d)) for d in (-1e-9, 1e-9)
    )
    assert (before.verdict, after.verdict) == ("stable", "turing")
    assert after.fastest_k2 == pytest.approx(2.0898812968, abs=1e-8)


def test_the_strong_allee_case(strong):
    result = rd.dispersion(strong)
    assert result.equilibrium.kind == "stable focus"
    assert result.equilibrium.vector == pytest.approx((0.7029876822, 0.4253584649), abs=1e-10)
    assert result.bands == [pytest.approx((0.5010948788, 0.9593377403), abs=1e-10)]
    wider = rd.dispersion(strong.with_parameters(d1=0.1), at={"u": 0.703, "v": 0.425})
    assert (wider.verdict, wider.bands) == ("stable", [])


def test_a_choice_among_equilibria_is_told():
    with pytest.warns(
        rd.Notice, match="Using the equilibrium u = 1 .*Others: stable node at u = -1"
    ):
        assert rd.dispersion(rd.Model({"u": "u - u^3"}, {"u": 1})).verdict == "stable"


def test_a_band_that_holds_no_mode():
    result = rd.dispersion("allee", box=rd.Box((1, 1), 8))
    assert (result.verdict, result.modes) == ("turing", [])
    assert "holds none" in str(result)


def test_mode_numbers_are_in_the_order_x_y():
    assert rd.dispersion("allee", box=rd.Box((2.2, 0.5), 8)).modes == [(1, 0)]


@pytest.mark.parametrize(
    ("b", "d", "verdict"),
    [
        (2, 1, "stable"),
        (4, 8, "turing"),
        (6, 1, "hopf"),
        (6, 8, "turing-hopf"),
        (12, 1, "unstable"),
    ],
)
def test_the_brusselators_regimes(b, d, verdict):
    reactions = {"u": "2 - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}
    assert rd.dispersion(rd.Model(reactions, {"u": 1, "v": d}, {"b": b})).verdict == verdict


def test_a_conserved_quantity_is_no_instability():
    model = rd.Model({"u": "v - 2*u", "v": "2*u - v"}, {"u": 1, "v": 3})
    result = rd.dispersion(model, at={"u": 1, "v": 2})
    assert (result.verdict, result.max_growth) == ("stable", 0)
    assert "conserved" in str(result)


def test_a_state_that_is_no_equilibrium_is_refused():
    with pytest.raises(rd.Error, match=r"not an equilibrium.*0\.281842"):
        rd.dispersion("allee", at={"u": 1, "v": 1})


def linear(jacobian, diffusivities):
    names = [f"u{i}" for i in range(len(jacobian))]
    rows = (
        " + ".join(f"({a!r})*{n}" for a, n in zip(row, names, strict=True))
        for row in np.asarray(jacobian).tolist()
    )
    model = rd.Model(
        dict(zip(names, rows, strict=True)), dict(zip(names, diffusivities, strict=True))
    )
    return rd.dispersion(model, at=dict.fromkeys(names, 0))


@settings(max_examples=150)
@given(st.integers(1, 5), st.integers(0, 10**6))
def test_bands_are_where_eigenvalues_grow(count, seed):
    rng = np.random.default_rng(seed)
    jacobian = rng.normal(size=(count, count)) - 0.7 * np.eye(count)
    spread = 10 ** rng.uniform(-2, 1, count) * (rng.random(count) > 0.15)
    result = linear(jacobian, spread)

    def rate(k2):
        return np.linalg.eigvals(jacobian - k2 * np.diag(spread)).real.max()

    for k2 in np.geomspace(1e-3, 1e4, 100):
        assert (rate(k2) > 0) == any(low < k2 < high for low, high in result.bands)
        assert rate(k2) <= result.max_growth + 1e-9
    for edge in (edge for band in result.bands for edge in band if 0 < edge < math.inf):
        assert rate(edge * (1 - 1e-9)) * rate(edge * (1 + 1e-9)) < 0


def test_units_do_not_matter():
    model = rd.Model(
        {"u": "R*(0.1*U - u + u^2*v/(U*V))", "v": "R*(0.9*V - u^2*v/U^2)"},
        {"u": "R*L^2", "v": "40*R*L^2"},
        {"R": 1, "L": 1, "U": 1, "V": 1},
    )
    plain = rd.dispersion(model)
    scaled = rd.dispersion(model.with_parameters(R=1e10, L=1e-5, U=1e-12, V=1e5))
    assert scaled.verdict == "turing"
    np.testing.assert_allclose(np.array(scaled.bands) * 1e-10, plain.bands, rtol=1e-11)
    assert scaled.max_growth == pytest.approx(1e10 * plain.max_growth, rel=1e-11)


def test_results_save_open_and_save_again(here):
    for result in (rd.dispersion("allee", box=BOX), rd.equilibria("allee")):
        assert "<table>" in result._repr_html_()
        result.to_dataset().to_netcdf("a.nc")
        xr.load_dataset("a.nc").to_netcdf("b.nc")
        xr.testing.assert_identical(xr.load_dataset("b.nc"), result.to_dataset())

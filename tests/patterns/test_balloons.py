import numpy as np
import pytest

import rdpatterns as rd

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::rdpatterns.Notice")]


def test_klausmeier_on_flat_ground_has_the_edges_that_siero_found_with_auto():
    model = rd.Model(
        equations="w_t = a - w - w*n^2 + 500*w_xx; n_t = w*n^2 - 0.45*n + n_xx", parameters={"a": 2}
    )
    balloon = rd.busse_balloon(model, "a", values=[1, 1.5, 5])
    np.testing.assert_allclose(balloon["k_min"], [0.1513, 0.2302, np.nan], atol=0.002)
    np.testing.assert_allclose(balloon["k_max"], [0.335, 0.423, np.nan], atol=0.002)
    assert "No periodic pattern was found at a = 5" in balloon.attrs["notes"]


def test_eckhaus_and_zigzag_near_the_onset_of_swift_hohenberg():
    model = rd.Model(equations="u_t = r*u - (1 + Δ)²u - u^3", parameters={"r": 0.01})
    line, plane = (
        rd.busse_balloon(model, "r", values=[0.01], zigzag=z).isel(r=0) for z in (False, True)
    )
    assert float(line["k_max"] - line["k_min"]) == pytest.approx((0.01 / 3) ** 0.5, rel=0.005)
    assert float(plane["k_min"]) == pytest.approx(1, abs=1e-4) and plane["at_min"] == "zigzag"
    assert float(plane["k_max"]) == pytest.approx(float(line["k_max"]), rel=1e-6)


def test_plane_waves_of_ginzburg_landau_have_their_exact_edge():
    """Long waves are unstable beyond k² = r/3."""
    model = rd.Model(equations="A_t = r*A + (1 + i/2)*(A_xx - abs(A)^2*A)", parameters={"r": 1})
    wave = rd.steady_pattern(model, rd.Box("8*pi", 32, "periodic"), {"A": "exp(i*x/2)"})
    assert rd.busse_balloon(model, "r", values=[1], initial=wave)["k_max"].item() == pytest.approx(
        3**-0.5, rel=1e-3
    )


def test_beyond_the_edge_a_run_loses_every_other_spike():
    model = rd.Model(
        equations="w_t = a - w - w*n^2 + 500*w_xx; n_t = w*n^2 - 0.45*n + n_xx", parameters={"a": 1}
    )
    edge = rd.busse_balloon(model, "a", values=[1, 0.5]).sel(a=0.5)
    assert "too far apart" in edge["at_min"].item()
    for share, lasts in ((0.95, True), (1.05, False)):
        box = rd.Box(4 * np.pi / (share * edge["k_max"].item()), 128, "periodic")
        start = {"n": "5*exp(-(10*cos(2*pi*x/Lx))^2/9)*(1 + 0.01*sin(2*pi*x/Lx))", "w": 0.15}
        peaks = (
            rd.simulate(model.with_parameters(a=0.5), box, 1500, initial=start)["n"][-1]
            .values.reshape(2, -1)
            .max(1)
        )
        assert (peaks.min() > 0.9 * peaks.max()) == lasts


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("allee", {"s": 3}, ["spots"]),
        ("allee", {"s": 2.5, "q": 0.425}, ["uniform", "spots"]),
        ("swift-hohenberg", {}, ["stripes"]),
    ],
)
def test_patterns_are_predicted_far_from_the_onset(name, values, expected):
    prediction = rd.predict_pattern(rd.Model.named(name, **values))
    assert prediction.method == "nonlinear" and set(prediction.patterns()) <= set(expected)
    assert expected[-1] in prediction.to_dataset().attrs["predicted"] and "nonlinear" in str(
        prediction
    )


def test_coarsening_that_is_too_slow_to_measure_is_not_called_stable():
    model = rd.Model(equations="u_t = Δ(u^3 - r*u - Δu)", parameters={"r": 1})
    assert np.isnan(rd.busse_balloon(model, "r", values=[1])["k_max"].item())

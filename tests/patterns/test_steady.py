import numpy as np
import pytest
from scipy.integrate import solve_bvp

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
slow = pytest.mark.slow
PULSE = rd.Model(equations="u_t = u_xx - u + u^2")


def test_an_unstable_pulse_has_the_spectrum_of_its_poeschl_teller_well(here):
    found = rd.steady_pattern(PULSE, rd.Box(60, 256, "periodic"), {"u": "1.2*exp(-(x - 30)^2/9)"})
    x = found.fields["x"] - 30
    np.testing.assert_allclose(found.fields["u"], 1.5 / np.cosh(x / 2) ** 2, atol=1e-8)
    np.testing.assert_allclose(found.eigenvalues[:3], [1.25, 0, -0.75], atol=1e-7)
    np.testing.assert_allclose(
        found.modes["u"][0], np.cosh(x / 2) ** -3 * np.cosh(x[128] / 2) ** 3, atol=1e-6
    )
    assert (found.unstable, found.neutral[1]) == (1, "translation in x")
    found.to_dataset().to_netcdf("pulse.nc", engine="h5netcdf")
    assert "unstable" in rd.open_result("pulse.nc").rd.plot().get_suptitle()


@slow
def test_a_conserved_mass_is_kept_and_is_no_instability():
    model = rd.Model(equations="u_t = Δ(u^3 - u - Δu)")
    found = rd.steady_pattern(model, rd.Box(30, 128), {"u": "0.2 + 0.8*cos(pi*x/30)"})
    np.testing.assert_allclose(
        found.fields["u"], np.tanh((18 - found.fields["x"]) / 2**0.5), atol=1e-5
    )
    assert found.stable and found.neutral[0] == "mass"


@slow
def test_varying_coefficients_and_mixed_walls_against_a_boundary_value_solver():
    model = rd.Model(equations="u_t = div((1 + x)*grad(u)) + 30*u*(1 - u) - x")
    found = rd.steady_pattern(model, rd.Box(1, 400, {"left": {"dirichlet": 0}}), {"u": 1})
    x = np.linspace(0, 1, 50)
    exact = solve_bvp(
        lambda x, y: [y[1] / (1 + x), x - 30 * y[0] * (1 - y[0])],
        lambda a, b: [a[0], b[1]],
        x,
        [x**0.2, 0 * x],
        tol=1e-8,
        max_nodes=9999,
    )
    np.testing.assert_allclose(found.fields["u"], exact.sol(found.fields["x"])[0], atol=3e-5)


@slow
@pytest.mark.parametrize(
    "box",
    [rd.Box((9, 9), 48), rd.Box((9, 9), 48, "periodic"), rd.Disc(5, 0.25), rd.Sphere(2.5, 0.25)],
    ids=str,
)
def test_the_end_of_a_run_converges_to_a_state_that_lasts(box):
    model = rd.Model.named("allee", s=3)
    found = rd.steady_pattern(model, initial=rd.simulate(model, box, 6000, perturbation=0.05))
    assert found.stable and found.residual < 1e-9 and float(found.fields["u"].std()) > 0.05
    np.testing.assert_allclose(found.simulate(100)["u"][-1], found.fields["u"], atol=2e-4)


@slow
def test_the_leading_mode_grows_at_its_eigenvalue_in_a_run():
    model, box = rd.Model.named("allee", s=4), rd.Box((4.4, 2.5), (32, 20))
    found = rd.steady_pattern(model, box, {"u": "u_eq*(1 + 0.7*cos(2*pi*x/4.4))", "v": "v_eq"})
    assert not found.stable
    start = {s: found.fields[s] + 1e-6 * found.modes[s][0].real for s in "uv"}
    gaps = abs(
        rd.simulate(model, box, 200, initial=start, rtol=1e-10)["u"] - found.fields["u"]
    ).max(["x", "y"])
    assert np.log(gaps[-1] / gaps[0]) / 200 == pytest.approx(found.eigenvalues[0].real, rel=0.01)


@slow
def test_bands_on_a_slope_are_steady_in_a_moving_frame():
    model = rd.Model(equations="w_t = 1 - w - w*n^2 + 20*w_x; n_t = w*n^2 - 0.45*n + n_xx")
    run = rd.simulate(model, rd.Box(20, 64, "periodic"), 60, save_at=[59])
    phases = np.fft.rfft(run["n"][-2:])[:, 1]
    speed = -np.angle(phases[1] / phases[0]) * 20 / (2 * np.pi)
    assert rd.steady_pattern(model, initial=run).speeds == {
        "translation in x": pytest.approx(speed, rel=1e-3)
    }


@slow
def test_a_failure_says_what_was_tried():
    with pytest.raises(rd.Error, match=r"Newton's method stopped.*pseudo-time stepping stopped"):
        rd.steady_pattern(
            rd.Model(equations="u_t = u_xx + 5*exp(u)"), rd.Box(1, 32, {"dirichlet": 0}), {"u": 0}
        )


@pytest.mark.parametrize(
    ("equations", "box", "message"),
    [
        ("u_t = Δu - delay(u, 1)", rd.Box(1, 8), "a delay"),
        ("u_t = Δu + sin(t) - u", rd.Box(1, 8), "changes in time"),
        ("u_t = Δu - u", rd.Box(1, 8, growth="1 + t"), "growth"),
    ],
)
def test_what_has_no_steady_state_is_refused(equations, box, message):
    with pytest.raises(rd.Error, match=message):
        rd.steady_pattern(rd.Model(equations=equations), box, {"u": 1})

"""Noise, stiffness, stop conditions, and the pure function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")


@pytest.mark.parametrize("cells", [64, 128])
def test_additive_noise_scales_with_the_cell_size(cells):
    model = rd.Model({"u": 0}, noise={"u": 0.3})
    run = rd.simulate(model, rd.Box((8, 8), cells), 2, dt=0.25, initial={"u": 0})
    assert run["u"][-1].var() == pytest.approx(0.09 * 2 / (8 / cells) ** 2, rel=0.07)


@pytest.mark.parametrize("options", [{}, {"stepper": "rkc"}], ids=str)
def test_the_stationary_variance_of_the_stochastic_heat_equation(options):
    model, box = rd.Model({"u": "-u"}, {"u": 1}, noise={"u": 1}), rd.Box(2000, 4000)
    run = rd.simulate(model, box, 12, initial={"u": 0}, method="finite-difference", **options)
    k2 = (4 * np.sin(np.pi * np.arange(4000) / 8000)) ** 2
    assert run["u"][8:].var() == pytest.approx((1 / (2 * (1 + k2))).sum() / 2000, rel=0.04)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_multiplicative_noise_is_itos(nonnegative):
    model = rd.Model({"u": 0}, noise={"u": "0.5*u"}, nonnegative=nonnegative)
    options = {"box": rd.Box(40_000, 40_000), "end": 2, "dt": 0.02, "initial": {"u": 1}}
    run = rd.simulate(model, **options)
    assert run["u"][-1].mean() == pytest.approx(1, abs=0.015)  # Stratonovich's would be 1.28
    assert np.log(run["u"][-1]).mean() == pytest.approx(-0.25, abs=0.015)
    xr.testing.assert_equal(rd.simulate(model, **options), run)
    assert not rd.simulate(model, seed=1, **options).equals(run)


EXCHANGE = rd.Model({"a": "k*(b - 2*a)", "b": "k*(2*a - b) - b"}, {"a": 1, "b": 0.01}, {"k": 1e6})


def exchange(k, method, **options):
    start = {"a": "1 + cos(x)", "b": "cos(2*x)"}
    run = rd.simulate(
        EXCHANGE.with_parameters(k=k),
        rd.Box(np.pi, 32),
        1,
        save_every=1,
        initial=start,
        method=method,
        **options,
    )
    exact = 0
    for mode, amplitude in enumerate(([1, 0], [1, 0], [0, 1])):
        k2 = mode**2 if method == "spectral" else (64 / np.pi * np.sin(mode * np.pi / 64)) ** 2
        matrix = np.array([[-2 * k - k2, k], [2 * k, -k - 1 - 0.01 * k2]])
        exact += (expm(matrix) @ amplitude)[0] * np.cos(mode * run.x.values)
    return abs(run["a"].values[-1] - exact).max(), run.attrs


@pytest.mark.parametrize("method", ["spectral", "finite-difference"])
def test_stiff_kinetics_cost_what_the_slow_scale_costs(method):
    (error, attrs), (_, stiffer) = exchange(1e6, method), exchange(1e9, method)
    assert attrs["stepper"] == "rosenbrock" and error < 2e-5
    assert attrs["steps"] < 200 and stiffer["steps"] < 1.3 * attrs["steps"]


def test_rosenbrock_is_of_third_order():
    errors = [exchange(2, "spectral", stepper="rosenbrock", dt=dt)[0] for dt in (0.04, 0.02)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.1)


def test_stiffness_that_develops_is_noticed():
    reactions = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    model = rd.Model(reactions, {"a": 1}, nonnegative=True)
    run = rd.simulate(
        model,
        rd.Box(1, 4),
        400,
        save_every=400,
        initial={"a": 1, "b": 0, "c": 0},
        stop={"wall_time": 60},
    )
    exact = solve_ivp(
        lambda t, w: model.kinetics.rates(w, {}),
        (0, 400),
        [1, 0, 0],
        "Radau",
        rtol=1e-9,
        atol=1e-14,
    )
    np.testing.assert_allclose(run.to_array()[:, -1, 0], exact.y[:, -1], rtol=1e-3)
    assert "Changed to the stepper rosenbrock" in run.attrs["notes"] and run.attrs["steps"] < 3000


def test_a_run_stops_when_its_pattern_is_steady_and_not_before():
    options = {"box": rd.Box(9, 32), "perturbation": 1e-9, "end": 1e6}
    run = rd.simulate("allee", stop="steady", **options)
    assert (run.attrs["status"], run.attrs["stop_reason"]) == ("stopped", "steady")
    later = rd.simulate("allee", initial=run, end=2e4)
    assert run.time[-1] < 2e4 and run["u"][-1].std() > 0.1
    np.testing.assert_allclose(run["u"][-1], later["u"][-1], atol=2e-4)


def test_a_uniform_steady_state_stops_too():
    run = rd.simulate(rd.Model.named("allee", s=1.2), rd.Box(9, 32), 1e6, stop=["steady"])
    assert run.attrs["stop_reason"] == "steady" and run["u"][-1].std() < 1e-6 and run.time[-1] < 1e4


def test_extinction_and_the_wall_clock():
    model, options = (
        rd.Model({"u": "-u", "v": 0}, {"u": 1}),
        {"box": rd.Box(1, 4), "initial": {"u": 5, "v": 1}},
    )
    run = rd.simulate(model, end=1e3, stop={"extinction": 1e-4}, **options)
    assert run.attrs["stop_reason"] == "extinction of u" and 9.2 < run.time[-1] < 10.2
    run = rd.simulate(model, end=1e3, stop={"wall_time": 1e-9}, **options)
    assert run.attrs["stop_reason"] == "wall time" and run.time[-1] < 1e3


@pytest.mark.parametrize("mask", [None, pytest.param("x < 8", marks=pytest.mark.slow)])
def test_the_pure_function_under_jit_vmap_and_grad(mask):
    box, start = rd.Box(10, 20, mask=mask), {"u": 0.3 + 0.05 * np.cos(np.arange(20)), "v": 1.4}
    solve = rd.solver("allee", box, 35, dt=0.5)

    def loss(s, d1, u):
        return jnp.nansum(
            jnp.where(np.arange(20) < 16, solve({"s": s, "d1": d1}, {**start, "u": u})["u"], 0) ** 2
        )

    with jax.enable_x64(True):
        run = rd.simulate("allee", box, 35, save_every=35, dt=0.5, initial=start)
        np.testing.assert_allclose(
            jax.jit(solve)({}, start)["u"], run["u"][-1], rtol=1e-4 if mask else 1e-12
        )
        point, nudges = np.array([2.0, 0.015, 0]), 1e-6 * np.vstack([np.eye(3), -np.eye(3)])

        def along(p):
            return loss(p[0], p[1], start["u"] + p[2] * np.sin(np.arange(20)))

        values = jax.jit(jax.vmap(along))(point + nudges)
        np.testing.assert_allclose(
            jax.jit(jax.grad(along))(point), (values[:3] - values[3:]) / 2e-6, rtol=1e-6
        )


@pytest.mark.slow
def test_the_gradients_memory_does_not_follow_the_steps():
    def memory(steps):
        solve = rd.solver(
            rd.Model({"u": "a*u - u^3"}, {"u": 1}, {"a": 1}), rd.Box(1, 4096), 1, dt=1 / steps
        )
        gradient = jax.jit(jax.grad(lambda a: solve({"a": a}, {"u": jnp.ones(4096)})["u"].sum()))
        return gradient.lower(1.0).compile().memory_analysis().temp_size_in_bytes

    assert memory(4096) < 2 * memory(64)


@pytest.mark.parametrize("stepper", ["adams", "rkc"])
@pytest.mark.parametrize(
    ("pulse", "total"),
    [("exp(-(t - 520)^2)", np.pi**0.5), ("2*x*heaviside(t - 520)*heaviside(520.5 - t)", 0.5)],
)
def test_a_short_pulse_is_not_stepped_over(pulse, total, stepper):
    model = rd.Model({"u": pulse}, {"u": 1})
    run = rd.simulate(model, rd.Box(1, 8), 1000, initial={"u": 1}, stepper=stepper, rtol=1e-6)
    assert float(run["u"][-1].mean()) == pytest.approx(1 + total, rel=1e-4)

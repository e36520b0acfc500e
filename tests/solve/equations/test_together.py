"""Equations with gradients, sweeps, run files, noise, growth and live runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy import cos, exp, pi

import rdpatterns as rd
from rdpatterns.solve.setup.problem import pose
from rdpatterns.solve.stepping.integrator import Integrator

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
slow = pytest.mark.slow
ALL = """
    u_t = -Δ²u - Δu - |∇u|² + u*(1 - convolve((distance < w)/(2*w), delay(u, tau))) - a*c
    0 = Δc - c + u
"""
VALUES = {"w": 0.7, "tau": 0.33, "a": 0.4}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "walls"),
    [
        (ALL, "neumann"),
        ("u_t = -w*Δ²u + a*u^2 - tau*u", "clamped"),
        ("u_t = Δu - a*c; 0 = w*Δc - c^3 - tau*c + u", {"c": "dirichlet"}),
        ("u_tt = w*Δu - a*u_t - tau*sin(u)", "neumann"),
    ],
)
def test_gradients_agree_with_differences(equations, walls):
    box = rd.Box(6, 24, walls)
    solve = rd.solver(rd.Model(equations=equations, parameters=VALUES), box, 1, dt=0.05)
    shape = 1 + 0.3 * cos(pi * box.centres()["x"] / 2)

    def loss(point):
        values = dict(zip(VALUES, point, strict=False))
        return (solve(values, {"u": point[3] * shape})["u"] ** 2).mean()

    with jax.enable_x64(True):
        point, both = jnp.array([*VALUES.values(), 0.8]), jax.jit(jax.value_and_grad(loss))
        slopes = [(both(point + d)[0] - both(point - d)[0]) / 2e-5 for d in 1e-5 * np.eye(4)]
        np.testing.assert_allclose(both(point)[1], slopes, rtol=1e-4)


def test_a_run_file_sweeps_and_repeats(tmp_path):
    (path := tmp_path / "all.toml").write_text(
        f'equations = """{ALL}"""\n[parameters]\nw = 0.7\ntau = 0.33\na = 0.4\n'
        '[box]\nsize = [6]\ncells = 24\n[initial]\nu = "1 + 0.3*cos(pi*x/2)"\n[run]\nend = 1\n',
        "utf-8",
    )
    file = rd.load_run(path)
    members = file.sweep({"w": [0.7, 1.5], "tau": [0.33, 0.1]})
    run = file.with_settings(["w=1.5", "tau=0.1"]).simulate()
    np.testing.assert_array_equal(members.c.sel(w=1.5, tau=0.1), run.c)
    assert abs(members.u[0, 0] - run.u).max() > 1e-2
    np.testing.assert_array_equal(rd.rerun(run).u, run.u)


@slow
def test_a_live_run_takes_a_new_kernel():
    model = rd.Model(equations="u_t = convolve(distance < w, u)", parameters={"w": 0.5})
    run = Integrator(pose(model, rd.Box(pi, 16), {"u": "cos(x)"}, end=2, rtol=1e-7))
    run.advance(1)
    run.set_parameters(w=1)
    run.advance(2)
    exact = exp(2 * np.sin(0.5) + 2 * np.sin(1)) * cos(run.problem.box.centres()["x"])
    np.testing.assert_allclose(run.fields[0], exact, rtol=1e-5)


@slow
def test_verify_finds_the_error_of_a_run_with_a_history():
    model = rd.Model(equations="u_t = Δu + u - pi/2*delay(u, 1)")
    start = {"u": "cos(x)*cos(pi*t/2)"}
    run = rd.simulate(
        model, rd.Box(pi, 16), 4, initial=start, method="finite-difference", verify=True
    )
    true = float((run.u[-1] - cos(run.x)).std() / cos(run.x).std())
    assert f"Space error: u = {true:.2g}" in run.notes


@slow
def test_single_precision_solves_them_too():
    model, box = rd.Model(equations=ALL, parameters=VALUES), rd.Box(6, 24)
    start = {"u": "1 + 0.3*cos(pi*x/2)"}
    for method in ("spectral", "finite-difference"):
        single, double = (
            rd.simulate(model, box, 1, initial=start, precision=p, method=method)
            for p in ("float32", "float64")
        )
        assert single.u.dtype == np.float32
        np.testing.assert_allclose(single.u, double.u, atol=2e-4)


@pytest.mark.parametrize("nonnegative", [False, pytest.param(True, marks=slow)])
def test_stratonovich_noise_raises_the_mean(nonnegative):
    def last(calculus):
        model = rd.Model(equations="u_t = 0.4*u*noise", calculus=calculus, nonnegative=nonnegative)
        return rd.simulate(model, rd.Box(10_000, 20_000), 1, initial={"u": 1}, dt=0.05).u[-1].values

    # In cells of volume 1/2, log u is normal with variance 0.32.
    ito, stratonovich = last("ito"), last("stratonovich")
    assert ito.mean() == pytest.approx(1, abs=0.015)
    assert stratonovich.mean() / ito.mean() == pytest.approx(exp(0.16), rel=2e-3)
    assert np.log(stratonovich).mean() == pytest.approx(0, abs=0.015)


def test_growth_stretches_every_term_and_keeps_mass(solve, error):
    box = rd.Box(pi, 32, growth="1 + t")
    run = solve(
        "u_t = -Δ²u; v_t = Δv + x*0 + integral(u)", box, 1, {"u": "1 + cos(x)", "v": 0}, rtol=1e-7
    )
    assert error(run.u, lambda x: (1 + exp(-7 / 24) * cos(x)) / 2) < 1e-6
    assert error(run.v, lambda x: 0.75 * pi) < 1e-6


@slow
def test_on_a_growing_box_a_flux_is_per_true_area_and_x_is_the_true_place(solve):
    box = rd.Box((1, 2), 16, {"x+": {"flux": 1}}, growth="1 + t")
    run = solve("u_t = Δu + x", box, 1, {"u": 0}, rtol=1e-6)
    assert float(run.u.mean()) * 8 == pytest.approx(3 + 15 / 4, rel=1e-5)

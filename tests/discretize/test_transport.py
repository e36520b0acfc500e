"""Boundaries, varying coefficients, transport and masks, against exact and manufactured
solutions.
"""

import numpy as np
import pytest
import sympy
import xarray as xr
from scipy.optimize import brentq
from scipy.special import jnp_zeros, jv

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
x, y, t = sympy.symbols("x y t")
FD = "finite-difference"


def error(model, box, exact, end=0.1, **options):
    """The largest error of a run from the exact solution, a dict of formulas."""
    options = {"rtol": 1e-8, **options}
    run = rd.simulate(model, box, end, save_every=end, initial=exact, **options).isel(time=-1)
    values = {**box.mesh(), "t": end}
    fields = {
        k: sympy.lambdify(list(values), sympy.sympify(v))(*values.values())
        for k, v in exact.items()
    }
    return max(float(abs(run[name] - field).max()) for name, field in fields.items())


def order(model, size, exact, boundary="neumann", cells=24, **options):
    coarse, fine = (
        error(model, rd.Box(size, n, boundary), exact, **options) for n in (cells, 2 * cells)
    )
    return np.log2(coarse / fine)


def source(u, *fluxes):
    """The reaction that makes u a solution, given its flux along each axis."""
    return str(u.diff(t) + sum(flux.diff(axis) for flux, axis in zip(fluxes, (x, y), strict=False)))


@pytest.mark.parametrize(
    ("boundary", "cells", "shape", "k2"),
    [
        ("periodic", (7, 6), "sin(2*pi*x + 1)*cos(2*pi*y + 2)", 8),
        ({"dirichlet": 0}, (6, 7), "sin(pi*x)*sin(3*pi*y/2)", 3.25),
        ({"x": "periodic"}, (6, 5), "sin(2*pi*x + 1)*cos(pi*y/2)", 4.25),
        (["neumann", "periodic"], (5, 8), "cos(pi*x)*sin(pi*y + 1)", 2),
        (
            ["periodic", "dirichlet", "periodic"],
            (4, 5, 6),
            "cos(2*pi*x + 1)*sin(pi*y)*sin(2*pi*z/3 + 2)",
            5 + 4 / 9,
        ),
    ],
)
def test_periodic_and_dirichlet_boxes_are_spectral(boundary, cells, shape, k2):
    box, exact = (
        rd.Box((1, 2, 3)[: len(cells)], cells, boundary),
        f"{shape}*exp(-({k2})*pi**2*t/10)",
    )
    assert error(rd.Model({"u": 0}, {"u": 0.1}), box, {"u": exact}, method="spectral") < 1e-13


@pytest.mark.parametrize("method", ["spectral", FD])
def test_different_dirichlet_values_on_opposite_sides(method):
    boundary = {
        "u": {"left": {"dirichlet": 1}, "right": {"dirichlet": "2*a"}},
        "v": {"dirichlet": 5},
    }
    model = rd.Model({"u": 0, "v": 0}, {"u": 1, "v": 1}, {"a": 1.5})
    exact = {"u": "1 + 2*x + sin(pi*x)*exp(-pi**2*t)", "v": "5 + 0*x"}
    assert error(model, rd.Box(1, 64, boundary), exact, method=method) < (
        1e-13 if method == "spectral" else 1e-4
    )


ROBIN = brentq(lambda k: k * np.tan(k) - 3, 0.1, 1.5)


@pytest.mark.parametrize(
    ("boundary", "exact"),
    [
        ({"x+": "dirichlet"}, "cos(pi*x/2)*exp(-pi**2*t/4)"),
        ({"x+": {"robin": {"rate": 3, "value": 2}}}, f"2 + cos({ROBIN}*x)*exp(-{ROBIN}**2*t)"),
        ({"flux": "(2*x - 1)*exp(x + t)"}, "exp(x + t)"),
        ({"dirichlet": "exp(x + t)"}, "exp(x + t)"),
    ],
    ids=["mixed", "robin", "flux", "moving-value"],
)
def test_walls_are_of_second_order(boundary, exact):
    assert order(rd.Model({"u": 0}, {"u": 1}), 1, {"u": exact}, boundary) == pytest.approx(
        2, abs=0.06
    )


def test_a_source_and_a_rate_that_vary_in_space_and_time():
    u = 2 + sympy.cos(sympy.pi * x) * sympy.cos(sympy.pi * y) * sympy.cos(3 * t)
    made = source(u, -u.diff(x), -u.diff(y))
    model = rd.Model({"u": f"r*({u} - u) + {made}"}, {"u": 1}, {"r": "2 + cos(pi*x)*sin(t)"})
    assert error(model, rd.Box((1, 1), (6, 7)), {"u": str(u)}, end=1, method="spectral") < 1e-8


@pytest.mark.slow
def test_diffusivity_that_varies_with_position_species_and_axis():
    u = 2 + sympy.cos(sympy.pi * x) * sympy.cos(sympy.pi * y) * sympy.exp(-t)
    made = source(u, -(1 + x * y) * u.diff(x), -(u**2) / 9 * u.diff(y))
    model = rd.Model({"u": made}, {"u": ["1 + x*y", "u^2/9"]})
    assert order(model, (1, 1), {"u": str(u)}, cells=16) == pytest.approx(2, abs=0.08)


def test_constant_anisotropy_is_spectral():
    exact = {"u": "cos(pi*x)*cos(2*pi*y)*exp(-pi**2*t*(1 + 4*0.1))"}
    assert (
        error(rd.Model({"u": 0}, {"u": [1, 0.1]}), rd.Box((1, 1), (5, 6)), exact, method="spectral")
        < 1e-13
    )


@pytest.mark.slow
def test_cross_diffusion_taxis_and_advection():
    wave = 2 * sympy.pi * x
    u, v, hill = 2 + sympy.sin(wave - t), 2 + sympy.cos(wave + t), sympy.sin(wave)
    flux_u = -u.diff(x) / 10 + u * v.diff(x) / 20 + (1 + hill / 2) * u
    flux_v = -v.diff(x) / 5 - v * u.diff(x) / 50 + v * hill.diff(x) / 10
    model = rd.Model(
        {"u": source(u, flux_u), "v": source(v, flux_v)},
        {"u": 0.1, "v": {"v": 0.2, "u": "v/50"}},
        {"K": str(hill)},
        advection={"u": ["1 + K/2"]},
        taxis={"u": {"v": 0.05}, "v": {"K": 0.1}},
        nonnegative=False,
    )
    assert order(model, 1, {"u": str(u), "v": str(v)}, "periodic", 48) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_pure_advection_and_an_open_channel():
    model = rd.Model({"u": 0}, advection={"u": [1]}, nonnegative=True)
    exact = {"u": "2 + sin(2*pi*(x - t))"}
    assert order(model, 1, exact, "periodic", 64, end=0.3) > 1.95
    channel = rd.Box(1, 32, {"x-": {"dirichlet": 3}, "x+": "outflow"})
    np.testing.assert_allclose(
        rd.simulate(model, channel, 4, initial={"u": 0})["u"][-1], 3, rtol=1e-4
    )


def test_a_jump_in_diffusivity_is_exact_at_steady_state():
    model = rd.Model({"u": 0}, {"u": "1 + 3*(x > 0.5)"})
    run = rd.simulate(
        model, rd.Box(1, 10, {"x-": "dirichlet", "x+": {"dirichlet": 1}}), 9, initial={"u": 0}
    )
    np.testing.assert_allclose(run["u"][-1], np.minimum(1.6 * run.x, 0.6 + 0.4 * run.x), atol=1e-5)


def test_a_mask_that_is_a_smaller_box_gives_that_boxs_result(schnakenberg):
    options = {
        "end": 2,
        "initial": {"u": "1 + 0.3*cos(x)*cos(y)", "v": 0.9},
        "stepper": "rkc",
        "dt": 0.05,
    }
    masked = rd.simulate(schnakenberg, rd.Box((8, 8), 16, mask="x < 6 and y < 4"), **options)
    small = rd.simulate(schnakenberg, rd.Box((6, 4), (12, 8)), **options)
    np.testing.assert_allclose(masked["u"][:, :8, :12], small["u"], rtol=2e-4)
    assert masked["u"][:, 8:].isnull().all() and masked["u"][..., 12:].isnull().all()


@pytest.mark.slow
def test_a_disc_has_its_bessel_mode():
    root, errors = jnp_zeros(0, 1)[0], []
    for cells in (32, 128):
        box = rd.Box((2, 2), cells, mask="(x - 1)^2 + (y - 1)^2 < 1")
        mode = jv(0, root * np.hypot(*(c - 1 for c in box.mesh().values())))
        run = rd.simulate(rd.Model({"u": 0}, {"u": 1}), box, 0.05, initial={"u": mode})
        errors.append(float(abs(run["u"][-1] - mode * np.exp(-0.05 * root**2)).mean()))
    assert errors[1] < errors[0] / 4 and errors[1] < 1e-3  # a staircase edge is of first order


@pytest.mark.parametrize("options", [{}, {"dt": 1e-3}, {"stepper": "euler", "dt": 1e-4}], ids=str)
def test_mass_is_conserved_to_round_off(options):
    model = rd.Model(
        {"u": 0, "v": 0},
        {"u": {"u": "(1 + x*y)*u", "v": "0.3*u"}, "v": [0.1, 1]},
        advection={"v": ["y", -1]},
        taxis={"v": {"u": 0.2}},
        nonnegative=True,
    )
    box = rd.Box((1, 1), (17, 12), {"y": "periodic"}, mask="(x - 0.5)^2 + (y - 0.5)^2 > 0.04")
    run = rd.simulate(model, box, 0.2, initial={"u": "x < 0.3", "v": "1 + noise"}, **options)
    for name in "uv":
        np.testing.assert_allclose(run[name].sum(("x", "y")), run[name][0].sum(), rtol=1e-13)
        assert run[name].min() >= 0


def speed(reaction, times, **options):
    model = rd.Model({"u": reaction}, {"u": 1}, nonnegative=True)
    run = rd.simulate(
        model,
        rd.Box(450, 1800),
        times[1],
        save_at=times,
        initial={"u": "1/(1 + exp(3*(x - 10)))"},
        **options,
    )
    return float(run["u"].sum("x").diff("time")[-1]) / 4 / (times[1] - times[0]), run


def test_the_fisher_front_has_its_speed_and_stays_non_negative():
    measured, run = speed("u*(1 - u)", (150, 200))
    assert measured == pytest.approx(
        2 - 1.5 * np.log(200 / 150) / 50, rel=4e-3
    )  # with Bramson's lag
    assert run["u"].min() >= 0 and "invades empty space" in run.attrs["notes"]


@pytest.mark.parametrize("method", ["spectral", FD])
def test_the_nagumo_front_has_its_speed(method):
    measured, run = speed("u*(1 - u)*(u - 0.2)", (60, 100), method=method, rtol=1e-6)
    assert measured == pytest.approx(0.3 * 2**0.5, rel=1e-5 if method == "spectral" else 2e-3)
    assert method == "spectral" or run["u"].min() >= 0


def test_differences_stay_non_negative_when_a_patch_dies_out():
    model = rd.Model({"u": "-3*sqrt(u)*(x < 5)"}, {"u": 0.01}, nonnegative=True)
    run = rd.simulate(model, rd.Box(10, 50), 3, initial={"u": 1}, method=FD)
    assert run["u"].min() >= 0 and run["u"][-1, 0] < 1e-8 and "Changed to" in run.attrs["notes"]
    assert (run["u"].sum("x").diff("time") <= 0).all()


def test_the_spectral_method_reports_an_undershoot():
    model = rd.Model({"u": "-u"}, {"u": 1e-4}, nonnegative=True)
    with pytest.warns(rd.ResolutionWarning, match="u undershoots"):
        rd.simulate(model, rd.Box(1, 32), 1, initial={"u": "x < 0.5"}, method="spectral")


@pytest.mark.parametrize(
    ("model", "box", "message"),
    [
        (rd.Model({"u": 0}, {"u": "u"}), rd.Box(1, 4), "cannot handle a diffusivity that varies"),
        (rd.Model({"u": 0}), rd.Box(1, 4, mask="x < 0.5"), "cannot handle a mask"),
        (rd.Model({"u": 0}), rd.Box(1, 4, {"flux": 1}), "cannot handle flux"),
        (rd.Model({"u": 0}), rd.Box(1, 4, {"x-": "periodic"}), "on both sides"),
        (rd.Model({"u": 0}), rd.Box(1, 4, {"w": "periodic"}), "'w' is not a species"),
        (rd.Model({"u": 0}), rd.Box(1, 4, mask="x > 2"), "No cell is inside"),
        (rd.Model({"u": "y"}), rd.Box(1, 4), "uses 'y'"),
        (rd.Model({"u": 0}, {"u": "x - 0.5"}), rd.Box(1, 4), "zero or positive"),
        (rd.Model({"u": 0}, advection={"u": 1}), rd.Box((1, 1), 4), "one entry for each"),
    ],
    ids=range(9),
)
def test_mistakes(model, box, message):
    with pytest.raises(rd.Error, match=message):
        rd.simulate(model, box, 1, initial={"u": 1}, method="spectral")


def test_modes_follow_the_boundary():
    low, high = rd.dispersion("allee").bands[0]
    for boundary, wavenumber in (
        ("periodic", lambda j: 2 * j),
        ("dirichlet", lambda j: j),
        ({"x+": "dirichlet"}, lambda j: j + 0.5),
    ):
        expected = [(j,) for j in range(40) if low < (wavenumber(j) * np.pi / 20) ** 2 < high]
        assert sorted(rd.dispersion("allee", box=rd.Box(20, 64, boundary)).modes) == expected
    assert min(map(min, rd.dispersion("allee", box=rd.Box((9, 9), 8, "dirichlet")).modes)) == 1


@pytest.mark.slow
def test_taxis_enters_the_dispersion_relation():
    model = rd.Model(
        {"n": "n*(1 - n)", "c": "n - c"},
        {"n": 1, "c": 1},
        {"chi": 5},
        taxis={"n": {"c": "chi"}},
        nonnegative=True,
    )
    relation = rd.dispersion(model)
    assert relation.bands == [pytest.approx(sorted(np.roots([1, -3, 1])))]
    assert [onset.value for onset in rd.onsets(model, "chi", (1, 6))] == pytest.approx([4])
    run = rd.simulate(
        model, rd.Box(np.pi, 200), 12, save_every=6, initial={"n": "1 + 1e-6*cos(x)", "c": 1}
    )
    assert np.log(run["n"][2].std() / run["n"][1].std()) / 6 == pytest.approx(
        relation.growth_rate(1), rel=1e-3
    )


def test_an_array_over_time_is_interpolated():
    rain = xr.DataArray([[0, 0], [2, 4.0]], {"time": [0, 1]}, ("time", "x"))
    model = rd.Model({"u": "rain"}, {}, {"rain": rain})
    run = rd.simulate(model, rd.Box(1, 2), 2, save_every=1, initial={"u": 0})
    np.testing.assert_allclose(run["u"], [[0, 0], [1, 2], [3, 6]], rtol=1e-4)
    xr.testing.assert_equal(rd.rerun(run), run)
    with pytest.raises(rd.Error, match="depends on rain"):
        rd.equilibria(model)

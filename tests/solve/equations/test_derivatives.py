"""Derivatives of any expression and order, against exact solutions and SciPy."""

import numpy as np
import pytest
from numpy import cos, cosh, exp, log, pi, sin, sinh
from scipy import fft
from scipy.integrate import solve_ivp

import rdpatterns as rd
from rdpatterns.solve.steppers import ark4

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
FD = "finite-difference"

#: The equations, the size, the walls, the start, and u at t = 0.5.
EXACT = {
    "sixth order": (
        "u_t = Δ[(1 + Δ)²u - 0.2u]",
        (2 * pi,),
        "neumann",
        {"u": "cos(x) + cos(x/2)"},
        lambda x: exp(0.1) * cos(x) + exp(-(0.5625 - 0.2) / 8) * cos(x / 2),
    ),
    "KPZ, by Cole and Hopf": (
        "u_t = Δu + |∇u|²",
        (pi, pi),
        "neumann",
        {"u": "log(2 + cos(x)*cos(2y))"},
        lambda x, y: log(2 + exp(-2.5) * cos(x) * cos(2 * y)),
    ),
    "Burgers": (
        "u_t + u u_x = u_xx",
        (pi,),
        "dirichlet",
        {"u": "2*sin(x)/(2 + cos(x))"},
        lambda x: 2 * exp(-0.5) * sin(x) / (2 + exp(-0.5) * cos(x)),
    ),
    "odd and mixed derivatives": (
        "u_t = -u_xxx - u_y + u_xy/10 + 0.1Δu",
        (2 * pi, 2 * pi),
        "periodic",
        {"u": "cos(2x + y)"},
        lambda x, y: exp(-0.35) * cos(2 * x + y + 3.5),
    ),
    "a wave": (
        "u_tt = Δu",
        (pi,),
        "neumann",
        {"u_t": "cos(2x)", "u": 0},
        lambda x: sin(1) * cos(2 * x) / 2,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_series_are_exact(name, solve, error):
    equations, size, walls, start, exact = EXACT[name]
    run = solve(equations, rd.Box(size, 32, walls), 0.5, start, rtol=1e-8)
    assert run.method == "spectral"
    assert error(run.u, exact) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("stepper", ["auto", "rosenbrock"])
@pytest.mark.parametrize("name", EXACT)
def test_differences_are_of_second_order(name, stepper, solve, error):
    equations, size, walls, start, exact = EXACT[name]
    options = {"method": FD, "stepper": stepper, "rtol": 1e-6}
    runs = (solve(equations, rd.Box(size, n, walls), 0.5, start, **options) for n in (24, 48))
    coarse, fine = (error(run.u, exact) for run in runs)
    assert 3.5 < coarse / fine < 4.5


def test_a_derivative_in_three_dimensions_has_the_right_sign_along_each_axis(solve, error):
    box = rd.Box((2 * pi,) * 3, (8, 10, 9), "periodic")
    run = solve("u_tt = Δu + u_xz - u_yz/2", box, 1, {"u": "sin(x - y + 2z)"}, rtol=1e-7)
    assert error(run.u, lambda x, y, z: cos(3) * sin(x - y + 2 * z)) < 1e-5


def test_solitons_keep_their_shape(solve, error):
    box = rd.Box(40, 256, "periodic", origin=-20)
    wave = solve("u_t + 6u u_x + u_xxx = 0", box, 2, {"u": "0.5*sech(x/2)^2"})
    assert error(wave.u, lambda x: 0.5 / cosh((x - 2) / 2) ** 2) < 1e-4
    light = solve("i A_t = -A_xx/2 - |A|²A", box, 2, {"A": "sech(x)*exp(i*x)"})
    assert error(light.A_real + 1j * light.A_imag, lambda x: exp(1j * x) / cosh(x - 2)) < 2e-4


@pytest.mark.parametrize("walls", ["periodic", "neumann"])
def test_round_off_does_not_grow_in_modes_that_are_stored_twice(walls, solve):
    # On this grid the middle mode grows at the rate 1, for long enough to pass 1/eps.
    run = solve(
        "u_t = u - (1 + Δ)²u - u³", rd.Box((8 * pi,) * 2, 16, walls), 100, {"u": "0.1*noise"}
    )
    assert 0.5 < abs(run.u).max() < 2


def test_a_plane_wave_of_ginzburg_and_landau_turns_at_its_frequency(solve, error):
    box, b, c, k = rd.Box(20 * pi, 128, "periodic"), 3, 0.2, 0.2
    start = {"A": np.sqrt(1 - k * k) * exp(1j * k * box.centres()["x"])}
    run = solve("A_t = A + (1 + i*b)ΔA - (1 + i*c)|A|²A", box, 30, start, {"b": b, "c": c})
    turned = start["A"] * exp(-30j * (b * k * k + c * (1 - k * k)))
    assert error(run.A_real + 1j * run.A_imag, lambda x: turned) < 5e-4


def test_the_tables_of_the_additive_method_are_of_order_four():
    c, b = np.array(ark4.TIMES), np.array(ark4.WEIGHTS)
    tables = np.zeros((2, 6, 6))
    for i, (implicit, explicit) in enumerate(zip(ark4.IMPLICIT, ark4.EXPLICIT, strict=True), 1):
        tables[0, i, : i + 1], tables[1, i, :i] = (*implicit, ark4.GAMMA), explicit
    np.testing.assert_allclose(tables.sum(2), [c, c], atol=1e-14)
    for a in tables:
        found = [b @ c**3, b @ (c * (a @ c)), b @ a @ c**2, *(b @ a @ tables @ c)]
        np.testing.assert_allclose(found, [1 / 4, 1 / 8, 1 / 12, 1 / 24, 1 / 24], atol=1e-14)
        assert np.array(ark4.EMBEDDED) @ a @ c == pytest.approx(1 / 6, abs=1e-14)


def smooth_noise(shape, seed=0, kept=10):
    modes = np.zeros(shape)
    modes[(slice(kept),) * len(shape)] = np.random.default_rng(seed).normal(
        size=(kept,) * len(shape)
    )
    return (field := fft.idctn(modes)) / field.std()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equations", "rate", "end"),
    [
        (
            "u_t = 0.4u - (1 + Δ)²u + u² - u³",
            lambda u, d: -0.6 * u - d(2 * u + d(u)) + u * u - u**3,
            30,
        ),
        ("u_t = Δ(u³ - u - Δu)", lambda u, d: d(u**3 - u - d(u)), 100),
        ("u_t = -Δu - Δ²u - |∇u|²/2", lambda u, d: -d(u + d(u) + u * u / 4) + u * d(u) / 2, 30),
    ],
)
def test_patterns_agree_with_scipy_on_any_grid(equations, rate, end, solve):
    def start(n):
        return (
            fft.idct(
                np.pad(fft.dct(smooth_noise((128,), kept=16), norm="forward"), (0, n - 128)),
                norm="forward",
            )
            / 10
        )

    def laplacian(u):
        return fft.idct(-((pi * np.arange(128) / 32) ** 2) * fft.dct(u))

    exact = solve_ivp(
        lambda _, u: rate(u, laplacian), (0, end), start(128), "LSODA", rtol=1e-9, atol=1e-11
    ).y[:, -1]
    coarse, fine = (solve(equations, rd.Box(32, n), end, {"u": start(n)}) for n in (128, 1024))
    assert np.linalg.norm(coarse.u - exact) < 1e-3 * np.linalg.norm(exact - exact.mean())
    assert fine.steps < 1.1 * coarse.steps


@pytest.mark.parametrize(
    ("mobility", "mask"),
    [
        ("1", None),
        pytest.param("1.1 - u^2/2", None, marks=pytest.mark.slow),
        pytest.param("1", "(x - 8)^2 + (y - 8)^2 < 60", marks=pytest.mark.slow),
    ],
)
def test_cahn_hilliard_keeps_mass_and_loses_energy(mobility, mask):
    model = rd.Model(equations=f"u_t = div(({mobility})*grad(mu))\nmu = u^3 - u - Δu")
    start = {"u": 0.2 + smooth_noise((48, 48), kept=7) / 10}
    u = rd.simulate(model, rd.Box((16, 16), 48, mask=mask), 40, initial=start).u
    np.testing.assert_allclose(u.mean(("x", "y")), u[0].mean(), rtol=0, atol=2e-13)
    slopes = sum(((u.diff(axis) * 3) ** 2).sum(("x", "y")) for axis in "xy")
    energy = ((u**2 - 1) ** 2 / 4).sum(("x", "y")) + slopes / 2
    assert (energy.diff("time") < 0).all()
    assert u[-1].std() > 0.5


def test_porous_media_spread_as_barenblatt_found(solve, error):
    run = solve("u_t = Δu²", rd.Box(8, 400), 7, {"u": "max(1 - x^2/12, 0)"})
    assert error(run.u, lambda x: np.maximum(1 - x**2 / 48, 0) / 2) < 2e-3


@pytest.mark.slow
def test_a_thin_film_levels_as_its_source_solution(solve, error):
    # h = (1 - (x/s)²)²/(120 s), with s = (1 + t)^(1/5), on a thin precursor.
    model, s = rd.Model(equations="h_t = -dx(h*h_xxx)", nonnegative=True), 4**0.2
    run = rd.simulate(model, rd.Box(2, 200), 3, initial={"h": "max(1 - x^2, 0)^2/120 + 1e-7"})
    assert run.h.min() > -1e-7
    assert error(run.h[-1], lambda x: np.maximum(1 - (x / s) ** 2, 0) ** 2 / (120 * s)) < 1e-4


def test_a_clamped_beam_decays_at_its_rate_whatever_the_grid(solve, error):
    k = 4.730040744862704
    ratio = (cosh(k) - cos(k)) / (sinh(k) - sin(k))
    start = {"u": f"cosh({k}*x) - cos({k}*x) - {ratio}*(sinh({k}*x) - sin({k}*x))"}

    def exact(x):
        return exp(-0.002 * k**4) * (cosh(k * x) - cos(k * x) - ratio * (sinh(k * x) - sin(k * x)))

    boxes = (rd.Box(1, n, "clamped") for n in (64, 256))
    coarse, fine = (solve("u_t = -u_xxxx", box, 0.002, start, rtol=1e-6) for box in boxes)
    assert error(coarse.u, exact) / error(fine.u, exact) == pytest.approx(16, rel=0.25)
    assert fine.steps < 1.2 * coarse.steps


@pytest.mark.slow
def test_a_clamped_plate_has_its_lowest_eigenvalue():
    model, box = rd.Model(equations="u_t = -Δ²u"), rd.Box((1, 1), 64, "clamped")
    u = rd.simulate(model, box, 0.003, initial={"u": "(sin(pi*x)*sin(pi*y))^2"}, save_every=0.001).u
    assert log(u[-2].max() / u[-1].max()) / 0.001 == pytest.approx(1294.934, rel=3e-3)


@pytest.mark.parametrize(
    ("walls", "exact"),
    [
        (
            {"x-": {"dirichlet": 1, "gradient": -2}, "x+": {"dirichlet": 3, "laplacian": 4}},
            lambda x: 1 + 2 * x - x**2 + x**3,
        ),
        pytest.param(
            {"x-": {"flux": 6, "gradient": -2}, "x+": {"dirichlet": 3, "gradient": 3}},
            lambda x: 1 + 2 * x - x**2 + x**3,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_wall_can_state_both_conditions(walls, exact, solve, error):
    assert error(solve("u_t = -u_xxxx", rd.Box(1, 64, walls), 5, {"u": 1}).u, exact) < 1e-3


def test_a_held_wall_says_which_second_condition_it_took(solve, error):
    run = solve("u_t = -Δ²u", rd.Box(pi, 32, "dirichlet"), 0.1, {"u": "sin(2x)"})
    assert "its Laplacian was taken as 0" in run.notes
    assert error(run.u, lambda x: exp(-1.6) * sin(2 * x)) < 1e-12
    assert not solve("u_t = -Δ²u", rd.Box(pi, 32, "hinged"), 0.1, {"u": "sin(2x)"}).notes


@pytest.mark.slow
def test_a_flux_that_is_no_diffusion_obeys_a_robin_wall(solve, error):
    walls = {"x-": {"flux": 1}, "x+": {"robin": {"rate": 2, "value": 1}}}
    runs = (solve("u_t = Δ((1 + x)*u)", rd.Box(1, n, walls), 40, {"u": 1}) for n in (25, 100))
    coarse, fine = (error(run.u, lambda x: (4 - x) / (1 + x)) for run in runs)
    assert coarse / fine == pytest.approx(4, rel=0.05)  # the drift within the last half cell


def test_an_invasion_by_stripes_leaves_empty_space_empty(solve):
    run = solve("u_t = 0.5u - (1 + Δ)²u - u³", rd.Box(600, 1200), 100, {"u": "0.1*exp(-x^2/4)"})
    # The front's speed is 2.93 (Dee and Langer, 1983).
    assert 260 < run.x[abs(run.u) > 0.1].max() < 293


@pytest.mark.parametrize(
    ("equations", "box", "options", "message"),
    [
        ("u_t = -u_xxx", rd.Box(1, 16), {}, "odd order, 3"),
        ("u_t = Δu", rd.Box(1, 16, "clamped"), {}, "two conditions on one wall"),
        ("u_t = u*Δu", rd.Box(1, 16, {"flux": 1}), {}, "not in divergence form"),
        ("u_t = u_yy", rd.Box(1, 16), {}, "no such axis"),
        ("u_t = u_xx", rd.Box(1, 16, radial=2), {}, "radial box cannot"),
        ("u_tt = Δu", rd.Box(1, 16), {"stepper": "adams"}, "use 'ark4'"),
        ("u_t = u*Δ²u", rd.Box(1, 16), {}, "ill-posed"),
        ("u_t = u_xx + u_yy + 3u_xy", rd.Box((1, 1), 16), {}, "ill-posed"),
        ("u_t = -u*Δ²u", rd.Box(1, 16), {"method": "spectral"}, "coefficient varies"),
        ("u_t = convolve(distance < 1, u)", rd.Box(1, 16, growth="1 + t"), {}, "growth cannot"),
    ],
)
def test_what_cannot_work_is_refused_by_name(equations, box, options, message, solve):
    with pytest.raises(rd.Error, match=message):
        solve(equations, box, 1, {"u": 1}, **options)


def test_a_system_that_could_be_typed_in_parts_gives_the_same_bits():
    typed = rd.Model(equations="u_t = Δu - div(2*u*grad(v)) + u*(1 - u) - 0.3u_x\nv_t = Δv + u - v")
    parts = rd.Model(
        {"u": "u*(1 - u)", "v": "u - v"},
        {"u": 1, "v": 1},
        taxis={"u": {"v": 2}},
        advection={"u": [0.3, 0]},
    )
    box = rd.Box((8, 8), 16, "periodic")
    first, second = (rd.simulate(model, box, 2) for model in (typed, parts))
    np.testing.assert_array_equal(first.u, second.u)
    assert first.evaluations == second.evaluations


def test_uniform_drift_can_be_stepped_in_modes(solve, error):
    box = rd.Box(2 * pi, 512, "periodic")
    run = solve("u_t = 0.1u_xx - 3u_x", box, 1, {"u": "cos(x)"}, method="spectral")
    assert error(run.u, lambda x: exp(-0.1) * cos(x - 3)) < 2e-4
    assert run.steps < 20

"""Algebraic and elliptic constraints, means, integrals and kernels."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy import special
from scipy.integrate import solve_ivp

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
FD = "finite-difference"
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("equations", "u", "c"),
    [
        ("u_t = -c; 0 = Δc + u - c", exp(-1 / 2), exp(-1 / 2) / 2),
        ("u_t = -c; -Δc = u - mean(u)", exp(-1), exp(-1)),
        pytest.param("u_t = -c; c + c^3 = u + u^3", exp(-1), exp(-1), marks=slow),
        pytest.param("u_t = -u; 0 = Δc - c^3 + u + u^3", exp(-1), exp(-1), marks=slow),
        pytest.param(
            "u_t = -c; 0 = Δc - c + w; 0 = Δw - w + u", exp(-1 / 4), exp(-1 / 4) / 4, marks=slow
        ),
    ],
)
def test_a_constraint_holds_at_every_stage(equations, u, c, solve, error):
    run = solve(equations, rd.Box(pi, 32), 1, {"u": "cos(x)"}, rtol=1e-7)
    assert error(run.u, lambda x: u * cos(x)) < 1e-6
    assert error(run.c, lambda x: c * cos(x)) < 1e-6


@pytest.mark.slow
def test_a_constraint_has_walls_of_its_own_and_holds_in_the_first_frame(error):
    model = rd.Model(equations="u_t = Δu; 0 = Δc - u*c")
    box = rd.Box(1, 100, {"c": {"x+": {"dirichlet": 1}}})
    run = rd.simulate(model, box, 0.1, initial={"u": 4}, save_every=0.1)
    assert error(run.c, lambda x: np.cosh(2 * x) / np.cosh(2)) < 1e-4


@slow
def test_a_constraint_on_a_ball_and_on_a_mask(solve, error):
    equations, held = "u_t = 0; 0 = Δc + u", {"c": {"dirichlet": 0}}
    ball = solve(equations, rd.Box(1, 100, held, radial=3), 1, {"u": 6})
    assert error(ball.c, lambda x: 1 - x**2) < 1e-4
    box = rd.Box((2.2, 2.2), 110, {"edge": held}, "x^2 + y^2 < 1", origin=-1.1)
    assert error(solve(equations, box, 1, {"u": 4}).c, lambda x, y: 1 - x**2 - y**2) < 0.03


def test_keller_and_segel_agree_with_a_direct_solution():
    equations = "u_t = Δu - div(5*u*grad(c)) + u*(1 - u)\n0 = Δc + u - c"
    n, h = 64, 0.125
    gradient = np.diff(np.eye(n), axis=0) / h
    laplacian, mean = -gradient.T @ gradient, abs(gradient) * h / 2
    signal = np.linalg.inv(np.eye(n) - laplacian)

    def rate(_, u):
        return laplacian @ u + gradient.T @ (5 * (mean @ u) * (gradient @ signal @ u)) + u * (1 - u)

    run = rd.simulate(
        rd.Model(equations=equations), rd.Box(8, n), 10, initial={"u": "1 + 0.1*cos(3*pi*x/8)"}
    )
    exact = solve_ivp(rate, (0, 10), run.u[0], "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    assert exact.std() > 0.3
    np.testing.assert_allclose(run.u[-1], exact, atol=3e-4)
    np.testing.assert_allclose(run.c, run.u.values @ signal, atol=1e-11)


@slow
def test_a_potential_given_by_a_constraint_is_as_cheap_as_one_that_is_defined(solve):
    box, start = rd.Box(30, 256), {"u": "0.1*cos(pi*x/5)"}
    defined = solve("u_t = Δmu; mu = u^3 - u - Δu", box, 30, start)
    given = solve("u_t = Δmu; 0 = u^3 - u - Δu - mu", box, 30, start)
    np.testing.assert_allclose(given.u, defined.u, atol=1e-4)
    assert given.steps < 1.2 * defined.steps


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("0 = Δc + u", "must average to zero"),
        ("0 = Δc + c + u", "coefficient of c vanishes"),
        pytest.param("0 = c^2 + 1 + u", "found no solution", marks=slow),
        pytest.param("0 = (u - u)*c + 1", "coefficient of c vanishes", marks=slow),
    ],
)
def test_a_singular_constraint_is_refused(constraint, message, solve):
    with pytest.raises(rd.Error, match=message):
        solve(f"u_t = -u*c; {constraint}", rd.Box(pi, 16), 1, {"u": "2 + cos(x)"})


@slow
def test_a_constraint_that_loses_its_solution_ends_the_run():
    model = rd.Model(equations="u_t = -1; 0 = c^2 - u")
    with pytest.raises(rd.SimulationError, match="constraint") as caught:
        rd.simulate(model, rd.Box(1, 4), 2, initial={"u": 1}, save_every=0.25)
    np.testing.assert_allclose(caught.value.run.c.sel(time=0.75), 0.5, rtol=1e-8)


def test_means_and_integrals_are_over_the_habitat(solve):
    box = rd.Box((4, 2), (8, 4), mask="x < 3")
    run = solve("u_t = mean(u) - u; v_t = -integral(v)", box, 0.5, {"u": "x", "v": 1}, rtol=1e-7)
    np.testing.assert_allclose(run.u[0, :6], 1.5 + exp(-0.5) * (run.x[:6] - 1.5), rtol=1e-6)
    np.testing.assert_allclose(run.v[0, :6], exp(-3), rtol=1e-5)


@pytest.mark.parametrize(
    ("kernel", "box", "wave", "factor"),
    [
        ("distance < 0.5", rd.Box(pi, 64), "cos(3x)", sin(1.5) / 1.5),
        (
            "(distance < 1)/pi",
            rd.Box((2 * pi, pi), 64, {"x": "periodic"}),
            "sin(3x)*cos(4y)",
            0.4 * special.j1(5),
        ),
        pytest.param("1/(pi*(1 + distance^2))", rd.Box(pi, 64), "cos(x)", exp(-1), marks=slow),
        pytest.param(
            "exp(-distance^2)/pi^1.5", rd.Box((pi,) * 3, 24), "cos(x)*cos(z)", exp(-0.5), marks=slow
        ),
    ],
)
def test_a_kernel_multiplies_a_wave_by_its_transform(kernel, box, wave, factor):
    model = rd.Model(equations=f"u_t = convolve({kernel}, u) - u")
    for method, tolerance in (("spectral", 1e-6), (FD, 3e-3)):
        u = rd.simulate(model, box, 1, initial={"u": f"2 + {wave}"}, method=method, rtol=1e-7).u
        np.testing.assert_allclose(u[-1], 2 + exp(factor - 1) * (u[0] - 2), rtol=0, atol=tolerance)
        assert float(u[-1].mean()) == pytest.approx(2, rel=1e-10)


def test_outside_a_mask_a_kernel_finds_nothing(solve):
    box = rd.Box(4, 40, mask="x < 3")
    run = solve("u_t = convolve((distance < 0.5), 1)", box, 1, {"u": 0})
    np.testing.assert_allclose(run.u[:30], np.minimum(1, 3.5 - run.x[:30]), atol=1e-3)


@slow
def test_nonlocal_competition_forms_a_pattern_on_one_side_of_its_onset(solve):
    equations = "u_t = D*u_xx + u*(1 - convolve(distance < 0.5, u))"
    box, start = rd.Box(pi / 8.1562994, 16), {"u": "1 + 1e-6*cos(8.1562994*x)"}
    for factor in (0.999, 1.001):
        run = solve(equations, box, 100, start, {"D": 0.0029691238 * factor}, rtol=1e-6)
        rate = np.log(float(run.u.std()) * 2**0.5 / 1e-6) / 100
        assert rate == pytest.approx((1 - factor) * 0.0029691238 * 8.1562994**2, rel=0.01)


@slow
def test_dispersal_by_a_kernel_invades_at_its_speed_and_tells_its_limit():
    model = rd.Model(
        equations="u_t = convolve((distance < 1)/2, u) - u + u*(1 - u)", nonnegative=True
    )
    run = rd.simulate(model, rd.Box(120, 1200), 80, initial={"u": "x < 2"}, save_every=20)
    fronts, steep = run.u.sum("x").values / 10, np.linspace(0.5, 5, 1000)
    assert (fronts[-1] - fronts[-2]) / 20 == pytest.approx(
        (np.sinh(steep) / steep**2).min(), rel=0.025
    )
    assert "through a kernel" in run.notes

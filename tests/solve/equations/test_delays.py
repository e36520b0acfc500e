"""Constant delays, against exact solutions and the method of steps."""

import math

import numpy as np
import pytest
from numpy import cos, pi
from scipy.integrate import solve_ivp

import rdpatterns as rd
from rdpatterns.solve import machine
from rdpatterns.solve.stepping import delays

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
slow, POINT = pytest.mark.slow, rd.Box(1, 1)


def by_steps(rate, history, lags, end):
    """SciPy's solution, one shortest delay at a time."""
    pieces, step = [], min(lags)

    def at(t):
        return history if t <= 0 else pieces[min(int(t / step), len(pieces) - 1)](t)

    for start in np.arange(0, end - 1e-9, step):
        piece = solve_ivp(
            lambda t, u: rate(u, *(at(t - lag) for lag in lags)),
            (start, start + step),
            at(start),
            "LSODA",
            rtol=1e-11,
            atol=1e-13,
            dense_output=True,
        )
        pieces.append(piece.sol)
    return at(end)


def falling(t):
    """The solution of u' = -u(t - 1) from a history of 1."""
    return sum((-1) ** n * (t - n + 1) ** n / math.factorial(n) for n in range(int(t) + 2))


@pytest.mark.parametrize(
    "stepper",
    ["adams", *(pytest.param(s, marks=slow) for s in ("etdrk4", "ark4", "rock4", "rosenbrock"))],
)
def test_the_history_is_the_initial_state(stepper, solve):
    run = solve("u_t = -delay(u, 1)", POINT, 6.5, {"u": 1}, stepper=stepper, rtol=1e-6)
    assert run.u.item() == pytest.approx(falling(6.5), abs=3e-6)


def test_the_history_can_be_a_formula_in_time(solve, error):
    run = solve("u_t = Δu + u - pi/2*delay(u, 1)", rd.Box(pi, 16), 10, {"u": "cos(x)*cos(pi*t/2)"})
    assert error(run.u, lambda x: -cos(x)) < 1e-4


@slow
def test_fixed_steps_converge_at_fourth_order(solve):
    runs = (
        solve("u_t = -pi/2*delay(u, 1)", POINT, 7, {"u": "sin(pi*t/2)"}, dt=dt)
        for dt in (0.14, 0.07)
    )
    coarse, fine = (abs(run.u.item() + 1) for run in runs)
    assert coarse / fine > 12


@pytest.mark.parametrize(
    ("equation", "rate", "lags", "end"),
    [
        (
            "u*(1 - delay(u, 1) - delay(u, 2.5)/2)",
            lambda u, a, b: u * (1 - a - b / 2),
            (1, 2.5),
            30,
        ),
        pytest.param(
            "delay(0.2*u/(1 + u^10), 17) - 0.1*u",
            lambda u, a: 0.2 * a / (1 + a**10) - 0.1 * u,
            (17,),
            340,
            marks=slow,
        ),
        pytest.param("3*u*(1 - delay(u, 1))", lambda u, a: 3 * u * (1 - a), (1,), 16, marks=slow),
        pytest.param(
            "1000*(tanh(-3*delay(u, 1)) - u)",
            lambda u, a: 1000 * (np.tanh(-3 * a) - u),
            (1,),
            4,
            marks=slow,
        ),
        pytest.param("u*(1 - delay(u, 0.01))", lambda u, a: u * (1 - a), (0.01,), 3, marks=slow),
    ],
)
def test_nonlinear_delays_agree_with_the_method_of_steps(equation, rate, lags, end, solve):
    exact = by_steps(rate, np.array([0.5]), lags, end)[0]
    assert solve(f"u_t = {equation}", POINT, end, {"u": 0.5}).u.item() == pytest.approx(
        exact, rel=1e-3
    )


@slow
def test_a_delay_in_space_agrees_with_the_method_of_steps(solve):
    n, box = 32, rd.Box(pi, 32, {"x+": {"dirichlet": 0}})
    laplacian = (np.eye(n, k=1) + np.eye(n, k=-1) - np.diag([1, *[2] * (n - 2), 3])) * (n / pi) ** 2
    start = 0.5 * cos(box.centres()["x"] / 2)
    exact = by_steps(lambda u, a: laplacian @ u - 2.2 * a * (1 + u), start, (1,), 12)
    run = solve("u_t = u_xx - 2.2*delay(u, 1)*(1 + u)", box, 12, {"u": start})
    np.testing.assert_allclose(run.u, exact, atol=1e-3 * exact.std())


def test_a_short_delay_does_not_limit_the_step_and_may_be_zero(solve):
    for tau in (1e-6, 0):
        run = solve("u_t = u*(1 - delay(u, tau))", POINT, 4, {"u": 0.1}, {"tau": tau})
        assert run.u.item() == pytest.approx(1 / (1 + 9 * np.exp(-4)), rel=2e-4)
        assert run.steps < 300


@pytest.mark.slow
def test_a_run_whose_history_outgrows_its_room_resumes_bit_for_bit(tmp_path, monkeypatch):
    monkeypatch.setattr(delays, "_FIRST_VALUES", 1)
    model, box = rd.Model(equations="u_t = 0.1*Δu + 2*u*(1 - delay(u, 1))"), rd.Box(3, 8)
    options = {"initial": {"u": "1 + 0.5*cos(x + t)"}, "save_every": 0.5, "rtol": 1e-7}
    whole = rd.simulate(model, box, 4, **options)
    assert whole.steps > 4 * 32
    rd.simulate(model, box, 2, out=tmp_path / "run.nc", **options).close()
    with rd.simulate(model, box, 4, out=tmp_path / "run.nc", resume=True, **options) as resumed:
        np.testing.assert_array_equal(resumed.u, whole.u)


def test_a_history_beyond_memory_is_refused(solve):
    with pytest.raises(rd.Error, match=r"history of u, .* would need .* longer dt"):
        solve("u_t = Δu - delay(u, 1e4)", rd.Box((1, 1), 256), 1e4, {"u": 1}, dt=1e-3)
    with pytest.raises(rd.Error, match="longer than a delay"):
        solve("u_t = -delay(u, 0.1)", POINT, 1, {"u": 1}, dt=0.2)
    with pytest.raises(rd.Error, match="history too"):
        solve("u_t = -delay(u, 2)", POINT, 1, {"u": "sqrt(1 + t)"})


@slow
def test_a_history_that_grows_beyond_memory_keeps_the_frames(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1e6)
    model = rd.Model(equations="u_t = sin(50*t) - delay(u, 1000)")
    with pytest.raises(rd.SimulationError, match="history of u") as caught:
        rd.simulate(model, rd.Box(1, 16), 2000, initial={"u": 1}, save_at=[1])
    assert caught.value.run.u[-1, 0] == pytest.approx((1 - cos(50)) / 50, abs=1e-4)

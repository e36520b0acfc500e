"""The solvers against exact solutions, orders of convergence and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.fft
from scipy.integrate import solve_ivp

import rdpatterns as rd
from rdpatterns.discretize.modes import ModalSystem
from rdpatterns.solve.setup.problem import pose
from rdpatterns.solve.steppers import rock4
from rdpatterns.solve.steppers.adams import ADAMS, Memory
from rdpatterns.solve.stepping.integrator import Integrator

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.ResolutionWarning")

FD = {"method": "finite-difference"}
SOLVERS = {
    "adams": {},
    "etdrk4": {"stepper": "etdrk4"},
    "differences": FD,
    "rock4": {"stepper": "rock4"},
    "rkc": {"stepper": "rkc"},
}
BENCHMARK = {
    "u": "u_eq + 0.02*(cos(23x/16)*cos(5y/16) + cos(7x/16)*cos(22y/16)"
    " + cos(17x/16)*cos(15y/16) + cos(3x/16)*cos(26y/16))",
    "v": "v_eq",
}
LINE, WAVY = rd.Box(12, 24), {"u": "1 + 0.3*cos(pi*x/6)", "v": "0.9 + 0.1*cos(pi*x/12)"}


def final(model, box, end, **options):
    return rd.simulate(model, box, end, save_every=end, **options)["u"].values[-1]


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def scipy_solution(stencil, end):
    """Schnakenberg's model on LINE from WAVY, by SciPy's transform and integrator."""
    x, k = LINE.centres()["x"], np.arange(24) * np.pi / 12
    k2 = (4 * np.sin(k / 4)) ** 2 if stencil else k**2

    def rates(t, y):
        u, v = y = y.reshape(2, -1)
        du, dv = scipy.fft.idct(-k2 * scipy.fft.dct(y))
        return np.concatenate([du + 0.1 - u + u * u * v, 4 * dv + 0.9 - u * u * v])

    start = np.concatenate([1 + 0.3 * np.cos(np.pi * x / 6), 0.9 + 0.1 * np.cos(np.pi * x / 12)])
    return solve_ivp(rates, (0, end), start, "DOP853", rtol=1e-13, atol=1e-14).y[:24, -1]


@pytest.mark.parametrize(
    ("options", "dt", "order"),
    [
        ({}, 0.05, 4),
        (FD, 0.05, 4),
        ({"stepper": "rkc"}, 0.01, 2),
        ({"stepper": "euler"}, 0.01, 1),
        (FD | {"stepper": "ark4"}, 0.02, 4),
    ],
    ids=["etdrk4", "etdrk4-differences", "rkc", "euler", "ark4"],
)
def test_order_in_time(schnakenberg, options, dt, order):
    model, exact = schnakenberg.with_parameters(d=4), scipy_solution(bool(options), 2)
    runs = (final(model, LINE, 2, initial=WAVY, dt=dt / n, **options) for n in (1, 2, 4))
    assert orders([abs(u - exact).max() for u in runs]) == pytest.approx([order] * 2, abs=0.12)


@pytest.mark.parametrize("name", ["adams", "etdrk4", "rock4", "rkc"])
def test_the_error_follows_the_tolerance(schnakenberg, name):
    model, exact = schnakenberg.with_parameters(d=4), scipy_solution(name in ("rock4", "rkc"), 10)
    for rtol in (1e-4, 1e-6, 1e-8):
        u = final(model, LINE, 10, initial=WAVY, rtol=rtol, **SOLVERS[name])
        assert abs(u - exact).max() < rtol ** (2 / 3 if name == "rkc" else 1)


@pytest.mark.parametrize("nodes", [1, 2, 3, 4])
def test_adams_has_one_order_more_than_it_has_nodes(nodes):
    """One step from an exact, uneven past, on u' = Δu + u. Its error is O(h^(order + 1))."""
    model, box = rd.Model({"u": "u"}, {"u": 0.3}), rd.Box(np.pi, 4)
    problem = pose(model, box, {"u": 1}, end=1)
    system = ModalSystem(problem.plan.scheme, problem.plan.system.numbers)
    mode, errors = system.encode([np.cos(box.centres()["x"])]), []
    for h in (0.04, 0.02):
        past = h * np.array([0, 0.8, 2, 2.9])
        history = np.multiply.outer(np.exp(-0.7 * past), mode)
        with jax.enable_x64(True):
            system = ModalSystem(
                problem.plan.scheme, jax.tree.map(jnp.array, problem.plan.system.numbers)
            )
            memory = jax.tree.map(jnp.array, Memory(history, np.arange(4), past, nodes, 0, 0.0))
            trial = ADAMS.attempt(system, jnp.array(mode), memory, 0.0, jnp.array(h), ())
            new = np.asarray(trial.settle(jnp.array(True), lambda _: jnp.zeros(()))[0])
        errors.append(abs(new - np.exp(0.7 * h) * mode).max())
    assert orders(errors) == pytest.approx([nodes + 2], abs=0.1)


@pytest.mark.parametrize("row", range(len(rock4.table()["length"])))
def test_each_method_of_rock4_has_order_4_and_its_stable_interval(row):
    method = {key: column[row] for key, column in rock4.table().items()}

    def step(rates, y, h):
        older = last = y
        for mu, kappa in zip(method["mu"][: 2 * row + 1], method["kappa"], strict=False):
            older, last = last, last + mu * h * rates(last) + kappa * (older - last)
        stages = [last]
        for alpha, beta in zip(method["alpha"], method["beta"], strict=True):
            mixed = sum(a * (stage - last) for a, stage in zip(alpha, stages[1:], strict=False))
            stages.append(last + mixed + beta * h * rates(stages[-1]))
        return stages[-1]

    def pendulum(y):
        return np.array([y[1], -np.sin(y[0]) - y[1] ** 2])

    start = np.array([1.0, 0.5])
    for h in (0.04, 0.01):
        exact = solve_ivp(lambda t, y: pendulum(y), (0, h), start, "DOP853", rtol=1e-13, atol=1e-15)
        assert abs(step(pendulum, start, h) - exact.y[:, -1]).max() < 0.05 * h**5
    z = -np.linspace(0.5, method["length"], 5000)
    assert abs(step(lambda y: z * y, np.ones_like(z), 1)).max() < 0.95


def front_error(cells, method):
    """Nagumo's front, u = 1/(1 + exp((x - ct)/√2)) with c = √2 (1/2 - a), far from the walls."""
    model, box = rd.Model({"u": "u*(1 - u)*(u - 0.2)"}, {"u": 1}), rd.Box(80, cells)
    u = final(
        model, box, 4, initial={"u": "1/(1 + exp((x - 40)/sqrt(2)))"}, rtol=1e-11, method=method
    )
    return abs(u - 1 / (1 + np.exp((box.centres()["x"] - 40) / 2**0.5 - 1.2))).max()


def test_spectral_convergence_in_space():
    errors = [front_error(cells, "spectral") for cells in (31, 62, 124)]
    assert orders(errors)[1] > 1.7 * orders(errors)[0] > 8  # the order doubles with the cells
    assert errors[-1] < 1e-8


def test_differences_are_of_second_order():
    errors = [front_error(cells, "finite-difference") for cells in (127, 254, 508)]
    assert orders(errors) == pytest.approx([2, 2], abs=0.03)


@pytest.mark.parametrize("options", [*SOLVERS.values(), {"stepper": "euler", "dt": 1e-3}], ids=str)
def test_diffusion_conserves_mass(options):
    box, model = rd.Box((1, 2), (7, 13)), rd.Model({"u": 0}, {"u": 1})
    run = rd.simulate(model, box, 0.1, initial={"u": "2 + noise"}, **options)
    np.testing.assert_allclose(run["u"].mean(("x", "y")), run["u"][0].mean(), rtol=1e-14)
    assert run["u"][-1].std() < 0.2 * run["u"][0].std()


def test_a_mode_decays_exactly_on_an_uneven_box_in_3d():
    box, model = rd.Box((1, 2, 3), (5, 8, 11)), rd.Model({"u": "-u"}, {"u": 0.1})
    shape = "cos(pi*x)*cos(pi*y)*cos(4*pi*z/3)"
    run = rd.simulate(model, box, 0.5, initial={"u": shape}, rtol=1e-9)
    assert run["u"].dims == ("time", "z", "y", "x")
    exact = np.cos(4 * np.pi * run.z / 3) * np.cos(np.pi * run.y) * np.cos(np.pi * run.x)
    exact *= np.exp(-0.5 * (1 + 0.1 * np.pi**2 * (2 + 16 / 9)))
    np.testing.assert_allclose(run["u"][-1], exact, atol=1e-9)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("amplitude", [1e-5, 1e-9])
def test_a_small_mode_grows_at_the_predicted_rate(name, amplitude):
    box, k = rd.Box("16*pi", 96), 23 / 16
    initial = {"u": f"u_eq + {amplitude}*cos(23*x/16)", "v": "v_eq"}
    run = rd.simulate("allee", box, 200, save_every=100, initial=initial, **SOLVERS[name])
    size = (run["u"] * np.cos(k * run.x)).mean("x").values
    if run.attrs["method"] == "finite-difference":
        k = 2 * np.sin(k * box.spacing[0] / 2) / box.spacing[0]
    predicted = rd.dispersion("allee").growth_rate(k**2)
    assert np.log(size[2] / size[1]) / 100 == pytest.approx(predicted, rel=1e-3)


def test_a_small_uniform_oscillation_is_followed():
    rest = rd.dispersion("allee").equilibrium
    run = rd.simulate("allee", rd.Box(1, 96), 50, initial={"u": "u_eq + 1e-8", "v": "v_eq"})
    values, vectors = np.linalg.eig(rest.jacobian)
    exact = (vectors * np.exp(50 * values) @ np.linalg.inv(vectors))[0, 0].real * 1e-8
    assert run["u"].values[-1, 0] - rest.state["u"] == pytest.approx(exact, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("cells", "method", "reference"),
    [
        (128, "spectral", (0.27886149, 0.10077226, 1.45819514)),
        pytest.param(
            256, "finite-difference", (0.27883250, 0.10109523, 1.45812760), marks=pytest.mark.slow
        ),
    ],
)
def test_the_benchmark_problem(cells, method, reference):
    options = {
        "box": rd.Box(("16*pi",) * 2, cells),
        "end": 200,
        "initial": BENCHMARK,
        "method": method,
    }
    close = rd.simulate("allee", rtol=1e-8, save_every=200, **options).isel(time=-1)
    assert (close.u.mean(), close.u.std(), close.v.mean()) == pytest.approx(reference, abs=2e-8)
    default = rd.simulate("allee", **options).isel(time=-1)
    assert np.linalg.norm(default.u - close.u) < 2e-4 * np.linalg.norm(close.u - close.u.mean())


@pytest.mark.parametrize("count", [3, 6])
def test_a_chain_of_species_that_start_at_zero(count):
    names = [f"c{i}" for i in range(count)]
    reactions = {name: f"{names[i - 1] if i else 0} - {name}" for i, name in enumerate(names)}
    initial = {name: int(name == "c0") for name in names}
    run = rd.simulate(rd.Model(reactions, {"c0": 1}), rd.Box(1, 4), 2, initial=initial)
    poisson = np.exp(-2) * 2 ** (count - 1) / np.prod(range(1, count))
    np.testing.assert_allclose(run[names[-1]][-1], poisson, rtol=1e-4)
    assert run.attrs["steps"] < 400


@pytest.mark.parametrize("name", ["adams", "rkc"])
def test_units_do_not_matter(name):
    model = rd.Model(
        {"u": "R*(0.1*U - u + u^2*v/(U*V))", "v": "R*(0.9*V - u^2*v/U^2)"},
        {"u": "R*L^2", "v": "4*R*L^2"},
        {"R": 1e10, "L": 1e-5, "U": 1e-12, "V": 1e5},
    )
    initial = {"u": "U*(1 + 0.3*cos(pi*x/(6*L)))", "v": "V*(0.9 + 0.1*cos(pi*x/(12*L)))"}
    run = rd.simulate(model, rd.Box(12e-5, 24), 2e-10, initial=initial, rtol=1e-6, **SOLVERS[name])
    np.testing.assert_allclose(run["u"][-1] * 1e12, scipy_solution(name == "rkc", 2), rtol=5e-5)
    assert run.attrs["evaluations"] < 1000


@pytest.mark.parametrize("cells", [1, 2, 9])
def test_euler_is_the_textbook_scheme_however_its_calls_are_cut(cells, monkeypatch):
    model, dt = rd.Model({"u": "sin(5*t) - u^2"}, {"u": 0.01}), 0.01
    u = start = np.random.default_rng(0).random(cells)
    for step in range(51):
        curvature = np.diff(np.pad(u, 1, mode="edge"), 2) * cells**2
        u = u + dt * (0.01 * curvature + np.sin(5 * step * dt) - u**2)
    options = {"stepper": "euler", "dt": dt, "initial": {"u": start}, "save_every": 0.17}
    whole = rd.simulate(model, rd.Box(1, cells), 0.51, **options)
    np.testing.assert_allclose(whole["u"][-1], u, rtol=1e-12)
    assert whole.attrs["steps"] == 51
    monkeypatch.setattr(Integrator, "budget", property(lambda _: 3, lambda *_: None), raising=False)
    cut = rd.simulate(model, rd.Box(1, cells), 0.51, **options)
    np.testing.assert_array_equal(cut["u"], whole["u"])

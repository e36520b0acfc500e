"""Runs on meshes and networks, against exact solutions and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.spatial import Delaunay
from scipy.special import i0, j0, j1

import rdpatterns as rd
from rdpatterns.discretize.assembly import discretize
from rdpatterns.discretize.linear import Jacobian

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
slow = pytest.mark.slow
HELD, FREE = 2.404825557695773, 3.831705970207512
ROBIN = brentq(lambda k: k * j1(k) - 2 * j0(k), 0.1, 2.4)
PLATE = 3.196220616582541  # a clamped one has J0(k) I1(k) + I0(k) J1(k) = 0


def last(equations, shape, end, initial, **options):
    model = rd.Model(equations=equations, nonnegative=options.pop("nonnegative", False))
    return rd.simulate(model, shape, end, initial=initial, save_every=end, **options).isel(time=-1)


def radius(x, y, z):
    return np.hypot(x, y)


#: The equations, the shape for a spacing, and u(x, y, z, t).
EXACT = {
    "zero flux": (
        "u_t = Δu",
        lambda h: rd.Disc(1, h),
        lambda *p, t: j0(FREE * radius(*p)) * np.exp(-(FREE**2) * t),
    ),
    "held": (
        "u_t = Δu",
        lambda h: rd.Disc(1, h, {"dirichlet": "x + t"}),
        lambda x, y, z, t: (
            j0(HELD * radius(x, y, z)) * np.exp(-(HELD**2) * t) + x + t + (x * x + y * y - 1) / 4
        ),
    ),
    "sphere": (
        "u_t = Δu",
        lambda h: rd.Sphere(1, h),
        lambda x, y, z, t: x * y * z * np.exp(-12 * t),
    ),
    "robin": (
        "u_t = Δu",
        lambda h: rd.Disc(1, h, {"robin": {"rate": 2, "value": 0}}),
        lambda *p, t: j0(ROBIN * radius(*p)) * np.exp(-(ROBIN**2) * t),
    ),
    "named edges": (
        "u_t = Δu",
        lambda h: rd.Disc(1, h, {"inner": {"flux": -2}, "outer": "dirichlet"}, inner=0.5),
        lambda *p, t: np.log(radius(*p)),
    ),
    "varying": (
        "u_t = div((2 + z)*grad(u)) + 3*z*u + 3*u - exp(-t)",
        lambda h: rd.Sphere(1, h),
        lambda x, y, z, t: z * np.exp(-t),
    ),
    "taxis": (
        "u_t = Δu - div(u*grad(2*z))",
        lambda h: rd.Sphere(1, h),
        lambda x, y, z, t: np.exp(2 * z),
    ),
    "rotation": (
        "u_t = 0.2*Δu - div((-5*y, 5*x, 0)*u)",
        lambda h: rd.Sphere(1, h),
        lambda x, y, z, t: (x * np.cos(5 * t) + y * np.sin(5 * t)) * np.exp(-0.4 * t),
    ),
    "squared gradient": (
        "u_t = Δu + |∇u|²",
        lambda h: rd.Sphere(1, h),
        lambda x, y, z, t: np.log(2 + z * np.exp(-2 * t)),
    ),
    "fourth order": (
        "u_t = -Δ²u",
        lambda h: rd.Sphere(1, h),
        lambda x, y, z, t: x * np.exp(-4 * t),
    ),
    "hinged": (
        "u_t = -Δ²u/9",
        lambda h: rd.Disc(1, h, "hinged"),
        lambda *p, t: j0(HELD * radius(*p)) * np.exp(-(HELD**4) * t / 9),
    ),
    "clamped": (
        "u_t = -Δ²u/20",
        lambda h: rd.Disc(1, h, "clamped"),
        lambda *p, t: (
            (j0(PLATE * radius(*p)) - j0(PLATE) / i0(PLATE) * i0(PLATE * radius(*p)))
            * np.exp(-(PLATE**4) * t / 20)
        ),
    ),
    "constraint": (
        "u_t = -9*c; 0 = Δc + u",
        lambda h: rd.Disc(1, h, {"c": "dirichlet"}),
        lambda *p, t: j0(HELD * radius(*p)) * np.exp(-9 * t / HELD**2),
    ),
    "floating": (
        "u_t = -9*c; 0 = Δc + u - mean(u)",
        lambda h: rd.Sphere(1, h),
        lambda x, y, z, t: 1 + z * np.exp(-4.5 * t),
    ),
    "waves": (
        "u_tt = 9*Δu",
        lambda h: rd.Disc(1, h, "dirichlet"),
        lambda *p, t: j0(HELD * radius(*p)) * np.cos(3 * HELD * t),
    ),
}


@pytest.mark.parametrize(
    "name", [n if i < 3 else pytest.param(n, marks=slow) for i, n in enumerate(EXACT)]
)
def test_second_order_in_space(name):
    (equations, make, exact), errors = EXACT[name], []
    for shape in map(make, (0.1, 0.05)):
        run = last(equations, shape, 0.1, {"u": exact(*shape.points.T, t=0)}, rtol=1e-6)
        true = exact(*shape.points.T, t=0.1)
        errors.append(np.sqrt(np.average((run.u - true) ** 2, weights=run.volume)) / true.std())
    assert np.log2(errors[0] / errors[1]) > 1.8 and errors[1] < 1e-2, errors


def needles():
    points = np.random.default_rng(0).random((150, 2))
    return rd.Mesh(points * [12, 1], Delaunay(points).simplices)


@pytest.mark.parametrize(
    "make",
    [
        needles,
        pytest.param(lambda: rd.Sphere(2, 0.3), marks=slow),
        lambda: rd.Network(
            np.random.default_rng(0).random((30, 30)) ** 20, volumes=1 + np.arange(30)
        ),
    ],
    ids=["needles", "sphere", "directed"],
)
def test_mass_is_kept_and_nothing_goes_negative(make):
    model = rd.Model(
        {"u": 0, "v": 0},
        {"u": {"u": "0.01 + u", "v": "0.3*u"}, "v": 0.5},
        taxis={"u": {"v": 3}},
        nonnegative=True,
    )
    start = {"u": "noise > 0.8", "v": "noise > 0"}
    run = rd.simulate(model, make(), 1, initial=start)
    for field in (run.u, run.v):
        mass = (field * run.volume).sum("node")
        assert abs(mass / mass[0] - 1).max() < 1e-13 and field.min() >= 0 < field[-1].std()


@pytest.mark.parametrize("directed", [False, True])
def test_a_network_with_hubs_agrees_with_the_matrix_exponential(directed):
    pairs, rng = rd.Network.scale_free(200, 2).links()[0], np.random.default_rng(0)
    (weights := np.zeros((200, 200)))[tuple(pairs.T)] = rng.random(len(pairs))
    weights += (not directed) * weights.T
    run = last("u_t = 2*Δu", rd.Network(weights), 1, {"u": (start := rng.random(200))}, rtol=1e-7)
    np.testing.assert_allclose(
        run.u, expm(2 * (weights.T - np.diag(weights.sum(1)))) @ start, atol=1e-6
    )


#: Reactions, diffusivities, a shape, the start and the end.
UNLIKE = {
    "spots": (
        {"u": "0.1 - u + u^2*v", "v": "0.9 - u^2*v"},
        (1, 40),
        lambda: rd.Sphere(10, 0.9),
        {"u": "1 + 0.1*sin(x + y/2)", "v": 0.9},
        40,
    ),
    "invasion": ({"u": "u*(1 - u)"}, (1,), lambda: rd.Disc(30, 1, inner=8), {"u": "x > 27"}, 22),
    "sharp front": (
        {"u": "200*u*(1 - u)*(u - 0.3)"},
        (0.1,),
        lambda: rd.Disc(1, 0.04),
        {"u": "x < -0.5"},
        0.7,
    ),
    "stiff": (
        {"u": "1e4*(v - u^3 + u)", "v": "-u - v/2"},
        (1, 0),
        lambda: rd.Sphere(1, 0.25),
        {"u": "1.5 + z/4", "v": 1},
        0.8,
    ),
    "needles": (
        {"u": "1 - 3.5*u + u^2*v", "v": "2.5*u - u^2*v"},
        (0.1, 0.05),
        needles,
        {"u": "1 + x/9", "v": 2},
        12,
    ),
    "hubs": (
        {"u": "((35 + 16*u - u^2)/9 - v)*u", "v": "(u - 1 - 0.4*v)*v"},
        (0.12, 2.4),
        lambda: rd.Network.scale_free(200, 5),
        {"u": "5 + 0.1*noise", "v": 10},
        30,
    ),
    "one-way ring": (
        {"u": "1 - 3*u + u^2*v", "v": "2*u - u^2*v"},
        (3, 9),
        lambda: rd.Network([(i, (i + 1) % 24) for i in range(24)], True),
        {"u": "1 + 0.1*noise", "v": 2},
        15,
    ),
}


@slow
@pytest.mark.parametrize("name", UNLIKE)
def test_the_default_error_is_below_a_thousandth(name):
    reactions, spread, make, start, end = UNLIKE[name]
    model, shape = rd.Model(reactions, dict(zip(reactions, spread, strict=True))), make()
    run, laplacian = rd.simulate(model, shape, end, initial=start), shape.laplacian()
    fields = run[list(reactions)].to_array().values

    def rates(t, y):
        y = y.reshape(len(spread), -1)
        return (model.kinetics.rates(y.T, {}) + laplacian @ y.T * spread).T.ravel()

    exact = solve_ivp(
        rates, (0, end), fields[:, 0].ravel(), "DOP853", [end], rtol=1e-10, atol=1e-22
    )
    for found, true in zip(fields[:, -1], exact.y.reshape(len(spread), -1), strict=True):
        assert np.sqrt(((found - true) ** 2).mean()) < 1e-3 * true.std()


def test_a_delay_and_an_integral():
    sphere = rd.Sphere(1, 0.1)
    start = {"u": "1 + z*cos(pi*t/2)"}
    run = last(
        "u_t = Δu + 2*(u - 1) - pi/2*(delay(u, 1) - integral(u)/integral(1 + 0*u))",
        sphere,
        2,
        start,
    )
    np.testing.assert_allclose(run.u, 1 - run.z, atol=2e-3)


def test_noise_has_the_variance_that_each_volume_gives():
    volumes = np.tile([0.5, 8], 4000)
    network = rd.Network([(i, i + 1) for i in range(7999)], volumes=volumes)
    run = last("u_t = noise", network, 1, {"u": 0}, dt=0.25)
    assert run.u.values.reshape(-1, 2).var(0) == pytest.approx([2, 0.125], rel=0.07)
    held = last("u_t = Δu + noise", rd.Disc(1, 0.25, {"dirichlet": 3}), 0.1, {"u": 0}).u
    rim = np.hypot(held.x, held.y) > 0.99
    assert (held[rim] == 3).all() and held[~rim].std() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: rd.Disc(2, 0.5, {"u": {"dirichlet": "a"}}),
        lambda: rd.Network.scale_free(40, 2),
    ],
)
def test_gradients_agree_with_differences(make):
    model = rd.Model(
        {"u": "a - u*v", "v": "u - v"},
        {"u": "d*(1 + v)", "v": 0.2},
        {"a": 1, "d": 0.1},
        taxis={"u": {"v": "d"}},
    )
    solve = rd.solver(model, shape := make(), 0.5, dt=0.05)
    start = np.random.default_rng(0).uniform(0.5, 1, shape.shape)

    def loss(p):
        return (solve({"a": p[0], "d": p[1]}, {"u": start, "v": p[2] * start})["u"] ** 2).mean()

    with jax.enable_x64(True):
        point, both = jnp.array([1, 0.1, 0.8]), jax.jit(jax.value_and_grad(loss))
        slopes = [(both(point + d)[0] - both(point - d)[0]) / 2e-6 for d in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(both(point)[1], slopes, rtol=1e-5)


def test_the_sparse_jacobian_is_the_laplacian():
    network = rd.Network.scale_free(60, 2)
    with jax.enable_x64(True):
        system = discretize(rd.Model({"u": "-u"}, {"u": 3}), network).on_device()
        found = Jacobian(system, (jnp.ones(60),), 0.0).sparse()
    np.testing.assert_allclose(found.toarray(), 3 * network.laplacian().toarray() - np.eye(60))


@slow
def test_verify_measures_the_error_of_the_mesh():
    disc = rd.Disc(1, 0.1)
    run = last("u_t = Δu", disc, 0.1, {"u": "3*(x^2 + y^2)^2 - 6*(x^2 + y^2)"}, verify=True)
    fine = last("u_t = Δu", rd.Disc(1, 0.0125), 0.1, {"u": "3*(x^2 + y^2)^2 - 6*(x^2 + y^2)"})
    exact = np.interp(np.hypot(run.x, run.y), np.hypot(fine.x, fine.y).round(9), fine.u)
    told = float(run.notes.split("Space error: u = ")[1].split()[0].rstrip("."))
    assert told == pytest.approx(
        np.sqrt(((run.u.values - exact) ** 2).mean()) / exact.std(), rel=0.3
    )


@pytest.mark.parametrize(
    ("equations", "make", "options", "message"),
    [
        ("u_t = Δu - u_x", lambda: rd.Network([(0, 1)]), {}, "network cannot take advection"),
        ("u_t = Δu + x", lambda: rd.Network([(0, 1)]), {}, "'x', which is neither .* network"),
        ("u_t = u_xx", lambda: rd.Sphere(1, 1), {}, "along one axis"),
        ("u_t = u_xx + 2*u_yy", lambda: rd.Disc(1, 1), {}, "anisotropic"),
        ("u_t = Δu + u_x^2", lambda: rd.Disc(1, 1), {}, "along one axis"),
        ("u_t = convolve(distance < 1, u)", lambda: rd.Disc(1, 1), {}, "cannot take convolve"),
        ("u_t = Δu", lambda: rd.Disc(1, 1), {"method": "spectral"}, "cannot handle a mesh"),
        ("u_t = Δu", lambda: rd.Disc(1, 1), {"stepper": "adams"}, "cannot handle a mesh"),
        ("u_t = Δu", lambda: rd.Disc(1, 1), {"devices": 2}, "split over devices"),
        ("u_t = Δu", lambda: rd.Disc(1, 1, {"left": "dirichlet"}), {}, "Its edges are outer"),
        ("u_t = Δu; volume_t = 1", lambda: rd.Disc(1, 1), {}, "'volume' is also a coordinate"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(equations, make, options, message):
    start = dict.fromkeys(rd.Model(equations=equations).species, 1)
    with pytest.raises(rd.Error, match=message):
        last(equations, make(), 1, start, **options)


@pytest.mark.slow
@pytest.mark.parametrize("stepper", ["euler", "rkc"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: rd.Sphere(1, 0.1),
        lambda: rd.Sphere(1, 0.2),
        lambda: rd.Box((2, 2), 20),
    ],
    ids=["shifts", "gathers", "box"],
)
def test_no_kernel_overwrites_what_its_neighbours_still_need(stepper, make):
    """The compiled loop against the same steps, one operation at a time."""
    model, shape = rd.Model(equations="u_t = Δ(exp(u))/900 + |∇u|²/900 - exp(u)"), make()
    start, options = np.random.default_rng(0).random(shape.shape), {"dt": 0.02, "stepper": stepper}
    run = rd.simulate(model, shape, 0.06, initial={"u": start}, save_every=0.06, **options)
    with jax.enable_x64(True), jax.disable_jit():
        exact = rd.solver(model, shape, 0.06, **options)({}, {"u": start})["u"]
    np.testing.assert_allclose(run.u[-1], exact, atol=1e-12)

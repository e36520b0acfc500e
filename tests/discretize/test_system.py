"""The object that steppers, Newton and gradients all use, on a box and on another domain."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import rdpatterns as rd
from rdpatterns.discretize.assembly import discretize
from rdpatterns.discretize.linear import Jacobian
from rdpatterns.discretize.terms import symbol
from rdpatterns.formulas.expression import evaluate
from rdpatterns.solve.program import Program
from rdpatterns.solve.stepping import loop
from rdpatterns.space.domain import Geometry

MODEL = rd.Model(
    {"u": "u*(1 - u) - u*v", "v": "u*v - v/2"},
    {"u": "0.1*(1 + v)", "v": {"v": [1, 0.5], "u": 0.2}},
    advection={"u": [0.3, -0.1]},
    taxis={"v": {"u": 0.4}},
)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def test_the_jacobian_its_sparse_form_and_its_solver_agree():
    box = rd.Box((3, 2), (7, 6), {"y": "periodic", "x-": {"dirichlet": 1}}, mask="x + y < 4")
    system = discretize(MODEL, box).on_device()
    fields, right = map(tuple, jnp.array(np.random.default_rng(0).uniform(0.5, 1, (2, 2, 6, 7))))
    dense = jax.jit(jax.jacfwd(lambda y: jnp.stack(system.rates(tuple(y), 0.0))))(jnp.stack(fields))
    dense, jacobian = np.reshape(dense, (84, 84)), Jacobian(system, fields, 0.0)
    np.testing.assert_allclose(jacobian.sparse().toarray(), dense, atol=1e-12)
    solution, _ = jax.jit(lambda b: jacobian.solver(0.3, 1e-12)(b))(right)
    exact = np.linalg.solve(np.eye(84) - 0.3 * dense, np.ravel(right))
    np.testing.assert_allclose(np.ravel(solution), exact, atol=1e-10)
    radius = jax.jit(system.spectral_radius)(fields, 0.0)
    assert 1 < radius / -np.linalg.eigvals(dense).real.min() < 2


GENERAL = rd.Model(
    equations="""
        u_t = -Δ²u/9 + Δ(u³) + u*v_xxx/4 + div(u*grad(convolve(exp(-distance²*4), v)))
        v_t = Δv + (u*v)_x + |∇u|² - v*mean(u)
    """,
    dimensions=2,
)


@pytest.mark.parametrize("model", [MODEL, GENERAL], ids=["parts", "equations"])
def test_each_term_does_to_a_wave_what_its_symbol_says(model):
    box, k, state = rd.Box((2 * np.pi, 1), (512, 1), "periodic"), 2, {"u": 0.5, "v": 0.5}
    system, wave = discretize(model, box).on_device(), np.exp(1j * k * box.mesh()["x"])[None]
    uniform = tuple(jnp.full(box.shape, value) for value in state.values())
    linear = jax.jit(jax.linearize(lambda y: system.rates(y, 0.0), uniform)[1])
    kernel = np.pi / 4 * np.exp(-(k**2) / 16)
    matrix = sum(
        (-(k**2)) ** action.laplacians
        * (1j * k) ** action.powers[0]
        * kernel ** len(action.kernels)
        * np.reshape(evaluate(entries, state), (2, 2))
        for action, entries in symbol(model).items()
        if not (action.averaged or action.powers[1])
    )
    for column, unit in zip(matrix.T, np.eye(2), strict=True):
        found = linear(tuple(weight * wave.real for weight in unit))
        np.testing.assert_allclose(found, (column[:, None, None] * wave).real, atol=5e-4)


@dataclass(frozen=True)
class Links:
    """The faces between patches, each from one to another."""

    ends: np.ndarray
    volumes: np.ndarray
    coupling, fastest = 6.0, 12.0

    def drain(self, diffusivity):
        return diffusivity * self.coupling

    def diffusion(self, field, diffusivity):
        flux = diffusivity * (field[self.ends[0]] - field[self.ends[1]])
        gain = jnp.zeros_like(field).at[self.ends[0]].add(-flux).at[self.ends[1]].add(flux)
        return gain / self.volumes


@dataclass(frozen=True)
class Patches:
    """A domain, and its own layout: four patches of unequal size, joined in a star."""

    shape, axes, mask, rules, obstacle = (4,), (), None, (), "patches"
    masked = nodal = False

    def mesh(self):
        return {}

    lengths = mesh

    def conditions(self, species):
        return ((),)

    def layout(self, species):
        return self

    def measures(self, mask, dtype):
        return {"ends": np.array([[0, 0, 0], [1, 2, 3]]), "volumes": np.arange(1, 5, dtype=dtype)}

    def geometry(self, measures):
        return Geometry(measures["volumes"], [Links(measures["ends"], measures["volumes"])])


def test_a_stepper_runs_on_a_domain_that_is_no_box():
    system, start = discretize(rd.Model({"u": "-u"}, {"u": 2}), Patches()), np.array([1.0, 0, 3, 0])
    assert system.mean(start) == pytest.approx(1)
    program = Program(system.scheme, "rock4", adaptive=True)
    carry = loop.begin(program, system.numbers, [start], loop.first_clock(1e-3))
    leg = loop.Leg(1.0, 1000, 1e-6, 5.0, 1e-3, np.inf, np.array([-np.inf, np.inf]))
    _, (end,) = jax.jit(loop.advance, static_argnums=0)(program, system.numbers, carry, leg)
    star = np.array([[-3, 1, 1, 1], [1, -1, 0, 0], [1, 0, -1, 0], [1, 0, 0, -1]])
    exact = expm(2 * star / np.arange(1, 5)[:, None] - np.eye(4)) @ start
    np.testing.assert_allclose(end, exact, rtol=1e-6)

"""A smooth solution on a fine grid is stepped in fewer modes, until it needs more."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.solve.setup import truncation
from rdpatterns.solve.setup.problem import pose
from rdpatterns.solve.stepping.integrator import Integrator
from rdpatterns.space.transform import Basis

AXES = st.tuples(st.integers(2, 4), st.sampled_from(["neumann", "periodic"]))


@given(st.lists(AXES, min_size=1, max_size=3), st.sampled_from([2, 4]))
def test_a_truncated_basis_holds_the_same_waves(axes, factor):
    def wave(basis, factor):
        rows = zip(basis.shape, basis.kinds, strict=True)
        lines = [
            1
            + (
                np.sin(2 * np.pi * np.arange(n) / n + 1)
                if kind == "periodic"
                else np.cos((n // factor - 1) * np.pi * (np.arange(n) + 0.5) / n)
            )
            for n, kind in rows
        ]
        return basis.forward(basis.shuffle(np.prod(np.meshgrid(*lines, indexing="ij"), axis=0)))

    whole = Basis(tuple(2 * factor * n for n, _ in axes), tuple(kind for _, kind in axes))
    part = whole.truncated(factor)
    np.testing.assert_allclose(
        whole.converted(wave(whole, factor), part), wave(part, 1), atol=1e-13
    )
    np.testing.assert_allclose(
        part.converted(wave(part, 1), whole), wave(whole, factor), atol=1e-13
    )


@pytest.fixture(autouse=True)
def on_small_grids_too(monkeypatch):
    monkeypatch.setattr(truncation, "_FEWEST", 64)


@pytest.mark.parametrize("method", ["spectral", "finite-difference"])
def test_a_front_that_sharpens_gets_its_modes(here, method):
    model, box = rd.Model({"u": "u - u^3"}, {"u": 1}), rd.Box(60, 256)
    options = {"initial": {"u": "0.1*cos(pi*x/20) + 0.02"}, "method": method, "save_every": 1}
    tight = {"rtol": 1e-6}
    live = Integrator(pose(model, box, end=8, **options))
    assert live.scheme.truncation == 4
    live.advance(8)
    assert live.scheme.truncation < 4
    run, exact = (rd.simulate(model, box, 8, **options, **more) for more in (tight, {"dt": 0.01}))
    np.testing.assert_allclose(run["u"], exact["u"], atol=1e-5)
    for end in (2, 8):
        parts = rd.simulate(model, box, end, out="a.nc", resume=True, **options, **tight)
    np.testing.assert_array_equal(parts["u"], run["u"])


def test_short_waves_that_would_grow_are_kept(schnakenberg):
    smooth = {"initial": {"u": "1 + 0.01*cos(pi*x/Lx)", "v": 0.9}, "end": 1}
    factors = [
        pose(schnakenberg, rd.Box(side, 256), **smooth).plan.scheme.truncation for side in (50, 500)
    ]
    assert factors == [4, 1]


@pytest.mark.parametrize("mode", [8, 11, 14, 16, 20, 30])
def test_the_harmonics_of_one_wave_do_not_slip_through(mode):
    model, box = rd.Model({"u": "u - u^3"}, {"u": 1}), rd.Box(25 * mode / 2, 256)
    options = {"initial": {"u": "0.1*cos(2*pi*x/25)"}, "save_every": 10}
    run, whole = (rd.simulate(model, box, 10, **options, **more) for more in ({}, {"dt": 0.02}))
    np.testing.assert_allclose(run["u"], whole["u"], atol=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "walls", "side", "factor"),
    [
        ("u_t = 0.3u - (1 + Δ)²u - u³", "periodic", 160, 4 / 3),
        ("u_t = -Δu - Δ²u - |∇u|²/2", "neumann", 50, 4),
        ("u_t = Δ(u³ - u - Δu)", "neumann", 60, 4),
        ("u_t = 0.3u - (1 + Δ/30)²u - u³", "periodic", 120, 1),
    ],
)
def test_higher_derivatives_take_fewer_modes_too(equation, walls, side, factor):
    model, box = rd.Model(equations=equation), rd.Box((side, side), 256, walls)
    waves = round(side / 7)
    start = f"0.3*cos({2 * waves}*pi*x/Lx) + 0.2*cos({2 * waves - 4}*pi*y/Ly)*cos(4*pi*x/Lx)"
    options = {"initial": {"u": start}, "end": 8, "save_every": 8}
    assert pose(model, box, **options).plan.scheme.truncation == factor
    run, whole = (rd.simulate(model, box, **options, **more).u[-1] for more in ({}, {"dt": 0.02}))
    assert abs(run - whole).max() < 1e-3 * whole.std()

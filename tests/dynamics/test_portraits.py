import json
import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import rdpatterns as rd
from rdpatterns.cli import execute

HOLLING, COOPERATION = "leslie-holling4-polynomial", "leslie-cooperation-polynomial"
ORIGIN = {"x": 0, "y": 0}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (rd.Model.named(HOLLING, A=3.4, B=3.4, N=0.123, W=0.1, M=0), [(480.985, True)]),
        (rd.Model.named(COOPERATION), [(278.133, True)]),
        (rd.Model.named(COOPERATION, Q=0.3785), []),
        (rd.Model.named("leslie-generalist-polynomial"), [(858.63, False), (885.21, True)]),
    ],
    ids=["holling4", "cooperation", "cooperation-none", "generalist"],
)
def test_the_cycles_of_the_sources(model, expected):
    found = [(cycle.period, cycle.stable) for cycle in rd.limit_cycles(model)]
    assert found == [(pytest.approx(period, rel=6e-6), stable) for period, stable in expected]


def test_three_nested_cycles_of_which_two_are_close():
    growth = "-0.1*(R - 1)*(R - 1.02)*(R - 4)"
    model = rd.Model({"x": f"x*{growth} - y", "y": f"y*{growth} + x"}, {}, {"R": "x^2 + y^2"})
    cycles = rd.limit_cycles(model)
    assert [c.stable for c in cycles] == [True, False, True]
    assert [(c.states[0] ** 2).sum() for c in cycles] == pytest.approx([1, 1.02, 4], rel=1e-7)


@pytest.mark.parametrize("mu", [1, 100])
def test_van_der_pol_against_scipy(mu):
    (cycle,) = rd.limit_cycles(rd.Model({"x": "y", "y": f"{mu}*(1 - x^2)*y - x"}))
    run = solve_ivp(
        lambda t, w: [w[1], mu * (1 - w[0] ** 2) * w[1] - w[0]],
        (0, 6 * cycle.period),
        [2, 0],
        "LSODA",
        events=lambda t, w: w[0],
        rtol=1e-12,
        atol=1e-14,
    )
    assert cycle.period == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], rel=1e-7)


def test_a_cycle_that_nearly_touches_the_axes():
    reactions = {"u": "u*(1 - u/20) - u*v/(1 + u)", "v": "v*(u/(1 + u) - 0.2)"}
    (cycle,) = rd.limit_cycles(rd.Model(reactions, nonnegative=True))
    assert cycle.stable and 0 < cycle.states[:, 0].min() < 1e-20

    def rates(t, logarithms):
        u, v = np.exp(logarithms)
        return [1 - u / 20 - v / (1 + u), u / (1 + u) - 0.2]

    start = np.log(cycle.states[0])
    assert solve_ivp(rates, (0, cycle.period), start, "DOP853", rtol=1e-12, atol=1e-12).y[
        :, -1
    ] == pytest.approx(start, abs=1e-5)


def test_closed_orbits_of_a_centre_are_no_limit_cycles():
    found = rd.limit_cycles(rd.Model({"u": "u - u*v", "v": "u*v - v"}, nonnegative=True))
    assert not found and "all closed" in str(found)


def test_a_saddle_cycle_from_a_guess():
    lorenz = rd.Model({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
    (cycle,) = rd.limit_cycles(lorenz, {"x": -13.76, "y": -19.58, "z": 27}, period=1.56)
    end = solve_ivp(
        lambda t, w: lorenz.kinetics.rates(w, {}),
        (0, cycle.period),
        cycle.states[0],
        rtol=1e-11,
        atol=1e-11,
    )
    assert end.y[:, -1] == pytest.approx(cycle.states[0], abs=1e-6) and not cycle.stable
    assert np.log(cycle.multipliers.prod().real) == pytest.approx(-41 / 3 * cycle.period)


def test_a_stiff_orbit():
    series = rd.orbit(rd.Model({"a": "-a", "b": "1e9*(a - b)"}), {"a": 1, "b": 0}, 5)
    np.testing.assert_allclose(series["b"][1:], np.exp(-series["time"][1:]), rtol=1e-6)
    with pytest.raises(rd.SimulationError, match=r"a blew up.*t = (0\.99|1)"):
        rd.orbit(rd.Model({"a": "a^2"}), {"a": 1}, 2)


def test_the_origin_of_leslie_holling4_attracts_along_its_direction():
    result = rd.blow_up(rd.Model.named(HOLLING, W=0.1, M=0.13), {"u": 0, "v": 0})
    assert (result.directions[1].slope, result.directions[1].kind) == (
        pytest.approx(2.3),
        "attracting",
    )
    assert (result.sectors[0].kind, result.sectors[0].end) == (
        "attracting",
        pytest.approx(np.pi / 2),
    )


@pytest.mark.parametrize(
    ("p", "q", "elliptic", "hyperbolic", "directions"),
    [
        ("y", "x^2", 0, 2, 1),  # a cusp
        ("y", "x^3", 0, 4, 2),  # a nilpotent saddle
        ("y", "-x^3", 0, 0, 0),  # a nilpotent centre
        ("y", "-x^3 + 4*x*y", 1, 1, 2),
        ("x^2", "-y", 0, 2, 4),  # a saddle-node
        ("x^2 - y^2", "2*x*y", 2, 0, 2),  # a dipole
        ("x^2 - y^2", "-2*x*y", 0, 6, 6),  # a monkey saddle
    ],
)
def test_sectors_of_textbook_points(p, q, elliptic, hyperbolic, directions):
    result = rd.blow_up(rd.Model({"x": p, "y": q}), ORIGIN)
    kinds = [sector.kind for sector in result.sectors]
    assert (kinds.count("elliptic"), kinds.count("hyperbolic"), len(result.directions)) == (
        elliptic,
        hyperbolic,
        directions,
    )


@pytest.mark.slow
@settings(max_examples=50)
@given(st.integers(0, 10**6))
def test_sectors_meet_bendixsons_index_formula(seed):
    rng = np.random.default_rng(seed)
    monomials = [f"x^{i}*y^{j}" for i in range(4) for j in range(4) if 1 < i + j < 4] + ["y"]
    terms = (
        zip(rng.choice([-2, -1, 1, 3], 3), rng.choice(monomials, 3, replace=False), strict=True)
        for _ in "xy"
    )
    model = rd.Model(
        {
            name: " + ".join(f"({c})*{m}" for c, m in row)
            for name, row in zip("xy", terms, strict=True)
        }
    )
    assume(rd.equilibria(model).complete)
    result = rd.blow_up(model, ORIGIN)
    assume(result.sectors or "focus" in result.note)
    angles = np.linspace(0, 2 * np.pi, 400_001)
    rates = model.kinetics.rates(0.01 * np.stack([np.cos(angles), np.sin(angles)], axis=1), {})
    turned = np.unwrap(np.arctan2(rates[:, 1], rates[:, 0]))
    kinds = [sector.kind for sector in result.sectors]
    assert 1 + (kinds.count("elliptic") - kinds.count("hyperbolic")) / 2 == round(
        (turned[-1] - turned[0]) / (2 * np.pi)
    )


def test_equilibria_at_infinity_of_linear_fields():
    def kinds(p, q):
        return [
            (round(math.degrees(e.angle)), e.kind)
            for e in rd.equilibria_at_infinity(rd.Model({"x": p, "y": q}))
        ]

    assert kinds("x", "-y")[:2] == [(0, "stable node"), (90, "unstable node")]
    assert kinds("2*x + y", "x + 2*y")[:2] == [(45, "stable node"), (135, "saddle")]
    assert kinds("-y", "x") == []
    with pytest.raises(rd.Error, match="polynomial"):
        rd.equilibria_at_infinity("allee")


def test_the_parts_of_a_symmetric_portrait(here):
    model = rd.Model({"u": "u*(3 - u - 2*v)", "v": "v*(3 - v - 2*u)"}, nonnegative=True)
    portrait = rd.phase_portrait(model, {"u": (0, 4), "v": (0, 4)}, basins=True)
    for line in portrait.separatrices:
        np.testing.assert_allclose(line[:, 0], line[:, 1], rtol=1e-4)
    assert sorted(
        m.orbit.states[-1].round(1).tolist() for m in portrait.manifolds if m.kind == "unstable"
    ) == [[0, 3], [3, 0]]
    np.testing.assert_allclose(portrait.nullclines["u"][0] @ [1, 2], 3, atol=1e-3)
    basins = portrait.basins
    winner = np.array([a.state["u"] > 0 for a in basins.attractors])[basins.labels]
    assert (winner == (basins.x > basins.y[:, None]))[~np.eye(len(basins.x), dtype=bool)].all()
    portrait.to_dataset().to_netcdf("p.nc")
    assert "stable manifold" in xr.load_dataset("p.nc")["curve_kind"]


def test_an_unstable_cycle_bounds_a_basin():
    growth = "-(R - 1)*(R - 4)"
    model = rd.Model({"x": f"x*{growth} - 9*y", "y": f"y*{growth} + 9*x"}, {}, {"R": "x^2 + y^2"})
    basins = rd.phase_portrait(model, basins=True).basins
    radius = np.hypot(basins.x, basins.y[:, None])
    assert (basins.labels == (radius > 1))[abs(radius - 1) > 0.01].all()


@pytest.mark.parametrize(
    "line",
    [
        f"{COOPERATION} --set Q=0.3785 --disc",
        "forest-fishery",
        "forest-fishery --view projections",
        "allee --view time --start u=1,v=1 --end 50",
    ],
)
def test_the_command(here, capsys, line):
    assert execute(["portrait", *line.split(), "--json", "-o", "p.png"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert len(result["equilibria"]) >= 3 and result["cycles"] == []
    assert (here / "p.png").stat().st_size > 10_000

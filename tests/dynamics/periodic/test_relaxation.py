"""Cycles that are very slow, or far larger than their equilibrium, and searches that give up."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdpatterns as rd
from rdpatterns.display import jsonable
from rdpatterns.dynamics.periodic import collocation, cycles, returns


def brusselator(a, b):
    reactions = {"X": "A + X^2*Y - (B + 1)*X", "Y": "B*X - X^2*Y"}
    return rd.Model(reactions, parameters={"A": a, "B": b}, nonnegative=True)


@pytest.mark.parametrize(
    ("a", "b", "period", "error"), [(1, 30, 245.826, 1e-3), (0.02, 4, 20632, 1)]
)
def test_a_cycle_far_larger_than_its_equilibrium(a, b, period, error):
    (cycle,) = found = rd.limit_cycles(brusselator(a, b))
    assert cycle.stable
    assert cycle.period == pytest.approx(period, abs=error)
    assert not found.notes


def test_a_cycle_around_an_equilibrium_that_is_nearly_zero():
    def rates(_, z):
        return [10 * (z[0] - z[0] ** 3 / 3 - z[1]), z[0] - 1e-10]

    orbit = solve_ivp(
        rates, (0, 20), [1, 0], "LSODA", events=lambda _, z: z[0], rtol=1e-10, atol=1e-12
    )
    (cycle,) = rd.limit_cycles(rd.Model({"x": "10*(x - x^3/3 - y)", "y": "x - 1e-10"}))
    assert cycle.period == pytest.approx(orbit.t_events[0][-1] - orbit.t_events[0][-3], rel=1e-6)


def test_the_oregonators_cycle_is_listed_once():
    reactions = {
        "x": "77.27*(y + x*(1 - 8.375e-6*x - y))",
        "y": "(z - (1 + x)*y)/77.27",
        "z": "0.161*(x - z)",
    }
    (cycle,) = rd.limit_cycles(rd.Model(reactions, nonnegative=True))
    assert cycle.period == pytest.approx(302.858, abs=1e-3)


def test_a_long_period_is_not_an_infinite_one():
    diagram = rd.continue_cycles(brusselator(1, 4), "A", (0, 6))
    assert [point.kind for point in diagram.points] == ["hopf"]
    (branch,) = diagram.cycles
    periods = np.log([cycle.period for cycle in branch.cycles])
    period = np.exp(np.interp(np.log(0.02), np.log(branch.values[::-1]), periods[::-1]))
    assert period == pytest.approx(20632, rel=1e-3)
    for text in (str(diagram), diagram.to_dict()["notes"][-1], diagram.to_dataset().notes):
        assert "too long to follow" in text


def test_a_fold_on_the_cycle_is_an_infinite_period():
    reactions = {"x": "x*(m - x^2 - y^2) - y*(1 - x)", "y": "y*(m - x^2 - y^2) + x*(1 - x)"}
    diagram = rd.continue_cycles(rd.Model(reactions, parameters={"m": 0.5}), "m", (-0.5, 2))
    (point,) = (p for p in diagram.points if p.kind == "infinite-period")
    assert point.value == pytest.approx(1, abs=1e-6)


def test_a_cycle_that_passes_close_to_saddles_is_no_connection():
    reactions = {"u": "u*(1 - u/K) - u*v/(1 + u)", "v": "0.7*u*v/(1 + u) - 0.3*v"}
    model = rd.Model(reactions, parameters={"K": 2}, nonnegative=True)
    diagram = rd.continue_cycles(model, "K", (1, 400))
    assert [point.kind for point in diagram.points] == ["hopf"]
    assert "falls below" in diagram.notes[0]


def test_a_planar_cycle_is_kept_when_collocation_fails(monkeypatch):
    (expected,) = rd.limit_cycles(brusselator(1, 3))
    monkeypatch.setattr(collocation.Collocation, "solve", lambda *_: None)
    (cycle,) = found = rd.limit_cycles(brusselator(1, 3))
    assert cycle.period == pytest.approx(expected.period, rel=1e-6)
    assert cycle.multipliers == pytest.approx(expected.multipliers, rel=0.05)
    assert "integration alone" in found.notes[0]


def test_a_search_that_gives_up_says_so(monkeypatch):
    for module in (returns, cycles):
        monkeypatch.setattr(module, "_MOST_STEPS", 10)
    found, portrait = rd.limit_cycles(brusselator(1, 3)), rd.phase_portrait(brusselator(1, 3))
    assert not found
    assert jsonable(portrait)["cycles"] == []
    for result in (found, portrait):
        for text in (str(result), jsonable(result)["notes"][0], result.to_dataset().notes):
            assert "given up" in text

"""Equilibria and onsets that round-off, overflow or a branch point could add or hide."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import rdpatterns as rd
from rdpatterns.analysis import branches
from rdpatterns.cli import execute
from rdpatterns.numerics import continuation as curves

FACTORED = "Da*(1 - p)*exp(q)"
EXPANDED = "Da*exp(q) - Da*p*exp(q)"


def reactor(rate=FACTORED, heat=7.06, loss=1.74, damkohler=0.15, nonnegative=False):
    return rd.Model(
        {"p": f"-p + {rate}", "q": f"-{loss}*q + {heat}*({rate})"},
        parameters={"Da": damkohler},
        diffusion={"p": 1, "q": 1},
        nonnegative=nonnegative,
    )


def populations(reactions, parameter, diffusion):
    spread = dict(zip(reactions, diffusion, strict=True))
    return rd.Model(reactions, parameters={parameter: 1}, diffusion=spread, nonnegative=True)


ROOTED = populations({"u": "u*(1 - u) - sqrt(u)*v", "v": "0.8*sqrt(u)*v - s*v^2"}, "s", (1, 20))


@pytest.mark.parametrize("rate", [FACTORED, EXPANDED])
@pytest.mark.parametrize(
    ("heat", "loss", "damkohler"), [(7.06, 1.74, 0.15), (14, 3, 0.1), (22, 1, 0.01), (50, 1, 0.001)]
)
def test_a_huge_term_makes_no_equilibrium(rate, heat, loss, damkohler):
    def balance(q):
        return heat / (1 + np.exp(-q) / damkohler) - loss * q

    grid = np.linspace(0, 61, 5000)
    expected = [
        brentq(balance, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(balance(grid) > 0))
    ]
    found = rd.equilibria(reactor(rate, heat, loss, damkohler, nonnegative=rate == EXPANDED))
    assert [e.state["q"] for e in found] == pytest.approx(expected, rel=1e-7)
    assert all(e.isolated for e in found)


def test_the_reactor_in_every_analysis():
    model = reactor()
    assert rd.dispersion(model).equilibrium.vector == pytest.approx([0.78115, 3.16948], abs=1e-5)
    with pytest.raises(rd.Error, match="not an equilibrium"):
        rd.dispersion(model, at={"p": 1, "q": 475})
    points = rd.continue_equilibria(model, "Da", (0.05, 0.3)).points
    assert [p.kind for p in points] == ["fold", "hopf", "fold", "hopf"]
    expected = [0.1312014, 0.1315513, 0.1318027, 0.1325024]
    assert [p.value for p in points] == pytest.approx(expected, abs=1e-7)
    regimes = rd.regime_map(model, {"Da": (0.14, 0.3), "diffusion.q": (1, 2)}, 6)
    assert (regimes["equilibria"] == 1).all()


def test_huge_rates_do_not_overflow_the_band():
    from rdpatterns.analysis.linear.growth import two_species_band

    jacobian, diffusion = np.array([[3.0, -4], [4, -4]]), np.diag([1.0, 8])
    expected = 1e200 * np.sort(np.roots([8, -20, 4]))
    assert two_species_band(1e200 * jacobian, diffusion) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("response", "hopf"),
    [("u/(1 + u)", 2.5), ("(1 - exp(-u))", np.log(1.75) * (1 + 1 / (4 / 3 * -np.log(1.75) + 1)))],
)
def test_an_entry_that_is_zero_gives_no_onset(response, hopf):
    reactions = {"u": f"u*(1 - u/K) - {response}*v", "v": f"0.7*{response}*v - 0.3*v"}
    (onset,) = rd.onsets(populations(reactions, "K", (1, 0)), "K", (1, 5))
    assert (onset.kind, onset.value) == ("hopf", pytest.approx(hopf, rel=1e-9))


def test_short_waves_follow_the_next_term_where_the_first_is_zero():
    # They grow at (p - 4/2)/k².
    reactions = {"u": "-9*u + w", "v": "-v + 4*w", "w": "p*u - v"}
    model = rd.Model(reactions, parameters={"p": 1}, diffusion={"u": 1, "v": 2, "w": 0})
    (onset,) = rd.onsets(model, "p", (1, 3))
    assert (onset.value, onset.k2, onset.unstable_side) == (pytest.approx(2), np.inf, "above")


@pytest.mark.parametrize("span", [(0.5, 30), (0, 300)])
def test_a_pitchfork_is_traced_once(span):
    model = rd.Model(
        {"x": "10*(y - x)", "y": "r*x - y - x*z", "z": "x*y - 8/3*z"}, parameters={"r": 2}
    )
    assert [o.value for o in rd.onsets(model, "r", span)] == pytest.approx([470 / 19] * 2)
    assert len(rd.continue_equilibria(model, "r", span).branches) == 2


@pytest.mark.parametrize("span", [(0.5, 1.5), (0, 30)])
def test_an_onset_just_past_a_branch_point(span):
    reactions = {
        "P": "0.5*W*P/(W + 5) - 0.25*P",
        "W": "0.2*O*(P + 1)/(P + 5) - 0.05*W*P/(W + 5) - 0.2*W",
        "O": "R - 0.2*O*(P + 1)/(P + 5)",
    }
    found = rd.onsets(populations(reactions, "R", (0.1, 0.1, 100)), "R", span)
    assert [o.value for o in found] == pytest.approx([1.000014776, 1.259828807], abs=1e-9)
    assert [o.unstable_side for o in found] == ["above", "below"]
    assert not found.notes


@pytest.mark.parametrize(
    ("reactions", "regime"),
    [
        ({"u": "u*(1 - u) - u*v", "v": "2*u*v - 0.5*v - 0.1*v/(0.5 + v)"}, "none"),
        ({"u": "u*(1 - u) - u*v", "v": "u*v - v*(1 + exp(-v)) - v^2/9"}, "none"),
        ({"u": "u*(1 - u)*(u - 0.99)"}, "strong"),
    ],
)
def test_only_a_species_that_can_grow_alone_has_an_allee_effect(reactions, regime):
    assert rd.equilibria(rd.Model(reactions, nonnegative=True)).allee == regime


@pytest.mark.parametrize("power", [0.25, 0.5, 0.75])
def test_a_branch_ends_where_it_meets_a_fractional_power(power):
    # Along it, 1 - u = 0.8/s.
    reactions = {"u": f"u*(1 - u) - u^{power}*v", "v": f"0.8*u^{1 - power}*v - s*v^2"}
    model = populations(reactions, "s", (1, 20))
    (branch,) = branches.Continuation(model, "s", (0.5, 3)).branches(boundary=False)
    assert branch.ends == ("u vanishes", "the range ends")
    assert (branch.values[0], *branch.states[0]) == (pytest.approx(0.8), 0, 0)
    assert len(branch.values) < 500
    assert "fold" not in [test for _, test in branch.events]


def test_a_branch_that_is_given_up_is_reported(monkeypatch):
    monkeypatch.setattr(branches, "follow", lambda curve, x: curves.follow(curve, x, most=3))
    found = rd.onsets("brusselator", "b", (1, 1.5))
    assert not found
    for text in (str(found), found.notes[0], found.to_dict()["notes"][0], found.to_dataset().notes):
        assert "limit of 3 steps" in text


def test_a_search_that_proves_nothing_says_so(capsys):
    assert rd.onsets(ROOTED, "s", (2, 3)).notes == [branches.SEARCHED]
    assert "No positive equilibrium" in str(rd.onsets(ROOTED, "s", (0.1, 0.5)))
    assert execute(["analyze", "gray-scott", "--onsets", "k=5:6", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["onsets"] == []
    assert "No positive equilibrium" in result["notes"][-1]

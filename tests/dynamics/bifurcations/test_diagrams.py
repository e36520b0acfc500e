import json

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import rdpatterns as rd
from rdpatterns.cli import execute
from rdpatterns.dynamics.bifurcations import connections

COOPERATION, GENERALIST = "leslie-cooperation-polynomial", "leslie-generalist-polynomial"


def of_kind(result, kind):
    return [point for point in result.points if point.kind == kind]


def values(result, kind):
    return [point.value for point in of_kind(result, kind)]


@pytest.mark.parametrize(
    ("parameters", "hopf", "folds"),
    [
        (
            (3.6, 0.08, 0.1, 0.1),
            {3.507538879: 15.40465, 3.631669773: 3.034489},
            [3.506385459, 3.635135786],
        ),
        (
            (3.75, 0.11, 0.02, 0.13),
            {3.944335641: 9.053421, 4.080946884: 2.114259},
            [3.930326061, 4.101042804],
        ),
        ((3.6, 0.321, 0.18, 0), {4.536712427: -0.1588315, 4.573746869: -0.4573234}, []),
        (
            (4.5, 0.5034, 0.18, 0),
            {6.770144862: 13.85443, 7.098739263: 2.918807},
            [6.765291369, 7.112010446],
        ),
        (
            (3.4, 0.123, 0.1, 0),
            {3.392905149: 1.113567, 3.410401181: 2.289952},
            [3.402034219, 3.405013717],
        ),
        ((4.2, 0.43, 0.3, 0), {}, [5.984123070, 6.135921260]),
        (
            (4.6, 0.22, 0.18, 0),
            {5.527463615: 496.960, 6.184863532: 7.020270},
            [5.527456849, 6.187463103],
        ),
        (
            (3.6, 0.09, 0.1, 0),
            {3.498121045: 13.70231, 3.601133932: 3.516158},
            [3.496202196, 3.605284122],
        ),
    ],
    ids=["3.2", "3.6", "4.4", "4.6", "4.10", "4.11", "4.14", "4.19"],
)
def test_leslie_holling4(parameters, hopf, folds):
    model = rd.Model.named(
        "leslie-holling4-polynomial", A=8, **dict(zip("BNWM", parameters, strict=True))
    )
    result = rd.continue_equilibria(model, "A", (parameters[0] ** 2 / 4 + 0.01, 8))
    assert values(result, "hopf") == pytest.approx(list(hopf), abs=1e-9)
    assert [p.lyapunov for p in of_kind(result, "hopf")] == pytest.approx(
        list(hopf.values()), rel=1e-6
    )
    assert values(result, "fold") == pytest.approx(folds, abs=1e-9)
    if not hopf:
        assert values(result, "neutral-saddle") == pytest.approx(
            [6.003651590, 6.124736769], abs=1e-9
        )
    assert not result.unfinished()


def test_leslie_cooperation_from_hopf_to_homoclinic():
    result = rd.continue_cycles(COOPERATION, "Q", (0.3, 0.5))
    (hopf,) = of_kind(result, "hopf")
    assert (hopf.value, hopf.lyapunov) == (
        pytest.approx(0.3764217931, abs=1e-10),
        pytest.approx(-0.2381835, abs=1e-7),
    )
    assert values(result, "fold") == pytest.approx([0.4658501847], abs=1e-10)
    assert values(result, "homoclinic") == pytest.approx([0.377881], abs=1e-7)
    (cycle,) = rd.limit_cycles(COOPERATION, hopf)
    assert cycle.period == pytest.approx(278.133, abs=1e-3)


@pytest.mark.slow
def test_leslie_cooperation_connections():
    found = {c.kind: c for c in rd.connections(COOPERATION, "Q", (0.37, 0.39))}
    assert found["homoclinic"].value == pytest.approx(0.377881, abs=1e-7)
    assert found["heteroclinic"].value == pytest.approx(found["homoclinic"].value, abs=1e-8)
    assert found["heteroclinic"].source == pytest.approx({"u": 1, "v": 0})


@pytest.mark.slow
def test_leslie_cooperation_bogdanov_takens():
    result = rd.bifurcation_curves(COOPERATION, {"Q": (0.4, 0.5), "S": (0.05, 0.2)})
    (point,) = of_kind(result, "bogdanov-takens")
    assert point.parameters == pytest.approx({"Q": 0.4658501847, "S": 0.1477466863}, abs=1e-9)


def test_leslie_generalist_has_two_cycles_up_to_their_fold():
    result = rd.continue_cycles(GENERALIST, "S", (0.4, 0.43))
    (hopf,), (fold,) = of_kind(result, "hopf"), of_kind(result, "cycle-fold")
    assert (hopf.value, hopf.lyapunov) == (
        pytest.approx(0.4121202345, abs=1e-10),
        pytest.approx(0.03538786, abs=1e-8),
    )
    counts = [
        len(rd.limit_cycles(rd.Model.named(GENERALIST, S=fold.value + gap)))
        for gap in (-2e-6, 2e-6)
    ]
    assert counts == [2, 0]


@pytest.mark.parametrize(
    ("parameter", "span", "expected"),
    [
        ("gamma", (0.5, 2), [0.860205038, 1.026085932]),
        ("delta", (0.6, 0.9), [0.799885019, 0.818812185]),
    ],
)
def test_forest_fishery_branch_points(parameter, span, expected):
    points = of_kind(rd.continue_equilibria("forest-fishery", parameter, span), "branch")
    assert [p.value for p in points if p.state["S"] == p.state["F"] == 0] == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.slow
def test_forest_fishery_allee_oscillates_without_fish():
    result = rd.continue_cycles(
        rd.Model.named("forest-fishery-allee", K2=200000), "delta", (0.7, 0.85)
    )
    (hopf,), (fold,) = of_kind(result, "hopf"), of_kind(result, "fold")
    assert (hopf.value, fold.value) == pytest.approx((0.796671016, 0.805549025), abs=1e-9)
    assert hopf.state["F"] == 0 and hopf.lyapunov < 0
    assert hopf.frequency == pytest.approx(0.0582237, abs=1e-7)
    assert result.cycles[0].cycles[5].stable and not result.unfinished()


@pytest.mark.parametrize(
    ("reaction", "expected", "count"),
    [
        ("u*(p - u^2)", [("branch", 0)], 2),
        ("(u - 1 - p)*(p - 0.2 - (u - 1 - p)^2)", [("branch", 0.2)], 2),
        ("(u - 2)*(u - 2 - p + 0.1)", [("branch", 0.1)], 2),
        ("0.01 - (u - 3)^2 - (p - 0.5)^2", [("fold", 0.4), ("fold", 0.6)], 1),
        ("p - (u - 1)^3 + 3e-4*(u - 1)", [("fold", -2e-6), ("fold", 2e-6)], 1),
        ("p - (1e-8*u - 2)^2", [("fold", 0)], 1),
    ],
)
def test_normal_forms(reaction, expected, count):
    result = rd.continue_equilibria(rd.Model({"u": reaction}, {}, {"p": 1}), "p", (-1, 1))
    assert [(p.kind, p.value) for p in result.points] == [
        (k, pytest.approx(v, abs=1e-9)) for k, v in expected
    ]
    assert len(result.branches) == count


def test_a_branch_that_fails_is_kept_with_the_reason():
    result = rd.continue_equilibria(rd.Model({"u": "1 + sqrt(p) - u"}, {}, {"p": 1}), "p", (-1, 1))
    (branch,) = result.branches
    assert branch.values.min() == pytest.approx(0, abs=1e-6) and "does not converge" in str(result)


def test_a_centre_has_no_hopf_points():
    model = rd.Model(
        {"u": "a*u - 0.7*u*v", "v": "0.3*u*v - 1.1*v"}, {"u": 1, "v": 2}, {"a": 1}, nonnegative=True
    )
    assert not rd.onsets(model, "a", (0.1, 3))


def test_turing_stretches_are_marked(here):
    result = rd.continue_equilibria("brusselator", "b", (1, 7))
    (branch,), onset = result.branches, (1 + 2 / 8**0.5) ** 2
    middles = (branch.values[1:] + branch.values[:-1]) / 2
    expected = np.select([middles < onset, middles < 5], ["stable", "turing"], "turing-hopf")
    assert branch.stretches.tolist() == expected.tolist()
    labels = {text.get_text() for text in result.plot().axes[0].get_legend().get_texts()}
    assert labels == {"stable", "unstable", "Turing unstable"}


def spiral(growth, more=None, **parameters):
    """r' = r·growth and θ' = 1, where R stands for r²."""
    reactions = {"x": f"x*({growth}) - y", "y": f"y*({growth}) + x", **(more or {})}
    return rd.Model(reactions, {}, {"R": "x^2 + y^2", **parameters})


def test_the_bautin_normal_form():
    model = spiral("p + q*R - R^2", p=0, q=1)
    result = rd.continue_cycles(model, "p", (-1, 1))
    assert of_kind(result, "hopf")[0].lyapunov == pytest.approx(2)  # |z|² is R/2 for a unit vector
    assert values(result, "cycle-fold") == pytest.approx([-0.25], abs=1e-8)
    last = result.cycles[0].cycles[-1]
    square = (1 + 5**0.5) / 2
    assert last.multipliers == pytest.approx(
        [1, np.exp(4 * np.pi * square * (1 - 2 * square))], rel=1e-5
    )
    (point,) = rd.bifurcation_curves(model, {"p": (-1, 1), "q": (-1, 1.3)}).points
    assert (point.kind, *point.parameters.values()) == (
        "generalised-hopf",
        pytest.approx(0, abs=1e-9),
        pytest.approx(0, abs=1e-9),
    )


def test_a_cusp():
    model = rd.Model(
        {"u": "p + q*(u - 2) - (u - 2)^3 + (v - u)", "v": "u - v"}, {}, {"p": 0, "q": 1}
    )
    (point,) = of_kind(rd.bifurcation_curves(model, {"p": (-0.2, 0.3), "q": (-1, 0.9)}), "cusp")
    assert point.parameters == pytest.approx({"p": 0, "q": 0}, abs=1e-9)


def test_a_torus_point():
    model = spiral("p - R", {"a": "(R - 0.5)*a - 0.37*b", "b": "(R - 0.5)*b + 0.37*a"}, p=0)
    assert values(rd.continue_cycles(model, "p", (-0.2, 0.8)), "torus") == pytest.approx(
        [0.5], abs=1e-8
    )


def test_rosslers_period_doubling_has_a_multiplier_of_minus_one():
    model = rd.Model({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, {}, {"c": 2.5})
    (cycle,) = rd.limit_cycles(model, {"x": 1, "y": 1, "z": 0})
    (point,) = of_kind(
        rd.continue_equilibria(model, "c", (2, 3.2), cycles=cycle), "period-doubling"
    )

    def variational(t, w):
        (x, y, z), c = w[:3], point.value
        jacobian = np.array([[0, -1, -1], [1, 0.2, 0], [z, 0, x - c]])
        return [-y - z, x + 0.2 * y, 0.2 + z * (x - c), *(jacobian @ w[3:].reshape(3, 3)).ravel()]

    end = solve_ivp(
        variational, (0, point.period), [*point.vector, *np.eye(3).ravel()], rtol=1e-11, atol=1e-12
    ).y[:, -1]
    assert np.linalg.eigvals(end[3:].reshape(3, 3)).real.min() == pytest.approx(-1, abs=1e-5)


def test_noise_in_a_multiplier_beside_a_hopf_point_is_no_branch_point():
    model = rd.Model({"x": "-y - z", "y": "x + a*y", "z": "0.2 + z*(x - 5.7)"}, {}, {"a": 0.1})
    points = rd.continue_cycles(model, "a", (0, 0.2)).points
    assert [point.kind for point in points] == ["hopf", "period-doubling"]


def test_a_cycle_between_two_hopf_points_is_followed_once():
    result = rd.continue_cycles(spiral("p*(1 - p) - R", p=0), "p", (-0.5, 1.5))
    (branch,) = result.cycles
    assert "Hopf point" in branch.end
    radii = [np.hypot(*cycle.states[0]) for cycle in branch.cycles]
    np.testing.assert_allclose(np.square(radii), branch.values * (1 - branch.values), atol=1e-8)


def test_an_exact_homoclinic_loop():
    energy = "y^2/2 - x^2/2 + x^3/3"
    model = rd.Model({"x": "y", "y": f"x - x^2 - y*({energy} - p)"}, {}, {"p": 0})
    assert [(c.kind, c.value) for c in rd.connections(model, "p", (-0.1, 0.07))] == [
        ("homoclinic", pytest.approx(0, abs=1e-9))
    ]
    assert values(rd.continue_cycles(model, "p", (-0.3, 0.1)), "homoclinic") == pytest.approx(
        [0], abs=1e-8
    )


def test_the_speed_of_nagumos_front_is_a_heteroclinic_value():
    model = rd.Model({"u": "w", "w": "-c*w - u*(1 - u)*(u - 0.2)"}, {}, {"c": 0})
    (found,) = rd.connections(model, "c", (0.1, 1))
    assert (found.kind, found.value) == ("heteroclinic", pytest.approx(0.3 * 2**0.5, abs=1e-9))


def test_a_bracket_without_a_located_connection_is_reported(monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError

    monkeypatch.setattr(connections, "brentq", fail)
    monkeypatch.setattr(connections, "_SAMPLES", 3)
    model = rd.Model({"u": "w", "w": "-c*w - u*(1 - u)*(u - 0.2)"}, {}, {"c": 0})
    found = rd.connections(model, "c", (0.3, 0.5))
    assert not found
    for text in (str(found), found.notes[0], found.to_dataset().notes):
        assert "0.4 ≤ c ≤ 0.499998, but no connection could be located" in text


@pytest.mark.parametrize("name", ["orange", "enclosed", "vanishes"])
def test_the_name_of_a_species_does_not_decide_an_end(name):
    def diagram(species):
        return rd.continue_equilibria(
            rd.Model({species: f"1 - p*{species}"}, {}, {"p": 1}), "p", (0, 1)
        )

    (expected,) = diagram("x").notes
    assert diagram(name).notes == [expected.replace("x grows", f"{name} grows")]


def test_the_command(here, capsys):
    assert execute(["bifurcate", "brusselator", "b=4:6", "--cycles", "--json", "-o", "d.nc"]) == 0
    assert json.loads(capsys.readouterr().out)["points"][0]["value"] == pytest.approx(5)
    stored = xr.load_dataset("d.nc")
    assert stored["cycle_period"][0] == pytest.approx(np.pi) and stored["cycle_stable"][-1]
    assert (here / "brusselator-diagram.png").exists()
    assert execute(["bifurcate", "brusselator", "b"]) == 1

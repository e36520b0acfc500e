import json

import numpy as np
import pytest
from scipy.special import jnp_zeros

import rdpatterns as rd
from rdpatterns.cli import execute
from rdpatterns.patterns.branches.tracing import Tracer

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
slow = pytest.mark.slow
PITCHFORK = rd.Model(equations="u_t = Δu + r*u - u^3", parameters={"r": -0.5})
SNAKE = rd.Model(equations="u_t = r*u - (1 + Δ)²u + 1.8*u^2 - u^3", parameters={"r": -0.3})


def values(diagram, kind, branch=None):
    return sorted(p.value for p in diagram.points if p.kind == kind and branch in (None, p.branch))


def pitchforks(**options):
    return rd.continue_patterns(
        PITCHFORK, rd.Box("pi", 32), "r", (-1, 5), {"u": 0}, **{"depth": 1, **options}
    )


def test_pitchforks_are_found_and_each_is_traced_once():
    diagram = pitchforks()
    assert values(diagram, "branch", 0) == pytest.approx([0, 1, 4], abs=1e-6)
    assert [b.pattern for b in diagram.branches] == [
        "uniform",
        "uniform",
        "uniform",
        "0.5 peaks",
        "1 peak",
    ]
    assert diagram.complete and diagram.branches[0].stable_ranges == [
        pytest.approx((-1, 0), abs=1e-6)
    ]
    states = diagram.at(2.25)
    assert [p.unstable for p in states] == [0, 0, 1, 2]
    assert sorted(float(p.fields["u"][0]) for p in states[:2]) == pytest.approx([-1.5, 1.5])


@slow
def test_an_interrupted_search_keeps_its_branches_and_goes_on(here, monkeypatch):
    stepped, calls = Tracer._stepped, iter(range(10**6))

    def interrupting(*arguments):
        if next(calls) == 70:
            raise KeyboardInterrupt
        return stepped(*arguments)

    monkeypatch.setattr(Tracer, "_stepped", interrupting)
    part = pitchforks(out="d.nc")
    assert part.interrupted and not part.complete and 1 < len(part.branches) < 5
    assert rd.open_result("d.nc").load()["branch"].max() == len(part.branches) - 1
    with pytest.raises(rd.Error, match="exists"):
        pitchforks(out="d.nc")
    with pytest.raises(rd.Error, match="another span"):
        rd.continue_patterns(
            PITCHFORK, rd.Box("pi", 32), "r", (-1, 6), {"u": 0}, out="d.nc", resume=True
        )
    whole, direct = pitchforks(out="d.nc", resume=True), pitchforks()
    assert whole.complete and [b.pattern for b in whole.branches] == [
        b.pattern for b in direct.branches
    ]
    assert values(whole, "branch") == pytest.approx(values(direct, "branch"), abs=1e-6)


@slow
def test_the_fold_of_bratu_converges_to_the_published_value():
    model = rd.Model(equations="u_t = Δu + p*exp(u)", parameters={"p": 6})
    boxes = (rd.Box((1, 1), cells, {"dirichlet": 0}) for cells in (32, 64))
    coarse, fine = (
        values(rd.continue_patterns(model, box, "p", (5, 8)), "fold")[0] for box in boxes
    )
    assert fine == pytest.approx(6.808124423, rel=1e-4)
    assert (4 * fine - coarse) / 3 == pytest.approx(6.808124423, abs=1e-5)


@slow
def test_double_points_on_a_square_give_stripes_and_spots():
    model = rd.Model(equations="u_t = Δu - 10*(u - p*exp(u))", parameters={"p": 0.1})
    diagram = rd.continue_patterns(model, rd.Box((1, 1), 32), "p", (0.02, 0.4), depth=1)
    uniform = sorted(diagram.branches[0].points, key=lambda point: point.value)
    assert [p.value for p in uniform] == pytest.approx(
        [0.03512331, 0.15197494, 0.27243523, 1 / np.e], abs=1e-7
    )
    assert [(p.kind, p.multiplicity) for p in uniform] == [
        ("branch", 2),
        ("branch", 1),
        ("branch", 2),
        ("fold", 1),
    ]
    assert sorted(b.pattern for b in diagram.branches[1:3]) == ["spots", "stripes"]


@slow
def test_a_snake_is_followed_rung_by_rung():
    diagram = rd.continue_patterns(
        SNAKE, rd.Box("16*pi", 128), "r", (-1, 0), {"u": "1.2*cos(x)*exp(-(x/6)^2)"}
    )
    folds = [p for p in diagram.points if p.kind == "fold"][2:-2]
    assert [p.value for p in folds] == pytest.approx([-0.2593, -0.3390] * 5, abs=1.3e-3)
    assert [p.value for p in folds[4:6]] == pytest.approx([-0.2593, -0.3390], abs=5e-5)
    assert (np.diff([float((p.fields["u"] ** 2).mean()) for p in folds[::2]]) < -0.03).all()
    assert diagram.complete and len(diagram.branches[0].stable_ranges) == 7


@slow
def test_from_the_uniform_state_the_snakes_are_reached_and_no_loop_is_circled():
    diagram = rd.continue_patterns(SNAKE, rd.Box("16*pi", 128), "r", (-1, 0), branches=6)
    folds = np.array(values(diagram, "fold"))
    assert (abs(folds + 0.3390) < 1e-4).sum() >= 4 and (abs(folds + 0.2593) < 1e-4).sum() >= 4
    assert diagram.complete


@slow
def test_hopf_points_between_held_ends():
    equations = "u_t = 0.008*u_xx/L^2 + 2 - 6.45*u + u^2*v; v_t = 0.004*v_xx/L^2 + 5.45*u - u^2*v"
    box = rd.Box(1, 64, {"u": {"dirichlet": "u_eq"}, "v": {"dirichlet": "v_eq"}})
    diagram = rd.continue_patterns(
        rd.Model(equations=equations, parameters={"L": 0.3}), box, "L", (0.2, 2.1)
    )
    assert values(diagram, "hopf") == pytest.approx(0.51301993 * np.arange(1, 5), abs=1e-6)


@slow
def test_on_a_disc_branches_leave_at_the_zeros_of_bessel_functions():
    model = PITCHFORK.with_parameters(r=2)
    diagram = rd.continue_patterns(model, rd.Disc(1, 0.08), "r", (1, 11), {"u": 0}, depth=1)
    assert values(diagram, "branch", 0) == pytest.approx(
        [jnp_zeros(m, 1)[0] ** 2 for m in (1, 2)], rel=0.01
    )
    assert len(diagram.branches) == 3 and diagram.complete


@slow
def test_hexagons_and_stripes_have_the_stability_that_runs_show():
    side = 2 * np.pi / rd.dispersion("allee").fastest_k2 ** 0.5
    diagram = rd.continue_patterns(
        "allee", rd.Box((side, side / 3**0.5), (24, 16)), "s", (1.2, 4), branches=4
    )
    assert {b.pattern for b in diagram.branches if b.stable_ranges} == {
        "uniform",
        "spots",
        "stripes",
        "holes",
    }
    for point in diagram.at(2.6):
        start = point.fields.copy(deep=True)
        start["u"] += 1e-4 * np.random.default_rng(0).normal(size=(16, 24))
        moved = abs(point.simulate(4000, initial=start)["u"][-1] - point.fields["u"]).max()
        assert (moved < 1e-3) == point.stable
    figure = diagram.plot()
    assert {line.get_linestyle() for line in figure.axes[0].lines} >= {"-", "--"}
    assert len(figure.axes[0].texts) >= 3


@slow
def test_a_branch_that_newton_cannot_follow_is_kept_with_the_reason():
    model = rd.Model(equations="u_t = Δu + sqrt(1 - p) - u", parameters={"p": 0})
    with pytest.warns(rd.Notice, match="cut short at p = .*Newton's method fails. It was tried"):
        diagram = rd.continue_patterns(model, rd.Box(1, 16), "p", (0, 2))
    assert not diagram.complete and diagram.branches[0].values[-1] == pytest.approx(1, abs=1e-3)


@slow
def test_the_commands_read_their_tables(here, capsys):
    (here / "m.toml").write_text(
        'equations = "u_t = u_xx + u*(1 - u)*(u - a)"\nparameters = { a = 0.25 }\nbox = '
        "{ size = 10, cells = 32 }\n"
        'initial = { u = "a" }\nsteady = { eigenvalues = 2 }\nfront = '
        "{ left = { u = 1 }, right = { u = 0 } }\n"
        'branches = { parameter = "a", span = [0.05, 0.45], depth = 1 }\n'
    )

    def result(*arguments):
        assert execute([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    rates = [value["real"] for value in result("steady", "m.toml", "-o", "s.nc")["eigenvalues"]]
    assert rates == pytest.approx([0.1875, 0.1875 - (np.pi / 10) ** 2])
    (point, *_) = result("branches", "m.toml")["points"]
    assert point["value"] * (1 - point["value"]) == pytest.approx((np.pi / 10) ** 2)
    assert result("front", "m.toml", "-o", "f.nc")["speed"] == pytest.approx(0.5 / 2**0.5)
    assert result("balloon", "swift-hohenberg", "r=[0.1]", "-o", "b.nc")["at_max"] == ["eckhaus"]
    assert [execute(["plot", name]) for name in ("s.nc", "m-branches.nc", "f.nc", "b.nc")] == [
        0
    ] * 4
    assert execute(["balloon", "m.toml"]) == 1 and "[balloon]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [({"step": 2}, "share"), ({"resume": True}, "'out'"), ({"dept": 1}, "depth")],
)
def test_bad_options(options, message):
    with pytest.raises(rd.Error, match=message):
        pitchforks(**options)


@slow
def test_bare_soil_is_reached_from_a_steep_branch():
    model = rd.Model(
        equations="u_t = Δu + u*(r - 1 - u/200)", parameters={"r": 1.001}, nonnegative=True
    )
    (bare,) = rd.continue_patterns(model, rd.Box(1, 8), "r", (0, 1.5)).at(0.5)
    assert bare.stable and abs(bare.fields["u"]).max() < 1e-9


@slow
def test_an_imperfect_bifurcation_is_not_stepped_across():
    model = rd.Model(equations="u_t = u_xx + r*u - u^2 - 1e-4", parameters={"r": -1})
    (point,) = rd.continue_patterns(model, rd.Box(1, 8), "r", (-1, 1), {"u": 0}).points
    assert (point.kind, point.value) == ("fold", pytest.approx(-0.02))


@slow
def test_a_branch_ends_where_its_constraint_does():
    model = rd.Model(equations="u_t = u_xx + r - u; 0 = w^3 - 3*w - u", parameters={"r": 0})
    diagram = rd.continue_patterns(model, rd.Box(1, 8), "r", (-3, 3), {"u": 0, "w": 1.7})
    assert not diagram.complete and -2 <= diagram.branches[0].values[0] < -1.7


@slow
def test_a_kink_that_coarse_cells_hold_in_place_has_a_note():
    model = rd.Model(equations="u_t = 0.07*u_xx + u - u^3")
    coarse, fine = (rd.steady_pattern(model, rd.Box("pi", n), {"u": "cos(x)"}) for n in (16, 64))
    assert "more cells" in coarse.notes[0] and not fine.stable and not fine.notes


@slow
@pytest.mark.parametrize(
    ("box", "onset"),
    [
        (rd.Box(1, 64, {"left": {"dirichlet": 0}}), np.pi**2 / 4),
        (rd.Box(1, 64, {"right": {"robin": {"rate": 1, "value": 0}}}), 0.86033359**2),
        (rd.Box(1, 64, {"dirichlet": 0}, radial=2), 2.40482556**2),
    ],
)
def test_the_first_branch_with_other_walls(box, onset):
    diagram = rd.continue_patterns(PITCHFORK, box, "r", (-1, 7), {"u": 0}, depth=1)
    assert values(diagram, "branch") == pytest.approx([onset], rel=1e-3)
    assert diagram.at(6.5)[0].pattern().stable

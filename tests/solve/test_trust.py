"""Default settings give the right answer far from any onset, or say that they cannot."""

import json

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from experiments.accuracy.problems import PROBLEMS
from experiments.accuracy.reference import error_of
from rdpatterns.cli import execute

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
QUICK = ("nagumo-step", "predators", "barkley")
FD = "finite-difference"


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in PROBLEMS]
)
def test_the_accuracy_suite(name):
    problem = PROBLEMS[name].seeded(0)
    assert error_of(problem, problem.run()) < 1e-3


def barkley(rate=50, threshold=0.8):
    kinetics = {"u": "k*u*(1 - u)*(u - (v + 0.05)/a)", "v": "u - v"}
    return rd.Model(kinetics, {"u": 1}, {"k": rate, "a": threshold})


@pytest.mark.parametrize("method", ["auto", "spectral", FD])
@pytest.mark.parametrize(
    ("cells", "rate", "threshold"),
    [
        ((256,), 50, 0.8),
        ((256,), 70, 0.6),
        pytest.param((256, 256), 50, 0.8, marks=pytest.mark.slow),
    ],
)
def test_an_excited_plateau_stays_in_its_invariant_region(cells, rate, threshold, method):
    initial = {"u": f"{'xy'[len(cells) - 1]} > 20", "v": "0.4*(x < 20)"}
    box = rd.Box([40] * len(cells), cells)
    run = rd.simulate(barkley(rate, threshold), box, 5, initial=initial, method=method)
    assert run["u"].min() > -1e-6 and run["u"].max() < 1 + 1e-6
    assert "flat stretch that is unstable" in run.attrs["notes"]


def test_a_plateau_that_forms_during_the_run_is_noticed_and_resumed(here):
    options = {"initial": {"u": "0.5 + 0.3*cos(pi*x/40)", "v": 0.3}, "save_every": 0.5}
    run = rd.simulate(barkley(), rd.Box(40, 256), 4, **options)
    assert "went back to the start" in run.attrs["notes"] and run["u"].max() < 1 + 1e-4
    local = rd.simulate(barkley(), rd.Box(40, 256), 4, stepper="rock4", **options)
    np.testing.assert_allclose(run["v"][-1], local["v"][-1], atol=1e-3)
    for end in (1, 2, 4):
        parts = rd.simulate(barkley(), rd.Box(40, 256), end, out="a.nc", resume=True, **options)
    np.testing.assert_array_equal(parts["u"], run["u"])


def test_a_named_stepper_is_kept_with_a_warning():
    initial = {"u": "x > 20", "v": 0.4}
    run = rd.simulate(barkley(), rd.Box(40, 256), 4, initial=initial, stepper="adams")
    assert run.attrs["stepper"] == "adams" and "may be wrong" in run.attrs["notes"]


PULSES = {
    "box": "(t > a)*(t < a + w)/w",
    "distance": "(abs(t - a) < w/2)/w",
    "bell": "exp(-((t - a)/w)^2)/(w*sqrt(pi))",
    "train": "(mod(t - a, 10) < w)/(100*w)",
    "crest": "(sin(pi*t/250) > cos(pi*w/100))/(10*w)",
}


@pytest.mark.parametrize(
    "shape",
    [s if s in ("box", "bell") else pytest.param(s, marks=pytest.mark.slow) for s in PULSES],
)
@pytest.mark.parametrize("through_the_wall", [False, True])
def test_a_pulse_counts_however_short_it_is(shape, through_the_wall):
    box = rd.Box(1, 16, {"x-": {"flux": PULSES[shape]}} if through_the_wall else "neumann")
    for width in (0.02, 1e-6)[: 1 + (shape != "crest")]:
        reaction = 0 if through_the_wall else PULSES[shape]
        model = rd.Model({"u": reaction}, {"u": 0.001}, {"a": 333.3, "w": width})
        run = rd.simulate(model, box, 1000, initial={"u": 0})
        assert float(run["u"][-1].mean()) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("options", [{"dt": 7}, {"precision": "float32"}], ids=str)
def test_a_pulse_with_fixed_steps_and_in_single_precision(options):
    model = rd.Model({"u": "(t > 333.3)*(t < 333.3 + 1/1024)*1024"}, {"u": 1})
    run = rd.simulate(model, rd.Box(1, 16), 1000, initial={"u": 0}, **options)
    assert float(run["u"][-1].mean()) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("wall", "uptake"), [({"dirichlet": 1}, 0.8875), ({"robin": {"rate": 1, "value": 1}}, 0.4242)]
)
def test_a_wall_feeds_a_diffusivity_that_starts_at_zero(wall, uptake):
    run = rd.simulate(
        rd.Model({"u": 0}, {"u": "u"}), rd.Box(3, 64, {"x-": wall}), 1, initial={"u": 0}
    )
    assert 3 * float(run["u"][-1].mean()) == pytest.approx(uptake, abs=3e-4)


def test_a_jump_spreads_where_the_diffusivity_vanishes_on_both_sides():
    model, box = rd.Model({"u": 0}, {"u": "u*(1 - u)"}), rd.Box(4, 64)
    sharp, soft = (
        rd.simulate(model, box, 1, initial={"u": start})["u"][-1]
        for start in ("x < 2", "1e-6 + (1 - 2e-6)*(x < 2)")
    )
    assert 0.2 < sharp[36] < 0.4 and abs(sharp - soft).max() < 0.02


@pytest.mark.parametrize(
    ("reaction", "start", "end", "unbounded"),
    [
        ("a*u + b - c*u^2", 1, 20, {"a": 1}),
        ("a*u + b - c*u^2", 0, 100, {"b": 1}),
        ("a*u + b - c*u^2", 1e-12, 20, {"a": 1, "c": 1}),
        ("a*u + b - c*u^2", 0, 1, {"a": -1, "b": 1}),
    ],
)
def test_growth_without_bound_gets_a_note(reaction, start, end, unbounded):
    model = rd.Model({"u": reaction}, {"u": 1}, {"a": 0, "b": 0, "c": 0, **unbounded})
    run = rd.simulate(model, rd.Box(1, 16), end, initial={"u": start})
    assert ("without bound" in run.attrs["notes"]) == (len(unbounded) == 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reaction", "boundary", "start", "unbounded"),
    [
        ("u*(3*(x < 2) - 1)", "neumann", 1, True),
        ("(t > 1) + u", "neumann", 0, True),
        ("1 + sin(t)", "neumann", 0, True),
        ("cos(t/30)", "neumann", 0, False),
        ("0.1", "dirichlet", 0, False),
        ("u", "dirichlet", 1, True),
    ],
)
def test_growth_that_depends_on_place_time_or_walls(reaction, boundary, start, unbounded):
    box = rd.Box(20, 32, boundary)
    run = rd.simulate(rd.Model({"u": reaction}, {"u": 1}), box, 40, initial={"u": start})
    assert ("without bound" in run.attrs["notes"]) == unbounded


@pytest.mark.parametrize(
    ("reaction", "boundary", "mean"),
    [
        ("(1 + tanh(t - 30))/2 - u", "neumann", 0.99993),
        pytest.param("(x < 0.75)*(1 + tanh(t - 30))/2", "neumann", 2.5, marks=pytest.mark.slow),
        pytest.param(0, {"x-": {"flux": "(1 + tanh(t - 30))/2"}}, 10 / 3, marks=pytest.mark.slow),
        pytest.param(0, {"dirichlet": "(1 + tanh(10*t - 50))/2"}, 1, marks=pytest.mark.slow),
    ],
)
def test_a_smooth_switch_that_starts_below_round_off(reaction, boundary, mean):
    model, options = rd.Model({"u": reaction}, {"u": 1}), {"stop": {"wall_time": 60}}
    run = rd.simulate(model, rd.Box(3, 16, boundary), 40, initial={"u": 0}, **options)
    assert float(run["u"][-1].mean()) == pytest.approx(mean, rel=1e-4) and run.attrs["steps"] < 5000


def test_a_plateau_that_outlasts_the_precision_gets_a_note():
    options = {"box": rd.Box(40, 256), "initial": {"u": "x > 5", "v": 0.4}}
    notes = [rd.simulate(barkley(), end=end, **options).attrs["notes"] for end in (2, 4.5)]
    assert ["round-off counts" in text for text in notes] == [False, True]


def test_waves_that_grow_without_bound_get_a_note():
    model = rd.Model({"u": "u - 2*v", "v": "3*u - 4*v"}, {"u": 1, "v": 30})
    run = rd.simulate(model, rd.Box(20, 16), 40, initial={"u": "0.01*noise", "v": 0})
    assert "without bound" in run.attrs["notes"]


def test_verify_finds_the_true_errors(here):
    """Nagumo's front is known exactly, and a run on the same grid can be made near exact."""
    model, box = rd.Model({"u": "u*(1 - u)*(u - 0.2)"}, {"u": 1}), rd.Box(80, 128)
    options = {"initial": {"u": "1/(1 + exp((x - 30)/sqrt(2)))"}, "method": FD, "save_every": 40}
    run = rd.simulate(model, box, 40, rtol=0.01, verify=True, out="a.nc", **options)
    same_grid = rd.simulate(model, box, 40, rtol=1e-9, **options)["u"][-1]
    exact = 1 / (1 + np.exp((run.x - 30) / 2**0.5 - 12))
    found = json.loads(xr.load_dataset("a.nc").attrs["verification"])
    for key, gap in (("time_error", run["u"][-1] - same_grid), ("space_error", same_grid - exact)):
        assert found[key]["u"] == pytest.approx(
            float((gap**2).mean() ** 0.5 / exact.std()), rel=0.1
        )
    assert not found["chaotic"] and "Space error: u = " in run.attrs["notes"]
    longer = rd.simulate(model, box, 80, rtol=0.01, out="a.nc", resume=True, **options)
    assert not longer.attrs["verification"]


@pytest.mark.slow
@pytest.mark.parametrize(("twist", "chaotic"), [(2, True), (0.3, False)])
def test_verify_tells_chaos_from_waves(twist, chaotic):
    """The Ginzburg-Landau equation, on either side of its wave trains' stability."""
    kinetics = {"u": "u - (u^2 + v^2)*(u - c*v)", "v": "v - (u^2 + v^2)*(v + c*u)"}
    model = rd.Model(kinetics, {"u": {"u": 1, "v": "c"}, "v": {"v": 1, "u": "-c"}}, {"c": twist})
    initial = {"u": "cos(x/5) + 0.1*noise", "v": "sin(x/7)"}
    run = rd.simulate(model, rd.Box(64, 128, "periodic"), 80, initial=initial, verify=True)
    assert json.loads(run.attrs["verification"])["chaotic"] == chaotic
    assert ("chaotic" in run.attrs["notes"]) == chaotic


@pytest.mark.slow
def test_verify_with_a_mask_arrays_and_noise_at_the_start(here, capsys):
    np.save("k.npy", 1 + np.outer(np.arange(16), np.ones(16)) / 16)
    (here / "a.toml").write_text(
        'nonnegative = true\n[reactions]\nu = "u*(1 - u/K)"\n[diffusion]\nu = 1\n[parameters]\n'
        'K = "k.npy"\n[box]\nsize = [8, 8]\ncells = 16\nmask = "x < 6"\n[run]\nend = 3\n'
    )
    assert execute(["run", "a.toml", "--verify", "--json", "-o", "a.nc"]) == 0
    found = json.loads(capsys.readouterr().out)["verification"]
    assert found["time_error"]["u"] < 1e-4 and 1e-5 < found["space_error"]["u"] < 1e-2


def test_verify_refuses_noise():
    with pytest.raises(rd.Error, match="verify cannot be used with noise"):
        rd.simulate(rd.Model({"u": "-u"}, noise={"u": 1}), rd.Box(1, 4), 1, verify=True)

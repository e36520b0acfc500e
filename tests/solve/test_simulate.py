import json

import jax
import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd

UNIT, LINE = rd.Box(1, 64), rd.Box(40, 96)


def at_one(reaction, start, parameters=None, **options):
    model = rd.Model({"u": reaction}, {"u": 1}, parameters)
    return rd.simulate(model, UNIT, 1, initial={"u": start}, **options)["u"].values[-1]


def test_reserved_names_are_ordinary():
    names = {"gamma": 2, "beta": 1, "lambda": 1, "S": 1, "N": 1, "Q": 1, "I": 1, "E": 1, "t": 1}
    assert at_one("gamma - beta*lambda*S*N*Q*I*E*t*u", 0, names) == pytest.approx(
        1.264241, abs=1e-5
    )


def test_powers():
    assert at_one("-u²", 1) == pytest.approx(0.5, abs=1e-5)


def test_a_jump_in_the_kinetics():
    assert at_one("1 + 3*heaviside(u - 0.5)", 0) == pytest.approx(2.5, abs=1e-4)


@pytest.mark.parametrize("stepper", ["adams", "rkc"])
def test_the_heat_equation_on_a_fine_grid(stepper):
    model = rd.Model({"u": 0}, {"u": 1})
    run = rd.simulate(model, rd.Box(1, 1000), 0.05, initial={"u": "cos(pi*x)"}, stepper=stepper)
    assert run["u"][-1, 0] == pytest.approx(0.6105, abs=1e-4)


def test_a_fractional_power_reaches_zero():
    model = rd.Model({"L": "-L^0.7"}, {"L": 1}, nonnegative=True)
    run = rd.simulate(model, UNIT, 5, save_every=1, initial={"L": 1})
    exact = np.maximum(1 - 0.3 * run.time.values, 0) ** (1 / 0.3)
    np.testing.assert_allclose(run["L"][:, 0], exact, atol=2e-5)


@pytest.mark.parametrize("steps", [{}, {"dt": 0.07}])
def test_frames_fall_on_the_asked_times(steps):
    model = rd.Model({"u": "-u²"}, {"u": 1})
    run = rd.simulate(model, UNIT, 1, save_every=0.3, initial={"u": 1}, **steps)
    assert run.time.values.tolist() == [0, 0.3, 0.6, 0.9, 1]
    np.testing.assert_allclose(run["u"][:, 0], 1 / (1 + run.time), rtol=3e-5)
    run = rd.simulate(model, UNIT, 1, save_at=[0.5, 1e-3], initial={"u": 1}, **steps)
    assert run.time.values.tolist() == [0, 1e-3, 0.5, 1]


def test_blow_up_names_species_and_time_and_keeps_frames(here):
    model = rd.Model({"w": "-w", "u": "u^2"}, {"u": 1})
    with pytest.raises(
        rd.SimulationError, match=r"u blew up at t = (1|0\.9999).*without bound"
    ) as caught:
        rd.simulate(model, UNIT, 2, save_every=0.3, initial={"u": 1, "w": 1}, out="run.nc")
    stored = xr.load_dataset("run.nc")
    xr.testing.assert_equal(stored, caught.value.run)
    np.testing.assert_allclose(stored["u"][:, 0], 1 / (1 - np.array([0, 0.3, 0.6, 0.9])), rtol=1e-3)
    assert stored.attrs["status"].startswith("failed")


@pytest.mark.parametrize(
    ("reaction", "stepper"), [("-100*u", "etdrk4"), ("0", "euler"), ("-100*u", "euler")]
)
def test_an_unstable_fixed_step_is_reported(reaction, stepper):
    with pytest.raises(rd.SimulationError, match=r"u .* t = .*dt = 0\.05"):
        at_one(reaction, "1 + x", dt=0.05, stepper=stepper)


def test_an_undefined_reaction_is_reported():
    with pytest.raises(rd.SimulationError, match=r"reaction of u became infinite or undefined"):
        at_one("log(u - 2)", 1)


def test_parameters_and_sizes_do_not_recompile(schnakenberg, caplog):
    rd.simulate(schnakenberg, LINE, 1)
    with jax.log_compiles():
        changed = rd.simulate(
            schnakenberg.with_parameters(a=0.2, d=30), rd.Box(41, 96), 2, rtol=1e-5
        )
    assert "Compiling" not in caplog.text
    assert changed["u"].mean() == pytest.approx(1.1, abs=0.01)


def test_precision_leaves_jax_alone(schnakenberg):
    double, single = (
        rd.simulate(schnakenberg, LINE, 30, precision=p) for p in ("float64", "float32")
    )
    assert (double["u"].dtype, single["u"].dtype) == (np.float64, np.float32)
    assert not jax.config.jax_enable_x64
    np.testing.assert_allclose(single["u"], double["u"], atol=0.01)


def test_noise_is_seeded(schnakenberg):
    first, again, other = (rd.simulate(schnakenberg, LINE, 1, seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert not first.equals(other)
    assert abs(first["u"][0] - 1).max() == pytest.approx(0.01, rel=0.1)


def test_a_result_holds_what_repeats_it(here, schnakenberg):
    run = rd.simulate(schnakenberg, LINE, 3, seed=None, initial={"v": "v_eq"}, out="a/run.nc")
    xr.load_dataset("a/run.nc").to_netcdf("again.nc")
    stored = xr.load_dataset("again.nc")
    xr.testing.assert_identical(stored, run)
    assert stored.attrs["format_version"] == 1
    assert json.loads(stored.attrs["parameters"]) == schnakenberg.parameters
    (here / "run.toml").write_text(stored.attrs["run_file"])
    xr.testing.assert_equal(rd.load_run("run.toml").simulate(), run)
    with pytest.raises(rd.Error, match=r"exists.*--force"):
        rd.simulate(schnakenberg, LINE, 3, out="a/run.nc")


def test_starting_from_arrays_and_earlier_runs(here, schnakenberg):
    whole = rd.simulate(schnakenberg, LINE, 8, save_every=4, rtol=1e-8)
    half = rd.simulate(schnakenberg, LINE, 4, rtol=1e-8, out="half.nc")
    arrays = {name: half[name].values[-1] for name in "uv"}
    for box, initial in ((None, half), (None, "half.nc"), (LINE, arrays)):
        rest = rd.simulate(schnakenberg, box, 4, initial=initial, rtol=1e-8)
        np.testing.assert_allclose(rest["u"][-1], whole["u"][-1], atol=1e-7)


def test_labelled_arrays_are_placed_by_their_coordinates():
    model, box = rd.Model({"u": 0}), rd.Box((4, 2), (4, 2))
    x, y = np.array([4.0, 0]), np.array([0.0, 2])
    field = xr.DataArray(x[:, None] + 10 * y, {"x": x, "y": y})
    with pytest.warns(rd.Notice, match="interpolated"):
        run = rd.simulate(model, box, 1, initial={"u": field})
    np.testing.assert_allclose(run["u"][0], 10 * run.y + run.x)
    with pytest.raises(rd.Error, match=r"needs \(2, 4\), in the order \(y, x\). Transpose"):
        rd.simulate(model, box, 1, initial={"u": np.ones((4, 2))})


def test_the_box_is_chosen_and_named():
    with pytest.warns(rd.Notice, match="Chose 34.9 × 34.9 with 96 × 96 cells") as caught:
        run = rd.simulate("allee", end=800)
    assert len(caught) == 1 and "Chose" in run.attrs["notes"]
    assert run["u"][-1].std() > 0.1


def test_a_coarse_grid_warns_with_a_count_that_suffices(schnakenberg, recwarn):
    with pytest.warns(rd.ResolutionWarning, match=r"cells = \[\d+\]") as caught:
        rd.simulate(schnakenberg, rd.Box(80, 32), 60)
    cells = int(str(caught[0].message).split("[")[1].split("]")[0])
    rd.simulate(schnakenberg, rd.Box(80, cells), 60)
    rd.simulate(schnakenberg, rd.Box(80, cells), 1e-3)  # noise that has not faded yet
    assert not recwarn
    with pytest.warns(rd.ResolutionWarning, match="under three cells"):
        rd.simulate(schnakenberg, rd.Box(800, 32), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": None}, "needs an end time"),
        ({"end": -1}, "greater than zero"),
        ({"method": "spectrl"}, "Did you mean 'spectral'"),
        ({"method": "spectral", "stepper": "rkc"}, "works on a stencil"),
        ({"stepper": "euler"}, "Give dt"),
        ({"dt": 0.1, "rtol": 1e-3}, "not both"),
        ({"dt": 1e-20}, "limit"),
        ({"save_every": 1e-12}, "limit is 1,000,000"),
        ({"box": rd.Box((1, 1, 1), 100_000)}, "GB of memory"),
        ({"initial": {"w": 1}}, "not a species"),
        ({"initial": {"u": "cos(y)"}}, "initial.u: Unknown name 'y'"),
        ({"initial": {"u": "log(x - 1)"}}, "NaN or infinite"),
        ({"initial": {"u": "cos(x)"}}, "non-negative"),
        ({"out": "run.txt"}, "must end in .nc"),
        ({"model": rd.Model({"x": "-x", "y": "-y"})}, "name of a coordinate"),
        ({"model": rd.Model({"u": "x"}, {}, {"x": 1}), "initial": {"u": "x"}}, "both a coordinate"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(rd.Error, match=message):
        rd.simulate(**{"model": "allee", "box": LINE, "end": 1, **options})


def test_a_decaying_species_keeps_its_relative_accuracy():
    run = rd.simulate(rd.Model({"u": "-u"}, {"u": 1}), UNIT, 60, initial={"u": 1})
    assert run["u"][-1, 0] == pytest.approx(np.exp(-60), rel=1e-3, abs=0)

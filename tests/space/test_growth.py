"""The results of a box that grows, and their pictures."""

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.plot.fields import chosen_fields, scene

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
HEAT = rd.Model({"u": 0}, {"u": 1}, {"r": 0.5})
BOX, START = rd.Box(2, 64, growth="exp(r*t)"), {"u": "1 + cos(pi*x/Lx)"}


@pytest.fixture(scope="module")
def run():
    return rd.simulate(HEAT, BOX, initial=START, end=1, save_every=0.25, rtol=1e-7)


def test_a_mode_is_stretched_and_diluted(run):
    decay = np.exp(-(np.pi**2) / 4 * (1 - np.exp(-run.time)))
    exact = np.exp(-run.time / 2) * (1 + decay * np.cos(np.pi * run.x / 2))
    assert abs(run.u - exact).max() < 1e-4


@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_the_lengths_are_stored_and_resumed(run, here, out):
    options = {"initial": START, "save_every": 0.25, "rtol": 1e-7, "out": out}
    rd.simulate(HEAT, BOX, end=0.5, **options)
    xr.testing.assert_equal(stored := rd.simulate(HEAT, BOX, end=1, resume=True, **options), run)
    np.testing.assert_allclose(stored.u.Lx, 2 * np.exp(run.time / 2))
    np.testing.assert_allclose(stored.u.growth, np.exp(run.time / 2))
    assert rd.load_run(out).box == BOX


@pytest.mark.parametrize("out", [None, "a.zarr"])
def test_each_member_of_a_sweep_has_its_lengths(here, out):
    sweep = rd.sweep(HEAT, BOX, {"r": [0.5, -1]}, 1, initial=START, save_every=0.5, out=out)
    np.testing.assert_allclose(sweep.u.Lx, 2 * np.exp(sweep.r * sweep.time))
    if out:
        assert list(rd.load_run(out).vary) == ["r"]


def test_a_later_run_starts_at_the_true_size(run):
    with pytest.warns(rd.Notice, match="had grown"):
        later = rd.simulate(HEAT, initial=run, end=0.1)
    np.testing.assert_allclose(later.x, run.x * np.exp(0.5))
    np.testing.assert_allclose(later.u[0], run.u[-1])
    for earlier in (run, {"u": run.u}):
        with pytest.raises(rd.Error, match=r"size = \[3.297442541\]"):
            rd.simulate(HEAT, BOX, initial=earlier, end=1)


def test_pictures_of_a_line_have_the_true_lengths(run):
    corners = run.rd.plot().axes[0].collections[0].get_coordinates()
    np.testing.assert_allclose(corners[[0, -1], -1], [[2, 0], [2 * np.exp(0.5), 1]])
    assert run.rd.plot(time=0.5).axes[0].get_xlim() == pytest.approx((0, 2 * np.exp(0.25)))


def test_stripes_widen_inside_fixed_axes():
    box = rd.Box((8, 8), 48, origin=(-4, 0), growth="1 + t")
    run = rd.simulate(rd.Model({"u": 0}), box, initial={"u": "cos(2*pi*x)"}, end=2, save_every=1)
    for data, wavelength in ((run, 3), (run.u[1], 2)):
        assert rd.measure_pattern(data).wavelength == pytest.approx(wavelength, rel=0.01)
    view = scene(run, chosen_fields(run, None), [(-1, 1)], "viridis", None)
    view.show(1)
    axes = view.figure.axes[0]
    assert axes.images[0].get_extent() == pytest.approx([-8, 8, 0, 16])
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-12, 12, 0, 24))


@pytest.mark.parametrize(
    ("growth", "words"),
    [
        ("2 + t", "Divide it by 2"),
        ("1 + x*t", "not 'x'"),
        ("1 + u*t", "not 'u'"),
        ("1 - 2*t", "is 0 at t = 0.5"),
        ("(1 - 1.7*t)^2", "t = 0.588"),
        ("1 + t + (t > 0.3)/100", "t = 0.3"),
    ],
)
def test_a_growth_that_cannot_be_followed_is_refused(growth, words):
    with pytest.raises(rd.Error, match=words):
        rd.simulate(HEAT, BOX.replace(growth=growth), initial=START, end=1)


def test_a_name_of_the_lengths_is_refused_for_another_variable():
    box = rd.Box(1, 8, growth="1 + t")
    with pytest.raises(rd.Error, match="'growth' is also a coordinate"):
        rd.simulate(rd.Model({"growth": 0}), box, initial={"growth": 1}, end=1)
    with pytest.raises(rd.Error, match="'growth' is also a coordinate"):
        rd.sweep(rd.Model({"u": 0}, {}, {"growth": 1}), box, {"growth": [1]}, 1, initial={"u": 1})

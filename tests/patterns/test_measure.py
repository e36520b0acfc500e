import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import rdpatterns as rd
from rdpatterns.patterns.measure import squared_distances

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")


def lattice(kind, cells=(96, 96), angle=0.0, shift=0.0, side=8.0):
    """Wavelength 1."""
    y, x = (
        xr.DataArray((np.arange(n) + 0.5) * side / n, dims=d)
        for n, d in zip(cells, "ab", strict=True)
    )
    turns = angle + 2 * np.pi / 3 * np.arange(1 if kind == "stripes" else 3)
    field = sum(np.cos(2 * np.pi * (y * np.sin(a) + (x + shift) * np.cos(a))) for a in turns)
    return (-field if kind == "holes" else field).assign_coords(a=y, b=x)


@settings(max_examples=30)
@given(
    st.sampled_from(["spots", "stripes", "holes"]),
    st.tuples(st.integers(48, 250), st.integers(48, 250)),
    st.floats(0, 7),
    st.floats(0, 1),
    st.sampled_from([1e-9, 1, 1e7]),
    st.floats(-100, 100),
)
def test_only_the_pattern_counts(kind, cells, angle, shift, scale, offset):
    pattern = rd.measure_pattern(scale * (lattice(kind, cells, angle, shift) + offset))
    assert pattern.kind == kind
    assert pattern.wavelength == pytest.approx(1, rel=0.02)
    assert pattern.amplitude / scale == pytest.approx(1 if kind == "stripes" else 2.25, rel=0.15)
    assert pattern.spectrum.sum() == pytest.approx(1)


def test_spots_are_counted_and_missing_cells_ignored():
    x = np.arange(100.0)
    centres = [(20, 20), (20, 50), (45, 35), (50, 70), (75, 20), (80, 55), (22, 82)]
    field = sum(np.exp(-((x[:, None] - a) ** 2 + (x - b) ** 2) / 50) for a, b in centres)
    field[90:, 80:] = np.nan
    pattern = rd.measure_pattern(field)
    assert (pattern.kind, pattern.spot_count) == ("spots", 7)


@pytest.mark.parametrize(("centre", "width"), [((50, 50), 50), ((30, 60), 400), ((0, 0), 900)])
def test_a_wide_background_is_no_hole(centre, width):
    x = np.arange(100.0)
    spot = np.exp(-((x[:, None] - centre[0]) ** 2 + (x - centre[1]) ** 2) / width)
    assert (rd.measure_pattern(spot).kind, rd.measure_pattern(spot).hole_count) == ("spots", 0)
    assert rd.measure_pattern(-spot).kind == "holes"
    assert rd.measure_pattern(np.cos(np.pi * x / 99) + 0 * spot).kind == "stripes"


def test_uniform_and_mixed():
    noise = np.random.default_rng(0).normal(size=(40, 40))
    assert rd.measure_pattern(np.ones((9, 9))).kind == "uniform"
    assert rd.measure_pattern(3 + 1e-3 * noise).kind == "uniform"
    stripes = 2.25 * lattice("stripes") + 0.75
    assert rd.measure_pattern(lattice("spots").where(stripes.a < 4, stripes)).kind == "mixed"
    with pytest.raises(rd.Error, match="two axes"):
        rd.measure_pattern(np.ones(9))


def test_behaviour_in_time():
    time = xr.DataArray(np.arange(90.0), dims="time").assign_coords(time=np.arange(90.0))
    field, rng = lattice("stripes", (48, 48)), np.random.default_rng(1)
    wandering = [lattice("stripes", (48, 48), angle) for angle in rng.uniform(0, 3, 90)]
    runs = {
        "steady": field * (1 - np.exp(-time / 5)),
        "oscillating": field * (2 + np.sin(0.8 * time)),
        "growing": field * np.exp(time / 40),
        "decaying": field * np.exp(-time / 80),
        "irregular": xr.concat(wandering, time),
    }
    for expected, run in runs.items():
        assert rd.measure_pattern(run).behaviour == expected
    faded = rd.measure_pattern((1 + field * np.exp(-time / 20)).rename("w"))
    assert str(faded).startswith("Pattern of w: uniform, steady")


@pytest.mark.parametrize("frames", [21, 201])
def test_a_short_record_of_a_cycle_is_no_irregularity(frames):
    time = xr.DataArray(times := np.linspace(0, 200, frames), {"time": times})
    field = lattice("stripes", (48, 48))
    for period in (60, 7.16):
        wave = np.exp(2 * np.sin(2 * np.pi * time / period))
        assert rd.measure_pattern(wave + 0 * field).behaviour == "oscillating"


@pytest.mark.parametrize("width", [0.5, 1, 3])
def test_the_wavelength_of_spikes_is_their_spacing(width):
    x = (np.arange(400) + 0.5) / 5
    comb = xr.DataArray(np.exp(-((x % 20 - 10) ** 2) / 2 / width**2), {"x": x})
    pattern = rd.measure_pattern(comb * comb.rename(x="y"))
    assert (pattern.kind, pattern.spot_count) == ("spots", 16)
    assert pattern.wavelength == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize("radius", [2, 3, 4])
def test_a_patch_of_pattern_keeps_its_own_wavelength(radius):
    field = lattice("spots", (200, 200), side=16)
    patch = (field + 1.5).where((field.a - 8) ** 2 + (field.b - 8) ** 2 < radius**2, 0)
    assert rd.measure_pattern(patch).wavelength == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("kind", ["holes", "stripes", "spots"])
def test_the_presets_show_what_their_names_say(kind):
    pattern = rd.measure_pattern(rd.load_run(f"allee-{kind}").simulate())
    assert (pattern.kind, pattern.behaviour) == (kind, "steady")


@pytest.mark.parametrize("density", [0.3, 0.01, 1e-4])
@pytest.mark.parametrize("shape", [(5, 200), (150, 130), (90, 4)])
def test_distances_agree_with_scipy(shape, density):
    target = np.random.default_rng(0).random(shape) < density
    target[0, 0] = True
    expected = ndimage.distance_transform_edt(~target) ** 2
    np.testing.assert_allclose(squared_distances(target), expected, rtol=1e-12)

"""Results of the released version, with long lists and nested tables in their run files."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")

FORMATS = Path(__file__).with_name("formats")


def test_a_run_extends_within_the_room_for_its_run_file(here):
    shutil.copy(FORMATS / "released-run.nc", "a.nc")
    before = xr.load_dataset("a.nc")
    longer = rd.rerun("a.nc", end=2, out="a.nc", resume=True)
    assert longer["time"].values.tolist() == [i / 100 for i in range(151)] + [2]
    xr.testing.assert_equal(longer.isel(time=slice(151)), before)
    assert longer.attrs["run_file"] == before.attrs["run_file"].replace("end = 1.5", "end = 2.0")
    afresh = rd.rerun(before, end=2)
    for name in ("u", "v"):
        np.testing.assert_allclose(longer[name][-1], afresh[name][-1], rtol=1e-4)


def test_a_sweep_is_recognised(here):
    shutil.copy(FORMATS / "released-sweep.nc", "a.nc")
    options = {"save_every": 1, "stop": "steady", "title": "a\tb", "out": "a.nc", "resume": True}
    with rd.sweep("allee", rd.Box(4, 4), {"s": [2, 3]}, 1, **options) as found:
        xr.testing.assert_equal(found, xr.load_dataset(FORMATS / "released-sweep.nc"))

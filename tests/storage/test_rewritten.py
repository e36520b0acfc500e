"""Results that were left unfinished, or that other tools wrote again."""

import errno
import os
import pickle
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import rdpatterns as rd
from rdpatterns.solve.stepping.integrator import Integrator
from rdpatterns.storage import chunked
from rdpatterns.storage.netcdf import classic
from rdpatterns.storage.paths import locked
from rdpatterns.storage.record import COORDINATE_ATTRS, Record

pytestmark = [
    pytest.mark.filterwarnings("ignore::rdpatterns.Notice"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]
BOX = rd.Box((3, 2), (3, 2))


def run(end, out=None, name="u", start="x + y", **options):
    model = rd.Model({name: f"-{name}", "v": f"{name} - v"})
    options |= {"initial": {name: start, "v": 1}, "save_every": 1, "stepper": "euler", "dt": 0.25}
    return rd.simulate(model, BOX, end, out=out, **options)


def snapshot(folder):
    paths = [folder, *folder.rglob("*")]
    return {path: path.read_bytes() if path.is_file() else None for path in paths}


def plain(path):
    return xr.load_dataset(path, **({"consolidated": False} if path.endswith("zarr") else {}))


def opens_untouched(here, path, expected):
    before, touched = snapshot(here), here.stat().st_mtime_ns
    with rd.open_result(path) as found:
        xr.testing.assert_equal(found, expected)
    assert (snapshot(here), here.stat().st_mtime_ns) == (before, touched)


def refused(here, path):
    before = snapshot(here)
    with pytest.raises(rd.Error, match="not the file that a run wrote"):
        run(9, path, resume=True)
    assert snapshot(here) == before


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("frames", [2, 4, 5, 7])
def test_a_store_that_was_cut_or_joined_keeps_its_frames(here, frames, version):
    run(3, "a.zarr")
    longer = run(6).assign_attrs(plain("a.zarr").attrs).isel(time=slice(frames))
    longer.to_zarr("b.zarr", zarr_format=version)
    opens_untouched(here, "b.zarr", longer)
    refused(here, "b.zarr")
    xr.testing.assert_equal(run(2, "b.zarr", force=True), run(2))


def test_zeros_stay_zeros_in_a_copy_of_version_2(here):
    saved = run(3, "a.zarr", start=0)
    old = zarr.open_group("a.zarr")
    new = zarr.create_group("b.zarr", zarr_format=2, attributes=dict(old.attrs))
    for name, array in old.arrays():
        attrs = {**array.attrs, "_ARRAY_DIMENSIONS": array.metadata.dimension_names}
        new.create_array(name, data=array[...], fill_value=0, attributes=attrs)
    opens_untouched(here, "b.zarr", saved)


@pytest.mark.parametrize("consolidated", [False, True])
@pytest.mark.parametrize("frames", [5, 7])
def test_a_store_that_was_appended_to_keeps_its_frames(here, frames, consolidated):
    run(3, "a.zarr")
    longer = run(6).assign_attrs(plain("a.zarr").attrs).isel(time=slice(frames))
    longer.isel(time=slice(4, None)).to_zarr("a.zarr", append_dim="time", consolidated=consolidated)
    opens_untouched(here, "a.zarr", longer)
    refused(here, "a.zarr")


@pytest.mark.parametrize("status", ["running", "complete"])
@pytest.mark.parametrize("steps", range(1, 6))
def test_a_half_written_frame_is_hidden_and_made_again(here, status, steps):
    saved, group = run(3, "a.zarr"), zarr.open_group("a.zarr")
    group.attrs["status"] = status
    for step in range(steps):
        array = group[("time", "u", "v")[step // 2]]
        if step % 2:
            array[4] = 4
        else:
            array.resize((5, *array.shape[1:]))
    opens_untouched(here, "a.zarr", saved)
    xr.testing.assert_equal(run(6, "a.zarr", resume=True), run(6))


@pytest.mark.parametrize(
    "options",
    [
        {"engine": "h5netcdf"},
        {"engine": "scipy", "format": "NETCDF3_CLASSIC"},
        {"engine": "scipy", "encoding": {"time": {"_FillValue": None}}},
        {"engine": "scipy", "unlimited_dims": []},
    ],
    ids=range(4),
)
def test_a_file_that_was_cut_opens_and_is_not_resumed(here, options):
    cut = run(3, "a.nc").isel(time=slice(3))
    cut["flag"] = cut["time"].astype("int16")
    cut.to_netcdf("b.nc", **options)
    opens_untouched(here, "b.nc", cut)
    refused(here, "b.nc")


def test_cdf_5_opens_and_a_file_that_is_cut_short_does_not(here):
    def name(word):
        return struct.pack(">q", len(word)) + word.ljust(4, b"\0")

    absent = bytes(12)
    head = b"CDF\x05" + struct.pack(">qiq", 2, 10, 2)
    head += name(b"time") + struct.pack(">q", 0) + name(b"x") + struct.pack(">q", 3)
    head += absent + struct.pack(">iq", 11, 1) + name(b"u") + struct.pack(">3q", 2, 0, 1) + absent
    head += struct.pack(">iqq", 10, 24, len(head) + 20)
    Path("a.nc").write_bytes(content := head + np.arange(6, dtype=">i8").tobytes())
    opens_untouched(here, "a.nc", xr.Dataset({"u": (("time", "x"), [[0, 1, 2], [3, 4, 5]])}))
    refused(here, "a.nc")
    Path("a.nc").write_bytes(content[:-1])
    with pytest.raises(rd.Error, match="not a whole NetCDF"):
        rd.open_result("a.nc")


def test_an_unread_result_can_be_indexed_and_pickled(here):
    whole, part = run(3, "a.nc"), {"time": [3, 0], "x": slice(None, None, -2), "y": 1}
    with rd.open_result("a.nc") as unread:
        xr.testing.assert_equal(pickle.loads(pickle.dumps(unread)).isel(part), whole.isel(part))


@pytest.mark.parametrize("tied", [True, False], ids=["tied", "of version 0.1.0"])
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize(("end", "start"), [(5, "x + y"), (2, "7")], ids=["longer", "other"])
def test_the_checkpoint_of_another_result_is_not_used(here, suffix, end, start, tied):
    run(end, "other.zarr", start=start)
    run(3, f"a{suffix}")
    saved = dict(np.load("other.zarr.checkpoint"))
    with open(f"a{suffix}.checkpoint", "wb") as file:
        np.savez(file, **{k: v for k, v in saved.items() if tied or not k.startswith("stored_")})
    xr.testing.assert_equal(run(6, f"a{suffix}", resume=True), run(6))


@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_a_result_without_the_attributes_of_its_coordinates_is_extended(here, monkeypatch, out):
    with monkeypatch.context() as patch:
        for name in list(COORDINATE_ATTRS):
            patch.delitem(COORDINATE_ATTRS, name)
        assert not run(3, out)["time"].attrs
    xr.testing.assert_equal(run(6, out, resume=True), run(6))


@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_time_is_marked_for_paraview_and_stays_a_number(here, out):
    run(3, out)
    stored = plain(out)
    assert (stored["time"].attrs["axis"], stored["time"].dtype) == ("T", float)
    assert not {"axis"} & {*stored["x"].attrs, *stored["y"].attrs}  # which would mean a globe


def test_the_species_come_before_the_mask_since_paraview_shows_the_first_field(here):
    box, options = rd.Box((3, 2), (3, 2), mask="x > 1"), {"stepper": "euler", "dt": 1}
    rd.simulate(rd.Model({"u": 0}), box, 1, initial={"u": 1}, out="a.nc", **options)
    assert list(plain("a.nc").data_vars) == ["u", "mask"]


@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_a_name_beyond_ascii(here, monkeypatch, out):
    whole = run(6, name="Räuber")
    xr.testing.assert_equal(run(3, out, "Räuber"), plain(out))
    asked, advance = [], Integrator.advance
    monkeypatch.setattr(Integrator, "advance", lambda s, t, p: asked.append(t) or advance(s, t, p))
    xr.testing.assert_identical(run(6, out, "Räuber", resume=True), whole)
    assert asked == [4, 5, 6]
    xr.testing.assert_equal(plain(out), whole)
    figure = rd.open_result(out).rd.plot("a.png", species="Räuber")
    assert figure.axes[-1].get_ylabel() == "Räuber"
    whole.to_netcdf("latin.nc", engine="scipy")
    opens_untouched(here, "latin.nc", whole)


def large(cells):
    record = Record({"run_file": "", **dict.fromkeys(classic.CHANGING, "")})
    record.add("time", ("time",), np.empty(0))
    for name in "uv":
        record.add(name, ("time", "z", "y", "x"), np.empty((0, cells, cells, cells)))
    return record


def test_a_frame_of_2_gib_is_refused_for_netcdf_and_split_for_zarr(here):
    with pytest.raises(rd.Error, match=r"below 2 GiB.*\.zarr"):
        classic.ClassicStore(here / "a.nc", large(512))
    chunked.ZarrStore(here / "a.zarr", large(700)).create()
    assert np.prod(zarr.open_group("a.zarr")["u"].chunks) * 8 < 2**30


@pytest.mark.skipif(os.name == "nt", reason="needs sparse files")
def test_a_frame_of_2_gib_that_exists_is_read(here, monkeypatch):
    monkeypatch.setattr(classic, "_MAX_FRAME", np.inf)
    (store := classic.ClassicStore(here / "a.nc", large(512))).create()
    store.open()
    store.count = 2
    store._write(store._start + 2 * store.record_size - 8, struct.pack(">d", 7))
    store.commit(store.template.attrs, durable=False)
    store.close()
    with rd.open_result("a.nc") as stored:
        assert stored["v"][1, -1, -1, -2:].values.tolist() == [0, 7]


def test_a_folder_that_is_no_store_is_not_replaced(here):
    shutil.copytree(Path(__file__).with_name("formats"), "a.zarr")
    before = snapshot(here)
    with pytest.raises(rd.Error, match="no Zarr store"):
        run(1, "a.zarr", force=True)
    assert snapshot(here) == before


DYING = """
import fcntl, os, pathlib
from rdpatterns.storage.paths import locked
def flock(*_):
    raise OSError({0}, "no locks")
fcntl.flock = flock if {0} else fcntl.flock
with locked(pathlib.Path("a.nc")):
    os._exit(0)
"""


@pytest.mark.skipif(os.name == "nt", reason="uses flock")
@pytest.mark.parametrize("code", [0, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_the_lock_works_with_and_without_flock(here, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks")

    environment = {**os.environ, "PYTHONPATH": str(Path(rd.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", DYING.format(code)], check=True, env=environment)
    assert list(here.iterdir())
    if code:
        monkeypatch.setattr("fcntl.flock", flock)
    with locked(here / "a.nc"):
        for _ in range(2):
            with pytest.raises(rd.Error, match="Another run is writing"), locked(here / "a.nc"):
                pass
    assert not list(here.iterdir())

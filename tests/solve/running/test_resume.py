import errno
import os
import random
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.solve.stepping.integrator import Integrator
from rdpatterns.storage import writer
from rdpatterns.storage.netcdf import classic
from rdpatterns.storage.paths import locked

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
BOX = rd.Box((12, 9), (24, 18))
NOISY = rd.Model.named("allee").replace(noise={"u": "0.01*u"})


def same(a, b):
    for name in ("time", "u", "v"):
        np.testing.assert_array_equal(a[name], b[name])


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("model", ["allee", NOISY], ids=["adaptive", "noisy"])
def test_a_finished_run_is_extended_bit_for_bit(here, suffix, model):
    options = {"save_every": 10, **({"dt": 0.3} if model is NOISY else {})}
    whole = rd.simulate(model, BOX, 100, **options)
    rd.simulate(model, BOX, 40, out=f"a{suffix}", **options)
    rd.simulate(model, BOX, 55, out=f"a{suffix}", resume=True, **options)
    longer = rd.simulate(model, BOX, 100, out=f"a{suffix}", resume=True, **options)
    same(longer.drop_sel(time=55), whole)
    assert longer.attrs["steps"] == whole.attrs["steps"]
    same(rd.rerun(f"a{suffix}"), whole)
    same(
        xr.open_dataset(f"a{suffix}", **({"consolidated": False} if suffix == ".zarr" else {})),
        longer,
    )


def test_an_extension_does_not_start_again(here, monkeypatch):
    rd.simulate("allee", BOX, 40, out="a.nc")
    assert [path.name for path in here.iterdir()] == ["a.nc"]
    asked, advance = [], Integrator.advance
    monkeypatch.setattr(Integrator, "advance", lambda s, t, p: asked.append(t) or advance(s, t, p))
    rd.simulate("allee", BOX, 44, out="a.nc", resume=True)
    assert asked == [42, 44]


def test_resuming_with_changes_shows_them(here, schnakenberg):
    rd.simulate(schnakenberg, BOX, 1, out="a.nc")
    before = Path("a.nc").read_bytes()
    changed = schnakenberg.replace(
        reactions={**schnakenberg.reactions, "u": "a - 2*u"}
    ).with_parameters(d=30)
    with pytest.raises(
        rd.Error,
        match=r"reactions.u: stored a - u \+ u\^2\*v, now a - 2\*u\n.*d: stored 40.0, now 30",
    ):
        rd.simulate(changed, BOX, 2, initial={}, at=None, out="a.nc", resume=True)
    assert Path("a.nc").read_bytes() == before


def test_two_runs_cannot_write_to_one_file(here):
    with locked(here / "a.nc"), pytest.raises(rd.Error, match="Another run is writing"):
        rd.simulate("allee", BOX, 1, out="a.nc", force=True)


@pytest.mark.parametrize("room", [3, 10, 31])
def test_a_full_disk_loses_no_saved_frame(here, monkeypatch, room):
    whole, write, calls = rd.simulate("allee", BOX, 100), classic.ClassicStore._write, []

    def filling(store, offset, data):
        calls.append(offset)
        if offset and len(calls) > room:
            write(store, offset, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(store, offset, data)

    with monkeypatch.context() as patch:
        patch.setattr(classic.ClassicStore, "_write", filling)
        patch.setattr(writer, "_CHECKPOINT_SECONDS", 0)
        with pytest.raises(rd.Error, match=r"No space left.*--resume"):
            rd.simulate("allee", BOX, 100, out="a.nc")
    same(xr.load_dataset("a.nc"), whole.isel(time=slice((room + 1) // 4)))
    same(rd.simulate("allee", BOX, 100, out="a.nc", resume=True), whole)


CHILD = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
from rdpatterns.cli import main
from rdpatterns.storage import writer
writer._CHECKPOINT_SECONDS = 0.01
main()
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")
@pytest.mark.parametrize(("suffix", "noise"), [(".nc", False), (".nc", True), (".zarr", False)])
def test_runs_that_are_killed_resume_bit_for_bit(here, suffix, noise):
    options = {
        "end": 1200 if suffix == ".zarr" else 2500 if noise else 8000,
        "save_every": 10,
        **({"dt": 0.5} if noise else {}),
    }
    whole = rd.simulate(NOISY if noise else "allee", BOX, **options)
    (here / "run.toml").write_text(whole.attrs["run_file"], "utf-8")
    command = [sys.executable, "-c", CHILD, "run", "run.toml", "-o", f"a{suffix}", "--resume"]
    environment, rng = {**os.environ, "RDPATTERNS_CACHE": str(here / "cache")}, random.Random(0)
    counts = []
    for stop in [signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGINT] * 2:
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=environment, **streams) as child:
            text, goal = "", max(counts, default=0)
            while max(map(int, re.findall(r"(\d+) frames saved", text)), default=0) <= goal:
                text += (line := child.stderr.readline())
                assert line, text
            time.sleep(rng.uniform(0, 0.01))
            child.send_signal(stop)
            text += child.stderr.read()
        with rd.open_result(f"a{suffix}") as partial:
            counts.append(partial.sizes["time"])
            assert counts[-1] >= max(map(int, re.findall(r"(\d+) frames saved", text)))
            same(partial, whole.isel(time=slice(counts[-1])))
        assert "Traceback" not in text
    assert counts[-1] < whole.sizes["time"]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    same(rd.open_result(f"a{suffix}"), whole)


@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_a_stopped_run_goes_on_only_without_its_condition(here, out):
    model, box = rd.Model({"u": "-u"}, {"u": 1}), rd.Box(30, 16)
    options = {"save_every": 5, "initial": {"u": 2}, "out": out, "resume": True}
    first, again = (rd.simulate(model, box, 50, stop="extinction", **options) for _ in range(2))
    xr.testing.assert_identical(again, first)
    longer = rd.simulate(model, box, 100, **options)
    assert (longer["time"][-1], rd.rerun(out)["time"][-1]) == (100, 100)
    assert "\0" not in longer.attrs["run_file"]


def test_an_extension_that_watches_for_a_steady_state_is_bit_for_bit(here):
    options = {"save_every": 10, "stop": "steady"}
    rd.simulate("allee", BOX, 20, out="a.nc", **options)
    longer = rd.simulate("allee", BOX, 300, out="a.nc", resume=True, **options)
    same(longer, rd.simulate("allee", BOX, 300, **options))


def test_a_result_that_was_saved_again_is_not_resumed(here):
    rd.simulate("allee", BOX, 1).to_netcdf("a.nc", engine="h5netcdf")
    with pytest.raises(rd.Error, match="not the file that a run wrote"):
        rd.simulate("allee", BOX, 2, out="a.nc", resume=True)


@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_an_extension_drops_what_was_verified_of_the_earlier_end(here, out):
    model = rd.Model({"u": "-u"}, {"u": 1})
    np.save("u.npy", np.linspace(1, 2, 4))
    options = {"save_every": 1, "initial": {"u": "u.npy"}, "out": out, "resume": True}
    for end, verify, expected in [(1, True, ["1"]), (2, True, ["2"]), (3, False, [])]:
        notes = rd.simulate(model, rd.Box(8, 8), end, verify=verify, **options).attrs["notes"]
        assert re.findall(r"Verified at t = (\d)", notes) == expected
        assert notes.count("was stretched over the box") == 1

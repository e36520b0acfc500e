import contextlib
import json
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.cli import execute
from rdpatterns.solve import machine
from rdpatterns.solve.setup import problem
from rdpatterns.solve.stepping import compiled
from rdpatterns.studies import workers

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")

BOX, VARY = rd.Box((12, 12), 24), {"s": [2, 2.5, 3], "seed": [0, 1]}


def test_members_equal_single_runs_and_share_one_compilation(monkeypatch):
    compiled.forget_loops()
    traced, trace = [], compiled.traced_loop
    monkeypatch.setattr(compiled, "traced_loop", lambda *a, **k: traced.append(a) or trace(*a, **k))
    result = rd.sweep("allee", BOX, VARY, 30)
    assert len(traced) == 1
    assert result["u"].dims == ("s", "seed", "time", "y", "x")
    single = rd.simulate(rd.Model.named("allee").with_parameters(s=2.5), BOX, 30, seed=1)
    np.testing.assert_array_equal(result["u"].sel(s=2.5, seed=1), single["u"])
    assert len(result.rd.plot().axes) >= 1


@pytest.mark.slow
def test_the_atlas_sets_the_prediction_beside_each_member():
    result = rd.sweep("allee", BOX, {"s": [1.5, 1.75], "q": [0.35, 0.46]}, 1)
    texts = result.rd.plot(predicted=True, species="v").axes[0].texts
    labels = [text.get_text().split(" | ")[0] for text in texts]
    assert labels[0] == "uniform" and "holes" in labels[2] and "?" not in labels


def test_a_failure_harms_no_other_member():
    model = rd.Model({"u": "a*u^2"}, {"u": 1}, {"a": 1})
    result = rd.sweep(model, rd.Box(1, 4), {"a": [-1, 1, 0.1]}, 2, initial={"u": 1})
    assert [s.split(":")[0] for s in result["status"].values] == ["complete", "failed", "complete"]
    np.testing.assert_allclose(result["u"][:, -1, 0], [1 / 3, np.nan, 1.25], rtol=1e-3)


@pytest.mark.parametrize("out", ["sweep.nc", "sweep.zarr"])
def test_an_interrupted_sweep_runs_only_what_is_missing(here, monkeypatch, out):
    expected, calls, pose = rd.sweep("allee", BOX, VARY, 30), [], workers.pose

    def counted(*arguments, **options):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return pose(*arguments, **options)

    monkeypatch.setattr(workers, "pose", counted)
    with pytest.raises(KeyboardInterrupt):
        rd.sweep("allee", BOX, VARY, 30, out=out, workers=1)
    with pytest.raises(rd.Error, match=r"\+.*end = 31"):
        rd.sweep("allee", BOX, VARY, 31, out=out)
    before = len(calls)
    result = rd.sweep("allee", BOX, VARY, 30, out=out)
    assert len(calls) - before == 2
    for opened in (result, rd.open_result(out)):
        xr.testing.assert_equal(opened.compute(), expected)
    assert [path.name for path in here.iterdir()] == [out]
    with pytest.raises(rd.Error, match="exists"):
        rd.sweep("allee", BOX, VARY, 30, out=out)


def test_an_interruption_ends_the_members_under_way(monkeypatch):
    pose, ended = workers.pose, []

    def interrupted(model, *arguments, **options):
        if model.parameters["a"] == 2:
            raise KeyboardInterrupt
        return pose(model, *arguments, **options)

    monkeypatch.setattr(workers, "pose", interrupted)
    model = rd.Model({"u": "-a*u"}, {"u": 1}, {"a": 1})
    monkeypatch.setattr(workers.Job, "_member", lambda *arguments: ended.append(arguments))
    with pytest.raises(KeyboardInterrupt):
        rd.sweep(model, rd.Box(1, 64), {"a": [1, 2]}, 50, dt=1e-6, initial={"u": 1}, workers=2)
    assert not ended


@pytest.mark.parametrize(
    ("vary", "message"),
    [({}, "names and their values"), ({"ss": [1]}, "'s'"), ({"s": [2, 2]}, "none twice")],
)
def test_mistakes(vary, message):
    with pytest.raises(rd.Error, match=message):
        rd.sweep("allee", BOX, vary, 1)


def test_the_command_with_a_table_from_a_spreadsheet(here, capsys):
    (here / "grid.csv").write_text("Runs for figure 2\n\ns;q\n2,5;0,35\n;\n3;0,36\n", "utf-16")
    small = ["--set", "end=5", "--set", "box.cells=24"]
    assert execute(["sweep", "allee-spots", "grid.csv", "--json", *small]) == 0
    members = json.loads(capsys.readouterr().out)["members"]
    assert [(row["s"], row["q"]) for row in members] == [(2.5, 0.35), (3, 0.36)]
    assert execute(["sweep", "allee-spots", "grid.csv", "--force", *small]) == 0
    assert capsys.readouterr().out.split()[:4] == ["member", "s", "q", "status"]
    assert execute(["sweep", "allee-spots", "s=2:3:3", "q=0.35,0.36", "-o", "g.nc", *small]) == 0
    assert xr.load_dataset("g.nc")["pattern"].sizes == {"s": 3, "q": 2}
    assert (here / "g.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(here):
    distributed = pytest.importorskip("distributed")
    vary = {"s": [2, 3], "seed": range(8)}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        victim, finished = min(client.run(os.getpid).values()), []

        def kill():
            deadline = time.monotonic() + 120
            while not any(here.glob("*.members/?.npz")) and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            finished.extend(here.glob("*.members/*.npz"))

        (killer := threading.Thread(target=kill)).start()
        result = rd.sweep("allee", BOX, vary, 2000, client=cluster.scheduler_address, out="s.zarr")
        killer.join()
    assert 0 < len(finished) < 16
    xr.testing.assert_equal(result.compute(), rd.sweep("allee", BOX, vary, 2000))


@contextlib.contextmanager
def one_worker(threads, **scheduler):
    """The default client of a cluster."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": threads}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", **scheduler}
    patient = {"distributed.deploy.lost-worker-timeout": "10 minutes"}  # for a slow restart
    with (
        pytest.importorskip("dask").config.set(patient),
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


DECAY = rd.Model({"u": "-a*u"}, {"u": 1}, {"a": 1})
EULER = {"end": 1, "save_every": 1, "stepper": "euler", "dt": 0.25}


class TestOnACluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def client():
        """Its worker starts in another folder than the tests, and so does not see their files."""
        with one_worker(2) as client:
            yield client

    @pytest.mark.parametrize("out", ["s.nc", "s.zarr"])
    @pytest.mark.parametrize("remote", [True, False])
    def test_a_default_client_and_an_output(self, here, client, out, remote):
        options = {"out": out, "initial": {"u": 1}, "client": client if remote else None}
        rd.sweep(DECAY, rd.Box(8, 4), {"a": [1, 2]}, **EULER, **options)
        np.testing.assert_allclose(rd.open_result(out)["u"][:, -1, 0], [0.75**4, 0.5**4])

    @pytest.mark.parametrize("kind", ["files", "an earlier run", "open datasets"])
    def test_workers_need_no_files(self, here, client, kind):
        np.save("k.npy", [0.0, 0.5, 1.0])
        (here / "mask.csv").write_text("1,1,1,0\n")
        x = {"x": [1.0, 3, 5, 7]}
        rain = xr.DataArray(np.arange(8.0).reshape(2, 4), {"time": [0, 1], **x}, name="r")
        rain.to_netcdf("rain.nc", engine="scipy")
        xr.Dataset({"w": ("x", [1, 1, 1, 0])}, x).to_netcdf("wet.nc", engine="scipy")
        rd.simulate(DECAY, rd.Box(8, 4), initial={"u": "x"}, out="first.nc", **EULER)
        with xr.open_dataarray("rain.nc") as r, xr.open_dataarray("wet.nc") as wet:
            r, mask, initial = {
                "files": ("rain.nc", "mask.csv", {"u": "k.npy"}),
                "an earlier run": ("rain.nc", "x < 4*a", "first.nc"),
                "open datasets": (r, wet, rd.open_result("first.nc")),
            }[kind]
            given = {"a": 1, "r": r, "k": {"file": "k.npy", "range": [1, 2]}}
            model, box = rd.Model({"u": "r - a*k*u"}, {"u": 1}, given), rd.Box(8, 4, mask=mask)
            single = rd.simulate(model.with_parameters(a=1.5), box, initial=initial, **EULER)
            submit = client.submit

            def without_files(*call, **options):
                for path in here.iterdir():
                    path.unlink()
                return submit(*call, **options)

            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(client, "submit", without_files)
                options = {"initial": initial, "client": client, **EULER}
                result = rd.sweep(model, box, {"a": [1, 1.5]}, **options)
        assert list(result["status"].values) == ["complete"] * 2
        np.testing.assert_array_equal(result["u"].sel(a=1.5), single["u"])

    def test_only_workers_need_the_device_and_the_memory(self, client, monkeypatch):
        monkeypatch.setattr(problem, "find_device", lambda _: pytest.fail("a device was sought"))
        monkeypatch.setattr(machine, "memory", lambda: 10 * 4 * 8)  # ten frames
        arguments, options = (DECAY, rd.Box(8, 4), {"a": [1]}), {"initial": {"u": 1}, **EULER}
        assert rd.sweep(*arguments, client=client, **options)["status"].item() == "complete"
        absent = rd.sweep(*arguments, client=client, device="cpu:99", **options)
        assert absent["status"].item().startswith("failed: There is no device cpu:99")
        with pytest.raises(rd.Error, match="Unknown device 'gup'"):
            rd.sweep(*arguments, client=client, device="gup", **options)
        with pytest.raises(rd.Error, match="GB of memory"):
            rd.sweep(DECAY, rd.Box(1, 10**12), {"a": [1]}, client=client, **options)

    def test_arrays_are_sent_once(self, client, monkeypatch):
        sizes, send = [], client._send_to_scheduler
        dumps = pytest.importorskip("distributed.protocol").dumps

        def measured(message):
            sizes.append(sum(memoryview(frame).nbytes for frame in dumps(message)))
            send(message)

        monkeypatch.setattr(client, "_send_to_scheduler", measured)
        u = np.random.default_rng(0).random(20_000)
        options = {"initial": {"u": u}, "client": client, **EULER}
        rd.sweep(DECAY, rd.Box(40_000, 20_000), {"seed": range(6)}, **options)
        assert 0.9 * u.nbytes < sum(sizes) < 1.5 * u.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("allowed_failures", [0, 3])
def test_a_member_that_kills_its_worker_harms_no_other(here, monkeypatch, allowed_failures):
    class Deadly(workers.Job):
        def __call__(self, values):
            if values["a"] == 2:
                (here / f"{os.getpid()}.died").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super().__call__(values)

    monkeypatch.setattr(sys.modules[rd.sweep.__module__], "Job", Deadly)
    with one_worker(3, allowed_failures=allowed_failures) as client:
        options = {"initial": {"u": 1}, "client": client, "out": "s.nc", **EULER}
        result = rd.sweep(DECAY, rd.Box(8, 4), {"a": [1, 2, 3]}, **options)
    first, deadly, last = result["status"].values
    assert first == last == "complete"
    assert len(list(here.glob("*.died"))) <= 2
    assert deadly.startswith("failed: Its worker died")
    np.testing.assert_allclose(result["u"][:, -1, 0], [0.75**4, np.nan, 0.25**4])


def test_a_member_that_runs_out_of_memory_harms_no_other(monkeypatch):
    def greedy(model, *arguments, **options):
        if model.parameters["a"] == 2:
            raise MemoryError
        return problem.pose(model, *arguments, **options)

    monkeypatch.setattr(workers, "pose", greedy)
    result = rd.sweep(DECAY, rd.Box(8, 4), {"a": [1, 2]}, initial={"u": 1}, **EULER)
    assert result["status"][0] == "complete"
    assert "ran out of memory" in result["status"][1].item()


def test_each_member_takes_one_device():
    arguments, options = (DECAY, rd.Box(8, 4), {"a": [1]}), {"initial": {"u": 1}, **EULER}
    assert rd.sweep(*arguments, devices=1, **options)["status"].item() == "complete"
    with pytest.raises(rd.Error, match=r"each member on one device.*devices = 1"):
        rd.sweep(*arguments, devices=2, **options)
    with pytest.raises(rd.Error, match="client must be a Dask client"):
        rd.sweep(*arguments, client=4, **options)


def interrupted_at_the_end(monkeypatch, *arguments, **options):
    """Leave the folder of a sweep's members, with all of them finished."""

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sys.modules[rd.sweep.__module__], "_save", interrupt)
        rd.sweep(*arguments, **options)


@pytest.mark.parametrize("released", [False, True])
def test_notes_of_one_kind_are_told_once(here, monkeypatch, released):
    arguments = "allee", rd.Box(60, 8), {"s": [2, 2.5]}, 1
    interrupted_at_the_end(monkeypatch, *arguments, out="a.nc")
    for path in here.glob("*.members/*.npz") if released else ():  # those hold only the words
        np.savez(path, **{k: v for k, v in np.load(path).items() if k != "member notes"})
    with pytest.warns(rd.Notice) as caught:
        result = rd.sweep(*arguments, out="a.nc")
    (told,) = (warning for warning in caught if "three cells" in str(warning.message))
    assert str(told.message).startswith("In 2 of 2 members, as in the first: The run is under-")
    assert told.category is rd.ResolutionWarning
    xr.testing.assert_identical(result, rd.sweep(*arguments))


@pytest.mark.parametrize(("out", "times"), [("a.nc", 1), ("a.zarr", 2)])
def test_a_member_is_read_once_or_for_zarr_twice(here, monkeypatch, out, times):
    opened, load = [], np.load
    monkeypatch.setattr(np, "load", lambda path: opened.append(path.name) or load(path))
    rd.sweep("allee", BOX, {"s": [2, 3]}, 30, out=out)
    assert sorted(opened) == ["0.npz"] * times + ["1.npz"] * times


def test_members_are_verified_and_have_the_notes_on_their_maps(here, monkeypatch):
    np.save("u.npy", np.linspace(1, 2, 4))
    model = rd.Model({"u": "-a*u", "v": "u - v"}, {"u": 1, "v": 1}, {"a": 1})
    box, options = rd.Box(8, 8), {"end": 1, "initial": {"u": "u.npy", "v": "1/a"}}
    interrupted_at_the_end(monkeypatch, model, box, {"a": [1, 0]}, out="a.nc", **options)
    with pytest.raises(rd.Error, match=r"another sweep(.|\n)*with verify"):
        rd.sweep(model, box, {"a": [1, 0]}, verify=True, out="a.nc", **options)
    rd.sweep(model, box, {"a": [1, 0]}, verify=True, out="a.nc", force=True, **options)
    result, single = xr.load_dataset("a.nc"), rd.simulate(model, box, verify=True, **options)
    for key in ("time_error", "space_error"):
        worst = max(json.loads(single.attrs["verification"])[key].values())
        np.testing.assert_array_equal(result[key], [worst, np.nan])
    assert result["chaotic"].dtype == bool and not result["chaotic"].any()
    assert result["notes"][0] == single.attrs["notes"] and "stretched" in single.attrs["notes"]
    assert "chaotic" not in rd.sweep(model, box, {"a": [1]}, verify="false", **options)


def test_a_stored_sweep_is_repeated(here, capsys):
    first = rd.sweep("allee", BOX, {"seed": [0, 1], "s": np.array(2.5)}, 3, out="a.nc")
    xr.testing.assert_equal(rd.rerun("a.nc"), first)
    assert execute(["run", "a.nc"]) == 1
    assert "rdpatterns sweep a.nc" in capsys.readouterr().err
    assert execute(["sweep", "a.nc", "-o", "b.nc"]) == 0
    xr.testing.assert_equal(rd.open_result("b.nc"), first)


def test_names_that_the_sweep_uses_too():
    model, options = rd.Model({"u": "seed - u"}, {"u": 1}, {"seed": 1}), {"box": rd.Box(1, 4)}
    result = rd.sweep(model, vary={"seed": [2, 3]}, end=30, **options)
    np.testing.assert_allclose(result["u"][:, -1, 0], [2, 3])
    with pytest.raises(rd.Error, match="'status' is also a name"):
        rd.sweep(rd.Model({"status": "1 - status"}), vary={"seed": [0]}, end=1, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["q=0,05"], "a comma separates values"),
        (["s=2,3", "s=4"], "given twice"),
        (["s=1:2:1e9"], "the limit is 1,000,000"),
        (["s=2", "--workers", "0"], "workers"),
        (["s=2", "--set", "devices=2"], "each member on one device"),
    ],
)
def test_mistakes_on_the_command_line_leave_nothing_behind(here, capsys, arguments, message):
    assert execute(["sweep", "allee-spots", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not list(here.iterdir())

import contextlib
import sys
from types import SimpleNamespace

import jax
import numpy as np
import psutil
import pytest

import rdpatterns as rd
from rdpatterns.solve import machine
from rdpatterns.solve.setup import problem
from rdpatterns.solve.stepping import compiled
from rdpatterns.studies.workers import Job

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")

V2, V1 = "- cgroup2 cgroup2 rw,nsdelegate", "shared:9 - cgroup cgroup rw,"
UNLIMITED = 9223372036854771712


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Lay out the cgroups of a process on a machine with 10 GB and 16 cores."""
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "visible_cores", lambda: 16)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**10))

    def lay_out(own, root, mount, files):
        point = tmp_path / "c groups"
        escaped = str(point).replace(" ", "\\040")
        (tmp_path / "cgroup").write_text(f"{own}\n")
        (tmp_path / "mountinfo").write_text(
            f"1 0 8:1 / / rw - ext4 /dev/sda1 rw\n30 1 0:26 {root} {escaped} rw {mount}\n"
        )
        for name, value in files.items():
            (point / name).parent.mkdir(parents=True, exist_ok=True)
            (point / name).write_text(f"{value}\n")

    return lay_out


@pytest.mark.parametrize(
    ("own", "root", "mount", "files", "limit"),
    [
        ("0::/", "/", V2, {"memory.max": 500}, 500),
        ("0::/job/step", "/", V2, {"job/memory.max": 500, "job/step/memory.max": "max"}, 500),
        ("0::/job/a:b", "/", V2, {"job/memory.max": 500, "job/a:b/memory.max": 400}, 400),
        ("0::/job", "/", V2, {"other/memory.max": 500, "job/step/memory.max": 400}, 10**10),
        ("0::/../job", "/", V2, {"memory.max": 500}, 10**10),
        ("4:memory:/", "/", V1 + "memory", {"memory.limit_in_bytes": UNLIMITED}, 10**10),
        (
            "5:cpu:/other\n4:memory:/job/step\n0::/",
            "/",
            V1 + "memory",
            {"job/memory.limit_in_bytes": 500, "job/step/memory.limit_in_bytes": UNLIMITED},
            500,
        ),
        ("4:memory:/box/job", "/box", V1 + "memory", {"job/memory.limit_in_bytes": 500}, 500),
        ("4:memory:/a", "/a", V1 + "memory", {"memory.stat": "hierarchical_memory_limit 50"}, 50),
    ],
)
def test_the_memory_of_a_cgroup(cgroups, own, root, mount, files, limit):
    cgroups(own, root, mount, files)
    assert machine.memory() == limit


@pytest.mark.parametrize(
    ("own", "mount", "files", "count"),
    [
        ("0::/a/b", V2, {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/", V2, {"cpu.max": "9900000 100000"}, 16),
        ("2:cpu,x:/", V1 + "cpu,x", {"cpu.cfs_quota_us": 500, "cpu.cfs_period_us": 1000}, 1),
        ("2:cpu:/", V1 + "cpu", {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 1000}, 16),
    ],
)
def test_a_quota_of_processor_time(cgroups, own, mount, files, count):
    cgroups(own, "/", mount, files)
    assert machine.cores() == count


def test_a_system_without_cgroups(cgroups):
    assert (machine.memory(), machine.cores()) == (10**10, 16)


def test_the_memory_of_a_gpu(cgroups, monkeypatch):
    stats = {"bytes_limit": 10**6}
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
    monkeypatch.setattr(jax, "local_devices", lambda backend: [gpu])
    monkeypatch.setattr(jax, "devices", lambda backend: [gpu, gpu])
    options = {"end": 1, "device": "gpu"}
    with pytest.raises(rd.Error, match=r"1\.57 MB of memory on the GPU, and JAX may use 1 MB"):
        rd.simulate("allee", rd.Box((9, 9), 64), **options)
    assert problem.pose("allee", rd.Box((9, 9), 64), devices=2, **options).settings.devices == 2
    # Frames are kept on the host.
    small = problem.pose("allee", rd.Box((9, 9), 24), save_every=0.001, **options)
    job = Job(small.model, small.box, small.times, "float64", options)
    assert job.threads() == 2
    stats = None
    assert job.threads() == 32


@contextlib.contextmanager
def configured(**options):
    before = {name: jax.config.values[name] for name in options}
    try:
        for name, value in options.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def noisy(**options):
    model = rd.Model({"u": "-u"}, {"u": 1}, noise={"u": 1})
    run = rd.simulate(model, rd.Box((4, 3), (4, 3)), 0.2, initial={"u": 1}, dt=0.1, **options)
    return run["u"].values


@pytest.mark.parametrize("options", [{"stepper": "euler"}, {"precision": "float32"}])
def test_the_options_of_jax_do_not_change_a_seeded_run(options):
    expected = noisy(**options)
    compiled.forget_loops()
    with configured(
        jax_threefry_partitionable=False,
        jax_default_prng_impl="rbg",
        jax_random_seed_offset=7,
        jax_numpy_rank_promotion="raise",
        jax_numpy_dtype_promotion="strict",
        jax_default_matmul_precision="bfloat16",
        jax_disable_jit=True,
        jax_debug_nans=True,
        jax_transfer_guard_host_to_device="disallow",
        jax_enable_x64=True,
    ):
        np.testing.assert_array_equal(noisy(**options), expected)
        assert not jax.config.jax_threefry_partitionable


def test_any_other_option_of_jax_is_in_both_keys(here, monkeypatch):
    monkeypatch.setenv("RDPATTERNS_CACHE", str(here / "cache"))
    traced, trace = [], compiled.traced_loop
    monkeypatch.setattr(compiled, "traced_loop", lambda s: traced.append(s) or trace(s))
    compiled.forget_loops()
    noisy(stepper="euler")
    with jax.threefry_partitionable(False), jax.log_compiles(True):
        noisy(stepper="euler")
    assert len(traced) == 1
    with configured(jax_disable_most_optimizations=True):
        noisy(stepper="euler")
        compiled.forget_loops()
        noisy(stepper="euler")
    assert len(traced) == len(list((here / "cache").iterdir())) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="the default folder is that of Linux")
def test_the_cache_folder(here, monkeypatch):
    monkeypatch.setenv("HOME", str(here))
    monkeypatch.delenv("RDPATTERNS_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert compiled._folder() == here / ".cache" / "rdpatterns"
    monkeypatch.setenv("XDG_CACHE_HOME", str(here / "xdg"))
    assert compiled._folder() == here / "xdg" / "rdpatterns"
    monkeypatch.setenv("RDPATTERNS_CACHE", "~/own")
    assert compiled._folder() == here / "own"

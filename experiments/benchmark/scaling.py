"""The cost of one step as the grid grows, peak memory, sweeps and whole processes."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import rdpatterns as rd
from rdpatterns.display import Table

from . import contestants as by
from .problems import ALLEE, BRUSSELATOR, Problem, reference, relative_error
from .races import in_turns, tune


def stencil_step(repeats: int) -> Table:
    """Each time is the difference of a long and a short run, which cancels the set-up."""
    rows = []
    for cells in (256, 512, 1024):
        steps, dt = 2 * int(2e8 / cells**2), 0.2 * (ALLEE.side / cells) ** 2

        def ours(count: int, cells: int = cells, dt: float = dt) -> np.ndarray:
            return ALLEE.run(cells, count * dt, dt=dt, stepper="euler")["u"].values[-1]

        long, short = (
            by.c_loop("euler", replace(ALLEE, cells=cells, end=n * dt)) for n in (steps + 2, 2)
        )
        assert relative_error(ours(steps + 2), long(steps + 2)) < 1e-10
        solvers = ((ours, steps + 2), (ours, 2), (long, steps + 2), (short, 2))
        a, b, c, d = in_turns([lambda f=f, n=n: f(n) for f, n in solvers], repeats)
        per_cell = [f"{1e9 * seconds / steps / cells**2:.2f}" for seconds in (a - b, c - d)]
        rows.append([f"{cells}²", *per_cell, f"{(a - b) / (c - d):.2f}"])
    return Table(["grid", "rdpatterns, ns per cell", "C, ns per cell", "ratio"], rows)


def _growth(problem: Problem, grids: tuple[int, int], repeats: int, fixed: bool) -> list[Any]:
    calls, work = [], []
    for cells in grids:
        large = cells == grids[1]
        for share in (1e-9, 0.025 if large else 0.5):
            end = share * problem.end
            options = {"dt": problem.end / 200} if fixed else {"stepper": "adams"}
            calls.append(lambda c=cells, e=end, o=options: problem.run(c, e, **o))
            counts = calls[-1]().attrs
            work.append((counts["steps"] + counts["rejected_steps"]) * cells**problem.ndim)
    cost = 1e9 * np.diff(in_turns(calls, repeats))[::2] / np.diff(work)[::2]
    sizes = " to ".join(f"{cells}{'²³'[problem.ndim - 2]}" for cells in grids)
    return [sizes, "etdrk4" if fixed else "adams", *np.round(cost), f"{cost[1] / cost[0]:.2f}"]


def growth(repeats: int) -> Table:
    cases = ((ALLEE, (256, 2048)), (BRUSSELATOR, (32, 128)))
    rows = [_growth(*case, min(repeats, 3), fixed) for case in cases for fixed in (False, True)]
    return Table(["grids", "stepper", "small, ns per cell and step", "large", "ratio"], rows)


_MEMORY = """
import resource, sys, rdpatterns as rd
def peak(cells):
    rd.simulate("allee", rd.Box((800, 800), cells), 0.02, save_every=0.02, **{options})
    with open("/proc/self/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
idle = peak(16)
print((peak(2048) - idle) / (2 * 8 * 2048**2))
"""


def memory(repeats: int) -> Table:
    rows = []
    for name, options in (("adams", {}), ("etdrk4", {"dt": 0.01}), ("rock4", {"stepper": "rock4"})):
        command = [sys.executable, "-W", "ignore", "-c", _MEMORY.format(options=options)]
        rows.append([name, f"{float(subprocess.check_output(command)):.1f}"])
    return Table(["stepper", "peak at 2048² above a run on 16², in copies of the state"], rows)


_FRAMES = """
import rdpatterns as rd
rd.simulate("allee", rd.Box((50, 50), 256), 10, save_every=10 / {frames}, out={out!r})
with open("/proc/self/status") as lines:
    print(next(int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")))
"""


def streaming(repeats: int) -> Table:
    def peak(frames: int, suffix: str) -> str:
        with tempfile.TemporaryDirectory() as folder:
            script = _FRAMES.format(frames=frames, out=f"{folder}/run{suffix}")
            return f"{float(subprocess.check_output([sys.executable, '-c', script])):.0f}"

    rows = [[suffix, peak(100, suffix), peak(1000, suffix)] for suffix in (".nc", ".zarr")]
    return Table(["output", "peak MiB with 100 frames", "with 1,000 frames"], rows)


def _sweep(end: float, repeats: int) -> list[str]:
    model, rng = rd.Model.named("allee"), np.random.default_rng(0)

    def values() -> np.ndarray:
        """New ones each time, so that no call finds its equilibria in a cache."""
        return np.linspace(1.75, 3, 32) + 1e-9 * rng.random()

    options: dict[str, Any] = {"box": ALLEE.box(96), "end": end, "save_every": end / 2}
    rd.simulate(model, **options)
    calls = [
        lambda: [rd.simulate(model.with_parameters(s=s), **options) for s in values()],
        lambda: rd.sweep(model, vary={"s": values()}, **options),
    ]
    plain, swept = in_turns(calls, repeats)
    return [f"{end:g}", *(f"{number:.2f}" for number in (plain, swept, plain / swept))]


def sweep(repeats: int) -> Table:
    rows = [_sweep(end, repeats) for end in (500, 3000)]
    return Table(["end", "loop over simulate, s", "sweep, s", "ratio"], rows)


def whole_process(repeats: int) -> Table:
    exact = reference(ALLEE, 96)
    peer = tune(by.exponax(replace(ALLEE, cells=96)), exact, 1e-3, 60)
    assert peer is not None
    with tempfile.TemporaryDirectory() as folder:

        def process(*arguments: Any, **environment: str) -> Any:
            options = {"check": True, "capture_output": True, "cwd": folder}
            command = [sys.executable, *map(str, arguments)]
            return lambda: subprocess.run(command, env={**os.environ, **environment}, **options)

        Path(folder, "run.toml").write_text(ALLEE.run(96).attrs["run_file"].split("\nat =")[0])
        run = ("-m", "rdpatterns", "run", "run.toml", "-o", "ours.nc", "--force")
        script = (Path(__file__).with_name("exponax_script.py"), peer.effort, 4, "peer.npy")
        cached = {
            "JAX_COMPILATION_CACHE_DIR": f"{folder}/jax",
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        calls = {
            "rdpatterns run": process(*run, RDPATTERNS_CACHE=f"{folder}/cache"),
            "rdpatterns run, first time or cache off": process(*run, RDPATTERNS_CACHE="off"),
            "exponax script": process(*script),
            "exponax script with JAX's cache on": process(*script, **cached),
            "rdpatterns --help": process("-m", "rdpatterns", "--help"),
        }
        in_turns(list(calls.values()), 1)
        seconds = in_turns(list(calls.values()), repeats)
        assert relative_error(xr.load_dataset(f"{folder}/ours.nc")["u"].values[-1], exact) < 1e-3
        assert relative_error(np.load(f"{folder}/peer.npy"), exact) < 1e-3
    rows = [[n, f"{s:.2f}", f"{s / seconds[0]:.2f}"] for n, s in zip(calls, seconds, strict=True)]
    return Table(["command", "seconds", "× first row"], rows)


MEASURES = {
    "stencil": ("One Euler step of both species", stencil_step),
    "process": ("A whole process, allee on 96²", whole_process),
    "growth": ("Growth with the grid", growth),
    "memory": ("Peak memory", memory),
    "streaming": ("Memory while frames of 256² stream to disk", streaming),
    "sweep": ("32 members of allee on 96²", sweep),
}

"""Tune each contestant to an error, then time them in turns."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdpatterns.display import Table
from rdpatterns.solve.stepping.compiled import forget_loops

from . import contestants as by
from .contestants import Contestant, Solve
from .problems import ALLEE, BRUSSELATOR, GRAY_SCOTT, Problem, reference, relative_error

Field = list[tuple[Contestant, int]]  # each with its number of cells


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def in_turns(calls: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """The median time of each call. They alternate, so that a slow spell hits them all."""
    rounds = [[timed(call)[0] for call in calls] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


@dataclass(frozen=True)
class Entry:
    contestant: Contestant
    solve: Solve
    effort: int
    error: float
    seconds: float


def tune(contestant: Contestant, exact: np.ndarray, target: float, patience: float) -> Entry | None:
    """The least effort that meets the error, to 3 %. None if that takes over `patience` seconds."""
    solve, effort = contestant.build(), contestant.first
    low, best = contestant.least / 1.03, None
    solve(effort if contestant.least < 1000 else 2)
    while True:
        seconds, u = timed(lambda effort=effort: solve(effort))
        error = relative_error(u, exact)
        if error <= target or not contestant.tuned:
            best = Entry(contestant, solve, effort, error, seconds)
        else:
            low = effort
        if best is None and (seconds > patience or effort > 1e10):
            return None
        if best and (not contestant.tuned or best.effort <= max(1.0301 * low, low + 1)):
            return best
        effort = (
            math.ceil(math.sqrt(max(low, best.effort / 4) * best.effort)) if best else 2 * effort
        )


def race(problem: Problem, method: str, target: float, field: Field, repeats: int) -> Table:
    """Contestants of one name are variants, of which the fastest is kept."""
    entries: dict[str, Entry] = {}
    for contestant, cells in field:
        rival = entries.get(contestant.name)
        exact = reference(problem, cells, method)
        entry = tune(contestant, exact, target, rival.seconds if rival else 120)
        if entry and not (rival and rival.seconds < entry.seconds):
            entries[contestant.name] = entry
    calls = [lambda e=e: e.solve(e.effort) for e in entries.values()]
    for call in calls:
        call()
    warm, rows = in_turns(calls, repeats), []
    for entry, seconds in zip(entries.values(), warm, strict=True):
        forget_loops()
        cold, _ = timed(lambda e=entry: e.contestant.build()(e.effort))
        setting = entry.contestant.describe(entry.effort)
        figures = (
            f"{entry.error:.1e}",
            f"{seconds:.3g}",
            f"{seconds / warm[0]:.2f}",
            f"{cold:.3g}",
        )
        rows.append([entry.contestant.name, setting, *figures])
    return Table(["solver", "best setting", "error", "warm, s", "× first row", "cold, s"], rows)


def spectral_race(problem: Problem, grids: list[int], target: float, repeats: int) -> Table:
    kinds = ("default", "adaptive", "fixed") if target >= 1e-3 else ("adaptive", "fixed")
    field = [(by.ours(problem, n, "spectral", kind), n) for kind in kinds for n in grids]
    field += [(by.exponax(problem, n, order), n) for order in (4, 3, 2) for n in grids]
    return race(problem, "spectral", target, field, repeats)


def best_grids(problem: Problem, target: float) -> list[int]:
    """The two coarsest grids with a fast FFT on which the error can be met at all."""
    grids = []
    for n in (128, 144, 160, 180, 192, 200, 216, 240, 256):
        u = problem.run(n, rtol=1e-8)["u"].values[-1]
        if len(grids) < 2 and relative_error(u, reference(problem, n, "spectral")) < 0.8 * target:
            grids.append(n)
    return grids


def difference_race(repeats: int) -> Table:
    method = "finite-difference"
    field = [by.ours(ALLEE, 256, method, kind) for kind in ("default", "adaptive", "fixed")]
    field += [by.ours(ALLEE, 256, method, "adaptive", "rkc"), by.diffrax(ALLEE, 256)]
    field += [by.py_pde(ALLEE, 256, "jax"), by.py_pde(ALLEE, 256, "numba"), by.c_loop(256)]
    return race(ALLEE, method, 1e-3, [(contestant, 256) for contestant in field], repeats)


RACES: dict[str, tuple[str, Callable[[int], Table]]] = {
    "pde-96": ("allee to 1e-3 on 96²", lambda r: spectral_race(ALLEE, [96], 1e-3, 3 * r)),
    "pde-256": ("allee to 1e-3 on 256²", lambda r: spectral_race(ALLEE, [256], 1e-3, r)),
    "precise": (
        "allee to 1e-6, each on its best grid",
        lambda r: spectral_race(ALLEE, best_grids(ALLEE, 1e-6), 1e-6, r),
    ),
    "differences": ("allee with five-point differences on 256², to 1e-3", difference_race),
    "gray-scott": ("Gray–Scott to 1e-3", lambda r: spectral_race(GRAY_SCOTT, [128], 1e-3, r)),
    "3d": ("Brusselator in 3D to 1e-3", lambda r: spectral_race(BRUSSELATOR, [32], 1e-3, r)),
}

"""Tune each contestant to an error, then time them in turns."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .contestants import Contestant, Solve
from .problems import AnyProblem, reference, relative_error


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
    """The least effort that meets the error, to 5 %. None if that takes over `patience` seconds.

    Each try aims at the target by the contestant's order, within what earlier tries have left open.
    """
    solve, effort, best = contestant.build(), contestant.first, None
    low = contestant.least / 1.051
    unstable = 1.2 if contestant.least > 10 else 2
    solve(2 if contestant.work == 1 else effort)
    for _ in range(12):
        seconds, u = timed(lambda effort=effort: solve(effort))
        error = relative_error(u, exact)
        if error <= target or not contestant.order:
            best = Entry(contestant, solve, effort, error, seconds)
            if not contestant.order or error > target * 1.05**-contestant.order:
                break
        else:
            low = effort
        if best and best.effort <= max(1.0511 * low, low + 1):
            break
        # A step that is unstable says nothing of the order.
        factor = (error / target) ** (1 / contestant.order) * 1.02 if error < 0.3 else unstable
        factor = min(max(factor, 0.1), 30)
        if not best and seconds * factor**contestant.work > patience:
            break
        effort = max(math.ceil(effort * factor), contestant.least)
        if best and not 1.02 * low < effort < best.effort / 1.02:
            effort = math.ceil(math.sqrt(max(low, best.effort / 4) * best.effort))
    return best


def race(
    problem: AnyProblem, field: Sequence[Contestant], repeats: int, target: float = 1e-3
) -> list[Entry]:
    """Contestants of one name are variants, of which the fastest is kept."""
    entries: dict[str, Entry] = {}
    for contestant in field:
        rival = entries.get(contestant.name)
        exact = contestant.exact() if contestant.exact else reference(problem, problem.cells)
        entry = tune(contestant, exact, target, rival.seconds if rival else 120)
        if entry and not (rival and rival.seconds < entry.seconds):
            entries[contestant.name] = entry
    # A slow contestant runs fewer times, and a fast one more often.
    counts = [max(1, min(3, round(0.3 / e.seconds))) for e in entries.values()]
    times: list[list[float]] = [[] for _ in entries]
    for turn in range(repeats):
        for entry, count, seconds in zip(entries.values(), counts, times, strict=True):
            if entry.seconds < 8 or not turn:
                seconds += [timed(lambda e=entry: e.solve(e.effort))[0] for _ in range(count)]
    rows = zip(entries.values(), times, strict=True)
    return [replace(entry, seconds=statistics.median(seconds)) for entry, seconds in rows]

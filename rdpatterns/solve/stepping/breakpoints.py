"""Where a formula in t jumps or peaks. Steps end there, or a long one could pass over a pulse.

Sampling a formula would miss a pulse between two samples. But a pulse is made by a function that
sharpens its argument, as in t > 333.3 or exp(-((t - 5)/1e-6)^2), and the zeros and turns of that
argument are plain to see. Those are narrowed down to round-off, and the samples on the way there
uncover the pulse.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...discretize.scheme import Scheme
from ...discretize.system import Fields, Numbers, spread_evenly
from ...formulas import expression as ex
from ...formulas.derivative import STEPS, differentiate
from ...formulas.expression import Expr

_TIMES, _CELLS, _PARTS = 2048, 64, 16
_MOST_CHANGES = _TIMES // 8  # in one window; with more, the samples may not resolve them
_GENTLE = ("add", "neg", "mul", "sin", "cos", "name", "number", "pi")
Sampler = Callable[[Sequence[Expr], np.ndarray], np.ndarray]


class Breakpoint(NamedTuple):
    time: float
    jump: bool  # if not, it is a peak


class _Formulas(NamedTuple):
    whole: tuple[Expr, ...]  # those that depend on t
    jumps: tuple[Expr, ...]  # piecewise constant, and changing where a formula jumps
    hints: tuple[Expr, ...]  # the same, where a pulse may hide


@functools.lru_cache(maxsize=64)
def _formulas(trees: tuple[Expr, ...], species: tuple[str, ...]) -> _Formulas:
    whole, jumps, arguments = tuple(tree for tree in trees if "t" in tree.names), [], []
    for node in ex.walk(whole):
        gentle = node.op in _GENTLE or (node.op == "pow" and 0 < (node.args[1].integer or 0) < 5)
        if gentle or "t" not in node.names:
            continue
        if node.op in (*ex.COMPARISONS, "minimum", "maximum"):
            arguments.append(node.args[0] - node.args[1])
        else:
            arguments += node.args[node.op == "div" :]
        if node.names.isdisjoint(species) and node.op in (*STEPS, "mod"):
            jumps.append(ex.call("floor", ex.Expr("div", node.args)) if node.op == "mod" else node)
        elif node.names.isdisjoint(species) and node.op in ("sqrt", "log", "pow"):
            # It may be undefined beyond a zero of its argument.
            jumps += [] if node.args[-1].integer else [ex.call(">", node.args[0], ex.ZERO)]
    inner = [n for n in ex.walk(tuple(arguments)) if "t" in n.names and n.op not in STEPS]
    hints = (ex.call(">", tree, ex.ZERO) for n in inner for tree in (n, differentiate(n, "t")))
    return _Formulas(whole, tuple(jumps), tuple(hint for hint in hints if "t" in hint.names))


def _sampler(scheme: Scheme, numbers: Numbers, fields: Fields) -> Sampler:
    """Trees at some times, a row for each tree and cell. Each species is held at a typical size."""
    size = fields[0].size
    index = np.arange(size) if size <= _CELLS else np.append(spread_evenly(size, _CELLS), size - 1)
    cells = np.unravel_index(index, scheme.layout.shape)
    arrays = numbers["fields"] | {k: frames[0] for k, (_, frames) in numbers["series"].items()}
    values: Numbers = {
        k: np.broadcast_to(v, scheme.layout.shape)[cells][:, None] for k, v in arrays.items()
    }
    values |= {s: abs(u).max() or 1.0 for s, u in zip(scheme.kinetics.species, fields, strict=True)}

    def sample(trees: Sequence[Expr], times: np.ndarray) -> np.ndarray:
        rows = ex.evaluate(trees, {**numbers["parameters"], **values, "t": times})
        return np.nan_to_num(np.vstack([np.zeros(len(times)), *rows]), posinf=0, neginf=0)

    return sample


def _changes(sample: Sampler, trees: Sequence[Expr], times: np.ndarray) -> np.ndarray:
    """Whether any of the trees changes between each time and the next."""
    return np.count_nonzero(np.diff(sample(trees, times)), axis=0) > 0


def _peaks(signals: np.ndarray, times: np.ndarray) -> set[float]:
    found: set[int] = set()
    for signal in signals[np.ptp(signals, axis=1) > 0]:
        change = np.diff(signal)
        moves = np.flatnonzero(abs(change) > 1e-12 * abs(signal).max())
        turns = np.flatnonzero(np.diff(change[moves] > 0))
        # What keeps moving, and turns often, is seen by every step.
        resting = np.diff(times) @ (abs(change) < 1e-3 * np.ptp(signal)) / np.ptp(times)
        if len(turns) < 16 or resting > 0.5:
            found.update((moves[turns] + 1 + moves[turns + 1]) // 2)
    return set(times[sorted(found)].tolist())


def _window(sample: Sampler, formulas: _Formulas, start: float, end: float) -> Iterator[Breakpoint]:
    # Uneven, so that no period passes for a constant.
    shares = np.arange(_TIMES) + 0.8 * (np.arange(_TIMES) ** 2 * 0.6180339887 % 1)
    times = np.append(start + (end - start) * shares / _TIMES, end)
    levels, resolution = formulas.jumps + formulas.hints, 2 * np.spacing(end)
    changes = _changes(sample, levels, times)
    if changes.sum() > _MOST_CHANGES and end - start > 1e-9 * end:
        edges = np.linspace(start, end, 5).tolist()
        for low, high in itertools.pairwise(edges):
            yield from _window(sample, formulas, low, high)
        return
    # Round-off makes a double zero flicker, so the samples are limited.
    while (wide := changes & (np.diff(times) > resolution)).any() and len(times) < 100 * _TIMES:
        more = np.linspace(times[:-1][wide], times[1:][wide], _PARTS, endpoint=False)
        times = np.union1d(times, more)
        changes = _changes(sample, levels, times)
    jumps = times[:-1][_changes(sample, formulas.jumps, times)]
    found = [Breakpoint(time, True) for time in jumps.tolist()]
    found += [Breakpoint(time, False) for time in _peaks(sample(formulas.whole, times), times)]
    yield from sorted(found)


def breakpoints(
    scheme: Scheme, numbers: Numbers, fields: Fields, start: float, end: float
) -> Iterator[Breakpoint]:
    """Those between two times, in order. The two themselves are among them if there is a jump."""
    formulas = _formulas(tuple(scheme.trees()), scheme.kinetics.species)
    gap, last = 16 * np.spacing(end), Breakpoint(-np.inf, True)
    sample = _sampler(scheme, numbers, fields)
    for point in _window(sample, formulas, start - gap / 4, end + gap / 4):
        for edge in (start, end):
            point = point._replace(time=edge) if abs(edge - point.time) < gap else point
        if point.time - last.time >= gap or point.jump > last.jump:
            yield (last := point)

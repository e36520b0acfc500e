"""Branch and bound: rule a formula out box by box.

The ranges are cut into a grid of cells that is refined where boxes remain. The other unknowns, such
as an equilibrium, start with no bounds. Each box is narrowed by the conditions that must all hold,
by passing their intervals down the trees (Benhamou and others, 1999), and is then bisected.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...formulas import expression as ex
from ...formulas.expression import Expr
from .enclosures import BALLS, Interval, enclosure, exactly, excludes, meet, plain, preimage
from .logic import Formula, Join, Sign, atoms, mapped, parts

_PASSES, _BALL_COST, _SMALLEST_BATCH = 3, 25, 400
_FINEST = 50  # bisections of a range
_SUSPECTS = 200
_BEAM, _CUTS, _POINT = (
    100,
    2,
    1e-10,
)  # boxes that are followed, cuts at a time, and their last width
_LINEAR = {"name", "number", "add", "neg"}


@dataclass(frozen=True)
class Cover:
    """The `share` of the ranges in which the formula is ruled out.

    The `suspects` are lists of points from the rest. Each is found when it is asked for.
    """

    complete: bool
    share: float
    boxes: int
    suspects: Callable[[], Iterator[list[dict[str, float]]]] = lambda: iter(())


class _Pruner:
    def __init__(self, formula: Formula) -> None:
        self.formula = mapped(formula, lambda atom: Sign(plain(atom.term), atom.signs))
        self.required = [part for part in parts(self.formula) if isinstance(part, Sign)]
        self.nodes = ex.walk(tuple(atom.term for atom in atoms(self.formula)))
        self.narrowed = ex.walk(tuple(atom.term for atom in self.required))
        self.names = sorted(node.value for node in self.nodes if node.op == "name")
        costs = {node: _BALL_COST if node.op in BALLS else len(node.args) for node in self.nodes}
        self.cost = sum(costs.values()) + _PASSES * 2 * sum(map(costs.__getitem__, self.narrowed))

    def _possible(self, formula: Formula, values: Mapping[Expr, Interval]) -> np.ndarray:
        if isinstance(formula, Join):
            combine = np.logical_and if formula.op == "and" else np.logical_or
            return functools.reduce(combine, (self._possible(p, values) for p in formula.parts))
        if isinstance(formula, bool):
            return np.array(formula)
        return ~excludes(values[formula.term], formula.signs)

    def __call__(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Narrow boxes shaped (names, boxes) in place, and say which remain."""
        box = {name: Interval(low[i], high[i]) for i, name in enumerate(self.names)}
        values: dict[Expr, Interval] = {}

        def upwards(nodes: tuple[Expr, ...]) -> None:
            for node in nodes:
                found = enclosure(node, [values[arg] for arg in node.args], box)
                values[node] = meet(found, values.get(node, found))

        for _ in range(_PASSES):
            upwards(self.narrowed)
            for atom in self.required:
                ends = (np.array(np.inf * s if s in atom.signs else 0) for s in (-1, 1))
                values[atom.term] = meet(values[atom.term], Interval(*ends))
            for node in self.narrowed[::-1]:
                args = [values[arg] for arg in node.args]
                for i, arg in enumerate(node.args):
                    if arg.names:
                        values[arg] = meet(values[arg], preimage(node, values[node], args, i))
        upwards(self.nodes)
        alive = np.ones(low.shape[1], bool) & self._possible(self.formula, values)
        for node in self.narrowed:
            alive &= values[node].low <= values[node].high
        for i, name in enumerate(self.names):
            low[i], high[i] = values[ex.name(name)]
        return alive


def _middle(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Without bounds, the middle is that of a logarithmic scale."""
    far = np.where(np.isinf(high), np.maximum(4 * low, low + 1), np.minimum(4 * high, high - 1))
    middle = np.where(np.isfinite(low) & np.isfinite(high), low / 2 + high / 2, far)
    return np.clip(np.where(np.isinf(low) & np.isinf(high), 0, middle), low, high)


def _width(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(high - low), (high - low) / (abs(low) + abs(high) + 1e-3), 2)


def _followed(
    prune: _Pruner, low: np.ndarray, high: np.ndarray, cuttable: list[int], budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """A few boxes, cut down to points. A thin sheet has too many for all to be followed.

    Each of the first boxes gets an equal share of the beam, or those at a singularity, which
    nothing rules out, would crowd out the others.
    """
    rng, origins = np.random.default_rng(0), np.arange(low.shape[1])
    for _ in range(budget // (prune.cost * _SMALLEST_BATCH + 1)):
        order = np.lexsort((rng.random(len(origins)), origins))
        ranks = np.arange(len(order)) - np.searchsorted(origins[order], origins[order])
        kept = order[np.lexsort((rng.random(len(order)), ranks))[:_BEAM]]
        below, above, origins = low[:, kept], high[:, kept], origins[kept]
        if _width(below[cuttable], above[cuttable]).max(initial=0) < _POINT:
            break
        for _ in range(_CUTS):
            widest = _width(below[cuttable], above[cuttable]).argmax(0)
            places = np.array(cuttable)[widest], np.arange(len(origins))
            start, end = below.copy(), above.copy()
            start[places] = end[places] = _middle(below[places], above[places])
            below, above = np.hstack([below, start]), np.hstack([end, above])
            origins = np.tile(origins, 2)
        if not (alive := prune(below, above)).any():
            break
        low, high, origins = below[:, alive], above[:, alive], origins[alive]
    return low, high


def _suspects(
    prune: _Pruner, low: np.ndarray, high: np.ndarray, cuttable: list[int], budget: int
) -> Iterator[list[dict[str, float]]]:
    for closer in (False, True):
        with np.errstate(all="ignore"):
            if closer:
                low, high = _followed(prune, low, high, cuttable, budget)
            some = np.unique(np.linspace(0, low.shape[1] - 1, _SUSPECTS).astype(int))
            points = _middle(low[:, some], high[:, some]).T.tolist()
        yield [dict(zip(prune.names, point, strict=True)) for point in points]


def cover(formula: Formula, ranges: Mapping[str, tuple[float, float]], budget: int) -> Cover:
    """The `budget` counts operations on intervals."""
    prune = _Pruner(formula)
    # An unknown that is only compared with numbers is narrowed, and never worth cutting.
    terms = (atom.term for atom in atoms(formula))
    entangled = {name for t in terms if len(t.names) > 1 or t.ops - _LINEAR for name in t.names}
    cuttable = [i for i, name in enumerate(prune.names) if name in entangled]
    rows = [i for i in cuttable if prune.names[i] in ranges]
    inner = np.array([i for i in cuttable if i not in rows], int)
    spans = [ranges[prune.names[i]] for i in rows]
    first, last = np.array([(exactly(a).low, exactly(b).high) for a, b in spans]).reshape(-1, 2).T
    low, high = (np.full((len(prune.names), 1), end) for end in (-np.inf, np.inf))
    low[rows, 0], high[rows, 0] = first, last
    cells, depths = np.zeros((len(rows), 1), np.int64), np.zeros(len(rows), int)
    boxes = work = 0
    with np.errstate(all="ignore"):
        while True:
            boxes += low.shape[1]
            work += prune.cost * max(low.shape[1], _SMALLEST_BATCH) + 1
            alive = prune(low, high)
            low, high, cells = low[:, alive], high[:, alive], cells[:, alive]
            if not alive.any():
                return Cover(True, 1.0, boxes)
            count = cells.shape[1]
            left = (np.unique(cells, axis=1).shape[1] if rows else 1) / 2.0 ** depths.sum()
            if work + 2 * count * prune.cost > budget or not prune.names:
                break
            widths = _width(low[inner], high[inner])
            finest = depths.min(initial=_FINEST)
            wide = widths.max(0, initial=0) > (4 * 2.0**-finest if finest < _FINEST else 0)
            if wide.mean() > 0.5 or (wide.any() and boxes % 2):
                chosen = np.flatnonzero(wide)
                axes = inner[widths.argmax(0)[chosen]]
                cut, upper = _middle(low[axes, chosen], high[axes, chosen]), cells[:, chosen]
            elif finest < _FINEST:
                k, chosen = int(depths.argmin()), np.arange(count)
                depths[k] += 1
                cells[k] *= 2
                (upper := cells.copy())[k] += 1
                axes = np.full(count, rows[k])
                cut = first[k] + (last[k] - first[k]) * (upper[k] / 2.0 ** depths[k])
            else:
                break
            above, top, places = low[:, chosen], high[:, chosen], np.arange(len(chosen))
            above[axes, places] = np.maximum(cut, above[axes, places])
            high[axes, chosen] = np.minimum(cut, high[axes, chosen])
            low, high, cells = (np.hstack(p) for p in ((low, above), (high, top), (cells, upper)))
    suspects = functools.partial(_suspects, prune, low, high, cuttable, 2 * budget)
    return Cover(False, float(1 - left), boxes, suspects)

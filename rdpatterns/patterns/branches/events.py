"""Folds, branch points and Hopf points within one step.

The count of growing modes tells how many eigenvalues cross, and so sees a double point, where a
determinant would keep its sign. Crossings in opposite directions leave that count as it is, and
show as a change in the space that the growing modes span.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ...numerics.curves import Arc, Curve
from ...numerics.spectra.rightmost import Goal, orthonormal, real_parts
from ..steady.problem import Stationary
from ..steady.stability import spectrum_of
from .nodes import BRANCH, FOLD, HOPF, Node, arc_between

MOST_UNSTABLE = 40
GOAL = Goal(3, MOST_UNSTABLE, 0.02, 1e-7)
_DENSE = 160  # unknowns
_TOGETHER = 2e-3  # of a step: crossings this close are one point
_FLAT = 1e-7  # a slope of the parameter along the branch that may be round-off


def examined(problem: Stationary, x: np.ndarray, tangent: np.ndarray, *near: Node) -> Node:
    """With its eigenvalues, whose search starts from the modes of the nodes near."""
    spans = [node.spectrum.pairs.span for node in near if node.spectrum]
    start = np.concatenate(spans) if spans else None
    spectrum = spectrum_of(problem, x, GOAL, start, _DENSE)
    if not spectrum.pairs.sure:
        problem.memory["unsure"] = True
    return Node.of(x, tangent, spectrum)


def _exchanged(a: Node, b: Node) -> bool:
    """Whether each has a growing mode that is unlike all those of the other."""
    if not (a.spectrum and b.spectrum and a.unstable and b.unstable):
        return False
    u, v = (
        orthonormal(real_parts(s.pairs.vectors[: s.unstable])) for s in (a.spectrum, b.spectrum)
    )
    return bool(np.linalg.svd(u @ v.T, compute_uv=False).min() < 0.5)


class Stretch:
    """The branch between two nodes, by s from -1 to 1, with the nodes that have been examined."""

    def __init__(self, problem: Stationary, arc: Arc, known: dict[float, Node]) -> None:
        self.problem, self.arc, self.known = problem, arc, known

    def at(self, s: float) -> Node:
        if s not in self.known:
            nearest = sorted(self.known, key=lambda other: abs(other - s))[:2]
            self.known[s] = examined(self.problem, *self.arc.at(s), *map(self.known.get, nearest))  # type: ignore[arg-type]
        return self.known[s]

    def _root(self, function: Callable[[Node], float], low: float, high: float) -> float:
        """By inverse interpolation through all that is known, since each new node is dear."""
        for _ in range(30):
            places = np.array(sorted(s for s in self.known if low <= s <= high))
            values = np.array([function(self.known[s]) for s in places])
            i = int(np.argmax((values > 0) != (values[0] > 0)))
            low, high, slope = *places[i - 1 : i + 1], abs(values[i] - values[i - 1])
            best = min((i - 1, i), key=lambda j: abs(values[j]))
            spectrum = self.known[places[best]].spectrum
            least = spectrum.margin if spectrum else 0.0
            if abs(values[best]) * (high - low) <= 2e-7 * slope or abs(values[best]) < least / 10:
                break
            s = low + (high - low) * abs(values[i - 1]) / slope
            around = sorted(self.known, key=lambda other: abs(other - s))[:3]
            fit = np.polyfit(
                np.subtract(around, s), [function(self.known[o]) for o in around], len(around) - 1
            )
            better = [s + r.real for r in np.roots(fit) if not r.imag and low < s + r.real < high]
            self.at(float(better[0] if better and _ < 8 else s if _ % 2 == 0 else (low + high) / 2))
        return float(places[best])

    def _crossings(self, low: float, high: float, depth: int = 0) -> list[tuple[float, complex]]:
        """Where each eigenvalue crosses, and its value there."""
        a, b = self.at(low), self.at(high)
        if not all(node.spectrum and node.spectrum.whole for node in (a, b)):
            if min(a.unstable, b.unstable) > MOST_UNSTABLE - 4 or depth > 6:
                return []
        elif not _exchanged(a, b):
            return self._counted(low, high)
        elif depth >= 3 and a.unstable == b.unstable:
            return self._exchange(low, high)
        elif depth > 8:
            return self._counted(low, high)
        middle = low + 0.47 * (high - low)  # a symmetric branch may have its point in the middle
        return self._crossings(low, middle, depth + 1) + self._crossings(middle, high, depth + 1)

    def _counted(self, low: float, high: float) -> list[tuple[float, complex]]:
        fewer, more = sorted((self.at(low), self.at(high)), key=lambda node: node.unstable)
        found, margin = [], fewer.spectrum.margin if fewer.spectrum else 0.0
        for i in range(fewer.unstable, more.unstable):
            if fewer.growth(i) < -margin:  # or else it only fades into round-off
                s = self._root(lambda node, i=i: node.growth(i), low, high)  # type: ignore[misc]
                values = self.at(s).eigenvalues
                found.append((s, complex(values[min(i, len(values) - 1)])))
        return found

    def _exchange(self, low: float, high: float) -> list[tuple[float, complex]]:
        """One eigenvalue starts to grow just where another stops, as where hexagons vanish."""
        a, n = self.at(low), self.at(low).unstable

        def gap(node: Node) -> float:
            return (node.growth(n - 1) - node.growth(n)) * (-1 if _exchanged(a, node) else 1)

        node = self.at(s := self._root(gap, low, high))
        if uneven := [
            o
            for o, other in self.known.items()
            if low < o < high and other.unstable != n and abs(o - s) > _TOGETHER / 4
        ]:
            return self._counted(low, uneven[0]) + self._counted(uneven[0], high)
        small = abs(gap(node)) < 0.02 * max(gap(a), -gap(self.at(high)))
        return [(s, complex(value)) for value in node.eigenvalues[n - 1 : n + 1]] * small

    def special(self, low: float, high: float, turn: float | None = None) -> list[Node]:
        """The special points between two places. `turn` is where the parameter turns back."""
        if turn is None or not low < turn < high:
            return self._merged(self._crossings(low, high))
        # At a fold an eigenvalue crosses zero. On a side of a pitchfork it only touches zero.
        reach = min(10 * _TOGETHER, (turn - low) / 2, (high - turn) / 2)
        before, after = self.at(turn - reach), self.at(turn + reach)
        rates = np.array([[n.growth(i) for i in range(MOST_UNSTABLE)] for n in (before, after)])
        whole = all(node.spectrum and node.spectrum.whole for node in (before, after))
        crosses = (rates[0] * rates[1] < 0).any() or _exchanged(before, after) or not whole
        x, tangent = self.arc.at(turn)
        count = min(before.unstable, after.unstable)
        point = Node(x, tangent, (before.eigenvalues[:3] + after.eigenvalues[:3]) / 2, count)
        point = replace(point, kind=FOLD if crosses else BRANCH, multiplicity=1, turns=not crosses)
        beside = (
            self._merged(self._crossings(low, turn - reach)),
            self._merged(self._crossings(turn + reach, high)),
        )
        if crosses and abs(before.unstable - after.unstable) > 1:
            close = self._counted(turn - reach, turn + reach)
            close = sorted(close, key=lambda crossing: abs(crossing[0] - turn))[1:]
            beside[0].extend(self._merged([c for c in close if c[0] < turn]))
            beside[1][:0] = self._merged([c for c in close if c[0] >= turn])
        return [*beside[0], point, *beside[1]]

    def _merged(self, crossings: list[tuple[float, complex]]) -> list[Node]:
        points, last = list[Node](), -np.inf
        for s, value in sorted(crossings, key=lambda crossing: crossing[0]):
            node = self.at(s)
            turning = abs(value.imag) > 1e-4 * abs(node.eigenvalues).max()
            if turning and value.imag < 0:
                continue
            count = int((node.eigenvalues.real > 1e-5 * abs(node.eigenvalues).max()).sum())
            kind, together = HOPF if turning else BRANCH, _TOGETHER if self._exact else 0.1
            if (
                points
                and s - last < together
                and points[-1].kind == kind
                and self._alike(points[-1], node)
            ):
                points[-1].multiplicity += 1
                points[-1].unstable = min(points[-1].unstable, count)
                continue
            point = replace(node, kind=kind, multiplicity=1, unstable=count, spectrum=None)
            points.append(replace(point, frequency=value.imag if turning else 0.0))
            last = s
        return points

    @property
    def _exact(self) -> bool:
        return all(motion.exact for motion in self.problem.motions)

    def _alike(self, a: Node, b: Node) -> bool:
        gap = np.linalg.norm((a.x - b.x) / self.problem.units(a.x))
        return bool(gap < (1e-5 if self._exact else 3e-3))


def turn_on(arc: Arc, unit: float) -> float | None:
    """Where the parameter turns back, if it does."""
    slopes = [tangent[-1] / unit for tangent in arc.tangents]
    if slopes[0] * slopes[1] >= 0 or max(map(abs, slopes)) < _FLAT:
        return None
    return float(
        brentq(lambda s: arc.at(s)[1][-1] if abs(s) < 1 else slopes[s > 0], -1, 1, xtol=1e-12)
    )


def dipped(problem: Stationary, curve: Curve, nodes: list[Node]) -> tuple[int, list[Node]]:
    """Of three nodes in a row with one count, an eigenvalue may cross and return in between.

    Returns the step, 0 or 1, in which one does, and the nodes to put into it.
    """
    n, units = nodes[1].unstable, problem.units(nodes[1].x)
    if any(node.unstable != n or node.kind or not node.spectrum for node in nodes):
        return 0, []
    lengths = [float(np.linalg.norm((b.x - a.x) / units)) for a, b in pairwise(nodes)]
    stretches = [
        Stretch(problem, arc_between(curve, a, b), {-1: a, 1: b}) for a, b in pairwise(nodes)
    ]
    for i in range(max(n - 1, 0), min(n + 2, *(len(node.eigenvalues) for node in nodes))):
        places = (-lengths[0], 0.0, lengths[1])
        gaps = {place: abs(node.growth(i)) for place, node in zip(places, nodes, strict=True)}
        for _ in range(4):
            ordered = sorted(gaps)
            j = ordered.index(min(gaps, key=gaps.__getitem__))
            if j in (0, len(ordered) - 1):
                break
            fit = np.polyfit(three := ordered[j - 1 : j + 2], [gaps[place] for place in three], 2)
            place = float(-fit[1] / (2 * fit[0]))
            rise = max(map(gaps.__getitem__, three)) - gaps[three[1]]
            if (
                not np.polyval(fit, place) < 0.05 * rise
                or abs(place - three[1]) < 1e-3 * lengths[0]
            ):
                break
            stretch = stretches[side := int(place > 0)]
            node = stretch.at(s := 2 * place / lengths[side] + 1 - 2 * side)
            if node.unstable != n:
                return side, [*stretch.special(-1, s), node, *stretch.special(s, 1)]
            gaps[place] = abs(node.growth(i))
    return 0, []

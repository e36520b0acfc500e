"""Pseudo-arclength continuation of a curve F(x) = 0, with m equations in m + 1 unknowns.

Lengths and angles are measured in units that the problem supplies at each point, so a step needs
no tuning. Special points are the zeros of test functions along the curve.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev

from .scalar import bisect

_LONGEST, _SHORTEST = 0.05, 1e-11
_TURN = 0.12  # the angle, in radians, that the tangent should turn by in one step
_NODES = 10
_CRAWL, _PATIENCE = 1e-8, 60  # a march gives up after so many steps in a row that are so short
#: Distances from a singular point, in steps, at which the fine tests are sampled too.
_GRADES = 0.9 * 3.0 ** -np.arange(15)


@dataclass(frozen=True)
class Curve:
    """A curve to follow.

    Attributes:
        equations: x to F(x) and its Jacobian.
        units: x to the size of each unknown.
        tests: x and the tangent to the test functions' values, by name.
        walls: x to functions, by name, that are positive inside the region of interest.
        accepted: Called with each new point of the curve.
        fine_tests: x to more test functions, which may vary on any scale close to a zero of one of
            `tests`, or to an end of the curve.
        halt: x and the tangent to the reason why the curve ends there, if it does.
    """

    equations: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    units: Callable[[np.ndarray], np.ndarray]
    tests: Callable[[np.ndarray, np.ndarray], Mapping[str, float]]
    walls: Callable[[np.ndarray], Mapping[str, float]]
    accepted: Callable[[np.ndarray], None] = lambda x: None
    fine_tests: Callable[[np.ndarray], Mapping[str, float]] = lambda x: {}
    halt: Callable[[np.ndarray, np.ndarray], str] = lambda x, tangent: ""

    def holds(self, x: np.ndarray) -> bool:
        """Whether each residual is no more than a tiny move of x would make."""
        with np.errstate(all="ignore"):
            residual, jacobian = self.equations(x)
            return bool((abs(residual) <= 1e-7 * abs(jacobian) @ self.units(x)).all())

    def _bordered(self, x: np.ndarray, normal: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Newton's step within the plane across `normal`, and the tangent, in `units`."""
        with np.errstate(all="ignore"):
            residual, jacobian = self.equations(x)
            matrix = np.vstack([jacobian * units, normal])
            right = np.zeros((len(x), 2))
            right[:-1, 0], right[-1, 1] = -residual, 1
            rows = abs(matrix).max(axis=1, keepdims=True)
            try:
                return np.linalg.solve(matrix / rows, right / rows).T
            except np.linalg.LinAlgError:
                return np.full((2, len(x)), np.nan)

    def correct(
        self, guess: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The curve's point and tangent in the plane through `guess` across `direction`."""
        units, x, previous = self.units(guess), guess, np.inf
        normal = direction / units / np.linalg.norm(direction / units)
        for _ in range(10):
            step, tangent = self._bordered(x, normal, units)
            size = abs(step).max()
            if not size < max(0.6 * previous, 1e-9):
                return None
            x = x + step * units
            if size < 1e-12 or (size < 1e-9 and previous < np.inf):
                return x, tangent / np.linalg.norm(tangent) * units
            previous = size
        return None

    def tangent(self, x: np.ndarray) -> np.ndarray:
        """The null vector of the Jacobian."""
        units = self.units(x)
        matrix = self.equations(x)[1] * units
        rows = np.maximum(abs(matrix).max(axis=1, keepdims=True, initial=0), 1e-300)
        return np.linalg.svd(matrix / rows)[2][-1] * units if len(matrix) else units


class Arc:
    """The curve between two of its points, as a polynomial in s from -1 to 1.

    Special points are located on the polynomial: Newton's method would be singular at a branch
    point, and the nodes keep their distance from it.
    """

    def __init__(self, curve: Curve, a: np.ndarray, b: np.ndarray) -> None:
        self.curve, self.a, self.b = curve, a, b

    @functools.cached_property
    def _series(self) -> np.ndarray:
        a, b, nodes, points = self.a, self.b, [-1.0, 1.0], [self.a, self.b]
        for s in np.cos(np.pi * np.arange(1, _NODES - 1) / (_NODES - 1)):
            guess = chebyshev.chebval(s, chebyshev.chebfit(nodes, points, min(len(nodes) - 1, 2)))
            across = (b - a) / self.curve.units(a) ** 2
            guess = guess + (b - a) * (
                ((a + b + s * (b - a)) / 2 - guess) @ across / ((b - a) @ across)
            )
            normal = across * self.curve.units(guess) ** 2
            if found := self.curve.correct(guess, normal):
                nodes.append(s)
                points.append(found[0])
        return chebyshev.chebfit(nodes, points, len(nodes) - 1)

    def at(self, s: float) -> tuple[np.ndarray, np.ndarray]:
        x, slope = np.array(
            [chebyshev.chebval(s, c) for c in (self._series, chebyshev.chebder(self._series))]
        )
        return x, slope / np.linalg.norm(slope / self.curve.units(x))

    def zeros(
        self,
        function: Callable[..., float],
        ends: tuple[float, float],
        part: tuple[float, float] = (-1.0, 1.0),
    ) -> list[float]:
        """Where a function of a point and its tangent changes sign: once, or twice in a dip.

        `ends` holds its values at the ends of the `part` of the arc that is searched.
        """
        middle, half = (part[0] + part[1]) / 2, (part[1] - part[0]) / 2
        found = self._zeros(lambda s: function(*self.at(middle + half * s)), ends)
        return [middle + half * s for s in found]

    @staticmethod
    def _zeros(function: Callable[[float], float], ends: tuple[float, float]) -> list[float]:
        from scipy import optimize

        def along(s: float) -> float:
            return ends[int(s > 0)] if abs(s) == 1 else function(s)

        cuts = [-1.0, 1.0]
        if (ends[0] > 0) == (ends[1] > 0):
            sign = 1 if ends[0] > 0 else -1
            options = {"bounds": (-1, 1), "method": "bounded", "options": {"xatol": 1e-7}}
            lowest = optimize.minimize_scalar(lambda s: sign * along(s), **options)
            if not lowest.fun < -1e-9 * max(map(abs, ends)):
                return []
            cuts.insert(1, lowest.x)

        def root(low: float, high: float) -> float:
            s = optimize.brentq(along, low, high, xtol=1e-14)
            inner = low + 1e-9 < s < high - 1e-9 and along(low) and along(high)
            if not inner or (along(s - 1e-9) and along(s + 1e-9)):
                return s
            # Round-off counts as zero, so a shallow crossing is a plateau. Take its middle.
            edges = (lambda x: along(x) > 0, lambda x: along(x) < 0)
            return sum(bisect(edge, low, high) for edge in edges) / 2

        try:
            return [root(*cuts[i : i + 2]) for i in range(len(cuts) - 1)]
        except (ValueError, RuntimeError):  # the function is not finite everywhere
            return [bisect(lambda s: along(s) > 0, cuts[0], cuts[1])]


@dataclass
class Path:
    """Points along a curve. `events` holds the index and the test's name for each special one."""

    points: list[np.ndarray]
    tangents: list[np.ndarray]
    events: list[tuple[int, str]] = field(default_factory=list)
    ends: tuple[str, str] = ("", "")


def _step(
    curve: Curve, x: np.ndarray, tangent: np.ndarray, length: float
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The next point, its tangent and the angle turned, unless the step is too long to trust."""
    units = curve.units(x)
    heading = tangent / units / np.linalg.norm(tangent / units)
    if not (found := curve.correct(x + length * heading * units, tangent)):
        return None
    turned, chord = (v / units / np.linalg.norm(v / units) for v in (found[1], found[0] - x))
    angle = max(np.linalg.norm(turned - heading), 2 * np.linalg.norm(chord - heading))
    return (*found, float(angle)) if angle < 2 * _TURN else None


def _wall(curve: Curve, a: np.ndarray, b: np.ndarray) -> tuple[float, str] | None:
    before, after, arc = curve.walls(a), curve.walls(b), Arc(curve, a, b)
    hits = [
        (
            arc.zeros(lambda x, _, n=name: curve.walls(x)[n], (before[name], value))[0]
            if before[name] > 0
            else -1.0,
            name,
        )
        for name, value in after.items()
        if value < 0
    ]
    return min(hits, default=None)


def _march(curve: Curve, start: np.ndarray, tangent: np.ndarray, most: int) -> tuple[Path, str]:
    path, length = Path([start], [tangent]), _LONGEST / 8
    crawled = 0
    curve.accepted(start)
    while len(path.points) < most:
        x = path.points[-1]
        if not (step := _step(curve, x, path.tangents[-1], length)):
            length /= 3
            if length < _SHORTEST:
                return path, "Newton's method does not converge, however short the step"
            continue
        new, heading, angle = step
        if wall := _wall(curve, x, new):
            if wall[0] > -1:
                new, heading = Arc(curve, x, new).at(wall[0])
                path.points.append(new)
                path.tangents.append(heading)
            return path, wall[1]
        units = curve.units(x)
        chord, home = (new - x) / units, (start - x) / units
        share = home @ chord / (chord @ chord)
        passes = 0 < share <= 1 and np.linalg.norm(home - share * chord) < _TURN * length
        closed = len(path.points) > 5 and passes and chord @ (tangent / units) > 0
        path.points.append(start if closed else new)
        path.tangents.append(tangent if closed else heading)
        if closed:
            return path, "closed"
        curve.accepted(new)
        if reason := curve.halt(new, heading):
            return path, reason
        if (crawled := crawled + 1 if length < _CRAWL else 0) > _PATIENCE:
            return path, "the steps stay too short to make progress"
        length = min(_LONGEST, length * min(2, _TURN / max(angle, 1e-9)))
    return path, f"stopped at the limit of {most} steps"


def _suspects(g: np.ndarray) -> list[int]:
    """The intervals between samples of a test function that may hold zeros of it."""
    found = []
    for i in range(len(g) - 1):
        pair, around = g[i : i + 2], g[max(i - 1, 0) : i + 3]
        if not np.isfinite(pair).all():
            continue
        if (pair[0] > 0) != (pair[1] > 0):
            # A function that only touches zero, or stays there, does not cross it.
            k = i + int(pair[1] == 0)
            beside = np.sign(g[max(k - 1, 0) : k + 2])
            if pair.all() or ((beside == 0).sum() == 1 and abs(beside.sum()) < 2):
                found.append(i)
        elif abs(pair).min() == abs(around).min() < 0.5 * abs(around).max():
            # Two zeros within one step leave no change of sign, but a dip towards zero.
            found += [i] if len(set(np.sign(around))) == 1 else []
    return found


_Mark = tuple[int, float, str]  # a step, a place on its arc, and the test that vanishes there


def _fine_marks(curve: Curve, path: Path, arcs: list[Arc], singular: list[float]) -> list[_Mark]:
    """The zeros of the fine tests, from samples that crowd towards each singular place.

    Places count steps along the path. The samples beside a zero are marked too, with no name.
    """
    if not curve.fine_tests(path.points[0]):
        return []
    extra = np.add.outer(np.unique(np.round(singular, 9)), [*_GRADES, *-_GRADES]).ravel()
    places = np.union1d(np.arange(len(path.points)), extra[(extra > 0) & (extra < len(arcs))])
    places = places[~np.isin(places, singular)]
    rows = [
        curve.fine_tests(arcs[int(t)].at(2 * (t % 1) - 1)[0] if t % 1 else path.points[int(t)])
        for t in places
    ]
    marks: list[_Mark] = []
    for name in rows[0]:
        g = np.array([row[name] for row in rows])
        on_path = g[places % 1 == 0]
        if not (abs(on_path) > 0).any():  # between the points, round-off is larger
            continue
        for i in _suspects(g):
            step = int(places[i])
            low, high = (2 * (places[i : i + 2] - step) - 1).tolist()
            zeros = arcs[step].zeros(
                lambda x, _, n=name: curve.fine_tests(x)[n], (g[i], g[i + 1]), (low, high)
            )
            marks += [(step, s, name) for s in zeros]
            marks += [(step, s, "") for s in (low, high) if zeros and abs(s) < 1]
    return marks


def _with_events(curve: Curve, path: Path) -> Path:
    """Insert the zeros of the test functions."""
    points, values = path.points, []
    if len(points) < 2:
        return path
    for x, tangent in zip(points, path.tangents, strict=True):
        curve.accepted(x)
        values.append(curve.tests(x, tangent / np.linalg.norm(tangent / curve.units(x))))
    arcs, marks = [Arc(curve, a, b) for a, b in itertools.pairwise(points)], list[_Mark]()
    for name in values[0]:
        g = np.array([row[name] for row in values])
        for i in _suspects(g):
            curve.accepted(points[i])
            zeros = arcs[i].zeros(lambda x, t, n=name: curve.tests(x, t)[n], (g[i], g[i + 1]))
            marks += [(i, s, name) for s in zeros]
    singular = [i + (s + 1) / 2 for i, s, _ in marks]
    singular += [t for t, end in zip((0, len(arcs)), path.ends, strict=True) if "vanishes" in end]
    marks += _fine_marks(curve, path, arcs, singular)
    waiting = sorted(set(marks), reverse=True)
    result = Path(points[:1], path.tangents[:1], ends=path.ends)
    for i, arc in enumerate(arcs):
        while waiting and waiting[-1][0] == i:
            _, s, name = waiting.pop()
            x, tangent = arc.at(s)
            result.events += [(len(result.points), name)] if name else []
            result.points.append(x)
            result.tangents.append(tangent)
        result.points.append(points[i + 1])
        result.tangents.append(path.tangents[i + 1])
    return result


def follow(curve: Curve, start: np.ndarray, most: int = 4000) -> Path:
    """The whole curve through a point, as far as it goes each way. `ends` says why it stops."""
    curve.accepted(start)
    tangent = curve.tangent(start)
    tangent = -tangent if tangent[-1] < 0 else tangent
    path, end = _march(curve, start, tangent, most)
    back, beginning = (
        (Path([start], [tangent]), end) if end == "closed" else _march(curve, start, -tangent, most)
    )
    points = back.points[:0:-1] + path.points
    tangents = [-t for t in back.tangents[:0:-1]] + path.tangents
    return _with_events(curve, Path(points, tangents, ends=(beginning, end)))


def passes_through(curve: Curve, points: np.ndarray, x: np.ndarray) -> bool:
    """Whether x lies on the stretch of the curve that `points` sample."""
    units = curve.units(x)
    offsets, chords = (x - points) / units, np.diff(points, axis=0) / units
    if abs(offsets).max(axis=1).min() < 1e-7:
        return True
    squares = np.maximum((chords**2).sum(axis=1), 1e-300)
    shares = (offsets[:-1] * chords).sum(axis=1) / squares
    gaps = ((offsets[:-1] - shares[:, None] * chords) ** 2).sum(axis=1)
    for i in np.flatnonzero((abs(shares - 0.5) < 0.6) & (gaps < 0.04 * squares)):
        found = curve.correct(points[i] + shares[i] * chords[i] * units, chords[i] * units)
        if found and abs((found[0] - x) / units).max() < 1e-6:
            return True
        # Close to a branch point, Newton's method may fail, or land on the other branch.
        a, b = points[i : i + 2]
        across = (b - a) / curve.units(a) ** 2
        on_arc = Arc(curve, a, b).at(2 * ((x - a) @ across) / ((b - a) @ across) - 1)[0]
        if abs((on_arc - x) / units).max() < 1e-6:
            return True
    return False

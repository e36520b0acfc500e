"""A curve F(x) = 0 as a problem to solve, and as the points and arcs that are found on it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .ends import End
from .newton import Equations, Newton, Solution
from .scalar import bisect

_NODES = 10


@dataclass(frozen=True)
class Curve:
    """A curve to follow. It has one unknown more than its equations and phase conditions.

    Attributes:
        equations: x to F(x) and its Jacobian, dense or sparse.
        units: x to the size of each unknown.
        tests: x and the tangent to the test functions' values, by their kinds, which are StrEnums.
        bounds: x to functions that are positive inside the region of interest, by the end that
            each stands for.
        fine_tests: x to more test functions, which may vary on any scale close to a zero of one of
            `tests`, or to a singular end of the curve.
        halt: x and the tangent to the reason why the curve ends there, if it does.
        phase_conditions: A guess to the rows c for which c·(x - guess) = 0 removes a symmetry, such
            as a shift in time or in space.
        newton: The corrector.
    """

    equations: Equations
    units: Callable[[np.ndarray], np.ndarray]
    tests: Callable[[np.ndarray, np.ndarray], Mapping[Any, float]] = lambda x, tangent: {}
    bounds: Callable[[np.ndarray], Mapping[End, float]] = lambda x: {}
    fine_tests: Callable[[np.ndarray], Mapping[Any, float]] = lambda x: {}
    halt: Callable[[np.ndarray, np.ndarray], End | None] = lambda x, tangent: None
    phase_conditions: Callable[[np.ndarray], list[np.ndarray]] = lambda guess: []
    newton: Newton = field(default_factory=Newton)

    def holds(self, x: np.ndarray) -> bool:
        """Whether each residual is no more than a tiny move of x would make."""
        with np.errstate(all="ignore"):
            residual, jacobian = self.equations(x)
            return bool((abs(residual) <= 1e-7 * abs(jacobian) @ self.units(x)).all())

    def correct(self, guess: np.ndarray, direction: np.ndarray) -> Solution | None:
        """The curve's point and unit tangent in the plane through `guess` across `direction`."""
        units = self.units(guess)
        normal = direction / units / np.linalg.norm(direction / units) / units
        constraints = np.array([*self.phase_conditions(guess), normal])
        if not (found := self.newton.solve(self.equations, guess, units, constraints)):
            return None
        length = np.linalg.norm(found.tangent / units)
        return Solution(found.x, found.tangent / length, found.iterations)

    def tangent(self, x: np.ndarray) -> np.ndarray:
        """The null vector of the Jacobian and the phase conditions, of unit length."""
        units, jacobian, phases = self.units(x), self.equations(x)[1], self.phase_conditions(x)
        if isinstance(jacobian, np.ndarray):
            matrix = np.vstack([jacobian, *phases]) * units
            rows = np.maximum(abs(matrix).max(axis=1, keepdims=True, initial=0), 1e-300)
            return np.linalg.svd(matrix / rows)[2][-1] * units if len(matrix) else units
        # A random row completes the system. The parameter's own would be singular at a fold.
        row, right = np.random.default_rng(0).normal(size=len(x)) / units, np.zeros((len(x), 1))
        right[-1] = 1
        with np.errstate(all="ignore"):
            null = self.newton.solver(jacobian, np.array([*phases, row]), right, units)[:, 0]
        return null / np.linalg.norm(null / units)


@dataclass(frozen=True)
class Path:
    """Points along a curve. `events` holds the index and the test's kind for each special one."""

    points: list[np.ndarray]
    tangents: list[np.ndarray]
    events: list[tuple[int, Any]]
    ends: tuple[End, End]


class Arc:
    """The curve between two of its points, as a polynomial in s from -1 to 1.

    Special points are located on the polynomial: Newton's method would be singular at a branch
    point, and the nodes keep their distance from it. With the `tangents` at both ends it matches
    those at all nodes too, so that two nodes give a cubic and three a quintic.
    """

    def __init__(
        self,
        curve: Curve,
        a: np.ndarray,
        b: np.ndarray,
        nodes: int = _NODES,
        tangents: Sequence[np.ndarray] = (),
    ) -> None:
        self.curve, self.a, self.b, self.nodes, self.tangents = curve, a, b, nodes, tangents

    @functools.cached_property
    def _series(self) -> np.ndarray:
        a, b, nodes, points = self.a, self.b, [-1.0, 1.0], [self.a, self.b]
        across = (b - a) / self.curve.units(a) ** 2
        slopes = [t * ((b - a) @ across) / (2 * t @ across) for t in self.tangents]

        def fit(degree: int) -> np.ndarray:
            if not slopes:
                return chebyshev.chebfit(nodes, points, min(len(nodes) - 1, degree))
            basis = np.eye(2 * len(nodes))
            rows = [chebyshev.chebval(nodes, c).T for c in (basis, chebyshev.chebder(basis))]
            return np.linalg.inv(np.vstack(rows)) @ np.array([*points, *slopes])

        for s in np.cos(np.pi * np.arange(1, self.nodes - 1) / (self.nodes - 1)):
            guess = chebyshev.chebval(s, fit(2))
            guess = guess + (b - a) * (
                ((a + b + s * (b - a)) / 2 - guess) @ across / ((b - a) @ across)
            )
            normal = across * self.curve.units(guess) ** 2
            if found := self.curve.correct(guess, normal):
                if slopes:
                    slope = found.tangent * ((b - a) @ across) / (2 * found.tangent @ across)
                    stray = slope - chebyshev.chebval(s, chebyshev.chebder(fit(2)))
                    units = self.curve.units(a)
                    if np.linalg.norm(stray / units) > 0.02 * np.linalg.norm(slope / units):
                        continue  # at a branch point, it may be that of the other branch
                    slopes.append(slope)
                nodes.append(s)
                points.append(found.x)
        return fit(self.nodes)

    def at(self, s: float) -> tuple[np.ndarray, np.ndarray]:
        x, tangent = np.array(
            [chebyshev.chebval(s, c) for c in (self._series, chebyshev.chebder(self._series))]
        )
        return x, tangent / np.linalg.norm(tangent / self.curve.units(x))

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
        if found and abs((found.x - x) / units).max() < 1e-6:
            return True
        # Close to a branch point, Newton's method may fail, or land on the other branch.
        a, b = points[i : i + 2]
        across = (b - a) / curve.units(a) ** 2
        on_arc = Arc(curve, a, b).at(2 * ((x - a) @ across) / ((b - a) @ across) - 1)[0]
        if abs((on_arc - x) / units).max() < 1e-6:
            return True
    return False

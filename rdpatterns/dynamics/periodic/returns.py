"""Closed orbits in the plane, from the return map on a ray out of each equilibrium."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from ...analysis.equilibria import Equilibrium
from ...display import show
from ..orbits import FAR, Flow, crossing

_MOST_STEPS = 30_000  # of one turn
_FARTHEST = 1e12  # in units of the first species' scale


def _noise(distance: float) -> float:
    """The error of the integration, in the logarithm of a return's distance."""
    return 5e-9 * (4 + 1 / distance)


class Ray:
    """The half-line from a centre along the first species.

    After `closed_orbits`, `gaps` says where that search gave up.
    """

    def __init__(self, flow: Flow, centre: np.ndarray, equilibria: Sequence[Equilibrium]) -> None:
        self.flow, self.centre, self.horizon = flow, centre, flow.horizon()
        self.antisaddles = np.array([e.vector for e in equilibria if e.kind != "saddle"])
        self.gaps: list[str] = []
        self._cut: set[float] = set()
        self.lap = functools.cache(self._lap)

    def point(self, distance: float) -> np.ndarray:
        return self.centre + np.array([distance * self.flow.scale[0], 0])

    def _lap(self, distance: float, direction: int) -> tuple[float, float] | None:
        """The distance and the time after one turn round the centre, if the orbit makes one."""
        (u0, v0), (du, dv), turned, last = self.centre.tolist(), self.flow.scale.tolist(), 0.0, 0.0
        for count, solver in enumerate(
            self.flow.steps(
                self.point(distance), direction * self.horizon, far=FAR * max(1, distance / 100)
            )
        ):
            u, v = solver.y.tolist()
            angle = math.atan2((v - v0) / dv, (u - u0) / du)
            turned, last = turned + (angle - last + math.pi) % math.tau - math.pi, angle
            if abs(turned) >= math.tau:
                time, state = crossing(solver, lambda y: y[1] - v0)
                return (state[0] - u0) / du, abs(time)
            if count % 20 == 19:
                gap = abs((self.antisaddles - solver.y) / self.flow.scale).max(axis=1).min()
                if gap < 1e-4 * min(distance, 1):
                    break
                if count > _MOST_STEPS:
                    self._cut.add(distance)
                    break
        return None

    def drift(self, distance: float) -> float:
        """Positive where orbits spiral out, negative where in, and NaN where they do neither."""
        for direction in (1, -1):
            if (lap := self.lap(distance, direction)) and lap[0] > 0:
                return direction * math.log(lap[0] / distance)
        return math.nan

    def _samples(self) -> list[float]:
        samples = [*np.geomspace(1e-4, 0.03, 8), *np.geomspace(0.04, 3, 26), 6.0, 20.0, 100.0]
        # A relaxation cycle can be far larger than its equilibrium. Go on while orbits that lead
        # outwards, in either direction of time, come round.
        while abs(drift := self.drift(last := samples[-1])) > 100 * _noise(last):
            if last > _FARTHEST or not (lap := self.lap(last, 1 if drift > 0 else -1)):
                break
            samples.append(max(2 * lap[0], 5 * last))
        for low, high in itertools.pairwise(samples[:]):
            if math.isnan(self.drift(low)) != math.isnan(self.drift(high)):
                for _ in range(16):  # a cycle may hug the edge of the region that returns
                    samples.append(middle := math.sqrt(low * high))
                    same = math.isnan(self.drift(middle)) == math.isnan(self.drift(low))
                    low, high = (middle, high) if same else (low, middle)
        samples.sort()
        for a, b, c in zip(samples[:], samples[1:], samples[2:], strict=False):
            sign = math.copysign(1, self.drift(b))
            inner, middle, outer = (sign * self.drift(r) for r in (a, b, c))
            if _noise(b) < middle < 0.95 * max(inner, outer) and middle < inner and middle < outer:
                # Two cycles may lie between the samples.
                lowest = minimize_scalar(
                    lambda r, sign=sign: np.nan_to_num(sign * self.drift(r), nan=1.0),
                    bounds=(a, c),
                    options={"xatol": 1e-5 * b},
                )
                samples.append(float(lowest.x))
        return sorted(samples)

    def closed_orbits(self) -> tuple[list[tuple[np.ndarray, float]], bool]:
        """A point and a signed period for each cycle, and whether all nearby orbits are closed."""
        samples = [r for r in self._samples() if not math.isnan(self.drift(r))]
        moving, found = [r for r in samples if abs(self.drift(r)) > _noise(r)], []
        for low, high in itertools.pairwise(moving):
            if self.drift(low) * self.drift(high) < 0:
                direction = 1 if self.drift(low) > 0 else -1  # of time, in which the cycle attracts
                for _ in range(40):
                    ends = [(r, self.lap(r, direction)) for r in (low, high)]
                    gaps = [(abs(lap[0] / r - 1), r, lap) for r, lap in ends if lap]
                    if gaps and min(gaps)[0] < 1e-7:
                        found.append((self.point(min(gaps)[1]), direction * min(gaps)[2][1]))
                        break
                    middle = self._next_guess(low, high, ends)
                    low, high = (
                        (middle, high) if self.drift(middle) * direction > 0 else (low, middle)
                    )
                else:
                    self._unresolved(low, high, direction, found)
        if cut := [r for r in self._cut if math.isnan(self.drift(r))]:
            self.gaps.append(
                f"{len(cut)} of the orbits were given up after {_MOST_STEPS:,} steps in one turn"
            )
        return found, len(samples) - len(moving) > 12 and not found

    def _unresolved(
        self, low: float, high: float, direction: int, found: list[tuple[np.ndarray, float]]
    ) -> None:
        """Settle a change in the drift that the bracket did not close on, by iterating the map."""
        distance = low
        for _ in range(4):
            if not (lap := self.lap(distance, direction)) or lap[0] <= 0:
                break
            if abs(lap[0] / distance - 1) < 1e-6:
                found.append((self.point(lap[0]), direction * lap[1]))
                return
            distance = lap[0]
        self.gaps.append(
            f"orbits change between spiralling in and out near ({show(self.point(high), 6)}), but "
            "no closed one could be located there"
        )

    @staticmethod
    def _next_guess(low: float, high: float, ends: list) -> float:
        """The secant's root, kept off the ends of the bracket; or else its middle."""
        (_, first), (_, second) = ends
        if first and second and (first[0] - low) * (second[0] - high) < 0:
            share = (first[0] - low) / (first[0] - low - second[0] + high)
            return low + (high - low) * min(max(share, 0.02), 0.98)
        return (low + high) / 2

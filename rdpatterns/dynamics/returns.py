"""Closed orbits in the plane, from the return map on a ray out of each equilibrium."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from ..analysis.equilibria import Equilibrium
from .orbits import Flow, crossing


def _noise(distance: float) -> float:
    """The error of the integration, in the logarithm of a return's distance."""
    return 5e-9 * (4 + 1 / distance)


class Ray:
    """The half-line from a centre along the first species."""

    def __init__(self, flow: Flow, centre: np.ndarray, equilibria: Sequence[Equilibrium]) -> None:
        self.flow, self.centre, self.horizon = flow, centre, flow.horizon()
        self.rests = np.array([e.vector for e in equilibria if e.kind != "saddle"])
        self.lap = functools.cache(self._lap)

    def point(self, distance: float) -> np.ndarray:
        return self.centre + np.array([distance * self.flow.scale[0], 0])

    def _lap(self, distance: float, direction: int) -> tuple[float, float] | None:
        """The distance and the time after one turn round the centre, if the orbit makes one."""
        (u0, v0), (du, dv), turned, last = self.centre.tolist(), self.flow.scale.tolist(), 0.0, 0.0
        for count, solver in enumerate(
            self.flow.steps(self.point(distance), direction * self.horizon)
        ):
            u, v = solver.y.tolist()
            angle = math.atan2((v - v0) / dv, (u - u0) / du)
            turned, last = turned + (angle - last + math.pi) % math.tau - math.pi, angle
            if abs(turned) >= math.tau:
                time, state = crossing(solver, lambda y: y[1] - v0)
                return (state[0] - u0) / du, abs(time)
            if count % 20 == 19:
                gap = abs((self.rests - solver.y) / self.flow.scale).max(axis=1).min()
                if gap < 1e-4 * min(distance, 1) or count > 30_000:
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
        for low, high in itertools.pairwise(samples[:]):
            if math.isnan(self.drift(low)) != math.isnan(self.drift(high)):
                for _ in range(16):  # a cycle may hug the edge of the region that returns
                    samples.append(middle := math.sqrt(low * high))
                    same = math.isnan(self.drift(middle)) == math.isnan(self.drift(low))
                    low, high = (middle, high) if same else (low, middle)
        samples.sort()
        for a, b, c in zip(samples[:], samples[1:], samples[2:], strict=False):
            sign = math.copysign(1, self.drift(b))
            first, middle, last = (sign * self.drift(r) for r in (a, b, c))
            if _noise(b) < middle < 0.95 * max(first, last) and middle < first and middle < last:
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
        return found, len(samples) - len(moving) > 12 and not found

    @staticmethod
    def _next_guess(low: float, high: float, ends: list) -> float:
        """The secant's root, kept off the ends of the bracket; or else its middle."""
        (_, first), (_, second) = ends
        if first and second and (first[0] - low) * (second[0] - high) < 0:
            share = (first[0] - low) / (first[0] - low - second[0] + high)
            return low + (high - low) * min(max(share, 0.02), 0.98)
        return (low + high) / 2

"""The two states of a front, and which of them gives way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import Error
from ...model.model import Model
from ..steady.waves import Waves
from .spreading import spreading_speed

BISTABLE, PUSHED, PULLED = "bistable", "pushed", "pulled"
SIDES = ("left", "right")


@dataclass(frozen=True)
class Ends:
    """The two states. `invaded` is the index of one that cannot hold out, or None.

    `linear` is the speed of small perturbations into it, along +x, if they grow.
    """

    states: np.ndarray
    invaded: int | None
    linear: float | None
    steepness: float
    scales: np.ndarray
    both: bool
    closed: bool

    @classmethod
    def of(cls, model: Model, states: np.ndarray, closed: bool = False) -> Ends:
        """If `closed`, a species that is zero at both ends stays away."""
        absent = np.asarray(~states.any(axis=0) & closed)
        waves = [Waves(model, state) for state in states]
        speeds = [
            spreading_speed(one, way, absent) for one, way in zip(waves, (-1, 1), strict=True)
        ]
        uniform = [np.linalg.eigvals(one.matrices(np.zeros(1))[0]) for one in waves]
        neutral = [
            int((abs(values) <= 1e-10 * abs(np.array(uniform)).max()).sum()) for values in uniform
        ]
        scales = np.concatenate([one.scales() for one in waves])
        if any(speeds):
            # Of two unstable states, one that grows without oscillating gives way.
            plain = [
                bool(s) and bool(((v.real > 0) & (v.imag == 0)).any())
                for s, v in zip(speeds, uniform, strict=True)
            ]
            side = max((0, 1), key=lambda i: (bool(speeds[i]), plain[i], i))
            speed, steepness = speeds[side] or (0.0, 0.0)
            return cls(states, side, (2 * side - 1) * speed, steepness, scales, all(speeds), closed)
        if neutral[0] == neutral[1] > 0:
            raise Error(
                "Both states lie on a continuum of equilibria, as where a mass is conserved. A "
                "front then changes them, and stalls. Find it with steady_pattern, from a step."
            )
        weaker = None if neutral[0] == neutral[1] else int(neutral[1] > neutral[0])
        return cls(states, weaker, None, np.inf, scales, False, closed)

    @property
    def held(self) -> int:
        """Of two stable states the lesser, which tends to last longest as parameters change."""
        return int(abs(self.states).sum(axis=1).argmin()) if self.invaded is None else self.invaded

    def judged(self, speed: float, error: float) -> tuple[str, float]:
        """The kind and the speed, from the speed of the steepest front on a finite line."""
        if self.invaded is None:
            return BISTABLE, speed
        if self.linear is None or (speed - self.linear) * (2 * self.invaded - 1) > min(
            error, 1e-5 * abs(speed)
        ):
            return PUSHED, speed
        return PULLED, self.linear

"""A front as a steady state of a moving frame, on a line that is fitted to it.

One end is held at its state, and that is the invaded one if there is any. A front that moves into
an unstable state is then the steepest of its family, as is the one that a local start gives.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...model.model import Model
from ...space.box import Box
from ...space.motions import moving_frame
from ..steady.newton import Attempt, damped, relaxed
from ..steady.problem import Stationary, sizes_of
from ..steady.setting import setting_of
from ..steady.symmetries import conserved_masses

FEWEST, _MOST = 1024, 2**15  # cells
_TAIL = 1e-8  # of the front's height, which is left at the ends
_JUMP = 0.02  # of the front's height, from one cell to the next


class Line:
    """`held` is the end that is held, 0 or 1. The front is at x = 0.

    Args:
        states: Those at the left and the right.
        ends: The line's own.
        profile: Places, and the fields there.
    """

    def __init__(
        self,
        model: Model,
        states: np.ndarray,
        held: int,
        ends: tuple[float, float],
        cells: int,
        profile: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self.model, self.states, self.held, self.ends, self.cells = model, states, held, ends, cells
        self.places = ends[0] + (np.arange(cells) + 0.5) * (ends[1] - ends[0]) / cells
        #: The parameters that hold the end, so that other values need no compilation.
        self.walls = {
            f"held_{name}_": value
            for name, value in zip(model.species, states[held].tolist(), strict=True)
        }
        rules = {
            name: {"dirichlet": key} for name, key in zip(model.species, self.walls, strict=True)
        }
        free = {("x+", "x-")[held]: "outflow"} if any(model.transport.advection) else {}
        self.box = Box(ends[1] - ends[0], cells, {("x-", "x+")[held]: rules, **free})
        initial = dict(zip(model.species, self.carried(*profile), strict=True))
        walled = model.replace(parameters={**model.given, **self.walls})
        self.setting = setting_of(walled, self.box, initial, None, "finite-difference")
        # No wall holds a species that does not spread. If it can rest at any level, one cell must.
        own, fields = (
            np.diag(model.kinetics.jacobian(states[held], model.parameters)),
            self.setting.fields,
        )
        kept = np.zeros(fields.shape, bool)
        kept[:, -held] = ~self.setting.spreading & (own == 0)
        fields[kept] = states[held][kept[:, -held]]
        self.problem = Stationary(self.setting.system, fields, [moving_frame(self.box)], kept=kept)
        self.problem.masses = conserved_masses(self.problem)

    def carried(self, places: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Fields from other places, continued by their values at the ends."""
        return PchipInterpolator(places, fields, axis=1)(self.places.clip(places[0], places[-1]))

    def start(self, speed: float) -> np.ndarray:
        return self.problem.point(self.setting.fields, speeds=speed)

    def speed(self, x: np.ndarray) -> float:
        return float(self.problem.speeds(x)[0])

    def steps(self, x: np.ndarray) -> np.ndarray:
        """The changes from cell to cell, relative to each species' range."""
        fields = self.problem.fields(x)
        ranges = np.maximum(np.ptp(fields, axis=1), 1e-4 * sizes_of(fields))
        return abs(np.diff(fields)) / ranges[:, None]

    def middle(self, x: np.ndarray) -> float:
        """Where half of the change is done."""
        done = np.cumsum(np.pad(self.steps(x).sum(axis=0), (1, 0)))
        return float(np.interp(done[-1] / 2, done, self.places))

    def fitted(self, x: np.ndarray) -> tuple[tuple[float, float], int] | None:
        """The ends and the cells that the front needs, if those here will not do."""
        steps, middle = self.steps(x), self.middle(x)
        slopes, reaches, fits = steps.max(axis=0), [], True
        busy = self.places[np.flatnonzero(slopes > _TAIL * slopes.max())[[0, -1]]]
        for end, last in zip(self.ends, busy, strict=True):
            room, used = abs(end - middle), abs(last - middle)
            reaches.append(1.6 * room if used > 0.85 * room else 1.35 * used)
            fits &= used <= 0.85 * room
        low, high = np.maximum(reaches, 0.15 * max(reaches))
        share = (low + high) / (self.ends[1] - self.ends[0])
        wanted = self.cells * share * min(slopes.max() / _JUMP, 4)
        cells = int(np.clip(2 ** np.ceil(np.log2(wanted)), FEWEST, _MOST // 8))
        return None if fits and share > 0.5 and cells <= self.cells else ((-low, high), cells)

    def moved(
        self, x: np.ndarray, ends: tuple[float, float], cells: int, shift: float = 0.0
    ) -> Line:
        profile = self.places - shift, self.problem.fields(x)
        return Line(self.model, self.states, self.held, ends, cells, profile)

    def attempts(self, speed: float, rough: bool = False) -> Iterator[Attempt]:
        """From a `rough` guess, the dynamics lead first: they prefer a stable front."""
        x = self.start(speed)
        ways = (functools.partial(relaxed, steps=600), damped)
        return (way(self.problem, x) for way in ways[:: 1 if rough else -1])  # type: ignore[operator]

    def solved(self, speed: float) -> np.ndarray | None:
        return next((attempt.x for attempt in self.attempts(speed) if attempt.converged), None)

    def lengthened(self, x: np.ndarray) -> Iterator[tuple[Line, np.ndarray]]:
        """With ever more room at the held end, as long as the tail there keeps its sign."""
        line, side = self, -self.held
        for _ in range(5):
            ends = list(line.ends)
            ends[self.held] *= 1.3
            line, speed = (
                line.moved(x, (ends[0], ends[1]), max(line.cells, 2 * FEWEST)),
                line.speed(x),
            )
            if not (found := damped(line.problem, line.start(speed))).converged:
                return
            x, state = found.x, self.states[self.held][:, None]
            tail = (line.problem.fields(x) - state)[:, line.places * line.places[side] > 0]
            if (
                (tail > 1e-13 * abs(state)).any(axis=1) & (tail < -1e-13 * abs(state)).any(axis=1)
            ).all():
                return
            yield line, x

    def refined(self, x: np.ndarray, scale: float) -> tuple[Line, np.ndarray, float, float]:
        """On ever more cells: the last line and solution, the speed's limit, and its error."""
        line, speeds, limits = self, [self.speed(x)], [self.speed(x)]
        while line.cells < _MOST:
            finer = line.moved(x, line.ends, 2 * line.cells)
            if (found := finer.solved(speeds[-1])) is None:
                break
            line, x = finer, found
            speeds.append(line.speed(x))
            limits.append((4 * speeds[-1] - speeds[-2]) / 3)
            if abs(limits[-1] - limits[-2]) < 2e-6 * scale:
                break
        return line, x, limits[-1], abs(limits[-1] - limits[-2]) if limits[1:] else np.inf

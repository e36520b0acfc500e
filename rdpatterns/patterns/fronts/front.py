"""The front between two uniform states: its speed, its kind and its profile."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.equilibria import Equilibrium, equilibrium_at, read_state
from ...display import Block, Drawable, show
from ...errors import Error, Notice, no_more_keywords
from ...model.model import Model, as_model
from ...notes import Note, collecting, tell
from ...numerics.spectra.rightmost import Goal
from ...storage.record import Record, describe
from ..steady.linear import Linearised
from ..steady.newton import Attempt
from ..steady.setting import steady_model, steady_work
from ..steady.stability import spectrum_of
from ..steady.waves import Waves
from .line import FEWEST, Line
from .spreading import spreading_speed

if TYPE_CHECKING:
    import xarray as xr

    from .following import FrontBranch

BISTABLE, PUSHED, PULLED = "bistable", "pushed", "pulled"
SIDES = ("left", "right")
_NONLOCAL = {"a kernel", "a mean or an integral"}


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

    @classmethod
    def of(cls, model: Model, states: np.ndarray) -> Ends:
        waves = [Waves(model, state) for state in states]
        speeds = [spreading_speed(one, way) for one, way in zip(waves, (-1, 1), strict=True)]
        uniform = [np.linalg.eigvals(one.matrices(np.zeros(1))[0]) for one in waves]
        neutral = [int((abs(values) <= 1e-10 * abs(np.array(uniform)).max()).sum()) for values in uniform]
        scales = np.concatenate([one.scales() for one in waves])
        if any(speeds):
            # Of two unstable states, one that grows without oscillating gives way.
            plain = [bool(s) and bool(((v.real > 0) & (v.imag == 0)).any()) for s, v in zip(speeds, uniform, strict=True)]
            side = max((0, 1), key=lambda i: (bool(speeds[i]), plain[i], i))
            speed, steepness = speeds[side] or (0.0, 0.0)
            return cls(states, side, (2 * side - 1) * speed, steepness, scales, all(speeds))
        weaker = None if neutral[0] == neutral[1] else int(neutral[1] > neutral[0])
        return cls(states, weaker, None, np.inf, scales, False)

    @property
    def held(self) -> int:
        """Of two stable states the lesser, which tends to last longest as parameters change."""
        return int(abs(self.states).sum(axis=1).argmin()) if self.invaded is None else self.invaded

    def judged(self, speed: float, error: float) -> tuple[str, float]:
        """The kind and the speed, from the speed of the steepest front on a finite line."""
        if self.invaded is None:
            return BISTABLE, speed
        if self.linear is None or (speed - self.linear) * (2 * self.invaded - 1) > min(error, 1e-5 * abs(speed)):
            return PUSHED, speed
        return PULLED, self.linear


@dataclass(frozen=True, repr=False, eq=False)
class Front(Drawable):
    """A front of constant shape.

    Attributes:
        kind: "bistable" between two stable states. Into an unstable one it is "pulled" if it moves
            as fast as small perturbations spread, and "pushed" if it is faster.
        speed: Positive if the left state advances.
        error: An estimate of the speed's error, from finer cells.
        linear_speed: That of small perturbations of the invaded state, if it is unstable.
    """

    drawn_by = "plot_front"

    model: Model
    kind: str
    speed: float
    error: float
    ends: Ends
    solution: tuple[Line, np.ndarray] | None
    notes: tuple[str, ...]

    @property
    def left(self) -> dict[str, float]:
        return dict(zip(self.model.species, self.ends.states[0].tolist(), strict=True))

    @property
    def right(self) -> dict[str, float]:
        return dict(zip(self.model.species, self.ends.states[1].tolist(), strict=True))

    @property
    def linear_speed(self) -> float | None:
        return self.ends.linear

    @functools.cached_property
    def fields(self) -> xr.Dataset | None:
        """The profile along x, with its middle at 0. None if only the linear speed is known."""
        return self.to_dataset() if self.solution else None

    def follow(self, parameter: str, span: tuple[float, float] | str) -> FrontBranch:
        """The front through a range of a parameter, with the points where it reverses."""
        from .following import follow

        return follow(self, parameter, span)

    def blocks(self) -> list[Block]:
        head = f"A {self.kind} front from {show(self.left, 6)} on the left to {show(self.right, 6)} on the right."
        way = "It stands still" if abs(self.speed) <= self.error else f"The {SIDES[self.speed < 0]} state advances"
        speed = f"{way}: the speed is {self.speed:.7g}" + f" ± {self.error:.0e}" * bool(self.error) + "."
        if self.kind == PUSHED and self.linear_speed is not None:
            speed += f" Small perturbations spread at {self.linear_speed:.7g}."
        return [head, speed, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        keys = ("kind", "speed", "error", "linear_speed", "left", "right", "notes")
        return {key: getattr(self, key) for key in keys}

    def to_dataset(self) -> xr.Dataset:
        own = {**self.to_dict(), "kind": "front", "front": self.kind, "notes": "\n".join(self.notes)}
        record = Record({**describe(self.model), **own})
        if self.solution:
            line, x = self.solution
            with steady_work():
                record.add("x", ("x",), line.places - line.middle(x))
                for name, field in zip(self.model.species, line.problem.fields(x), strict=True):
                    record.add(name, ("x",), field)
        return record.to_dataset()


def _widths(model: Model, ends: Ends) -> tuple[float, float]:
    """Guesses at the narrowest and the widest part of the front."""
    between = [Waves(model, ends.states[0] + s * (ends.states[1] - ends.states[0])) for s in (0.23, 0.71)]
    scales = ends.scales if len(ends.scales) else np.concatenate([one.scales() for one in between])
    if not len(scales):
        raise Error("Nothing spreads or reacts between these states, so they have no front. Check the model.")
    return 1 / scales.max(), 1 / scales.min()


def _search(model: Model, ends: Ends, tried: list[Attempt]) -> tuple[Line, np.ndarray] | None:
    """From a step, on lines that are fitted to each solution in turn."""
    (narrow, wide), (left, right) = _widths(model, ends), ends.states
    reach = 20 * wide if ends.steepness == np.inf else min(20 * wide, 20 / ends.steepness)
    cells = int(np.clip(2 ** np.ceil(np.log2(8 * reach / narrow)), FEWEST, 4 * FEWEST))
    places = np.linspace(-reach, reach, 2 * cells)
    width = max((narrow * wide) ** 0.5 if ends.steepness == np.inf else 1 / ends.steepness, 4 * reach / cells)
    guess = np.outer(left, 1 / (1 + np.exp(places / width))) + np.outer(right, 1 / (1 + np.exp(-places / width)))
    line, best = Line(model, ends.states, ends.held, (-reach, reach), cells, (places, guess)), None
    speed = ends.linear or 0.0
    for turn in range(10):
        for attempt in line.attempts(speed, rough=not turn):
            tried.append(attempt)
            if attempt.converged and _joins(line, attempt.x, ends):
                break
        else:
            return best
        best, speed = (line, attempt.x), line.speed(attempt.x)
        if not (better := line.fitted(attempt.x)):
            return best
        line = line.moved(attempt.x, *better, line.middle(attempt.x))
    return best


def _joins(line: Line, x: np.ndarray, ends: Ends) -> bool:
    """Whether it is a front inside the line, with no species that should not be negative."""
    fields, (low, high) = line.problem.fields(x), line.ends
    signs = np.isin(line.model.species, line.model.nonnegative) & (fields.min(axis=1) < -1e-3 * abs(fields).max(axis=1))
    changes = abs(fields[:, 0] - fields[:, -1]).max() > 0.05 * abs(ends.states[0] - ends.states[1]).max()
    return changes and not signs.any() and 0.95 * low + 0.05 * high < line.middle(x) < 0.05 * low + 0.95 * high


def speed_scale(line: Line, x: np.ndarray) -> float:
    """The front's width times its rate of reaction: a speed that does not vanish with its own."""
    width = (line.places[1] - line.places[0]) / line.steps(x).max()
    return max(abs(line.speed(x)), min(width * Linearised(line.problem, x).rates[0], 1e3 * abs(line.speed(x)) + 1))


def _limit(line: Line, x: np.ndarray, ends: Ends) -> tuple[Line, np.ndarray, float, float]:
    """As `Line.refined`. A front that is barely pushed, if at all, feels the line's end from afar."""
    scale, lines = speed_scale(line, x), [(line, x)]
    if ends.linear is not None and abs(line.speed(x) - ends.linear) < 0.04 * scale:
        lines += line.lengthened(x)
    last = lines[-1][0].refined(lines[-1][1], scale)
    if ends.judged(*last[2:])[0] == PULLED or len(lines) == 1:
        return last
    return *last[:3], last[3] + abs(lines[-2][0].refined(lines[-2][1], scale)[2] - last[2])


def _doubts(line: Line, x: np.ndarray, ends: Ends, kind: str) -> list[Note]:
    notes, free = [], 1 - ends.held
    reached, wanted = line.problem.fields(x)[:, -free], ends.states[free]
    if (abs(reached - wanted) > 1e-3 * np.maximum(abs(ends.states).max(axis=0), 1e-9 * abs(ends.states).max())).any():
        facts = {"side": SIDES[free], "state": show(dict(zip(line.model.species, reached.tolist(), strict=True)), 6)}
        notes.append(Note("On the {side} this front reaches {state}, which is not the state that was given.", facts))
    elif (steps := line.steps(x).max(axis=0))[[0, -1]].max() > 1e-5 * steps.max() and kind != PULLED:
        notes.append(Note("The front's tails decay slowly, and the line's ends may change its speed."))
    if kind == BISTABLE and not len(line.problem.masses):
        spectrum = spectrum_of(line.problem, x, Goal(2, 4, 0.05, 1e-6))
        if (rate := spectrum.growth[0]) > 1e-4 * Linearised(line.problem, x).rates[0]:
            notes.append(Note("This front is unstable, at the rate {rate:.3g}. Simulate to see what forms.", {"rate": rate}))
    return notes


def front(
    model: Model | str,
    left: Equilibrium | Mapping[str, Any],
    right: Equilibrium | Mapping[str, Any],
    **unknown: Any,
) -> Front:
    """The travelling front that joins two uniform states along x.

    Args:
        left, right: The two equilibria, each a dict of values. Rounded ones are refined.
    """
    no_more_keywords(unknown, front)
    with collecting() as notes, steady_work():
        model = steady_model(as_model(model, ordinary=False), "front")
        for feature in _NONLOCAL.intersection(model.transport.general.features if model.transport.general else ()):
            raise Error(f"front cannot treat {feature}. Simulate a step, and measure how it moves.")
        model = model.in_space(1) if model.equations else model
        for side, given in zip(SIDES, (left, right), strict=True):
            read_state(model, given, side)
        states = np.array([equilibrium_at(model, given).vector for given in (left, right)])
        if np.allclose(*states, rtol=1e-6, atol=0):
            raise Error("left and right are the same state. A front joins two different ones.")
        ends, tried = Ends.of(model, states), list[Attempt]()
        with collecting(), warnings.catch_warnings(action="ignore", category=Notice):
            found, doubts = _search(model, ends, tried), list[Note]()
            if found:
                line, x, speed, error = _limit(*found, ends)
                kind, speed = ends.judged(speed, error)
                doubts, found = _doubts(*found, ends, kind), (line, x)
        if not found:
            if ends.linear is None:
                raise Error(
                    f"No front was found: {'; '.join(map(str, tried))}. The states may be joined "
                    "through a third one, or by a front that changes in time. Simulate a step to see."
                )
            kind, speed = PULLED, ends.linear
            doubts.append(Note("No front of constant shape was found, so the speed is a lower bound: a pushed front may be faster."))
        if ends.both:
            doubts.append(Note("The state behind the front is unstable too, so waves or a pattern will replace it."))
        for note in doubts:
            tell(note)
    return Front(model, kind, speed, error if kind != PULLED else 0.0, ends, found, tuple(map(str, notes)))

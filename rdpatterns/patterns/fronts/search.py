"""The search for the front between two states, and the doubts about what it finds."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from ...display import show
from ...errors import Error
from ...model.model import Model
from ...notes import Note, collecting, unheard
from ...numerics.spectra.rightmost import Goal
from ..steady.linear import Linearised
from ..steady.newton import Attempt
from ..steady.stability import spectrum_of
from ..steady.waves import Waves
from .ends import BISTABLE, PULLED, SIDES, Ends
from .line import FEWEST, Line

_LOWER_BOUND = (
    "No front of constant shape was found, so the speed is a lower bound: a pushed front may be "
    "faster."
)
_OUTSIDER = (
    "This is the front without {names}. A trace of that would spread, at the speed {speed:.7g}."
)
_WAKE = "The state behind the front is unstable too, so waves or a pattern will replace it."


class Found(NamedTuple):
    """`solution` is None if only the linear speed is known."""

    kind: str
    speed: float
    error: float
    ends: Ends
    solution: tuple[Line, np.ndarray] | None


def _widths(model: Model, ends: Ends) -> tuple[float, float]:
    """Guesses at the narrowest and the widest part of the front."""
    between = (
        Waves(model, ends.states[0] + s * (ends.states[1] - ends.states[0])) for s in (0.23, 0.71)
    )
    scales = ends.scales if len(ends.scales) else np.concatenate([one.scales() for one in between])
    if not len(scales):
        raise Error(
            "Nothing spreads or reacts between these states, so they have no front. Check "
            "the model."
        )
    return 1 / scales.max(), 1 / scales.min()


def _search(model: Model, ends: Ends, tried: list[Attempt]) -> tuple[Line, np.ndarray] | None:
    """From a step, on lines that are fitted to each solution in turn."""
    (narrow, wide), (left, right) = _widths(model, ends), ends.states
    reach = 20 * wide if ends.steepness == np.inf else min(20 * wide, 20 / ends.steepness)
    cells = int(np.clip(2 ** np.ceil(np.log2(8 * reach / narrow)), FEWEST, 4 * FEWEST))
    places = np.linspace(-reach, reach, 2 * cells)
    width = max(
        (narrow * wide) ** 0.5 if ends.steepness == np.inf else 1 / ends.steepness,
        4 * reach / cells,
    )
    rising, falling = (1 / (1 + np.exp(way * places / width)) for way in (-1, 1))
    # A species that is at neither end may still carry the front, as the infected do.
    passing = ~ends.states.any(axis=0) * 0.4 * abs(left - right).max() * (ends.linear is not None)
    guess = np.outer(left, falling) + np.outer(right, rising)
    guess += np.outer(passing, rising * falling) * (not ends.closed)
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
    signs = np.isin(line.model.species, line.model.nonnegative) & (
        fields.min(axis=1) < -1e-3 * abs(fields).max(axis=1)
    )
    changes = (
        abs(fields[:, 0] - fields[:, -1]).max() > 0.05 * abs(ends.states[0] - ends.states[1]).max()
    )
    return (
        changes
        and not signs.any()
        and 0.95 * low + 0.05 * high < line.middle(x) < 0.05 * low + 0.95 * high
    )


def speed_scale(line: Line, x: np.ndarray) -> float:
    """The front's width times its rate of reaction: a speed that does not vanish with its own."""
    width = (line.places[1] - line.places[0]) / line.steps(x).max()
    return max(
        abs(line.speed(x)),
        min(width * Linearised(line.problem, x).rates[0], 1e3 * abs(line.speed(x)) + 1),
    )


def _limit(line: Line, x: np.ndarray, ends: Ends) -> tuple[Line, np.ndarray, float, float]:
    """As `Line.refined`. A front that is barely pushed feels the line's end from afar."""
    scale, lines = speed_scale(line, x), [(line, x)]
    if ends.linear is not None and abs(line.speed(x) - ends.linear) < 0.04 * scale:
        lines += line.lengthened(x)
    last = lines[-1][0].refined(lines[-1][1], scale)
    if ends.judged(*last[2:])[0] == PULLED or len(lines) == 1:
        return last
    return *last[:3], last[3] + abs(lines[-2][0].refined(lines[-2][1], scale)[2] - last[2])


def _arrives(line: Line, x: np.ndarray, ends: Ends) -> bool:
    """Whether the free end has the state that was asked for."""
    states, free = ends.states, 1 - ends.held
    sizes = np.maximum(abs(states).max(axis=0), 1e-3 * abs(states).max())
    return bool((abs(line.problem.fields(x)[:, -free] - states[free]) <= 1e-3 * sizes).all())


def _doubts(line: Line, x: np.ndarray, ends: Ends, kind: str) -> list[Note]:
    notes, free = [], 1 - ends.held
    reached = line.problem.fields(x)[:, -free]
    if not _arrives(line, x, ends):
        facts = {
            "side": SIDES[free],
            "state": show(dict(zip(line.model.species, reached.tolist(), strict=True)), 6),
        }
        notes.append(
            Note(
                "On the {side} this front reaches {state}, which is not the state that was given.",
                facts,
            )
        )
    elif (steps := line.steps(x).max(axis=0))[
        [0, -1]
    ].max() > 1e-5 * steps.max() and kind != PULLED:
        notes.append(
            Note("The front's tails decay slowly, and the line's ends may change its speed.")
        )
    if kind == BISTABLE and not len(line.problem.masses):
        spectrum = spectrum_of(line.problem, x, Goal(2, 4, 0.05, 1e-6))
        if (rate := spectrum.growth[0]) > 1e-4 * Linearised(line.problem, x).rates[0]:
            notes.append(
                Note(
                    "This front is unstable, at the rate {rate:.3g}. Simulate to see what forms.",
                    {"rate": rate},
                )
            )
    return notes


def _found(model: Model, ends: Ends, tried: list[Attempt]) -> tuple[Found, list[Note]] | None:
    """A profile far slower than small perturbations is not that of the invasion."""
    if not (rough := _search(model, ends, tried)):
        return None
    line, x, own, error = _limit(*rough, ends)
    kind, speed = ends.judged(own, error)
    if kind == PULLED and abs(own - speed) > 0.1 * speed_scale(line, x):
        return None
    found = Found(kind, speed, 0.0 if kind == PULLED else error, ends, (line, x))
    return found, _doubts(*rough, ends, kind) + [Note(_WAKE)] * ends.both


def search(model: Model, states: np.ndarray) -> tuple[Found, list[Note]]:
    ends, tried = Ends.of(model, states), list[Attempt]()
    with collecting(), unheard():
        result = _found(model, ends, tried)
        absent = ~states.any(axis=0)
        solution = result[0].solution if result else None
        if (
            ends.linear is not None
            and absent.any()
            and not (solution and _arrives(*solution, ends))
        ):
            with contextlib.suppress(Error):
                closed = Ends.of(model, states, closed=True)
                if closed.linear != ends.linear and (other := _found(model, closed, tried)):
                    facts = {
                        "names": " or ".join(np.compress(absent, model.species)),
                        "speed": ends.linear,
                    }
                    return other[0], [*other[1], Note(_OUTSIDER, facts)]
    if result:
        return result
    if ends.linear is None:
        raise Error(
            f"No front was found: {'; '.join(map(str, tried))}. The states may be joined through "
            "a third one, or by a front that changes in time. Simulate a step to see."
        )
    return Found(PULLED, ends.linear, 0.0, ends, None), [Note(_LOWER_BOUND)] + [
        Note(_WAKE)
    ] * ends.both

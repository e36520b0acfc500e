"""The search for limit cycles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.integrate import trapezoid

from ...analysis.equilibria import Equilibrium, listed, read_state, searched
from ...display import show
from ...formulas.parser import positive
from ...model.model import Model, as_model
from ...numerics.eigenvalues import eigenvectors
from ..orbits import FAR, Fate, Flow, Orbit, scales
from ..points import Point
from .cycle_branches import cycles_from_hopf
from .results import Cycle, Cycles, collocation_near, cycle_of, loop_through
from .returns import Ray

_MOST_STEPS = 20_000  # of an orbit that is followed to its attractor


def _integrated(flow: Flow, times: np.ndarray, states: np.ndarray) -> Cycle | None:
    """A planar cycle from one turn of an orbit, if that closes. Liouville gives the multiplier."""
    size = np.ptp(states, axis=0)
    if len(size) != 2 or not size.all():
        return None
    # The last point may be off along the orbit, in a fast jump, by the error of the period.
    chord, gap = (states[1] - states[0]) / size, (states[-1] - states[0]) / size
    across = abs(chord[0] * gap[1] - chord[1] * gap[0]) / np.hypot(*chord)
    if not (across < 1e-5 and abs(gap).max() < 1e-2):
        return None
    order, model = np.argsort(times), flow.model
    times, states = times[order] - times.min(), states[order]
    traces = np.einsum("nii->n", model.kinetics.jacobian(states, model.parameters))
    exponent = trapezoid(traces, times)
    if not abs(exponent) > 1e-2 * trapezoid(abs(traces), times):  # too rough to tell its sign
        return None
    multipliers = np.array([1, np.exp(np.clip(exponent, -700, 700))], complex)
    return Cycle(model, float(times[-1]), multipliers, times, np.vstack([states[:-1], states[:1]]))


def _refined(flow: Flow, start: np.ndarray, period: float, notes: list[str]) -> Cycle | None:
    """The cycle near one turn of an orbit. If there is trouble, it is added to `notes`."""
    far = FAR * max(1, abs(start / flow.scale).max() / 100)
    steps = [(0.0, start), *((s.t, s.y.copy()) for s in flow.steps(start, period, far=far))]
    times, states = (np.array(column) for column in zip(*steps, strict=True))
    if len(times) >= 5:
        # A cycle that dwarfs its equilibrium is measured against itself.
        sized = Flow(flow.model, np.maximum(flow.scale, np.ptp(states, axis=0) / 10))
        problem = collocation_near(sized, None, states)
        if loop := problem.solve(loop_through(problem, times, states, 0.0)):
            return cycle_of(problem, loop, flow.model)
        if times[-1] == period and (cycle := _integrated(flow, times, states)):
            notes.append(
                f"The cycle of period {cycle.period:.6g} comes from integration alone, as "
                "collocation did not converge. Its multiplier is approximate."
            )
            return cycle
    notes.append(
        f"The orbit through ({show(start, 6)}) could not be refined to a cycle with a period near "
        f"{abs(period):.6g}. There may be one, or the motion may not be periodic."
    )
    return None


def _recurrence(flow: Flow, path: Orbit) -> float | None:
    """The time since the orbit was last close to its end, going the same way."""
    offsets = (path.states - path.states[-1])[len(path.states) // 3 :] / flow.scale
    times = path.times[len(path.states) // 3 :]
    heading = np.array(flow.rates(path.states[-1].tolist())) / flow.scale
    height, width = offsets @ heading, abs(offsets).max()
    before = np.flatnonzero((height[:-2] < 0) & (height[1:-1] >= 0))[::-1]
    if width < 1e-6 or not len(before):
        return None
    share = height[before] / (height[before] - height[before + 1])
    gaps = abs(offsets[before] + share[:, None] * (offsets[before + 1] - offsets[before])).max(
        axis=1
    )
    best = (gaps <= max(2 * gaps.min(), 1e-3 * width)).argmax()
    return float(times[-1] - times[before[best]] - share[best] * np.diff(times)[before[best]])


def _from_guess(
    flow: Flow, start: np.ndarray, notes: list[str], directions: Sequence[int] = (1, -1)
) -> Cycle | None:
    """The cycle that the orbit from `start` approaches. Trouble is added to `notes`."""
    for direction in directions:
        sized, path = flow, flow.follow(start, direction, most=_MOST_STEPS)
        for _ in range(2):  # an equilibrium close to zero says nothing of the size of a cycle
            if path.fate is Fate.ESCAPES and direction > 0:
                sized = Flow(flow.model, np.maximum(sized.scale, abs(path.states).max(axis=0)))
                path = sized.follow(path.states[-1], most=_MOST_STEPS)
        if path.fate is not Fate.GOES_ON:
            continue
        if lap := _recurrence(sized, path):
            return _refined(sized, path.states[-1], lap, notes)
        if np.ptp(path.states[_MOST_STEPS // 2 :] / sized.scale, axis=0).max() > 1e-6:
            notes.append(
                f"The orbit from ({show(start, 6)}) neither settled nor came round within "
                f"{_MOST_STEPS:,} steps, and was given up."
            )
    return None


def _departure(flow: Flow, item: Equilibrium) -> np.ndarray | None:
    """A state close to an unstable equilibrium, on the way out."""
    if item.jacobian is None or item.eigenvalues[0].real <= 0:
        return None
    push = (v := eigenvectors(item.jacobian, item.eigenvalues[0])[1]).real + v.imag
    start = item.vector + 0.01 * push / abs(push / flow.scale).max()
    return abs(start) if flow.model.nonnegative else start


def _around(
    flow: Flow, item: Equilibrium, equilibria: Sequence[Equilibrium], notes: list[str]
) -> list[Cycle | None]:
    """The cycles that enclose an equilibrium in the plane."""
    ray = Ray(flow, item.vector, equilibria)
    laps, closed = ray.closed_orbits()
    found = [_refined(flow, *lap, notes) for lap in laps]
    notes += [f"Around {show(item.state, 6)}, {gap}." for gap in ray.gaps]
    if closed:
        notes.append(f"The orbits around {show(item.state, 6)} are all closed.")
    elif not any(found) and (start := _departure(flow, item)) is not None:
        # What leaves a repeller and stays bounded must end somewhere, whatever the ray showed.
        found.append(_from_guess(flow, start, notes, [1]))
    return found


def _distinct(cycles: Iterable[Cycle | None], scale: np.ndarray) -> list[Cycle]:
    kept: list[Cycle] = []
    for cycle in sorted(filter(None, cycles), key=lambda c: np.ptp(c.states / scale, axis=0).max()):
        centre, size = cycle.states.max(axis=0), np.maximum(scale, np.ptp(cycle.states, axis=0))
        twins = (
            abs(c.period / cycle.period - 1) < 1e-6
            and abs((c.states.max(axis=0) - centre) / size).max() < 1e-3
            for c in kept
        )
        kept += [] if any(twins) else [cycle]
    return kept


def search_cycles(flow: Flow, equilibria: Sequence[Equilibrium]) -> Cycles:
    model, found, notes = flow.model, list[Cycle | None](), list[str]()
    if len(model.species) == 2:
        # A cycle encloses an equilibrium of index 1, and cannot cross an invariant axis.
        for item in equilibria:
            if item.kind != "saddle" and not (flow.multiplicative & (item.vector == 0)).any():
                found += _around(flow, item, equilibria, notes)
    elif len(model.species) > 2:
        notes.append(
            "With no guess, only cycles that attract orbits from an equilibrium are found."
        )
        for item in equilibria:
            if (start := _departure(flow, item)) is not None:
                found.append(_from_guess(flow, start, notes))
    if len(model.species) > 1 and not (equilibria and all(e.isolated for e in equilibria)):
        lack = "those are not all isolated" if equilibria else "none was found"
        notes.append(f"The search for cycles starts from the equilibria, and {lack}.")
    signed = [name in model.nonnegative for name in model.species]
    allowed = (c for c in found if c and (c.states[:, signed] >= 0).all())
    return Cycles(_distinct(allowed, flow.scale), model, list(dict.fromkeys(notes)))


def limit_cycles(
    model: Model | str,
    guess: Mapping[str, float] | Point | None = None,
    period: float | None = None,
) -> Cycles:
    """Find limit cycles of the kinetics, stable and unstable.

    Args:
        model: The model.
        guess: Not needed for two species. A state near a cycle or in its basin; or a Hopf point
            from `continue_equilibria`, whose cycles are then followed to the model's parameters.
        period: With a state as the guess, an estimate of the period. A saddle cycle needs it.
    """
    model = as_model(model)
    equilibria = listed(model, searched(model), False, "")
    flow = Flow(model, scales(model, equilibria))
    if guess is None:
        return search_cycles(flow, equilibria)
    if not isinstance(guess, Mapping):
        return cycles_from_hopf(model, guess)
    lap = None if period is None else positive(period, "period")
    start, notes = read_state(model, guess, "guess"), list[str]()
    cycle = _refined(flow, start, lap, notes) if lap else _from_guess(flow, start, notes)
    if not (cycle or notes):
        notes.append("The orbit through the guess settles or escapes. No other was tried.")
    return Cycles(filter(None, [cycle]), model, notes)

"""Limit cycles: their periods, orbits and Floquet multipliers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..analysis.equilibria import Equilibrium, listed, read_state, searched
from ..analysis.forms import eigenvectors
from ..display import Block, Printable, Table, show
from ..model.model import Model, as_model
from ..model.parser import positive
from ..storage.record import Record, describe
from .collocation import Collocation, Loop, node_phases
from .orbits import Flow, Orbit, scales
from .returns import Ray

if TYPE_CHECKING:
    import xarray as xr

    from .points import Point


@dataclass(frozen=True, repr=False, eq=False)
class Cycle(Printable):
    """A periodic orbit.

    Attributes:
        multipliers: The Floquet multipliers: the trivial 1, then the others by falling modulus.
        times, states: One period, with the states shaped (times, species). The points crowd where
            the orbit is fast, and the last one repeats the first.
    """

    model: Model
    period: float
    multipliers: np.ndarray
    times: np.ndarray
    states: np.ndarray

    @property
    def stable(self) -> bool:
        return bool((abs(self.multipliers[1:]) < 1).all())

    @property
    def orbit(self) -> dict[str, np.ndarray]:
        return dict(zip(self.model.species, self.states.T, strict=True))

    def row(self) -> list[Any]:
        ranges = (f"{values.min():.6g} to {values.max():.6g}" for values in self.states.T)
        return [self.period, self.stable, show(self.multipliers[1:], 6), *ranges]

    def blocks(self) -> list[Block]:
        return Cycles([self], self.model).blocks()

    def to_dict(self) -> dict[str, Any]:
        ranges = {name: [values.min(), values.max()] for name, values in self.orbit.items()}
        return {
            "period": self.period,
            "stable": self.stable,
            "multipliers": self.multipliers,
            "range": ranges,
        }

    def to_dataset(self) -> xr.Dataset:
        record = Record(
            {**describe(self.model), "kind": "orbit", "period": self.period, "stable": self.stable}
        )
        record.add("time", ("time",), self.times)
        for name, values in self.orbit.items():
            record.add(name, ("time",), values)
        record.add("multiplier", ("index",), self.multipliers)
        return record.to_dataset()


class Cycles(Printable, list[Cycle]):
    """A list of cycles, the smallest first."""

    def __init__(self, items: Iterable[Cycle], model: Model, notes: Sequence[str] = ()) -> None:
        super().__init__(items)
        self.model, self.notes = model, list(notes)

    def blocks(self) -> list[Block]:
        header = ["period", "stable", "other multipliers", *self.model.species]
        table = (
            Table(header, [cycle.row() for cycle in self]) if self else "No limit cycle was found."
        )
        return [table, *self.notes]

    def to_dataset(self) -> xr.Dataset:
        record, phases = Record(describe(self.model)), np.linspace(0, 1, 1001)
        size = len(self.model.species)
        orbits = [CubicSpline(c.times / c.period, c.states)(phases) for c in self]
        record.add("phase", ("phase",), phases)
        record.add("species", ("species",), self.model.species)
        record.add("period", ("cycle",), np.array([c.period for c in self], float))
        record.add("stable", ("cycle",), np.array([c.stable for c in self], bool))
        record.add(
            "multiplier",
            ("cycle", "index"),
            np.array([c.multipliers for c in self], complex).reshape(-1, size),
        )
        record.add(
            "state", ("cycle", "phase", "species"), np.reshape(orbits, (-1, len(phases), size))
        )
        return record.to_dataset()


def cycle_of(problem: Collocation, loop: Loop, model: Model) -> Cycle:
    period, phases = float(np.exp(loop.log_period)), np.append(node_phases(loop.mesh), 1)
    states = problem.decode(np.vstack([loop.nodes, loop.nodes[:1]]))
    return Cycle(model, period, np.append(1, problem.multipliers(loop)), period * phases, states)


def collocation_near(flow: Flow, parameter: str | None, states: np.ndarray) -> Collocation:
    """The problem for cycles that have the signs of `states`."""
    present = (states != 0).any(axis=0) | ~flow.multiplicative
    return Collocation(
        flow.model, parameter, flow.scale, present, flow.multiplicative & (states > 0).all(axis=0)
    )


def loop_through(problem: Collocation, times: np.ndarray, states: np.ndarray, value: float) -> Loop:
    """A first guess from points along one period, with its mesh as dense as they are."""
    order = np.argsort(times)
    phases = (times[order] - times.min()) / np.ptp(times)
    count = int(np.clip(len(times) / 6, 40, 300))
    mesh = np.interp(np.linspace(0, len(times) - 1, count + 1), np.arange(len(times)), phases)
    nodes = CubicSpline(phases, problem.encode(states[order]))(node_phases(mesh))
    return Loop(mesh, nodes, float(np.log(np.ptp(times))), value)


def _refined(flow: Flow, start: np.ndarray, period: float) -> Cycle | None:
    steps = [(0.0, start), *((s.t, s.y.copy()) for s in flow.steps(start, period))]
    times, states = (np.array(column) for column in zip(*steps, strict=True))
    if len(times) < 5:
        return None
    problem = collocation_near(flow, None, states)
    loop = problem.solve(loop_through(problem, times, states, 0.0))
    return cycle_of(problem, loop, flow.model) if loop else None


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


def _from_guess(flow: Flow, start: np.ndarray, period: float | None) -> Cycle | None:
    if period:
        return _refined(flow, start, period)
    for direction in (1, -1):
        path = flow.follow(start, direction, most=20_000)
        if path.fate == "goes on" and (lap := _recurrence(flow, path)):
            return _refined(flow, path.states[-1], lap)
    return None


def _distinct(cycles: Iterable[Cycle | None], scale: np.ndarray) -> list[Cycle]:
    kept: list[Cycle] = []
    for cycle in sorted(filter(None, cycles), key=lambda c: np.ptp(c.states / scale, axis=0).max()):
        centre = cycle.states.max(axis=0)
        twins = (
            abs(c.period / cycle.period - 1) < 1e-6
            and abs((c.states.max(axis=0) - centre) / scale).max() < 1e-3
            for c in kept
        )
        kept += [] if any(twins) else [cycle]
    return kept


def search_cycles(flow: Flow, equilibria: Sequence[Equilibrium]) -> Cycles:
    model, found, notes = flow.model, list[Cycle | None](), []
    if len(model.species) == 2:
        # A cycle encloses an equilibrium of index 1, and cannot cross an invariant axis.
        for item in equilibria:
            if item.kind != "saddle" and not (flow.multiplicative & (item.vector == 0)).any():
                laps, closed = Ray(flow, item.vector, equilibria).closed_orbits()
                found += [_refined(flow, *lap) for lap in laps]
                if closed:
                    notes.append(f"The orbits around {show(item.state, 6)} are all closed.")
    elif len(model.species) > 2:
        notes.append(
            "With no guess, only cycles that attract orbits from an equilibrium are found."
        )
        for item in equilibria:
            if item.jacobian is not None and item.eigenvalues[0].real > 0:
                push = (v := eigenvectors(item.jacobian, item.eigenvalues[0])[1]).real + v.imag
                start = item.vector + 0.01 * push / abs(push / flow.scale).max()
                found.append(_from_guess(flow, abs(start) if model.nonnegative else start, None))
    signed = [name in model.nonnegative for name in model.species]
    allowed = (c for c in found if c and (c.states[:, signed] >= 0).all())
    return Cycles(_distinct(allowed, flow.scale), model, notes)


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
        from .cycle_branches import cycles_from_hopf

        return Cycles(cycles_from_hopf(model, guess), model)
    lap = None if period is None else positive(period, "period")
    return Cycles(filter(None, [_from_guess(flow, read_state(model, guess, "guess"), lap)]), model)

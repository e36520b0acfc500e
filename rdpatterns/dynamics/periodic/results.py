"""Periodic orbits as results, and their conversion to and from the collocation problem."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...display import Block, Printable, Table, show
from ...model.model import Model
from ...storage.record import Record, describe
from ..orbits import Flow
from .collocation import Collocation, Loop, node_phases

if TYPE_CHECKING:
    import xarray as xr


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
    """A list of cycles, the smallest first. `notes` says where the search gave up."""

    def __init__(self, items: Iterable[Cycle], model: Model, notes: Sequence[str] = ()) -> None:
        super().__init__(items)
        self.model, self.notes = model, list(notes)

    def blocks(self) -> list[Block]:
        header = ["period", "stable", "other multipliers", *self.model.species]
        if not self:
            return ["No limit cycle was found. That is no proof that none exists.", *self.notes]
        return [Table(header, [cycle.row() for cycle in self]), *self.notes]

    def to_dict(self) -> dict[str, Any]:
        return {"cycles": list(self), "notes": self.notes}

    def to_dataset(self) -> xr.Dataset:
        record, phases = Record(describe(self.model)), np.linspace(0, 1, 1001)
        record.attrs["notes"] = "\n".join(self.notes)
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

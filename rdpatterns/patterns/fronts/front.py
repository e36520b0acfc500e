"""The front between two uniform states: its speed, its kind and its profile."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.equilibria import Equilibrium, equilibrium_at, read_state
from ...display import Block, Drawable, show
from ...errors import Error, no_more_keywords
from ...model.model import Model, as_model
from ...notes import collecting, tell
from ...storage.record import Record, describe
from ..steady.setting import steady_model, steady_work
from .ends import PUSHED, SIDES, Ends
from .following import FrontBranch, follow
from .line import Line
from .search import Found, search

if TYPE_CHECKING:
    import xarray as xr

_NONLOCAL = {"a kernel", "a mean or an integral"}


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
        found = Found(self.kind, self.speed, self.error, self.ends, self.solution)
        return follow(self.model, found, parameter, span)

    def blocks(self) -> list[Block]:
        head = (
            f"A {self.kind} front from {show(self.left, 6)} on the left to "
            f"{show(self.right, 6)} on the right."
        )
        way = (
            "It stands still"
            if abs(self.speed) <= self.error
            else f"The {SIDES[self.speed < 0]} state advances"
        )
        speed = (
            f"{way}: the speed is {self.speed:.7g}"
            + f" ± {self.error:.0e}" * bool(self.error)
            + "."
        )
        if self.kind == PUSHED and self.linear_speed is not None:
            speed += f" Small perturbations spread at {self.linear_speed:.7g}."
        return [head, speed, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        keys = ("kind", "speed", "error", "linear_speed", "left", "right", "notes")
        return {key: getattr(self, key) for key in keys}

    def to_dataset(self) -> xr.Dataset:
        own = {
            **self.to_dict(),
            "kind": "front",
            "front": self.kind,
            "notes": "\n".join(self.notes),
        }
        record = Record({**describe(self.model), **own})
        if self.solution:
            line, x = self.solution
            with steady_work():
                record.add("x", ("x",), line.places - line.middle(x))
                for name, field in zip(self.model.species, line.problem.fields(x), strict=True):
                    record.add(name, ("x",), field)
        return record.to_dataset()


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
        for feature in _NONLOCAL.intersection(
            model.transport.general.features if model.transport.general else ()
        ):
            raise Error(f"front cannot treat {feature}. Simulate a step, and measure how it moves.")
        model = model.in_space(1) if model.equations else model
        for side, given in zip(SIDES, (left, right), strict=True):
            read_state(model, given, side)
        states = np.array([equilibrium_at(model, given).vector for given in (left, right)])
        if np.allclose(states[0], states[1], rtol=1e-6, atol=0):
            raise Error("left and right are the same state. A front joins two different ones.")
        found, doubts = search(model, states)
        for note in doubts:
            tell(note)
    return Front(model, *found, tuple(map(str, notes)))

"""The structure of a model without its parameter values."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formulas.derivative import STEPS, gradients, magnitude
from ..formulas.expression import Expr, evaluate, guard_roots, walk

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Kinetics:
    """The reaction terms f(u; p) as trees over species and parameters.

    It is hashable and holds no parameter value, so it keys compiled code. In the methods, a state
    has shape (..., species), and the values of parameters broadcast against its leading axes.
    """

    species: tuple[str, ...]
    reactions: tuple[Expr, ...]
    nonnegative: tuple[str, ...] = ()

    @functools.cached_property
    def guarded(self) -> tuple[Expr, ...]:
        """The reactions, safe against round-off below zero in non-negative species."""
        return tuple(guard_roots(reaction, self.nonnegative) for reaction in self.reactions)

    @functools.cached_property
    def jacobian_entries(self) -> tuple[Expr, ...]:
        """The entries of the Jacobian, row by row."""
        return gradients(self.reactions, self.species)

    @functools.cached_property
    def magnitudes(self) -> tuple[Expr, ...]:
        """The size of the terms of each reaction, against which its round-off is judged."""
        return tuple(map(magnitude, self.guarded))

    @functools.cached_property
    def jacobian_magnitudes(self) -> tuple[Expr, ...]:
        return tuple(map(magnitude, self.jacobian_entries))

    @functools.cached_property
    def jumps(self) -> bool:
        """Whether a reaction is discontinuous in some species."""
        steps = (node for node in walk(self.reactions) if node.op in (*STEPS, "mod"))
        return any(not node.names.isdisjoint(self.species) for node in steps)

    def bind(self, state: Any, values: Values) -> dict[str, Any]:
        state = np.asarray(state)
        return {**values, **{name: state[..., i] for i, name in enumerate(self.species)}}

    def at(self, expressions: Sequence[Expr], state: Any, values: Values) -> np.ndarray:
        """Any expressions at a state, stacked along a last axis."""
        results = evaluate(expressions, self.bind(state, values))
        shapes = {getattr(value, "shape", ()) for value in values.values()}
        shape = np.broadcast_shapes(np.shape(state)[:-1], *shapes)
        stacked = np.empty((*shape, len(results)))
        for i, result in enumerate(results):
            stacked[..., i] = result
        return stacked

    def rates(self, state: Any, values: Values) -> np.ndarray:
        return self.at(self.guarded, state, values)

    def jacobian(self, state: Any, values: Values) -> np.ndarray:
        """J[..., i, j] = ∂f_i/∂u_j."""
        return self.square(self.at(self.jacobian_entries, state, values))

    def square(self, entries: np.ndarray) -> np.ndarray:
        count = len(self.species)
        return entries.reshape(*entries.shape[:-1], count, count)

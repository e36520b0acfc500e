"""Evaluate trees with operators. What is left to a subclass is how to take a derivative."""

from __future__ import annotations

from typing import Any

from ...formulas.expression import Expr, apply, guard_roots
from ...formulas.pde.operators import OPERATORS, VOLUME, pointwise
from ...space.transform import Array
from ..system import Fields


class Calculus:
    """For one set of fields at one time, in the system's order of cells. Each node is done once."""

    def __init__(self, system: Any, fields: Fields, t: Array) -> None:
        self.system, self.fields, self.t = system, tuple(fields), t
        self.scheme, self.species = system.scheme, system.kinetics.species
        self._cells: dict[Expr, Array] = {}

    def guarded(self, tree: Expr) -> Expr:
        return guard_roots(tree, self.system.kinetics.nonnegative)

    def cells(self, node: Expr) -> Array:
        if node not in self._cells:
            if pointwise(node):
                (value,) = self.system.pointwise([self.guarded(node)], self.fields, self.t)
            elif node.op in OPERATORS:
                value = getattr(self, f"_{node.op}")(node)
            else:
                value = apply(node, list(map(self.cells, node.args)), {}, self.system.xp)
            self._cells[node] = value.astype(self.system.dtype)
        return self._cells[node]

    def number(self, tree: Expr) -> Array:
        """A tree that is the same everywhere."""
        return self.system.constants([tree], self.t)[0]

    def coefficient(self, tree: Expr) -> Array:
        """One of a linearised equation. It is zero where it is undefined."""
        values = self.cells(tree)
        return self.system.xp.where(self.system.xp.isfinite(values), values, 0)

    def average(self, field: Array) -> Array:
        return field.mean()

    def terms(self, row: int, tree: Expr) -> list[Array]:
        """The terms of a species' equation, on the cells."""
        return [self.number(f) * self.cells(core) for f, core in self.scheme.algebra.summands(tree)]

    def _mean(self, node: Expr) -> Array:
        field = self.cells(node.args[0])
        return self.system.xp.broadcast_to(self.average(field), field.shape)

    def _integral(self, node: Expr) -> Array:
        return self._mean(node) * self.number(VOLUME)

    def _delay(self, node: Expr) -> Array:
        name, lag = node.args[0].value, self.number(node.args[1])
        earlier = self.system.arrange(self.system.past.at(self.system, name, self.t - lag))
        if name in self.scheme.positive:  # a polynomial through its past values may dip below zero
            earlier = self.system.xp.maximum(earlier, 0)
        return self.system.xp.where(lag == 0, self.cells(node.args[0]), earlier)

    def multiplier(self, node: Expr, sampled: bool) -> Array:
        """What a convolution multiplies each mode by."""
        index = self.scheme.transport.general.kernels.index(node.args[0])
        return self.system.numbers["kernels"][index][int(sampled)]

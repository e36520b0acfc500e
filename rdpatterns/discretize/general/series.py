"""Operators by cosine, sine and Fourier series. See `splitting.parity` for which a tree has."""

from __future__ import annotations

from typing import Any

from ...formulas.expression import ONE, Expr
from ...space.transform import Array, Basis
from ...space.waves import Waves, mirrored_basis
from ..splitting import parity
from ..system import Fields, State, materialized, total
from .calculus import Calculus

Series = tuple[Waves, Array]


class Spectral(Calculus):
    """The system is a `ModalSystem`. Its `state`, if given, spares transforms of the fields."""

    def __init__(self, system: Any, fields: Fields, t: Array, state: State | None = None) -> None:
        super().__init__(system, fields, t)
        self.kinds = system.basis.kinds[::-1]
        self._series: dict[Expr, Series] = {}
        self._slopes: dict[tuple[Expr, int], Array] = {}
        algebraic = self.scheme.transport.general.algebraic if self.scheme.transport.general else ()
        for name, coefficients in zip(self.species, () if state is None else state, strict=False):
            if name not in algebraic:
                self._series[Expr("name", (), name)] = system.waves, coefficients

    def coefficient(self, tree: Expr) -> Array:
        return super().coefficient(self.scheme.flattened(tree))  # the rest may have no series

    def _waves(self, tree: Expr, direction: int | None = None) -> Waves:
        """The modes that a tree has, or that its derivative along a direction has."""
        odd = parity(tree, self.scheme.algebra, self.species, self.kinds)
        kinds = [
            kind
            if kind == "periodic"
            else "dirichlet"
            if bool(p) != (i == direction)
            else "neumann"
            for i, (kind, p) in enumerate(zip(self.kinds, odd, strict=True))
        ]
        return Waves(Basis(self.system.shape, tuple(kinds[::-1])), self.system.waves.measures)

    def _transformed(self, node: Expr) -> Series:
        waves = self._waves(node)
        if node.op == "partial":
            source, coefficients = self.series(node.args[0])
            return source.derivative(coefficients, node.value)
        if node.op == "convolve":
            mirrored = mirrored_basis(self.scheme.layout)
            even = parity(node.args[1], self.scheme.algebra, self.species, self.kinds)
            if all(p == 0 for p in even):
                return waves, self.multiplier(node, False) * self.series(node.args[1])[1]
            return waves, self.multiplier(node, False) * mirrored.forward(self.cells(node.args[1]))
        if node.op != "flow":
            return waves, materialized(waves.basis.forward(self.cells(node)))
        mobility, inner = node.args
        if mobility is ONE:
            return waves, -waves.squares(node.value) * self.series(inner)[1]
        parts = []
        for direction in waves.directions if node.value is None else [node.value]:
            flux, field = self._waves(node, direction), self._slope(inner, direction)
            coefficients = flux.basis.forward(self.cells(mobility) * field)
            parts.append(flux.derivative(materialized(coefficients), direction)[1])
        return waves, total(parts)

    def series(self, node: Expr) -> Series:
        if node not in self._series:
            self._series[node] = self._transformed(node)
        return self._series[node]

    def _slope(self, tree: Expr, direction: int) -> Array:
        if (tree, direction) not in self._slopes:
            waves, coefficients = self.series(tree)
            waves, coefficients = waves.derivative(coefficients, direction)
            self._slopes[tree, direction] = waves.basis.inverse(materialized(coefficients))
        return self._slopes[tree, direction]

    def _flow(self, node: Expr) -> Array:
        waves, coefficients = self.series(node)
        return waves.basis.inverse(materialized(coefficients))

    _convolve = _flow

    def _partial(self, node: Expr) -> Array:
        return self._slope(node.args[0], node.value)

    def _dot(self, node: Expr) -> Array:
        first, second = node.args
        directions = self.system.waves.directions
        return total(self._slope(first, d) * self._slope(second, d) for d in directions)

    def coefficients(self, tree: Expr, local: Array | None) -> Array:
        """Those of a tree, plus a field if one is given, in the system's own modes."""
        modal, others = [], [] if local is None else [local]
        for factor, core in self.scheme.algebra.summands(tree):
            direct = core.op in ("flow", "partial", "convolve")
            if direct and self._waves(core).basis == self.system.basis:
                modal.append(self.number(factor) * self.series(core)[1])
            else:
                others.append(self.number(factor) * self.cells(core))
        if others or not modal:
            zero = self.system.xp.zeros_like(self.fields[0])
            modal.append(self.system.basis.forward(total(others or [zero])))
        return total(modal)

"""Operators by second-order finite volumes.

Each tree has a value on each wall, which follows from the conditions on its species. A derivative
next to the wall takes the difference to that value. Two things come on top:

- The terms of a species' equation that are a divergence carry its flux. Through a wall that is
  zero-flux, or has a given flux, they let nothing else pass.
- A derivative of fourth or sixth order needs further conditions. Where the species is held, its
  Laplacian is the stated one or else zero; elsewhere each Laplacian has no gradient.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from ...formulas.expression import ONE, ZERO, Expr, apply
from ...formulas.pde.operators import pointwise
from ...space.transform import Array
from ...space.waves import mirrored_basis
from ..system import Fields, materialized, total
from ..terms.walls import AtWall
from .calculus import Calculus
from .fluxes import carries, conductivity, owner

_SHUT = ("neumann", "flux", "robin")  # the walls at which the flux is given


class Differences(Calculus):
    """The system holds its cells in natural order, and has a `geometry`."""

    def __init__(self, system: Any, fields: Fields, t: Array) -> None:
        super().__init__(system, fields, t)
        self.faces, self._outer = system.geometry.faces, dict[tuple[int, Expr], Array]()
        self._slopes: dict[tuple[Expr, int], Array] = {}

    @functools.cached_property
    def walls(self) -> list[AtWall]:
        found = []
        for axis, faces in enumerate(self.faces):
            sides = zip(*(row[axis] for row in self.scheme.walls), strict=True)
            for index, conditions in enumerate(sides):
                if conditions[0].kind != "periodic":
                    wall = faces.walls()[index]
                    found.append(AtWall(self.system, axis, wall, conditions, self.fields, self.t))
        return found

    def _stored(self, tree: Expr) -> Array:
        """Its cells, worked out once for all their neighbours.

        A further row gives them a buffer of their own, since other terms use the same values.
        """
        field = self.cells(tree)
        if tree.op == "name":
            return field
        return materialized(jnp.pad(field, [(0, 1)] + [(0, 0)] * (field.ndim - 1)))[:-1]

    def average(self, field: Array) -> Array:
        weighted = self.system.geometry.weighted
        return weighted(field).sum() / weighted(jnp.ones_like(field)).sum()

    def _inflow(self, at: AtWall, j: int) -> Array:
        """The flux of a species in through a flux wall or a Robin wall."""
        condition, tree = at.conditions[j], conductivity(self.scheme, j, at.axis)
        if condition.kind == "flux":
            return at.value(condition.value) * at.wall.share
        drop = at.value(condition.value) - self.fields[j]
        if tree is None:
            return at.value(condition.rate) * at.wall.share * drop
        return (d := at.value(tree)) * at.robin_share(condition, d) * drop / at.wall.distance

    def _species_on(self, at: AtWall, j: int, own: Array) -> Array:
        condition = at.conditions[j]
        if condition.gradient is not None:
            return own + at.value(condition.gradient) * at.wall.distance
        if condition.kind == "dirichlet":
            return at.value(condition.value)
        if condition.kind in ("flux", "robin") and (d := conductivity(self.scheme, j, at.axis)):
            d = at.value(d)
            return own + self._inflow(at, j) * at.wall.distance / jnp.where(d == 0, jnp.inf, d)
        return own

    def _curvature_on(self, at: AtWall, node: Expr) -> Array:
        """A flow's value on a wall, which is the second condition there."""
        mobility, inner = node.args
        held = [c for s, c in zip(self.species, at.conditions, strict=True) if s in inner.names]
        if not (held and all(condition.kind == "dirichlet" for condition in held)):
            return self.cells(node)
        condition, zero = held[0], jnp.zeros_like(self.fields[0])
        if inner.op != "name" or node.value not in (None, at.axis):
            return zero
        if condition.gradient is not None:
            # The stencil takes the gradient. This is the curvature that then meets the value.
            gap = self.outer(at, inner) - at.value(condition.value)
            return self.outer(at, mobility) * 2 * gap / at.wall.distance**2
        stated = condition.laplacian
        return zero if stated is None else self.outer(at, mobility) * at.value(stated)

    def _slope_on(self, at: AtWall, tree: Expr, axis: int) -> Array:
        own, outer = self.cells(tree), self.outer(at, tree)
        if axis == at.axis:
            return (own - outer) * (at.wall.inward / at.wall.distance)
        return self._slope(tree, axis) if outer is own else self._central(outer, axis)

    def _evaluate_on(self, at: AtWall, node: Expr) -> Array:
        if pointwise(node):
            fields = [
                self._species_on(at, j, u) if name in node.names else u
                for j, (name, u) in enumerate(zip(self.species, self.fields, strict=True))
            ]
            same = all(a is b for a, b in zip(fields, self.fields, strict=True))
            if same and node.names.isdisjoint(at.wall.place):
                return self.cells(node)
            return at.value(self.guarded(node), fields)
        match node.op:
            case "flow":
                return self._curvature_on(at, node)
            case "partial":
                return self._slope_on(at, node.args[0], node.value)
            case "dot":
                rows = (
                    [self._slope_on(at, e, a) for e in node.args] for a in range(len(self.faces))
                )
                return total(first * second for first, second in rows)
            case "delay":
                return self._species_on(
                    at, self.species.index(node.args[0].value), self.cells(node)
                )
            case "mean" | "integral" | "convolve":
                return self.cells(node)
        args = [self.outer(at, arg) for arg in node.args]
        if all(value is self.cells(arg) for value, arg in zip(args, node.args, strict=True)):
            return self.cells(node)
        return apply(node, args, {}, jnp)

    def outer(self, at: AtWall, node: Expr) -> Array:
        """A tree on a wall. If that is its value in the cells, it is that very array."""
        if (id(at), node) not in self._outer:
            self._outer[id(at), node] = self._evaluate_on(at, node)
        return self._outer[id(at), node]

    def _across(self, axis: int, row: int | None) -> Iterator[AtWall]:
        """The walls across an axis, but for those that set the flux of a row's species."""
        for at in self.walls:
            if at.axis == axis and (row is None or at.conditions[row].kind not in _SHUT):
                yield at

    def _drained(self, node: Expr, row: int | None) -> Array | None:
        """The field that a flux must not take below zero, as in a thin film or a swarm."""
        (mobility, inner), general = node.args, self.scheme.transport.general
        if row is None or (name := self.species[row]) not in self.system.kinetics.nonnegative:
            return None
        if inner.value == name or name in (*general.algebraic, *dict(general.velocities)):
            return None
        return self.fields[row] if name in mobility.names else None

    def _flow(self, node: Expr, row: int | None = None, sign: Array = 1) -> Array:
        """With a `row`, it is a flux in that species' equation, with a factor of this sign."""
        (mobility, inner), drained = node.args, self._drained(node, row)
        a, field, parts = self.cells(mobility), self._stored(inner), []
        for axis in range(len(self.faces)) if node.value is None else [node.value]:
            faces = self.faces[axis]
            if drained is None:
                parts.append(faces.diffusion(field, 1.0 if mobility is ONE else faces.mean(a)))
            else:
                flux = faces.limited(-sign * faces.mean(a) * faces.gradient(field), drained)
                parts.append(sign * faces.gain(flux))
            for at in self._across(axis, row):
                if (outer := self.outer(at, inner)) is not self.cells(inner):
                    between = (a + self.outer(at, mobility)) / 2
                    parts.append(at.gain(between * (outer - field) / at.wall.distance))
        return total(parts)

    def _central(self, field: Array, axis: int) -> Array:
        """The mean of the gradients on a cell's two faces. It takes none across a wall."""
        faces = self.faces[axis]
        return field * faces.gain(jnp.ones_like(field)) - faces.gain(faces.mean(field))

    def _slope(self, tree: Expr, axis: int) -> Array:
        if (tree, axis) not in self._slopes:
            field, parts = self.cells(tree), [self._central(self._stored(tree), axis)]
            for at in self._across(axis, None):
                if (outer := self.outer(at, tree)) is not field:
                    parts.append(at.gain((field - outer) * at.wall.inward))
            self._slopes[tree, axis] = total(parts)
        return self._slopes[tree, axis]

    def _partial(self, node: Expr, row: int | None = None) -> Array:
        (tree,), faces = node.args, self.faces[node.value]
        if row is None:
            return self._slope(tree, node.value)
        walls = self._across(node.value, row)
        passing = [at.gain(self.outer(at, tree) * at.wall.inward) for at in walls]
        return -total([faces.gain(faces.mean(self._stored(tree))), *passing])

    def _dot(self, node: Expr) -> Array:
        first, second = node.args
        return total(self._slope(first, a) * self._slope(second, a) for a in range(len(self.faces)))

    def _convolve(self, node: Expr) -> Array:
        basis = mirrored_basis(self.scheme.layout)
        field, multiplier = (
            self.system.geometry.inside(self.cells(node.args[1])),
            self.multiplier(node, True),
        )
        result = basis.unshuffle(basis.inverse(multiplier * basis.forward(basis.shuffle(field))))
        # Round-off from the transform would seed empty space.
        noise = 8 * np.finfo(field.dtype).eps * abs(field).max() * abs(multiplier).max()
        return jnp.where(abs(result) < noise, 0, result)

    def terms(self, row: int, tree: Expr) -> list[Array]:
        """With what enters through the walls, if the row has all of its fluxes here."""
        if not carries(self.scheme, row):
            return super().terms(row, tree) if tree is not ZERO else []
        parts, j = [], owner(self.scheme, row)
        for factor, core in self.scheme.algebra.summands(tree):
            flux = core.op in ("flow", "partial") and not core.names.isdisjoint(self.species)
            number = self.number(factor)
            if flux and core.op == "flow":
                parts.append(number * self._flow(core, j, jnp.sign(number)))
            else:
                parts.append(number * (self._partial(core, j) if flux else self.cells(core)))
        open_walls = (at for at in self.walls if at.conditions[j].kind in ("flux", "robin"))
        return parts + [at.gain(self._inflow(at, j)) for at in open_walls]

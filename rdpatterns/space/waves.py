"""Derivatives in the modes of a box, and the box whose modes are nearest to those of a domain."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .boundary import Condition
from .domain import Layout, Measures
from .transform import Array, Basis, along


def nearest_basis(
    layout: Any, walls: Iterable[Sequence[Sequence[Condition]]]
) -> tuple[Basis, bool]:
    """A basis for some species with these walls, and whether it is their true eigenbasis.

    If it is not, it still serves as a preconditioner.
    """
    kinds, exact = [], not (layout.masked or layout.radial)
    for sides in zip(*walls, strict=True):
        found = {side.kind for pair in sides for side in pair[:2]}
        held = found == {"dirichlet"}
        kinds.append("dirichlet" if held else "periodic" if "periodic" in found else "neumann")
        clamped = any(side.gradient is not None for pair in sides for side in pair)
        exact &= not clamped if held else found.isdisjoint(("dirichlet", "robin"))
    return Basis(layout.shape, tuple(kinds[::-1])), exact


def mirrored_basis(layout: Layout) -> Basis:
    """That of fields which go on beyond each wall as their mirror image."""
    kinds = (kind if kind == "periodic" else "neumann" for kind in layout.basis.kinds)
    return Basis(layout.shape, tuple(kinds))


@dataclass(frozen=True)
class Waves:
    """The modes of a basis on a grid. Directions count from x. With `stencil`, derivatives are
    those of second-order differences."""

    basis: Basis
    measures: Measures
    stencil: bool = False

    @property
    def directions(self) -> range:
        return range(len(self.basis.shape))

    def periodic(self, direction: int) -> bool:
        return self.basis.kinds[-1 - direction] == "periodic"

    def _per_length(self, phases: np.ndarray, direction: int, power: int = 1) -> Array:
        h = self.measures["spacing"][direction]
        return phases.astype(h.dtype) / h**power

    def squares(self, direction: int | None = None) -> Array:
        """k² along a direction, or in all."""
        if direction is None:
            return functools.reduce(operator.add, map(self.squares, self.directions))
        return self._per_length(self.basis.symbols(self.stencil)[-1 - direction], direction, 2)

    def _swapped(self, coefficients: Array, direction: int) -> Array:
        """Each cosine in the place of its sine, and each sine in that of its cosine."""
        if direction:
            return self.basis.mirror(coefficients, -1 - direction)
        return coefficients.__array_namespace__().flip(coefficients, -1 - len(self.basis.shape))

    def _slopes(self, direction: int) -> Array:
        """The K for which a derivative that ends in this basis is K times the swapped modes."""
        n, kind = self.basis.shape[-1 - direction], self.basis.kinds[-1 - direction]
        half_waves = self.basis.modes()[-1 - direction]
        phases = np.pi * half_waves / n * (half_waves < n)
        if kind != "periodic":
            signs: Any = 1 if (kind == "neumann") == bool(direction) else -1
        elif direction:
            signs = along(np.where(np.arange(n) < n / 2, -1, 1), -1 - direction)
        else:
            signs = along(np.array([-1, 1]), -1 - len(self.basis.shape))
        return self._per_length(signs * (np.sin(phases) if self.stencil else phases), direction)

    def derivative(self, coefficients: Array, direction: int) -> tuple[Waves, Array]:
        """Between walls, it turns cosines into sines, so it also gives the modes that it is in."""
        other = {"neumann": "dirichlet", "dirichlet": "neumann", "periodic": "periodic"}
        kinds = list(self.basis.kinds)
        kinds[-1 - direction] = other[kinds[-1 - direction]]
        target = replace(self, basis=Basis(self.basis.shape, tuple(kinds)))
        return target, target._slopes(direction) * self._swapped(coefficients, direction)

    def factor(self, laplacians: int, powers: Sequence[int]) -> Array:
        """What Δ^laplacians Π ∂^powers multiplies each mode by.

        An odd power needs a periodic axis, and holds for the modes made `travelling` along it.
        """
        result = (-self.squares()) ** laplacians if laplacians else 1.0
        for direction, power in zip(self.directions, powers, strict=False):
            if power > 1:
                result = result * (-self.squares(direction)) ** (power // 2)
            if power % 2:
                result = result * (-1j * self._slopes(direction))
        return result

    def travelling(self, coefficients: Array, directions: Iterable[int]) -> Array:
        """Complex coefficients, of waves exp(ikx) along some periodic directions."""
        for direction in directions:
            coefficients = coefficients + 1j * self._swapped(coefficients, direction)
        return coefficients

    def standing(self, coefficients: Array, directions: Iterable[int]) -> Array:
        """The inverse of `travelling`."""
        for direction in directions:
            coefficients = (coefficients - 1j * self._swapped(coefficients, direction)) / 2
        return coefficients.real

"""Second-order finite volumes on cell centres.

An array on faces has the shape of a field, and holds each cell's upper face along one axis.
Everything is built from shifts by one cell, so a grid that is split over devices exchanges halos
only.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .transform import along


def _at_wall(field: Array, axis: int, side: int) -> Array:
    index = lax.broadcasted_iota(jnp.int32, field.shape, axis)
    return index == side * (field.shape[axis] - 1)


def _shifted(field: Array, axis: int, offset: int) -> Array:
    """The next cell along an axis, and zero beyond a wall."""
    # jnp.pad(mode="edge") would copy the field. This form fuses into the kernel that uses it.
    padding = [(-offset, offset, 0) if i == axis else (0, 0, 0) for i in range(field.ndim)]
    return lax.pad(field, jnp.zeros((), field.dtype), padding)


def _neighbour(field: Array, axis: int, offset: int) -> Array:
    """The next cell along an axis. At a wall it is the cell itself, which gives zero flux."""
    return jnp.where(_at_wall(field, axis, int(offset > 0)), field, _shifted(field, axis, offset))


def laplacian(field: Array, weights: Sequence[Array]) -> Array:
    """Σ weight·(u₋ - 2u + u₊) over the array axes, with zero flux. A weight is D/h²."""
    total = jnp.zeros_like(field)
    for axis, weight in enumerate(weights):
        # A cell at a wall has one neighbour. Counting them is faster than selecting.
        index = np.arange(field.shape[axis])
        count = along((index > 0).astype(field.dtype) + (index < index[-1]), axis - field.ndim)
        total += weight * (_shifted(field, axis, -1) + _shifted(field, axis, 1) - count * field)
    return total


@dataclass(frozen=True)
class Faces:
    """The faces across one array axis, h apart. `mask` is true in the habitat's cells."""

    axis: int
    h: Array
    periodic: bool
    mask: Array | None

    def _shift(self, field: Array, offset: int) -> Array:
        if self.periodic:
            return jnp.roll(field, -offset, self.axis)
        return _neighbour(field, self.axis, offset)

    def _open(self, like: Array, offset: int = 1) -> Array:
        """Where a cell's upper face (with offset -1, its lower one) lies inside the habitat."""
        inner = (
            jnp.ones(like.shape, bool)
            if self.periodic
            else ~_at_wall(like, self.axis, int(offset > 0))
        )
        return inner if self.mask is None else inner & self.mask & self._shift(self.mask, offset)

    def gradient(self, field: Array) -> Array:
        return (self._shift(field, 1) - field) * (1 / self.h)

    def mean(self, field: Array) -> Array:
        return (field + self._shift(field, 1)) / 2

    def harmonic_mean(self, field: Array) -> Array:
        """The mean for a diffusivity: it is exact where that jumps at the face."""
        total = field + (other := self._shift(field, 1))
        return 2 * field * other / jnp.where(total == 0, 1, total)

    def upwind(self, field: Array, velocity: Array, nonnegative: bool) -> Array:
        """The value on a face, extrapolated from the cell upstream (Fromm's scheme)."""
        above, below = self._open(field), self._open(field, -1)
        rise = jnp.where(above, self._shift(field, 1) - field, 0)
        rise += jnp.where(below, field - self._shift(field, -1), 0)
        half = rise * jnp.where(above & below, 0.25, 0.5).astype(field.dtype)
        if nonnegative:  # an empty cell has nothing to give
            half = jnp.clip(half, -abs(field), abs(field))
        return jnp.where(velocity > 0, field + half, self._shift(field - half, 1))

    def limited(self, flux: Array, field: Array) -> Array:
        """A flux, scaled down where the cell that it drains is far emptier than its neighbour."""
        donor, mean = jnp.where(flux > 0, field, self._shift(field, 1)), self.mean(field)
        return flux * jnp.clip(2 * donor / jnp.where(mean > 0, mean, 1), 0, 1)

    def on_wall(self, field: Array, side: int) -> Array:
        """The field in the cells next to a wall, and zero in the others."""
        return jnp.where(_at_wall(field, self.axis, side), field, 0)

    def gain(self, flux: Array, inflows: Sequence[Array | None]) -> Array:
        """The rate of change from a flux along the axis, and from the inflow at each wall."""
        flux = jnp.where(self._open(flux), flux, 0)
        total = jnp.where(self._open(flux, -1), self._shift(flux, -1), 0) - flux
        for side, inflow in enumerate(inflows):
            if inflow is not None:
                total += self.on_wall(inflow, side)
        return total * (1 / self.h)

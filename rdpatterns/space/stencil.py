"""Second-order finite volumes on the cells of a box.

An array on faces has the shape of a field, and holds each cell's upper face along one axis.
Everything is built from shifts by one cell, so a grid that is split over devices exchanges halos
only.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from .boundary import AXES
from .domain import Wall
from .transform import Array, along

_INSIDE = 128  # the bit of a cell in the habitat. Bits 2a and 2a + 1 are its faces along axis a


def _shifted(field: Array, axis: int, offset: int, periodic: bool) -> Array:
    """The next cell along an axis, and zero beyond a wall."""
    if periodic:
        return jnp.roll(field, -offset, axis)
    # jnp.pad(mode="edge") would copy the field. This form fuses into the kernel that uses it.
    padding = [(-offset, offset, 0) if i == axis else (0, 0, 0) for i in range(field.ndim)]
    return lax.pad(field, jnp.zeros((), field.dtype), padding)


def faces_of(
    shape: tuple[int, ...], periodic: Sequence[bool], spacing: Array, mask: Array | None
) -> tuple[list[AxisFaces], Array | None]:
    """The faces across each axis, x first, and the mask. On the host they only tell their sizes."""
    bits = None
    if not isinstance(spacing, np.ndarray):
        # One byte a cell says which faces are open. Reading it is faster than testing the index.
        inside = jnp.ones(shape, bool) if mask is None else mask
        bits = inside * np.uint8(_INSIDE)
        for axis, wraps in enumerate(periodic):
            for side, offset in enumerate((-1, 1)):
                joined = inside & _shifted(inside, axis, offset, wraps)
                bits |= joined * np.uint8(1 << 2 * axis + side)
        bits = lax.optimization_barrier(bits)
        mask = None if mask is None else bits >= _INSIDE
    axes = range(len(shape))[::-1]
    faces = [AxisFaces(a, shape, h, periodic[a], bits) for a, h in zip(axes, spacing, strict=True)]
    return faces, mask


@dataclass(frozen=True)
class AxisFaces:
    """The faces across one array axis, h apart. See `domain.Faces`."""

    axis: int
    shape: tuple[int, ...]
    h: Array
    periodic: bool
    bits: Array

    @property
    def coupling(self) -> Array:
        return 2 / self.h**2

    @property
    def fastest(self) -> Array:
        return (2 * math.cos(math.pi / (2 * self.shape[self.axis])) / self.h) ** 2

    def walls(self) -> list[Wall]:
        count, back = self.shape[self.axis], self.axis - len(self.shape)
        return [
            Wall(
                along(np.arange(count) == side * (count - 1), back) / self.h,
                self.h / 2,
                1 - 2 * side,
                {AXES[-1 - back]: side * count * self.h},
            )
            for side in (0, 1)
        ]

    def _open(self, offset: int) -> Array:
        """Where a cell's upper face (with offset -1, its lower one) lies inside the habitat."""
        return self.bits & np.uint8(1 << 2 * self.axis + (offset > 0)) != 0

    def _shift(self, field: Array, offset: int) -> Array:
        return _shifted(field, self.axis, offset, self.periodic)

    def _rise(self, field: Array, offset: int) -> Array:
        """To the next cell, and zero across a face that is closed."""
        return jnp.where(self._open(offset), self._shift(field, offset) - field, 0)

    def gradient(self, field: Array) -> Array:
        return self._rise(field, 1) * (1 / self.h)

    def mean(self, field: Array) -> Array:
        return (field + jnp.where(self._open(1), self._shift(field, 1), field)) / 2

    def harmonic_mean(self, field: Array) -> Array:
        """The mean for a diffusivity: it is exact where that jumps at the face."""
        total = field + (other := self._shift(field, 1))
        return 2 * field * other / jnp.where(total == 0, 1, total)

    def upwind(self, field: Array, velocity: Array, nonnegative: bool) -> Array:
        """The value on a face, extrapolated from the cell upstream (Fromm's scheme)."""
        weight = jnp.where(self._open(1) & self._open(-1), 0.25, 0.5).astype(field.dtype)
        half = (self._rise(field, 1) - self._rise(field, -1)) * weight
        if nonnegative:  # an empty cell has nothing to give
            half = jnp.clip(half, -abs(field), abs(field))
        return jnp.where(velocity > 0, field + half, self._shift(field - half, 1))

    def limited(self, flux: Array, field: Array) -> Array:
        donor, mean = jnp.where(flux > 0, field, self._shift(field, 1)), self.mean(field)
        return flux * jnp.clip(2 * donor / jnp.where(mean > 0, mean, 1), 0, 1)

    def gain(self, flux: Array) -> Array:
        entering = jnp.where(self._open(-1), self._shift(flux, -1), 0)
        return (entering - jnp.where(self._open(1), flux, 0)) * (1 / self.h)

    def diffusion(self, field: Array, diffusivity: Array) -> Array:
        # A sum of differences, so that it is exactly zero where the field is flat.
        above, below = self._rise(field, 1), self._rise(field, -1)
        if not np.ndim(diffusivity):
            return diffusivity / self.h**2 * (above + below)
        return (diffusivity * above + self._shift(diffusivity, -1) * below) * (1 / self.h**2)

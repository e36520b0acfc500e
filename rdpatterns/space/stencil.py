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
from .radial import shell_volumes, sphere_areas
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
    shape: tuple[int, ...],
    periodic: Sequence[bool],
    spacing: Array,
    mask: Array | None,
    origin: Array | None = None,
    shares: Array | None = None,
    radial: int | None = None,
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
    faces = []
    for i, axis in enumerate(range(len(shape))[::-1]):
        low, share = 0 if origin is None else origin[i], None if shares is None else shares[axis]
        across = (axis, shape, spacing[i], periodic[axis], bits, low, share)
        faces.append(RadialFaces(*across, radial) if radial else AxisFaces(*across))
    return faces, mask


@dataclass(frozen=True)
class AxisFaces:
    """The faces across one array axis, h apart from `low` on. See `domain.Faces`.

    With `shares`, from `edges.edge_shares`, the edge of the mask makes two more walls.
    """

    axis: int
    shape: tuple[int, ...]
    h: Array
    periodic: bool
    bits: Array
    low: Array = 0
    shares: Array | None = None

    @property
    def coupling(self) -> Array:
        return 2 / self.h**2

    @property
    def fastest(self) -> Array:
        return (2 * math.cos(math.pi / (2 * self.shape[self.axis])) / self.h) ** 2

    def _positions(self, within: float) -> Array:
        """Along the axis, of the point at this share of each cell's width."""
        steps = (np.arange(self.shape[self.axis]) + within).astype(self.h.dtype)
        return self.low + along(steps, self.axis - len(self.shape)) * self.h

    def _exposure(self, cells: Array, side: int) -> Array:
        """The area of one face over the volume, in the cells that are true."""
        return cells / self.h

    def walls(self) -> list[Wall]:
        """The lower and the upper one of the box, and then those of the mask."""
        count, back = self.shape[self.axis], self.axis - len(self.shape)
        name, walls, edges = AXES[-1 - back], [], []
        for side, offset in enumerate((-1, 1)):
            last = along(np.arange(count) == side * (count - 1), back)
            place = {name: self.low + side * count * self.h}
            walls.append(Wall(self._exposure(last, side), self.h / 2, -offset, place))
            if self.shares is not None:
                closed = (self.bits >= _INSIDE) & ~self._open(offset) & (~last | self.periodic)
                share = self.shares if side else self._shift(self.shares, -1)
                place = {name: self._positions(side)}
                edges.append(Wall(self._exposure(closed, side), self.h / 2, -offset, place, share))
        return walls + edges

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

    conducted = gradient

    def across(self, vector: Sequence[Array]) -> Array:
        return self.mean(vector[-1 - self.axis])

    def sweep(self, velocity: Array) -> Array:
        return abs(velocity) * (self.coupling / 2) ** 0.5

    def drain(self, diffusivity: Array) -> Array:
        return diffusivity * self.coupling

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


@dataclass(frozen=True)
class RadialFaces(AxisFaces):
    """The circles or spheres between the shells of a disc or a ball."""

    dimensions: int = 2

    @property
    def volumes(self) -> Array:
        return shell_volumes(self._positions(0.5), self.h, self.dimensions)

    def _exposure(self, cells: Array, side: int) -> Array:
        return cells * (sphere_areas(self._positions(side), self.dimensions) / self.volumes)

    @property
    def coupling(self) -> Array:
        return (self._exposure(1, 0) + self._exposure(1, 1)) / self.h

    @property
    def fastest(self) -> Array:
        return 2 * self.coupling.max()  # by Gershgorin's theorem

    def gain(self, flux: Array) -> Array:
        entering = jnp.where(self._open(-1), self._shift(flux, -1), 0)
        return self._exposure(entering, 0) - self._exposure(jnp.where(self._open(1), flux, 0), 1)

    def diffusion(self, field: Array, diffusivity: Array) -> Array:
        inner = self._shift(diffusivity, -1) if np.ndim(diffusivity) else diffusivity
        above, below = diffusivity * self._rise(field, 1), inner * self._rise(field, -1)
        return (self._exposure(above, 1) + self._exposure(below, 0)) * (1 / self.h)

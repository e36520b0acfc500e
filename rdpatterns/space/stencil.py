"""Second-order differences on cell centres."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax


def _neighbour(field: Array, axis: int, offset: int) -> Array:
    """The next cell along an axis. At a wall it is the cell itself, which gives zero flux."""
    # jnp.pad(mode="edge") would copy the field. This form fuses into the kernel that uses it.
    padding = [(-offset, offset, 0) if i == axis else (0, 0, 0) for i in range(field.ndim)]
    shifted = lax.pad(field, jnp.zeros((), field.dtype), padding)
    wall = field.shape[axis] - 1 if offset > 0 else 0
    return jnp.where(lax.broadcasted_iota(jnp.int32, field.shape, axis) == wall, field, shifted)


def laplacian(field: Array, weights: Sequence[Array]) -> Array:
    """Σ weight·(u₋ - 2u + u₊) over the array axes, with zero flux. A weight is D/h²."""
    total = jnp.zeros_like(field)
    for axis, weight in enumerate(weights):
        total += weight * (_neighbour(field, axis, -1) + _neighbour(field, axis, 1) - 2 * field)
    return total

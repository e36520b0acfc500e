"""The φ functions of exponential integrators: φ₀ = e^z, φ_{j+1} = (φ_j - 1/j!)/z."""

from __future__ import annotations

import math

import jax.numpy as jnp

from ...space.transform import Array

# Below this |z| the recurrence cancels, and the Taylor series takes over. On either side the
# absolute error of φ₁ to φ₅ is below 32 eps.
_SWITCH = 0.5
_DEGREE = 14


def phis(z: Array, exp_z: Array, count: int) -> list[Array]:
    """φ₁(z) to φ_count(z), for real z."""
    small = abs(z) < _SWITCH
    near, inverse = jnp.where(small, z, 0), 1 / jnp.where(small, 1, z)
    series: dict[int, Array] = {}
    value: Array = 1 / math.factorial(_DEGREE)
    for j in range(_DEGREE - 1, 0, -1):
        series[j] = value = value * near + 1 / math.factorial(j)
    results, value = [], exp_z
    for j in range(count):
        value = (value - 1 / math.factorial(j)) * inverse
        results.append(jnp.where(small, series[j + 1], value))
    return results

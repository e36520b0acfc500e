"""Space-time white noise, in Itô's sense.

Over a time h, a cell of volume V gains g·sqrt(h/V)·ξ, with ξ standard normal and g taken before
the kick. A non-negative species gets a log-normal factor with the same mean and variance instead,
so it stays non-negative and gains no mass on average.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp

from ..formulas.expression import ZERO, guard_roots
from ..space.transform import Array
from .system import State, System


def kicked(system: System, state: State, t: Array, h: Array, count: Array) -> State:
    """The state after kick number `count`. The numbers drawn depend on that and the seed alone."""
    kinetics, numbers, fields = system.kinetics, system.numbers, list(system.cells(state))
    amplitudes = [guard_roots(g, kinetics.nonnegative) for g in system.scheme.transport.noise]
    sizes = system.pointwise(amplitudes, fields, t)
    key = jax.random.wrap_key_data(numbers["key"], impl="threefry2x32")
    key = jax.random.fold_in(jax.random.fold_in(key, count // 2**30), count % 2**30)
    root = jnp.sqrt(h / system.scheme.layout.geometry(numbers).volumes).astype(system.dtype)
    for i, name in enumerate(kinetics.species):
        if amplitudes[i] is ZERO:
            continue
        draw = system.arrange(
            jax.random.normal(jax.random.fold_in(key, i), system.scheme.layout.shape, system.dtype)
        )
        u, deviation = fields[i], sizes[i] * root
        if name in kinetics.nonnegative:
            variance = jnp.log1p(jnp.minimum(abs(deviation) / jnp.where(u > 0, u, 1), 1e15) ** 2)
            width = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)
            new = jnp.where(u > 0, u * jnp.exp(width * draw - variance / 2), u)
        else:
            new = u + deviation * draw
        fields[i] = new if numbers["mask"] is None else jnp.where(numbers["mask"], new, u)
    return system.from_cells(fields)

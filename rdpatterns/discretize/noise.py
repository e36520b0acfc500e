"""Space-time white noise, in Itô's sense or in Stratonovich's.

Over a time h, a cell of volume V gains g·sqrt(h/V)·ξ, with ξ standard normal and g taken before
the kick. A non-negative species gets a log-normal factor with the same mean and variance instead,
so it stays non-negative and gains no mass on average. In Stratonovich's sense, each cell also
drifts at the rate g g'/2V.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp

from ..formulas.derivative import differentiate
from ..formulas.expression import ZERO, guard_roots
from ..space.transform import Array
from .system import State, System


def kicked(system: System, state: State, t: Array, h: Array, count: Array) -> State:
    """The state after kick number `count`. The numbers drawn depend on that and the seed alone."""
    kinetics, numbers, fields = system.kinetics, system.numbers, list(system.cells(state))
    amplitudes = [guard_roots(g, kinetics.nonnegative) for g in system.scheme.transport.noise]
    before = system.solved(tuple(fields), t)
    sizes = system.pointwise(amplitudes, before, t)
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
        if system.scheme.transport.stratonovich:
            (slope,) = system.pointwise([differentiate(amplitudes[i], name)], before, t)
            drift = deviation * slope * root / 2
            drift = jnp.where(jnp.isfinite(drift), drift, 0)
            # To second order, so that noise in proportion to u has the right mean and variance.
            gain = jnp.clip(drift / jnp.where(u == 0, jnp.inf, u), -0.5, 0.5)
            drift, deviation = drift * (1 + gain / 2), deviation * (1 + gain)
            u = jnp.maximum(u + drift, 0) if name in kinetics.nonnegative else u + drift
        if name in kinetics.nonnegative:
            variance = jnp.log1p(jnp.minimum(abs(deviation) / jnp.where(u > 0, u, 1), 1e15) ** 2)
            width = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)
            new = jnp.where(u > 0, u * jnp.exp(width * draw - variance / 2), u)
        else:
            new = u + deviation * draw
        new = fields[i] + system.free(i, new - fields[i]) if system.scheme.pinned else new
        fields[i] = new if numbers["mask"] is None else jnp.where(numbers["mask"], new, fields[i])
    return system.from_cells(fields)

"""Finite volumes on nodes and links. See `domain.Faces`, and `stars` for the arrays on faces.

A gradient is the plain difference along a link, and its conductance holds the length and the
area. Both ends of a link compute the same flux, so mass is kept to round-off.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..domain import Measures, Wall
from ..transform import Array

_ON_WALL = 1e-12  # a node's distance from its wall, as a share of its size


@dataclass(frozen=True)
class LinkFaces:
    """`smooth` is whether the nodes sample a continuous field, as they do not in a network.

    On a directed link, the rates out and in are its weight times 1 + bias and 1 - bias.
    """

    measures: Measures
    smooth: bool
    offsets: tuple[int, ...] = ()

    @property
    def coupling(self) -> Array:
        return self.measures["coupling"]

    @property
    def fastest(self) -> Array:
        return self.measures["fastest"]

    def walls(self) -> list[Wall]:
        rows = zip(self.measures["exposures"], self.measures["normals"], strict=True)
        distance = _ON_WALL / self.fastest**0.5
        return [Wall(exposure, distance, 0.0, {}, normal=normal) for exposure, normal in rows]

    @property
    def _extra(self) -> Array:
        """The node of each further row."""
        return self.measures["owners"][len(self.coupling) :]

    def _own(self, field: Array) -> Array:
        if not len(self._extra):
            return field
        return field.at[self.measures["owners"]].get(mode="promise_in_bounds")

    def _other(self, field: Array, slot: int | slice = slice(None)) -> Array:
        ends = self.measures["neighbours"][slot]
        return field.at[ends].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def _summed(self, rows: Sequence[Array]) -> Array:
        sums, count = functools.reduce(operator.add, rows), len(self.coupling)
        if not len(self._extra):
            return sums
        return sums[:count].at[self._extra].add(sums[count:], indices_are_sorted=True)

    def gradient(self, field: Array) -> Array:
        return self._other(field) - self._own(field)

    def mean(self, field: Array) -> Array:
        return (self._other(field) + self._own(field)) / 2

    def conducted(self, field: Array) -> Array:
        if "bias" not in self.measures:
            return self.gradient(field)
        return self.gradient(field) - 2 * self.measures["bias"] * self.mean(field)

    def harmonic_mean(self, field: Array) -> Array:
        own, other = self._own(field), self._other(field)
        return 2 * (own * other) / jnp.where(own + other == 0, 1, own + other)

    def across(self, vector: Sequence[Array]) -> Array:
        rows = zip(vector, self.measures["points"], strict=True)
        return sum(self.mean(a) * self.gradient(x) for a, x in rows)

    def sweep(self, velocity: Array) -> Array:
        return -self.gain(abs(velocity)) / (2 - ("bias" in self.measures))

    def drain(self, diffusivity: Array) -> Array:
        if not np.ndim(diffusivity):
            return diffusivity * self.coupling * (self.fastest / (2 * self.coupling.max()))
        return -self.gain(self.mean(diffusivity) * (1 + abs(self.measures.get("bias", 0))))

    def upwind(self, field: Array, velocity: Array, nonnegative: bool) -> Array:
        """In a network, the donor's value. On a mesh it is Fromm's scheme, with the second
        difference along the link replaced by that towards all neighbours."""

        def donor(values: Array) -> Array:
            return jnp.where(velocity > 0, self._own(values), self._other(values))

        own = donor(field)
        if not self.smooth:
            return own * (1 + jnp.sign(velocity) * self.measures.get("bias", 0))
        bend = self.diffusion(field, 1.0) / jnp.where(self.coupling > 0, self.coupling, 1)
        half = self.mean(field) - own - donor(lax.optimization_barrier(bend)) / 2
        return own + (jnp.clip(half, -abs(own), abs(own)) if nonnegative else half)

    def limited(self, flux: Array, field: Array) -> Array:
        donor, mean = jnp.where(flux > 0, self._own(field), self._other(field)), self.mean(field)
        return flux * jnp.clip(2 * donor / jnp.where(mean > 0, mean, 1), 0, 1)

    def gain(self, flux: Array) -> Array:
        return -self._summed(list(flux * self.measures["weights"]))

    def _by_shifts(self, field: Array) -> Array:
        # Slices of one padded copy vectorise, and a pad for each shift does not.
        margin, count = self.offsets[-1], len(field)
        wide = lax.optimization_barrier(jnp.pad(field, margin))

        def shifted(array: Array, offset: int) -> Array:
            return array[..., margin + offset : margin + offset + count]

        ends = self.measures["stray_ends"]
        here, there = field.at[ends].get(mode="promise_in_bounds")
        fluxes = self.measures["stray_conductances"] * (there - here)
        gain = jnp.zeros_like(field)
        for i, offset in enumerate(self.offsets):
            for start, end in ((0, offset), (-offset, -offset)):
                band = shifted(self.measures["bands"][i : i + 1], start)[0]
                gain += band * (shifted(wide, end) - field)
        return gain.at[ends[0]].add(fluxes, mode="promise_in_bounds") * self.measures["per_volume"]

    def diffusion(self, field: Array, diffusivity: Array) -> Array:
        if np.ndim(diffusivity) or "bias" in self.measures:
            return self.gain(-diffusivity * self.conducted(field))
        if self.offsets:
            return diffusivity * self._by_shifts(field)
        own, rows = self._own(field), enumerate(self.measures["weights"])
        return diffusivity * self._summed([w * (self._other(field, k) - own) for k, w in rows])

"""The past of the species that have a delay: their fields at the ends of the last steps.

Between two of those, a field is the polynomial through them and the three before. Only values are
used, since the rates of stiff modes are poorly known. Before t = 0 it is the scheme's `history`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...formulas.expression import evaluate
from ...space.transform import Array
from ..scheme import Scheme
from ..system import Fields, materialized, total

NODES = 5
_CLOSEST = 1e-4  # of the last step. A node nearer than that would magnify round-off
_SHARE = 0.3  # the estimate is of degree 3, and the polynomial of degree 4


def _lagrange(times: Array, used: Array, at: Array) -> Array:
    others = used & ~np.eye(len(times), dtype=bool) & used[:, None]
    times = jnp.where(used, times, 0)
    gaps = jnp.where(others, times[:, None] - times, 1)
    return used * jnp.where(others, (at - times) / gaps, 1).prod(axis=1)


class Past(NamedTuple):
    """A ring, in which node n has the slot n % capacity. The next is free, at time infinity."""

    times: Array
    values: Array  # (capacity, delayed species, *cells)
    size: Array  # the number of nodes so far, those that were overwritten included

    @classmethod
    def first(cls, scheme: Scheme, fields: Fields, t: Array = 0.0) -> Past:
        xp, now = fields[0].__array_namespace__(), delayed_fields(scheme, fields)
        values: Array
        if xp is not np:
            values = jnp.zeros((scheme.capacity, *now.shape), now.dtype).at[0].set(now)
        else:
            (values := np.zeros((scheme.capacity, *now.shape), now.dtype))[0] = now
        return cls(xp.where(np.arange(scheme.capacity) == 0, t, np.inf), values, xp.asarray(1))

    def enlarged(self, capacity: int) -> Past:
        """On the host. The nodes are numbered anew."""
        kept = np.argsort(self.times)[: np.isfinite(self.times).sum()]
        times, values = (
            np.full(capacity, np.inf),
            np.zeros((capacity, *self.values.shape[1:]), self.values.dtype),
        )
        times[: len(kept)], values[: len(kept)] = self.times[kept], self.values[kept]
        return Past(times, values, np.asarray(len(kept)))

    @property
    def oldest(self) -> Array:
        return jnp.maximum(self.size - len(self.times) + 1, 0)

    def _nodes(self, first: Array) -> tuple[Array, Array]:
        """The slots of some nodes in a row, and whether each holds its node."""
        nodes = first + np.arange(NODES)
        return nodes % len(self.times), (nodes >= self.oldest) & (nodes < self.size)

    def _combined(
        self, slots: Array, weights: Array, base: Array, index: Any = slice(None)
    ) -> Array:
        """A sum of differences, which is zero to the last bit where nothing has changed."""
        rows = (lax.dynamic_index_in_dim(self.values, slot, keepdims=False) for slot in slots)
        weights = materialized(weights.astype(base.dtype))
        return total(w * (row[index] - base) for w, row in zip(weights, rows, strict=True))

    def at(self, system: Any, name: str, time: Array) -> Array:
        """A species at an earlier time. Shortly beyond the last node, it is extrapolated."""
        index = system.scheme.transport.general.delayed.index(name)
        after = jnp.minimum(self.oldest + (self.times <= time).sum(), self.size - 1)
        slots, used = self._nodes(jnp.maximum(after - NODES + 1, self.oldest))
        base = lax.dynamic_index_in_dim(self.values, slots[0], keepdims=False)[index]
        weights = _lagrange(self.times[slots], used, jnp.maximum(time, 0))
        stored = base + self._combined(slots, weights, base, index)
        known = {**system.numbers["history"], **system.numbers["parameters"]}
        known["t"] = jnp.minimum(time, 0).astype(base.dtype)
        before = evaluate([system.scheme.history[index]], known, jnp)[0]
        # A delay that outgrew the ring, as under a gradient it may, must not pass unseen.
        lost = (self.oldest > 0) & (time < self.times[self.oldest % len(self.times)])
        return materialized(
            jnp.where(time < 0, before, jnp.where(lost, jnp.nan, stored)).astype(base.dtype)
        )

    def _last(self, back: int) -> Array:
        return self.times[jnp.maximum(self.size - 1 - back, 0) % len(self.times)]

    def _is_news(self, t: Array) -> Array:
        return t - self._last(0) > _CLOSEST * (self._last(0) - self._last(1))

    def error(self, now: Array, t: Array, shortest: Array) -> tuple[Array, Array]:
        """That of the past in the step to the fields `now`, and its round-off as a share of them.

        If the step was longer than the `shortest` delay, it has used an extrapolation too.
        """
        slots, used = self._nodes(self.size - NODES)
        times, last = self.times[slots], self._last(0)
        beyond = _lagrange(times, used, t) * jnp.maximum(1 - shortest / (t - last), 0)
        times, middle = jnp.append(times, t), (t + last) / 2
        count = jnp.minimum(used.sum() + 1, NODES)
        high, low = (
            _lagrange(times, np.arange(NODES + 1) > NODES - n, middle) for n in (count, count - 1)
        )
        between = _SHARE * (high - low)[:-1] * (count > 2)
        errors = [self._combined(slots, w * self._is_news(t), now) for w in (between, beyond)]
        noise = 16 * np.finfo(now.dtype).eps * (abs(between).sum() + abs(beyond).sum())
        return errors[0] + jnp.copysign(errors[1], errors[0]), noise

    def pushed(self, now: Array, t: Array, accepted: Array) -> Past:
        capacity, news = len(self.times), accepted & self._is_news(t)
        slot, size = self.size % capacity, self.size + news
        values = lax.dynamic_update_index_in_dim(self.values, jnp.where(news, now, 0), slot, 0)
        return Past(self.times.at[slot].set(t).at[size % capacity].set(jnp.inf), values, size)

    def full(self, t: Array, longest: Array) -> Array:
        """Whether the next node would take the place of one that is still needed."""
        needed = self.times[(self.oldest + NODES) % len(self.times)] > t - longest
        return (self.size >= len(self.times) - 1) & needed


def delayed_fields(scheme: Scheme, fields: Fields) -> Array:
    species, general = scheme.kinetics.species, scheme.transport.general
    assert general is not None
    return (
        fields[0].__array_namespace__().stack([fields[species.index(s)] for s in general.delayed])
    )

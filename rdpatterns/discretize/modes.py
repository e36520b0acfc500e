"""The system in the eigenbasis of its stiff linear part."""

from __future__ import annotations

import functools
import operator

import jax.numpy as jnp

from ..space.transform import Array, along
from .scheme import SPECTRAL, Scheme
from .system import ALL_TIMES, Fields, Numbers, State, System, Window, total


class ModalSystem(System):
    """y' = -D k² y + N(y), for the coefficients y of u - lift, shaped (species, *modes).

    The lift is the straight line between the Dirichlet values, and zero without those.
    """

    def __init__(self, scheme: Scheme, numbers: Numbers, window: Window = ALL_TIMES) -> None:
        self._whole, ndim = scheme.layout.basis, len(scheme.layout.shape)
        self.basis, stencil = self._whole.truncated(scheme.truncation), scheme.method != SPECTRAL
        super().__init__(scheme, numbers, window)
        self.shape = self.basis.shape
        self._decay = [
            self.by_species(self.constants(scheme.transport.own(axis))) * k2
            for axis, k2 in enumerate(
                scheme.layout.eigenvalues(numbers, stencil, scheme.truncation)
            )
        ]
        self.lift = None
        if (axis := self.basis.held_axis) is not None:
            low, high = (
                along(self.constants([row[axis][side].value for row in scheme.walls]), -1 - ndim)
                for side in (0, 1)
            )
            self.lift = self.basis.shuffle(low + (high - low) * self.basis.ramp(axis, self.dtype))

    def arrange(self, array: Array) -> Array:
        return self.basis.shuffle(
            array.reshape((1,) * (len(self.scheme.layout.shape) - array.ndim) + array.shape)
        )

    def by_species(self, values: Array) -> Array:
        """One value per species, shaped to broadcast against a state."""
        return along(values, -2 - len(self.scheme.layout.shape))

    def exponent(self, h: Array) -> tuple[Array, Array]:
        """z = -h D k², and e^z as a product over the axes, which spares an exp per mode."""
        parts = [-h.astype(self.dtype) * part for part in self._decay[::-1]]
        return total(parts), functools.reduce(operator.mul, map(jnp.exp, parts))

    def _stacked(self, state: State) -> Array:
        return (
            self.basis.inverse(state)
            if self.lift is None
            else self.basis.inverse(state) + self.lift
        )

    def cells(self, state: State) -> Fields:
        return tuple(self._stacked(state))

    def from_cells(self, fields: Fields) -> State:
        stack = self.xp.stack(fields)
        return self.basis.forward(stack if self.lift is None else stack - self.lift)

    def nonlinear(self, fields: Fields, t: Array) -> State:
        """N: the coefficients of the reactions."""
        return self.basis.forward(self.xp.stack(self.reactions(fields, t)))

    def diffusion(self, fields: Fields) -> Fields:
        """The diffusion term, for fields in natural order."""
        return self.basis.unshuffle(self.basis.inverse(-total(self._decay) * self.encode(fields)))

    def encode(self, fields: Fields) -> State:
        if self.basis == self._whole:
            return super().encode(fields)
        whole = self._whole.forward(self._whole.shuffle(self.xp.stack(fields)))
        return self._whole.converted(whole, self.basis)

    def decode(self, state: State) -> Fields:
        if self.basis == self._whole:
            return self.basis.unshuffle(self._stacked(state))
        return self._whole.unshuffle(self._whole.inverse(self.basis.converted(state, self._whole)))

    def edge(self, state: State, rtol: Array) -> Array:
        """Per species, the RMS of the upper two thirds of the modes, with the higher counting more.

        A mode counts 1/rtol times at 0.9 of the highest. The highest alone would not do, as the
        harmonics of one wave can step over them.
        """
        shares = (modes / n for modes, n in zip(self.basis.modes(), self.shape, strict=True))
        weights = [self.hoisted((s > 1 / 3) * rtol ** ((0.3 - s) / 0.6)) for s in shares]
        weighted = state * functools.reduce(jnp.maximum, weights)
        return (weighted**2).reshape(len(state), -1).sum(-1) ** 0.5

    def moments(self, state: State) -> tuple[Array, Array]:
        # The mean is left out of the sum, and not subtracted from it: it may be far larger.
        # Summing by rows does that with no copy of the state.
        rows = state.reshape(len(state), -1, state.shape[-1]).astype(float)
        squares = (rows * rows).sum(-1)[:, 1:].sum(-1) + (rows[:, 0, 1:] ** 2).sum(-1)
        if self.lift is None:
            return rows[:, 0, 0], squares**0.5
        return 0 * squares, (squares + rows[:, 0, 0] ** 2) ** 0.5

    def offsets(self) -> Array:
        return 0.0 if self.lift is None else abs(self.lift).reshape(len(self.lift), -1).mean(-1)

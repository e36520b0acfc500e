"""The system in the eigenbasis of its stiff linear part."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from ..formulas.expression import ZERO
from ..formulas.pde.symbols import linearised
from ..space.transform import Array, along
from ..space.waves import Waves
from .general import constraints
from .general.matrices import ModeMatrices
from .general.series import Spectral
from .plain import PlainSystem
from .scheme import SPECTRAL, Scheme
from .system import ALL_TIMES, Fields, Numbers, State, System, Window, materialized, total


class ModalSystem(System):
    """y' = L y + N(y), for the coefficients y of u - lift, shaped (species, *modes).

    L is -D k², or the linear part of the scheme's `split` if it has one.
    The lift is the straight line between the Dirichlet values, and zero without those.
    """

    arranged = True

    def __init__(self, scheme: Scheme, numbers: Numbers, window: Window = ALL_TIMES) -> None:
        self._whole, ndim = scheme.layout.basis, len(scheme.layout.shape)
        self.basis, stencil = self._whole.truncated(scheme.truncation), scheme.method != SPECTRAL
        super().__init__(scheme, numbers, window)
        self.shape = self.basis.shape
        spacing = {"spacing": numbers["spacing"] * scheme.truncation}
        self.waves, self.split = Waves(self.basis, spacing, stencil), scheme.split
        #: Whether L changes in time.
        self.timed = bool(self.split and any("t" in c.names for c in self.split.linear.values()))
        self.plain = None
        if self.split:
            self.local = self.with_reactions(self.split.local)
            self.plain = PlainSystem(scheme, numbers, window) if stencil else None
            self._decay = [] if self.split.coupled else [self.hoisted(-self._diagonal())]
        else:
            squares = enumerate(scheme.layout.eigenvalues(numbers, stencil, scheme.truncation))
            self._decay = [
                self.by_species(self.constants(scheme.transport.own(axis))) * k2
                for axis, k2 in squares
            ]
        self.lift = None
        if (axis := self.basis.held_axis) is not None and not self.split:
            low, high = (
                along(self.constants([row[axis][side].value for row in scheme.walls]), -1 - ndim)
                for side in (0, 1)
            )
            self.lift = self.basis.shuffle(low + (high - low) * self.basis.ramp(axis, self.dtype))

    def _matrices(self, t: Array) -> ModeMatrices:
        assert self.split is not None
        entries = {key: self.constants([tree], t)[0] for key, tree in self.split.linear.items()}
        return ModeMatrices(self.waves, entries, len(self.kinetics.species))

    def _diagonal(self) -> Array:
        matrices, zero = self._matrices(0.0), 0 * self.waves.squares()
        return self.xp.stack([zero + matrices.entry(i, i) for i in range(matrices.count)])

    def linear(self, state: State, t: Array) -> State:
        """L y."""
        if self._decay:
            return -total(self._decay) * state
        return self.xp.stack(self._matrices(t).apply(state))

    def solver(self, c: Array, t: Array) -> Callable[[State], State]:
        """b to the x with (I - cL) x = b."""
        if self._decay:
            return lambda right: right / (1 + c * total(self._decay))
        solve = self._matrices(t).solver(1.0, -c)
        return lambda right: self.xp.stack(solve(right))

    def cleaned(self, state: State) -> State:
        return self.basis.canonical(state) if self.split else state  # else every mode decays

    def inside(self, array: Array) -> Array:
        return array

    def calculus(self, fields: Fields, t: Array, state: State | None = None) -> Spectral:
        return Spectral(self, fields, t, state)

    def solved(self, fields: Fields, t: Array) -> Fields:
        if not self.scheme.algebraic:
            return fields
        if not self.plain:
            return constraints.solved(self, fields, t)
        natural = self.plain.solved(tuple(map(self.basis.unshuffle, fields)), t)
        return tuple(map(self.arrange, natural))

    def fields(self, state: State, t: Array) -> Fields:
        if not self.scheme.algebraic:
            return self.decode(state)
        return tuple(map(self.basis.unshuffle, self.solved(self.cells(state), t)))

    def arrange(self, array: Array) -> Array:
        return self.basis.shuffle(
            array.reshape((1,) * (len(self.scheme.layout.shape) - array.ndim) + array.shape)
        )

    def by_species(self, values: Array) -> Array:
        """One value per species, shaped to broadcast against a state."""
        return along(values, -2 - len(self.scheme.layout.shape))

    def exponent(self, h: Array) -> tuple[Array, Array]:
        """z = h L, and e^z as a product over the axes, which spares an exp per mode."""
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

    def _rest(self, fields: Fields, t: Array, state: State | None, local: Fields) -> State:
        """The coefficients of the general terms beyond L, plus some fields."""
        assert self.split is not None
        if self.plain:
            natural = tuple(map(self.basis.unshuffle, fields))
            rest = map(self.arrange, self.plain.general_terms(self.split.rest, natural, t))
            rows = zip(rest, local, strict=True)
            return self.basis.forward(self.xp.stack([a if b is None else a + b for a, b in rows]))
        calculus = self.calculus(fields, t, state)
        return self.xp.stack(list(map(calculus.coefficients, self.split.rest, local)))

    def nonlinear(self, fields: Fields, t: Array, state: State | None = None) -> State:
        """N, for the fields of a state. The state itself may spare a transform."""
        reactions = self.reactions(fields := self.solved(fields, t), t)
        if not self.split or set(self.split.rest) == {ZERO}:
            return self.basis.forward(self.xp.stack(reactions))
        rows = zip(reactions, self.local.reactions, strict=True)
        return self._rest(fields, t, state, [None if tree is ZERO else f for f, tree in rows])

    def typical_derivatives(
        self, fields: Fields, t: Array, index: np.ndarray
    ) -> dict[tuple[int, int], Array]:
        """What the even derivatives in N add to its Jacobian in each mode, on average."""
        entries: dict[tuple[int, int], Array] = {}
        pick, species = self.picker(index), self.kinetics.species
        for i, tree in enumerate(self.split.rest if self.split else ()):
            for (action, j), slope in linearised(tree, species).items():
                flat, known = self.scheme.flattened(slope), species[j] not in self.scheme.algebraic
                if (
                    action.order
                    and action.differential
                    and action.even
                    and known
                    and flat is not ZERO
                ):
                    (values,) = self.pointwise([flat], tuple(map(pick, fields)), t, pick)
                    mean = materialized(jnp.where(jnp.isfinite(values), values, 0).mean())
                    factor = self.waves.factor(action.laplacians, action.powers)
                    entries[i, j] = entries.get((i, j), 0) + mean * factor
        return entries

    def transport(self, fields: Fields, t: Array) -> Fields:
        """All but the reactions, for fields in natural order that meet the constraints."""
        rates = self.linear(state := self.encode(fields), t)
        if self.split and set(self.split.rest) != {ZERO}:
            rates += self._rest([*map(self.arrange, fields)], t, state, [None] * len(fields))
        return self.basis.unshuffle(self.basis.inverse(rates))

    def encode(self, fields: Fields) -> State:
        if self.basis == self._whole:
            return super().encode(fields)
        whole = self._whole.forward(self._whole.shuffle(self.xp.stack(fields)))
        return self._whole.converted(whole, self.basis)

    def decode(self, state: State) -> Fields:
        if self.basis == self._whole:
            return self.basis.unshuffle(self._stacked(state))
        return self._whole.unshuffle(self._whole.inverse(self.basis.converted(state, self._whole)))

    def edge(self, state: State, rtol: Array, early: Array = False) -> Array:
        """Per species, the RMS of the upper two thirds of the modes, with the higher counting more.

        A mode counts 1/rtol times at 0.9 of the highest. The highest alone would not do, as the
        harmonics of one wave can step over them. `early` in a run with most of its modes, the
        short waves of the start may still be decaying, and only the upper half counts.
        """
        shares = (modes / n for modes, n in zip(self.basis.modes(), self.shape, strict=True))
        lowest = jnp.where(early, 1 / 2, 1 / 3) if self.scheme.truncation < 2 else 1 / 3
        weights = [self.hoisted(rtol ** ((0.3 - s) / 0.6)) * (s > lowest) for s in shares]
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

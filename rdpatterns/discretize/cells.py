"""The system on cell values, which steppers, Newton's method and gradients all use."""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..space.transform import Array
from .general import wave_rates
from .modes import ModalSystem
from .plain import PlainSystem
from .scheme import SPECTRAL, Scheme
from .system import ALL_TIMES, Fields, Numbers, State, Window, materialized, total
from .terms import terms_of

_FEW_CELLS = 2**15  # up to which XLA takes a dot product faster than a sum


class CellSystem(PlainSystem):
    """y' = T(y) + f(y), for the cell values y, where T is the sum of the terms that move species.

    On the host it can evaluate formulas and take means. T needs `on_device`, or traced numbers.
    """

    def __init__(self, scheme: Scheme, numbers: Numbers, window: Window = ALL_TIMES) -> None:
        super().__init__(scheme, numbers, window)
        self.terms = terms_of(scheme.transport)
        #: The stiff linear part in its eigenbasis, if the method is spectral.
        self.modal = ModalSystem(scheme, numbers, window) if scheme.method == SPECTRAL else None
        self.local = self.modal.local if self.modal else self.local
        if self.xp is not np and not self.modal:
            self._operators = [term.operator(self) for term in self.terms]
        #: Each cell's share of the volume, unless all are equal and there are many.
        self._shares = None
        if scheme.masked or np.ndim(self.geometry.volumes) or math.prod(self.shape) <= _FEW_CELLS:
            volumes = self.geometry.weighted(self.xp.ones(self.shape, float))
            self._shares = self.hoisted(volumes / volumes.sum())

    def on_device(self) -> CellSystem:
        """The same with JAX's arrays. Float64 needs `jax.enable_x64`."""
        return CellSystem(self.scheme, jax.tree.map(jnp.asarray, self.numbers), self.window)

    def cells(self, state: State) -> Fields:
        return state

    def from_cells(self, fields: Fields) -> State:
        return tuple(fields)

    def decode(self, state: State) -> Fields:
        return state

    def blank(self) -> Fields:
        """Fields of zeros, to evaluate formulas that hold no species."""
        return [self.xp.zeros(self.scheme.layout.shape, self.dtype)] * len(self.kinetics.species)

    def crossing(self) -> Array:
        return total(jnp.max(faces.coupling / 2) ** 0.5 for faces in self.geometry.faces)

    def transport(self, state: State, t: Array) -> Fields:
        """All but the reactions, for fields that meet the constraints."""
        if self.modal:
            return self.modal.transport(state, t)
        parts = [apply(state, t) for apply in self._operators]
        if general := self.scheme.transport.general:
            parts.append(self.general_terms(general.terms, state, t))
        rows = zip(*parts, strict=True)
        return [
            jnp.broadcast_to(jnp.asarray(total(row), self.dtype), state[0].shape) for row in rows
        ]

    def solved(self, fields: Fields, t: Array) -> Fields:
        if self.modal and self.scheme.algebraic:
            arranged = self.modal.solved([self.modal.arrange(field) for field in fields], t)
            return tuple(map(self.modal.basis.unshuffle, arranged))
        return super().solved(fields, t)

    def fields(self, state: State, t: Array) -> Fields:
        return self.solved(state, t)

    def rates(self, state: State, t: Array) -> State:
        """The right-hand side."""
        state = self.solved(state, t)
        rows = zip(self.transport(state, t), self.reactions(state, t), strict=True)
        return tuple(self.free(i, self.inside(a + b)) for i, (a, b) in enumerate(rows))

    def transport_diagonal(self, state: State, t: Array) -> list[list[Array]]:
        """Each cell's own block of -∂T/∂y."""
        species, parts = range(len(state)), [term.diagonal(self, state, t) for term in self.terms]
        parts += [wave_rates.diagonal(self, state, t)] if self.scheme.transport.general else []
        scale = np.pi**2 / 6 if self.modal else 1
        return [[scale * sum(p.get((i, j), 0) for p in parts) for j in species] for i in species]

    def spectral_radius(self, state: State, t: Array) -> Array:
        """An upper bound on the decay rates, whatever the units of the species."""
        kinetic, moving = self.kinetic_jacobian(state, t), self.transport_diagonal(state, t)

        def largest(rates: Any) -> Array:
            return self.inside(rates).max(initial=0) if np.ndim(rates) else rates

        def entry(i: int, j: int) -> Array:
            reacting = -kinetic[i][i] if i == j else abs(kinetic[i][j])
            return largest(reacting) + 2 * largest(abs(moving[i][j]))

        species = range(len(state))
        bound = materialized([[entry(i, j).astype(float) for j in species] for i in species])
        return _perron_root(bound) * (1.2 if self.scheme.transport.drifts else 1.05)

    def mean(self, field: Array) -> Array:
        """Over the habitat, by volume."""
        return field.mean() if self._shares is None else self.xp.vdot(self._shares, field)

    def moments(self, state: State) -> tuple[Array, Array]:
        fields = [field.astype(float) for field in state]
        means = [self.mean(field) for field in fields]
        squares = [self.mean((u - mean) ** 2) for u, mean in zip(fields, means, strict=True)]
        return self.xp.stack(means), self.xp.stack(squares) ** 0.5

    def projected(self, state: State, error: State) -> tuple[State, State]:
        """Empty the negative cells, and take that mass from the others in proportion.

        The total is kept. The change is added to the error, so step control holds it small.
        """
        if not self.scheme.positive:
            return state, error

        def project(field: Array) -> Array:
            kept = jnp.maximum(field, 0)
            owed, held = (self.geometry.weighted(part).sum() for part in (kept - field, kept))
            return kept - self.inside(kept) * jnp.minimum(owed / jnp.where(held > 0, held, 1), 1)

        rows = zip(self.kinetics.species, state, strict=True)
        new = tuple(project(y) if name in self.scheme.positive else y for name, y in rows)
        changes = zip(error, new, state, strict=True)
        return new, tuple(e + jnp.copysign(a - b, e) for e, a, b in changes)


def _perron_root(bound: list[list[Array]]) -> Array:
    """The largest eigenvalue of a non-negative matrix, or a little more."""
    if len(bound) <= 2:
        a, d = bound[0][0], bound[-1][-1]
        return (a + d) / 2 + jnp.sqrt(
            (a - d) ** 2 / 4 + bound[0][-1] * bound[-1][0] * (len(bound) - 1)
        )

    # Gelfand's formula, by repeated squaring: ρ(B) ≤ ‖B^m‖^(1/m).
    def square(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, logarithm = carry
        norm = jnp.maximum(matrix.sum(1).max(), np.finfo(matrix.dtype).tiny)
        return (matrix / norm) @ (matrix / norm), logarithm + jnp.log(norm) / 2.0**i

    matrix = jnp.array(bound)
    return jnp.exp(jax.lax.fori_loop(0, 9, square, (matrix, 0 * matrix[0, 0]))[1])

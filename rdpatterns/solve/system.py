"""A model on a grid, as the steppers see it.

A `Scheme` is the structure of the problem, and keys the compiled code. A `System` joins it with
the numbers, which are arguments of that code: changing one does not recompile.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..model.expression import Expr, evaluate
from ..model.kinetics import Kinetics
from ..model.model import Model
from ..space.box import Box
from ..space.stencil import laplacian
from ..space.transform import Array, CosineBasis, along

#: The values at the cells, one array per species.
Fields = Sequence[Array]
#: What a stepper advances: one array for a `ModalSystem`, and `Fields` for a `CellSystem`.
State = Any
Numbers = dict[str, Any]


def total(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


@dataclass(frozen=True)
class Scheme:
    kinetics: Kinetics
    shape: tuple[int, ...]
    method: str
    stepper: str
    adaptive: bool
    precision: str


class System:
    """What both representations share: the reactions, cell by cell."""

    def __init__(self, scheme: Scheme, numbers: Numbers) -> None:
        self.scheme, self.numbers = scheme, numbers
        self.kinetics, self.dtype = scheme.kinetics, np.dtype(scheme.precision)
        self.diffusivities = numbers["diffusivities"]

    @classmethod
    def numbers_of(cls, scheme: Scheme, model: Model, box: Box) -> Numbers:
        used = frozenset().union(*(tree.names for tree in scheme.kinetics.reactions))
        real = np.dtype(scheme.precision).type
        return {
            "parameters": {k: real(v) for k, v in model.parameters.items() if k in used},
            "diffusivities": model.diffusivities.astype(real),
        }

    def pointwise(self, expressions: Sequence[Expr], fields: Fields, t: Array) -> Fields:
        """Expressions in the species and parameters, at every cell."""
        xp = fields[0].__array_namespace__()
        values = dict(zip(self.kinetics.species, fields, strict=True))
        results = evaluate(expressions, {**self.numbers["parameters"], **values}, xp)
        return tuple(xp.broadcast_to(xp.asarray(r, self.dtype), fields[0].shape) for r in results)

    def reactions(self, fields: Fields, t: Array) -> Fields:
        return self.pointwise(self.kinetics.guarded, fields, t)

    def slopes(self, fields: Fields, t: Array) -> Array:
        """The kinetic Jacobian, shaped (species, species, cells), with 0 where it has none."""
        entries = jnp.stack(self.pointwise(self.kinetics.slopes, fields, t))
        entries = jnp.where(jnp.isfinite(entries), entries, 0)
        return entries.reshape(len(fields), len(fields), -1)

    def encode(self, fields: Sequence[Array]) -> State:
        """The state for fields in natural order."""
        raise NotImplementedError

    def decode(self, state: State) -> Fields:
        raise NotImplementedError

    def moments(self, state: State) -> tuple[Array, Array]:
        """The mean of each species, and its RMS about that, in float64."""
        raise NotImplementedError


class ModalSystem(System):
    """y' = -D k² y + N(y), for the cosine coefficients y, shaped (species, *modes)."""

    def __init__(self, scheme: Scheme, numbers: Numbers) -> None:
        super().__init__(scheme, numbers)
        self.basis = CosineBasis(scheme.shape)

    @classmethod
    def numbers_of(cls, scheme: Scheme, model: Model, box: Box) -> Numbers:
        stencil = scheme.method == "finite-difference"
        parts = CosineBasis(scheme.shape).squared_wavenumbers(box.spacing[::-1], stencil)
        numbers = super().numbers_of(scheme, model, box)
        return {**numbers, "k2": tuple(part.astype(scheme.precision) for part in parts)}

    def by_species(self, values: Array) -> Array:
        """One value per species, shaped to broadcast against a state."""
        return along(values, -2 - len(self.scheme.shape))

    def exponent(self, h: Array) -> tuple[Array, Array]:
        """z = -h D k², and e^z as a product over the axes, which spares an exp per mode."""
        rate = -h.astype(self.dtype) * self.by_species(self.diffusivities)
        parts = [rate * part for part in self.numbers["k2"]]
        return total(parts), functools.reduce(operator.mul, map(jnp.exp, parts))

    def cells(self, state: State) -> Fields:
        """The fields, in the basis's own order of cells."""
        return tuple(self.basis.inverse(state))

    def forcing(self, fields: Fields, t: Array) -> State:
        """N: the coefficients of the reactions."""
        xp = fields[0].__array_namespace__()
        return self.basis.forward(xp.stack(self.reactions(fields, t)))

    def encode(self, fields: Sequence[Array]) -> State:
        xp = fields[0].__array_namespace__()
        return self.basis.forward(self.basis.shuffle(xp.stack(fields)))

    def decode(self, state: State) -> Fields:
        return self.basis.unshuffle(self.basis.inverse(state))

    def moments(self, state: State) -> tuple[Array, Array]:
        # The mean is left out of the sum, and not subtracted from it: it may be far larger.
        # Summing by rows does that with no copy of the state.
        rows = state.reshape(len(state), -1, state.shape[-1]).astype(float)
        squares = (rows * rows).sum(-1)[:, 1:].sum(-1) + (rows[:, 0, 1:] ** 2).sum(-1)
        return rows[:, 0, 0], squares**0.5


class CellSystem(System):
    """y' = D Δy + f(y), for the cell values y and the Laplacian's stencil."""

    @classmethod
    def numbers_of(cls, scheme: Scheme, model: Model, box: Box) -> Numbers:
        real = np.dtype(scheme.precision).type
        numbers = super().numbers_of(scheme, model, box)
        return {**numbers, "weights": tuple(real(h**-2) for h in box.spacing[::-1])}

    def rates(self, state: State, t: Array) -> State:
        rows = zip(state, self.diffusivities, self.reactions(state, t), strict=True)
        return tuple(laplacian(y, [d * w for w in self.numbers["weights"]]) + f for y, d, f in rows)

    def spectral_radius(self, state: State, t: Array) -> Array:
        """An upper bound on the decay rates, whatever the units of the species."""
        slopes = self.slopes(state, t)
        diagonal = np.eye(len(state), dtype=bool)[..., None]
        bound = jnp.where(diagonal, -slopes, abs(slopes)).max(-1, initial=0).astype(float)
        bound += jnp.diag(4 * total(self.numbers["weights"]) * self.diffusivities)
        # Gelfand's formula, by repeated squaring: ρ(B) ≤ ‖B^m‖^(1/m).
        logarithm = jnp.zeros(())
        for i in range(9):
            norm = jnp.maximum(bound.sum(1).max(), 1e-300)
            logarithm += jnp.log(norm) / 2**i
            bound = (bound / norm) @ (bound / norm)
        return jnp.exp(logarithm)

    def encode(self, fields: Sequence[Array]) -> State:
        return tuple(fields)

    def decode(self, state: State) -> Fields:
        return state

    def moments(self, state: State) -> tuple[Array, Array]:
        xp = state[0].__array_namespace__()
        fields = [field.astype(float) for field in state]
        means = [field.mean() for field in fields]
        squares = [((f - mean) ** 2).mean() for f, mean in zip(fields, means, strict=True)]
        return xp.stack(means), xp.stack(squares) ** 0.5

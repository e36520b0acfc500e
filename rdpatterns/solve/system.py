"""A model on a grid, as the steppers see it.

A `Scheme` is the structure of the problem, and keys the compiled code. A `System` joins it with
the numbers, which are arguments of that code: changing one does not recompile.
"""

from __future__ import annotations

import functools
import math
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
from ..space.transform import Array, CosineBasis

#: One array per species: cosine coefficients for a `ModalSystem`, cell values for a `CellSystem`.
State = tuple[Array, ...]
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
            "diffusivities": tuple(map(real, model.diffusivities)),
        }

    def pointwise(self, expressions: Sequence[Expr], fields: State, t: Array) -> State:
        """Expressions in the species and parameters, at every cell."""
        xp = fields[0].__array_namespace__()
        values = dict(zip(self.kinetics.species, fields, strict=True))
        results = evaluate(expressions, {**self.numbers["parameters"], **values}, xp)
        return tuple(xp.broadcast_to(xp.asarray(r, self.dtype), fields[0].shape) for r in results)

    def reactions(self, fields: State, t: Array) -> State:
        return self.pointwise(self.kinetics.guarded, fields, t)

    def slopes(self, fields: State, t: Array) -> Array:
        """The kinetic Jacobian, shaped (species, species, cells), with 0 where it has none."""
        entries = jnp.stack(self.pointwise(self.kinetics.slopes, fields, t))
        entries = jnp.where(jnp.isfinite(entries), entries, 0)
        return entries.reshape(len(fields), len(fields), -1)

    def encode(self, fields: Sequence[Array]) -> State:
        """The state for fields in natural order."""
        raise NotImplementedError

    def decode(self, state: State) -> State:
        raise NotImplementedError

    def split(self, array: Array, unit: Array) -> tuple[Array, Array]:
        """The mean of one species' array, and the sum of squares of the rest, in `unit`s."""
        raise NotImplementedError


class ModalSystem(System):
    """y' = -D k² y + N(y), for the cosine coefficients y."""

    def __init__(self, scheme: Scheme, numbers: Numbers) -> None:
        super().__init__(scheme, numbers)
        self.basis = CosineBasis(scheme.shape)

    @classmethod
    def numbers_of(cls, scheme: Scheme, model: Model, box: Box) -> Numbers:
        stencil = scheme.method == "finite-difference"
        parts = CosineBasis(scheme.shape).squared_wavenumbers(box.spacing[::-1], stencil)
        numbers = super().numbers_of(scheme, model, box)
        return {**numbers, "k2": tuple(part.astype(scheme.precision) for part in parts)}

    def exponent(self, species: int, h: Array) -> tuple[Array, Array]:
        """z = -h D k², and e^z as a product over the axes, which spares an exp per mode."""
        rate = -h.astype(self.dtype) * self.diffusivities[species]
        parts = [rate * part for part in self.numbers["k2"]]
        return total(parts), functools.reduce(operator.mul, map(jnp.exp, parts))

    def cells(self, state: State) -> State:
        """The fields, in the basis's own order of cells."""
        return tuple(map(self.basis.inverse, state))

    def forcing(self, fields: State, t: Array) -> State:
        """N: the coefficients of the reactions."""
        return tuple(map(self.basis.forward, self.reactions(fields, t)))

    def encode(self, fields: Sequence[Array]) -> State:
        return tuple(self.basis.forward(self.basis.shuffle(field)) for field in fields)

    def decode(self, state: State) -> State:
        return tuple(map(self.basis.unshuffle, self.cells(state)))

    def split(self, array: Array, unit: Array) -> tuple[Array, Array]:
        flat = array.reshape(-1)
        rest = flat[1:] * (1 / unit)
        return flat[0], (rest * rest).sum()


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
        bound += jnp.diag(4 * total(self.numbers["weights"]) * jnp.stack(self.diffusivities))
        # Gelfand's formula, by repeated squaring: ρ(B) ≤ ‖B^m‖^(1/m).
        logarithm = jnp.zeros(())
        for i in range(9):
            norm = jnp.maximum(bound.sum(1).max(), 1e-300)
            logarithm += jnp.log(norm) / 2**i
            bound = (bound / norm) @ (bound / norm)
        return jnp.exp(logarithm)

    def encode(self, fields: Sequence[Array]) -> State:
        return tuple(fields)

    def decode(self, state: State) -> State:
        return state

    def split(self, array: Array, unit: Array) -> tuple[Array, Array]:
        mean = array.mean()
        rest = (array - mean) * (1 / unit)
        return mean, (rest * rest).sum() / math.prod(array.shape)

"""A linear operator with uniform coefficients, as one small matrix for each mode."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp

from ...formulas.expression import Expr
from ...formulas.pde.symbols import Action, linearised
from ...numerics.krylov import block_inverses
from ...space.transform import Array
from ...space.waves import Waves
from ..splitting import representable
from ..system import materialized, total
from .calculus import Calculus

Numbers = Mapping[tuple[Action, int, int], Array]
Rows = Sequence[Array]


class ModeMatrices:
    """`entries` has a number for each action, row and column. The methods take coefficients."""

    def __init__(self, waves: Waves, entries: Numbers, count: int) -> None:
        self.waves, self.count = waves, count
        self.odd = [d for d in waves.directions if any(a.powers[d] % 2 for a, _, _ in entries)]
        self.parts: dict[tuple[int, int], list[Array]] = {}
        for (action, i, j), value in entries.items():
            factor = waves.factor(action.laplacians, action.powers)
            self.parts.setdefault((i, j), []).append(value * factor)

    def entry(self, i: int, j: int) -> Array:
        return total(self.parts.get((i, j), [0.0]))

    def _times(self, matrix: Mapping[tuple[int, int], Array], rows: Rows) -> list[Array]:
        rows = [self.waves.travelling(row, self.odd) for row in rows]
        products = (
            [entry * rows[j] for (k, j), entry in matrix.items() if k == i] or [0 * rows[i]]
            for i in range(self.count)
        )
        return [self.waves.standing(total(terms), self.odd) for terms in products]

    def apply(self, rows: Rows) -> list[Array]:
        return self._times({key: self.entry(*key) for key in self.parts}, rows)

    def solver(self, shift: Array, scale: Array) -> Callable[[Rows], list[Array]]:
        """b to the x with (shift + scale·L) x = b."""
        species, shape = range(self.count), self.waves.squares().shape

        def entry(i: int, j: int) -> Array:
            value = shift * (i == j) + scale * self.entry(i, j)
            return value + jnp.zeros(shape, self.waves.squares().dtype) * (1j if self.odd else 1)

        if all(i == j for i, j in self.parts):
            inverse = {(i, i): 1 / entry(i, i) for i in species}
        else:
            blocks = block_inverses([[entry(i, j) for j in species] for i in species])
            inverse = {(i, j): blocks[i][j] for i in species for j in species}
        inverse = materialized(inverse)
        return lambda rows: self._times(inverse, rows)


def mean_entries(
    calculus: Calculus, trees: Sequence[Expr], columns: Sequence[str], waves: Waves
) -> dict[tuple[Action, int, int], Array]:
    """Some trees linearised in some species, with each coefficient at its mean."""
    entries, kinds = {}, waves.basis.kinds[::-1]
    for i, tree in enumerate(trees):
        for (action, j), coefficient in linearised(tree, tuple(columns)).items():
            if not representable(action, kinds):
                continue
            if calculus.scheme.algebra.uniform(coefficient):
                entries[action, i, j] = calculus.number(coefficient)
                continue
            values = calculus.coefficient(coefficient)
            entries[action, i, j] = calculus.average(values)
    return entries

"""The Jacobian J of a system: its action, its sparse form, and solves with I - cJ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import Error
from ..numerics.krylov import bicgstab, block_inverses
from ..space.transform import Array
from .cells import CellSystem
from .system import Fields, materialized, total


def _times(matrix: Any, vector: Fields) -> Fields:
    return tuple(total(entry * v for entry, v in zip(row, vector, strict=True)) for row in matrix)


@dataclass(frozen=True)
class Jacobian:
    """That of a system on the device, at some fields and a time."""

    system: CellSystem
    fields: Fields
    t: Array

    def action(self) -> Callable[[Fields], Fields]:
        """v to J v. Where a reaction has no derivative, it counts as zero."""
        system = self.system
        kinetic = materialized(system.kinetic_jacobian(self.fields, self.t))
        moved = jax.linearize(lambda y: tuple(system.transport(y, self.t)), tuple(self.fields))[1]

        def apply(vector: Fields) -> Fields:
            rows = zip(_times(kinetic, vector), moved(tuple(vector)), strict=True)
            return tuple(system.inside(a + b) for a, b in rows)

        return apply

    def solver(self, c: Array, tolerance: Array) -> Callable[[Fields], tuple[Fields, Fields]]:
        """b to the x with (I - cJ) x = b, and an estimate of its error.

        It is BiCGSTAB with no matrix, to a relative tolerance. The preconditioner inverts each
        cell's own block, which takes out the stiffness of the kinetics.
        """
        system, species, action = self.system, range(len(self.fields)), self.action()
        kinetic = system.kinetic_jacobian(self.fields, self.t)
        moving = system.transport_diagonal(self.fields, self.t)
        blocks = [
            [(i == j) - c * system.inside(kinetic[i][j] - moving[i][j]) for j in species]
            for i in species
        ]
        inverse = materialized(block_inverses(blocks))
        largest = [abs(field).max() for field in self.fields]

        def matrix(x: Fields) -> Fields:
            rows = zip(x, action(x), strict=True)
            return _times(inverse, materialized([a - c * b for a, b in rows]))

        def solve(right: Fields) -> tuple[Fields, Fields]:
            right = materialized(_times(inverse, right))
            # Each species counts by its own size, whatever its units.
            sizes = [a + abs(b).max() for a, b in zip(largest, right, strict=True)]
            return bicgstab(matrix, right, sizes, tolerance)

        return solve

    def sparse(self) -> Any:
        """J as a SciPy matrix over the species' flattened fields, one after another.

        Cells too far apart to share a neighbour are probed together.
        """
        from scipy import sparse

        if self.system.modal:
            raise Error('The spectral Jacobian is dense. Use method = "finite-difference".')
        layout, count, size = self.system.scheme.layout, len(self.fields), self.fields[0].size
        near = np.vstack([np.arange(size), layout.near(np.arange(size), 1)])
        pattern = sparse.csr_array(
            (np.ones(near.size), (near.ravel(), near[0].tolist() * len(near)))
        )
        pattern = sparse.linalg.matrix_power(pattern, max(t.width for t in self.system.terms))
        clashes, colours = (pattern @ pattern).tolil().rows, np.full(size, -1)
        for cell, others in enumerate(clashes):
            colours[cell] = min(set(range(len(others))) - set(colours[others].tolist()))
        (rows, columns), action = pattern.nonzero(), jax.jit(jax.vmap(self.action()))
        probes = np.arange(colours.max() + 1)[:, None] == colours
        probes = jnp.asarray(probes.reshape(-1, *layout.shape), self.system.dtype)
        blocks = [
            [
                sparse.csr_array(
                    (np.reshape(a, (-1, size))[colours[columns], rows], (rows, columns))
                )
                for a in map(np.asarray, action([probes * (i == j) for i in range(count)]))
            ]
            for j in range(count)
        ]
        return sparse.block_array(list(zip(*blocks, strict=True)), format="csr")

"""The Jacobian J of a system: its action, its sparse form, and solves with I - cJ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..errors import Error
from ..formulas.expression import ZERO
from ..formulas.pde.operators import NONLOCAL
from ..numerics.krylov import block_inverses, linear_solve
from ..space.transform import Array
from ..space.waves import Waves, nearest_basis
from .cells import CellSystem
from .general.matrices import ModeMatrices, mean_entries
from .probes import Probes
from .system import Fields, materialized, total
from .terms import right_sides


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
        if system.scheme.algebraic:
            rates = jax.linearize(lambda y: system.rates(y, self.t), tuple(self.fields))[1]
            return lambda vector: rates(tuple(vector))
        fields = tuple(system.pinned(self.fields, self.t))
        kinetic = materialized(system.kinetic_jacobian(fields, self.t, local=True))
        moved = jax.linearize(lambda y: tuple(system.transport(y, self.t)), fields)[1]

        def apply(vector: Fields) -> Fields:
            rows = zip(_times(kinetic, vector), moved(tuple(vector)), strict=True)
            return tuple(system.free(i, system.inside(a + b)) for i, (a, b) in enumerate(rows))

        return apply

    def _by_cells(self, c: Array) -> Callable[[Fields], Fields]:
        """The inverse of each cell's own block, which takes out the stiffness of the kinetics."""
        system, species = self.system, range(len(self.fields))
        kinetic = system.kinetic_jacobian(self.fields, self.t)
        moving = system.transport_diagonal(self.fields, self.t)
        blocks = [
            [(i == j) - c * system.inside(kinetic[i][j] - moving[i][j]) for j in species]
            for i in species
        ]
        inverse = materialized(block_inverses(blocks))
        return lambda right: _times(inverse, materialized(list(right)))

    def by_modes(self, c: Array) -> Callable[[Fields], Fields]:
        """The inverse for mean coefficients on a plain box, which takes out that of derivatives."""
        system, scheme = self.system, self.system.scheme
        moving = [name for name in scheme.kinetics.species if name not in scheme.algebraic]
        rows = [scheme.kinetics.species.index(name) for name in moving]
        basis = nearest_basis(scheme.layout, (scheme.walls[i] for i in rows))[0]
        waves, sides = (
            Waves(basis, system.numbers, not system.modal),
            right_sides(scheme.kinetics, scheme.transport),
        )
        calculus = system.calculus(system.solved(self.fields, self.t), self.t)
        entries = mean_entries(calculus, [sides[i] for i in rows], moving, waves)
        solve = ModeMatrices(waves, entries, len(rows)).solver(1.0, -c)

        def apply(right: Fields) -> Fields:
            modes = solve([basis.forward(basis.shuffle(system.inside(right[i]))) for i in rows])
            new = {
                i: basis.unshuffle(basis.inverse(materialized(m)))
                for i, m in zip(rows, modes, strict=True)
            }
            return tuple(system.inside(new.get(i, part)) for i, part in enumerate(right))

        return apply

    def _keeps_mass(self, i: int) -> bool:
        scheme, general = self.system.scheme, self.system.scheme.transport.general
        if not general or general.local[i] is not ZERO or general.species[i] in general.algebraic:
            return False
        shut = all(
            side.kind in ("neumann", "periodic") for pair in scheme.walls[i] for side in pair
        )
        cores = (core for _, core in scheme.algebra.summands(general.terms[i]))
        return shut and all(core.op in ("flow", "partial") for core in cores)

    def solver(self, c: Array, tolerance: Array) -> Callable[[Fields], tuple[Fields, Fields]]:
        """b to the x with (I - cJ) x = b, and an estimate of its error.

        It is BiCGSTAB with no matrix, to a relative tolerance.
        """
        system, action = self.system, self.action()
        by_modes = system.scheme.stiff and not system.scheme.layout.nodal
        precondition = (self.by_modes if by_modes else self._by_cells)(c)
        # Each species counts by its own size, whatever its units.
        largest = [jax.lax.stop_gradient(abs(field).max()) for field in self.fields]

        def matrix(x: Fields) -> Fields:
            return [a - c * b for a, b in zip(x, action(x), strict=True)]

        def solve(right: Fields) -> tuple[Fields, Fields]:
            found, error = linear_solve(matrix, precondition, right, tolerance, largest)
            # What is left of the residual must not add to a mass that is conserved.
            rows = enumerate(zip(found, right, strict=True))
            return [
                x + system.inside(0 * x + system.mean(b - x).astype(x.dtype))
                if self._keeps_mass(i)
                else x
                for i, (x, b) in rows
            ], error

        return solve

    def sparse(self) -> Any:
        """J as a SciPy matrix over the species' flattened fields, one after another.

        Cells too far apart to share a neighbour are probed together.
        """
        general = self.system.scheme.transport.general
        if general and (general.algebraic or any(t.ops & NONLOCAL for t in general.terms)):
            raise Error("With a constraint, a mean or a kernel, the Jacobian is dense.")
        if self.system.modal:
            raise Error('The spectral Jacobian is dense. Use method = "finite-difference".')
        probes, action = Probes.of(self.system), jax.jit(self.action())
        return probes.matrix(lambda fields: np.array(action(list(fields))), len(self.fields))

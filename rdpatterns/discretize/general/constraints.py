"""The fields that constraints give, solved for wherever the rates are evaluated.

A linear constraint with uniform coefficients takes one transform and its inverse. Any other takes
Newton's method, with that solve as the preconditioner of BiCGSTAB. Where there is no solution, or
none is found, the fields are NaN.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...formulas.expression import determinant
from ...formulas.pde.symbols import IDENTITY, linearised
from ...numerics.krylov import block_inverses, linear_solve
from ...space.transform import Array, Basis
from ...space.waves import Waves, nearest_basis
from ..scheme import SPECTRAL, Scheme
from ..splitting import representable
from ..system import Fields, materialized, total
from .calculus import Calculus
from .matrices import ModeMatrices, mean_entries

_ITERATIONS, _HALVINGS = 40, 12
Map = Callable[[Fields], Fields]


@dataclass(frozen=True)
class Form:
    """What kind the constraints are. Each tuple has an entry for each of them."""

    rows: tuple[int, ...]
    basis: Basis
    elliptic: bool  # whether an unknown is differentiated
    direct: bool  # whether one solve with the preconditioner gives the solution
    floating: tuple[bool, ...]  # whether only derivatives of the unknown count


@functools.lru_cache(maxsize=64)
def form_of(scheme: Scheme) -> Form:
    general = scheme.transport.general
    assert general is not None
    names = general.algebraic
    rows = tuple(map(general.species.index, names))
    basis, exact = nearest_basis(scheme.layout, (scheme.walls[i] for i in rows))
    exact &= not scheme.layout.nodal
    items = [item for i in rows for item in linearised(general.terms[i], names).items()]
    sides = [[side for pair in scheme.walls[i] for side in pair] for i in rows]
    linear = all(tree.names.isdisjoint(names) for _, tree in items)
    linear &= all(s.value.names.isdisjoint(names) for row in sides for s in row)
    if elliptic := any(action.order for (action, _), _ in items):
        fitting = (representable(a, basis.kinds[::-1]) for (a, _), _ in items)
        direct = exact and all(fitting) and all(scheme.algebra.uniform(c) for _, c in items)
    else:
        direct = all(action == IDENTITY for (action, _), _ in items) and not scheme.pinned
    floating = tuple(
        all(action.order for (action, k), _ in items if k == j)
        and all(side.kind not in ("dirichlet", "robin") for side in sides[j])
        for j in range(len(rows))
    )
    return Form(rows, basis, elliptic, linear and direct, floating)


class _Problem:
    """The constraints, for given values of the other fields."""

    def __init__(self, system: Any, fields: Fields, t: Array) -> None:
        self.system, self.fields, self.t, self.form = system, fields, t, form_of(system.scheme)
        general = system.scheme.transport.general
        self.names, self.trees = general.algebraic, [general.terms[i] for i in self.form.rows]
        self.average = system.calculus(fields, t).average
        self.eps = float(np.finfo(system.dtype).eps)
        self.tolerance = max(1e-11, 30 * self.eps)

    def merged(self, unknowns: Fields) -> Fields:
        new = dict(zip(self.form.rows, unknowns, strict=True))
        return tuple(new.get(i, field) for i, field in enumerate(self.fields))

    def terms(self, unknowns: Fields) -> list[list[Array]]:
        system, rows = self.system, self.form.rows
        calculus = system.calculus(fields := self.merged(unknowns), self.t)
        terms = [calculus.terms(*pair) for pair in zip(rows, self.trees, strict=True)]
        if not system.scheme.pinned:
            return terms
        held = system.pinned(fields, self.t)
        return [
            [*(system.free(i, term) for term in row), fields[i] - held[i]]
            for i, row in zip(rows, terms, strict=True)
        ]

    def residual(self, unknowns: Fields) -> Fields:
        return self.centred([total(terms) for terms in self.terms(unknowns)])

    def centred(self, fields: Fields) -> Fields:
        """A floating field has a mean of zero, and its constraint must have that too."""
        rows = zip(fields, self.form.floating, strict=True)
        return tuple(self.system.inside(f - self.average(f) if free else f) for f, free in rows)

    def _by_cells(self, calculus: Calculus) -> Map:
        count, forms = len(self.names), [linearised(tree, self.names) for tree in self.trees]

        def entry(i: int, j: int) -> Array:
            own = [c for (a, k), c in forms[i].items() if k == j and a == IDENTITY]
            parts = [calculus.cells(c) for c in own]
            for (a, k), c in forms[i].items() if self.form.elliptic else ():
                if k == j and a.laplacians:
                    (faces,) = self.system.geometry.faces
                    parts.append(calculus.coefficient(c) * (-faces.coupling) ** a.laplacians)
            unit = jnp.full_like(self.fields[0], i == j and not self.form.direct)
            if parts and self.system.scheme.pinned:
                return unit + self.system.free(self.form.rows[i], total(parts) - unit)
            return total(parts or [unit])

        inverse = block_inverses([[entry(i, j) for j in range(count)] for i in range(count)])
        return lambda right: [total(map(jnp.multiply, row, right)) for row in inverse]

    def _by_modes(self, calculus: Calculus) -> Map:
        form, system, count = self.form, self.system, len(self.names)
        waves = Waves(form.basis, system.numbers, system.scheme.method != SPECTRAL)
        matrices = ModeMatrices(waves, mean_entries(calculus, self.trees, self.names, waves), count)
        level = waves.squares() == 0
        for i in range(count):
            if form.floating[i] or not form.direct:  # the mean is then treated like a long wave
                own = jnp.broadcast_to(matrices.entry(i, i), level.shape)
                longest = own.ravel()[jnp.where(level, jnp.inf, waves.squares()).argmin()].real
                matrices.parts.setdefault((i, i), []).append(level * longest)
        solve = matrices.solver(0.0, 1.0)
        regular: Array = 1.0
        if form.direct and count <= 4:  # a mode in resonance leaves only round-off of its terms
            whole = determinant(
                [[matrices.entry(i, j) for j in range(count)] for i in range(count)]
            )
            sizes = (total(map(abs, matrices.parts.get((i, i), [0.0]))) for i in range(count))
            singular = abs(whole) <= 1e4 * self.eps * functools.reduce(jnp.multiply, sizes)
            regular = jnp.where(jnp.any(singular), jnp.nan, 1).astype(system.dtype)
        basis, arranged = form.basis, system.arranged

        def apply(right: Fields) -> Fields:
            modes = [basis.forward(f if arranged else basis.shuffle(f)) for f in right]
            fields = [basis.inverse(materialized(regular * row)) for row in solve(modes)]
            return [f if arranged else basis.unshuffle(f) for f in fields]

        return apply

    def preconditioner(self, unknowns: Fields) -> Map:
        calculus = self.system.calculus(self.merged(unknowns), self.t)
        by_modes = self.form.elliptic and not self.system.scheme.layout.nodal
        solve = (self._by_modes if by_modes else self._by_cells)(calculus)
        return lambda right: self.centred(solve(self.centred(right)))

    def _newton(self, residual: Map, guess: Fields) -> Fields:
        def norms(fields: Fields) -> Array:
            return jnp.stack([abs(self.system.inside(field)).max() for field in fields])

        def iterate(carry: Any) -> Any:
            unknowns, _, count = carry
            precondition, (right, action) = (
                self.preconditioner(unknowns),
                jax.linearize(residual, unknowns),
            )
            step, left = linear_solve(action, precondition, right, self.tolerance**0.7)
            sizes = (
                norms(unknowns) + norms(step) + 1e-4 * norms(guess) + np.finfo(right[0].dtype).tiny
            )
            before = (norms(precondition(right)) / sizes).max()

            def moved(share: Array) -> Fields:
                return tuple(c - share * d for c, d in zip(unknowns, step, strict=True))

            def worse(share: Array) -> Array:
                after = (norms(precondition(residual(moved(share)))) / sizes).max()
                return (
                    ~(after <= before) & (share > 0.5**_HALVINGS) & (before > 1e3 * self.tolerance)
                )

            share = lax.while_loop(worse, lambda s: s / 2, jnp.ones((), self.system.dtype))
            change = ((norms(step) + norms(left)) / sizes).max()
            return moved(share), change, count + 1

        # The error after a step of Newton's method is far below that step.
        enough = self.tolerance**0.6
        start = self.centred(guess), jnp.full((), jnp.inf, self.system.dtype), 0
        found, change, _ = lax.while_loop(
            lambda c: (c[1] > enough) & (c[2] < _ITERATIONS), iterate, start
        )
        return tuple(jnp.where(change <= enough, field, jnp.nan) for field in found)

    def solution(self) -> Fields:
        guess = tuple(self.fields[i] for i in self.form.rows)
        if self.form.direct:
            zero = tuple(map(jnp.zeros_like, guess))
            found = tuple(-field for field in self.preconditioner(zero)(self.residual(zero)))
        else:
            found = tuple(lax.stop_gradient(self._newton(self.residual, lax.stop_gradient(guess))))
            precondition = self.preconditioner(found)
            found = lax.custom_root(
                self.residual,
                found,
                lambda _, known: known,
                lambda action, right: linear_solve(action, precondition, right, self.tolerance)[0],
            )
        if any(self.form.floating):
            # Those of the solution have no sum but what the walls let in, which the others tell.
            rows = zip(
                self.terms(tuple(map(jnp.zeros_like, guess))), self.form.floating, strict=True
            )
            for terms in (terms for terms, free in rows if free):
                size = total(self.average(abs(term)) for term in terms)
                solvable = abs(self.average(total(terms))) <= max(1e-6, 1e3 * self.eps) * size
                found = tuple(jnp.where(solvable, field, jnp.nan) for field in found)
        return materialized(found)


def solved(system: Any, fields: Fields, t: Array) -> Fields:
    """The fields, with those of the constraints replaced. Their old values are the first guess."""
    problem = _Problem(system, fields, t)
    rows = zip(problem.solution(), problem.form.rows, strict=True)
    mask = system.numbers["mask"]
    return problem.merged([c if mask is None else jnp.where(mask, c, fields[i]) for c, i in rows])

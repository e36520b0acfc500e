"""The Jacobian of a steady problem, and solves with it.

Solves are by GMRES on the Jacobian's exact action. A small problem is preconditioned with its
dense matrix, and a larger one with the sparse factors of its finite differences. On a fine grid
the inverse for mean coefficients, which takes one transform, is tried first.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ...discretize.scheme import DIFFERENCES
from ...numerics.linear import gmres
from . import kernels
from .problem import Stationary

Map = Callable[[np.ndarray], np.ndarray]
DENSE = 600  # unknowns
_FINE = {
    1: np.inf,
    2: 40_000,
    3: 12_000,
}  # by dimension, the unknowns beyond which factors are dear
_MOST_FACTORED_IN_3D = 40_000
_STALE = 0.02  # how far x may move before its factors are made anew
_KEPT_FACTORS, _ITERATIONS = 6, 120


def _factored(matrix: Any, shift: complex) -> Map:
    """Rows b to the x with (matrix - shift) x = b. They are not finite if that is singular."""
    if isinstance(matrix, np.ndarray):
        with warnings.catch_warnings(action="ignore"):
            dense = linalg.lu_factor(matrix - shift * np.eye(len(matrix)), check_finite=False)
        return lambda rows: linalg.lu_solve(dense, rows.T, check_finite=False).T
    shifted = (matrix - shift * sparse.eye_array(matrix.shape[0])).tocsc()
    try:
        # The pattern is symmetric, and pivots on the diagonal keep the factors half as large.
        factors = splu(shifted, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        return lambda rows: rows * np.nan
    return lambda rows: factors.solve(rows.T).T


class Linearised:
    """The equations at one x. Maps take one y, or several as rows."""

    def __init__(self, problem: Stationary, x: np.ndarray) -> None:
        self.problem, self.x, self.memory = problem, x, problem.memory
        self.arguments = problem.numbers(x[-1]), jax.device_put(problem.raw(x))
        self.dense = problem.size <= DENSE
        self.memory.setdefault("by modes", self._by_modes_first)

    @property
    def _by_modes_first(self) -> bool:
        layout = self.problem.scheme.layout
        return not layout.nodal and self.problem.size > _FINE[len(layout.shape)]

    @functools.cached_property
    def residual(self) -> np.ndarray:
        return self.problem.residual(self.x)

    @functools.cached_property
    def columns(self) -> np.ndarray:
        """The derivatives by the speeds, the sources and the parameter, as rows."""
        problem, x = self.problem, self.x
        by_parameter = np.zeros(problem.size)
        if problem.numbers_at:
            h = 1e-5 * min(problem.unit, max(abs(x[-1]), 1e-3 * problem.unit))
            above, below = (problem.rates(np.append(x[:-1], x[-1] + d)) for d in (h, -h))
            by_parameter = (above - below) / (2 * h)
            if not np.isfinite(by_parameter).all():  # at the edge of the parameter's domain
                inner = above if np.isfinite(above).all() else 2 * problem.rates(x) - below
                by_parameter = (inner - problem.rates(x)) / h
        return np.vstack([problem.slopes(x), problem.masses, by_parameter])

    def _carried(self, changes: np.ndarray) -> Any:
        rows = zip(self.problem.motions, self.problem.speeds(self.x), strict=True)
        return sum(speed * motion.slope(changes, speed) for motion, speed in rows if speed)

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """The dense form."""
        problem = self.problem
        units = problem.changes(np.eye(problem.size))
        images = kernels.actions(problem.scheme)(*self.arguments, units)
        return problem.vector(np.asarray(images) + self._carried(units)).T

    def apply(self, y: np.ndarray) -> np.ndarray:
        if self.dense:
            return y @ self.matrix.T
        if y.ndim > 1:
            return np.reshape([self.apply(row) for row in y], y.shape)
        changes = self.problem.changes(y)
        image = self._action(*self.arguments, changes)
        return self.problem.vector(np.asarray(image) + self._carried(changes))

    @functools.cached_property
    def _action(self) -> Callable[..., Any]:
        return kernels.action(self.problem.scheme)

    @functools.cached_property
    def stencil(self) -> Any:
        """The sparse form of the finite differences."""
        problem, count = self.problem, len(self.problem.free)
        action = kernels.action(replace(problem.scheme, method=DIFFERENCES))
        whole = problem.probes.matrix(lambda v: np.asarray(action(*self.arguments, v)), count)
        for motion, speed in zip(problem.motions, problem.speeds(self.x), strict=True):
            if motion.matrix:
                whole += speed * sparse.block_diag([motion.matrix(np.sign(speed))] * count)
        free = np.flatnonzero(problem.free)
        inner = whole.tocsr()[free][:, free]
        return sparse.diags_array(problem.weights) @ inner @ sparse.diags_array(1 / problem.weights)

    @functools.cached_property
    def stiffness(self) -> np.ndarray:
        """Per species, the rate at which it responds to noise."""
        noise = np.random.default_rng(0).normal(size=self.problem.size)
        return self.problem.by_species(self.apply(noise)) / self.problem.by_species(noise).max()

    @functools.cached_property
    def rates(self) -> tuple[float, float]:
        """That of the slowest species, and a guess at the fastest growth that there can be."""
        problem, system, fields = self.problem, self.problem.system, self.problem.raw(self.x)
        cells = np.flatnonzero(problem.shares > 0)
        cells = np.union1d(
            cells[:: 1 + len(cells) // 500], fields.reshape(len(fields), -1).argmax(1)
        )
        own = type(system)(system.scheme, jax.device_get(self.arguments[0]))
        with np.errstate(all="ignore"):
            blocks = own.sampled_jacobians(tuple(fields), np.float64(0), cells).transpose(2, 0, 1)
        rows = abs(blocks * problem.scales / problem.scales[:, None]).sum(axis=2).mean(axis=0)
        general, shape = problem.scheme.transport.general, problem.scheme.layout.shape
        across = shape[0] ** 0.5 if problem.scheme.layout.nodal else max(shape)
        spreading = self.stiffness.max() / across ** max([2, *(general.orders if general else ())])
        slowest = float(rows[rows > 0].min()) if rows.any() else spreading or 1.0
        growth = max(np.linalg.eigvals(blocks).real.max(), np.einsum("nii->ni", blocks).max())
        return slowest, float(max(growth, slowest, spreading))

    @functools.cached_property
    def round_off(self) -> np.ndarray:
        """Per species, the residual that is as good as zero."""
        size = max(1, self.problem.by_species(self.x).max())
        return 4 * np.finfo(float).eps * size * (self.stiffness + self.rates[1])

    def inverse(self, shift: complex) -> Map:
        """A map near the inverse of J - shift."""
        if self.memory["by modes"]:
            return functools.partial(self._by_modes, max(abs(shift), 1.5 * self.rates[1]))
        known, units = self.memory.setdefault("factors", {}), self.problem.units(self.x)
        x, solve = known.pop(shift, (np.inf, None))
        if not np.linalg.norm((x - self.x) / units) <= _STALE * (not self.dense):
            x, solve = self.x, _factored(self.matrix if self.dense else self.stencil, shift)
        known[shift] = x, solve
        for old in list(known)[:-_KEPT_FACTORS]:
            del known[old]
        return solve

    def _by_modes(self, shift: float, y: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(y):
            return self._by_modes(shift, y.real) + 1j * self._by_modes(shift, y.imag)
        if y.ndim > 1:
            return np.reshape([self._by_modes(shift, row) for row in y], y.shape)
        solve, problem = kernels.mean_inverse(self.problem.scheme), self.problem
        return problem.vector(np.asarray(solve(*self.arguments, shift, problem.changes(y))))

    def try_harder(self) -> bool:
        """Turn to a better preconditioner, if there is one."""
        known = self.memory.setdefault("factors", {})
        if self.memory["by modes"]:
            flat = len(self.problem.scheme.layout.shape) < 3
            self.memory["by modes"] = not (flat or self.problem.size <= _MOST_FACTORED_IN_3D)
            return not self.memory["by modes"]
        stale = any(x is not self.x for x, _ in known.values())
        known.clear()
        return stale

    def _bordered(self, border: np.ndarray, shift: float) -> Map:
        """A map near the inverse of the whole system, by block elimination."""
        n, least = self.problem.size, self.memory.setdefault("least", 1e-9 * self.rates[0])
        inverse = self.inverse(max(shift, least))
        columns = inverse(self.columns)
        corner = np.linalg.pinv(np.nan_to_num(border[:, n:] - border[:, :n] @ columns.T), 1e-30)

        def solve(right: np.ndarray) -> np.ndarray:
            extra = corner @ (right[n:] - border[:, :n] @ (y := inverse(right[:n])))
            return np.concatenate([y - extra @ columns, extra])

        return solve

    def solver(self, border: np.ndarray, shift: float = 0.0) -> Callable[..., np.ndarray]:
        """b to the z with (J - shift, columns; border) z = b, or NaN if none is found.

        It also takes the relative tolerance, and a guess.
        """
        n, units, made = self.problem.size, self.problem.units(self.x), list[Map]()

        def times(z: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [self.apply(z[:n]) - shift * z[:n] + z[n:] @ self.columns, border @ z]
            )

        def solve(
            right: np.ndarray, tolerance: float, guess: np.ndarray | None = None
        ) -> np.ndarray:
            if not (np.isfinite(right).all() and np.isfinite(self.stiffness).all()):
                return right * np.nan
            z = np.zeros(len(right)) if guess is None else guess
            for _ in range(4):
                made[:] = made or [self._bordered(border, shift)]
                # The residual after a rough inverse can be far smaller than the error.
                sharper = 0.03 if self.memory["by modes"] else 1
                flat = self.memory["by modes"] and len(self.problem.scheme.layout.shape) == 2
                goal = max(tolerance * np.linalg.norm((first := made[0](right)) / units), 1e-14)
                rest = made[0](right - times(z)) if z.any() else first
                change, left = gmres(
                    lambda v: made[0](times(v * units)) / units,
                    rest / units,
                    sharper * goal,
                    _ITERATIONS // (3 if flat else 1),
                )
                z = z + np.nan_to_num(change) * units
                if left <= goal:
                    return z
                if self.try_harder():
                    made.clear()
                elif not left < 0.1 * np.linalg.norm(rest / units):
                    break
            return right * np.nan

        return solve

    def damping(self) -> float:
        """A shift that keeps round-off from moving the state along a nearly neutral mode."""
        if (self.problem.by_species(self.residual) <= self.round_off).all():
            return min(1e8 * self.round_off.max(), 1e-4 * self.rates[0])
        return 0.0

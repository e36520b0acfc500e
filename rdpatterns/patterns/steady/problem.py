"""The equations of a steady state, as a function of one vector.

    F(u; p) + Σ c_j G_j u + Σ μ_i w_i = 0

F is the right-hand side that `simulate` steps. A symmetry G_j, such as a translation, would make
its Jacobian singular, and so would a conserved mass w_i·u. Each gets an unknown, and a condition
that keeps the pattern in place or the mass as it is. The sources μ come out as zero. So do the
speeds c, unless the pattern travels.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.probes import Probes
from ...discretize.system import Numbers
from ...space.motions import Motion
from . import kernels

_STILL = {True: 1e-7, False: 0.03}  # below this a motion moves nothing, by whether it is exact


def sizes_of(fields: np.ndarray) -> np.ndarray:
    """The size of each species. One that is absent is measured like the largest other."""
    sizes = abs(fields).reshape(len(fields), -1).max(axis=1)
    largest = sizes.max() if sizes.max() > 1e-30 else 1.0
    return np.where(sizes > 1e-12 * largest, sizes, largest)


class Stationary:
    """Its vector is x = (y, c, μ, p). Use it with `jax.enable_x64`.

    y holds the values that are free to change, scaled so that its length is their RMS by volume,
    with each species relative to its size at the start.

    Args:
        system: On the host.
        fields: The start, shaped (species, *cells).
        numbers_at: p to the numbers that depend on it. Without that, p means nothing.
        kept: Which more values of the fields stay as they are.
    """

    def __init__(
        self,
        system: CellSystem,
        fields: np.ndarray,
        motions: Sequence[Motion] = (),
        numbers_at: Callable[[float], Numbers] | None = None,
        value: float = 0.0,
        unit: float = 1.0,
        kept: Any = False,
    ) -> None:
        self.system, self.scheme, self.motions = system, system.scheme, motions
        self.base, self.numbers_at, self.value, self.unit = fields, numbers_at, value, unit
        ones, names = np.ones(self.scheme.layout.shape), enumerate(self.scheme.kinetics.species)
        self.free = np.array(
            [
                system.free(i, system.inside(ones)) * (s not in self.scheme.algebraic)
                for i, s in names
            ],
            bool,
        )
        self.free &= np.logical_not(kept)
        volumes = system.geometry.weighted(ones)
        self.shares, self.scales = volumes / volumes.sum(), sizes_of(fields * (volumes > 0))
        self.size, self._whole = int(self.free.sum()), bool(self.free.all())
        self.owner = np.nonzero(self.free)[0]  # the species of each entry of y
        self._roots = np.sqrt(np.broadcast_to(self.shares, fields.shape)[self.free])
        self.weights = self._roots / self.scales[self.owner]
        self._fixed = jax.device_put(system.numbers)
        self.numbers = functools.lru_cache(maxsize=8)(self._numbers)
        #: Orthonormal rows w, for which w·y is conserved.
        self.masses = np.empty((0, self.size))
        #: What the solvers keep from one call to the next.
        self.memory: dict[Any, Any] = {}

    def _numbers(self, value: float) -> Numbers:
        changed = jax.device_put(self.numbers_at(value)) if self.numbers_at else {}
        return {**self._fixed, **changed}

    @functools.cached_property
    def probes(self) -> Probes:
        return Probes.of(self.system)

    @functools.cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices of the cells on both sides of each face within the habitat."""
        (a, b), inside = self.scheme.layout.pairs(self.system.numbers), self.shares.ravel() > 0
        return a[kept := inside[a] & inside[b]], b[kept]

    def vector(self, fields: np.ndarray) -> np.ndarray:
        """y, for fields or changes with any leading axes."""
        lead = fields.shape[: fields.ndim - self.free.ndim]
        return (fields.reshape(*lead, -1) if self._whole else fields[..., self.free]) * self.weights

    def changes(self, y: np.ndarray) -> np.ndarray:
        """The inverse of `vector`, with zero in the cells that are not free."""
        if self._whole:
            return (y / self.weights).reshape(*y.shape[:-1], *self.free.shape)
        result = np.zeros((*y.shape[:-1], *self.free.shape), y.dtype)
        result[..., self.free] = y / self.weights
        return result

    def point(
        self, fields: np.ndarray, value: float | None = None, speeds: Any = 0.0
    ) -> np.ndarray:
        speeds = np.broadcast_to(speeds, len(self.motions))
        value = self.value if value is None else value
        return np.concatenate([self.vector(fields), speeds, np.zeros(len(self.masses)), [value]])

    def speeds(self, x: np.ndarray) -> np.ndarray:
        return x[self.size : self.size + len(self.motions)]

    def raw(self, x: np.ndarray) -> np.ndarray:
        """The fields, with those that are not free as they were at the start."""
        changes = self.changes(x[: self.size])
        return changes if self._whole else np.where(self.free, changes, self.base)

    def fields(self, x: np.ndarray) -> np.ndarray:
        """With the values that constraints and walls give."""
        if not (self.scheme.algebraic or self.scheme.pinned):
            return self.raw(x)
        return np.array(kernels.completed(self.scheme)(self.numbers(x[-1]), self.raw(x)))

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """The rows G_j u."""
        fields, rows = self.raw(x), zip(self.motions, self.speeds(x), strict=True)
        slopes = [self.vector(motion.slope(fields, speed)) for motion, speed in rows]
        return np.reshape(slopes, (len(slopes), self.size))

    def rates(self, x: np.ndarray) -> np.ndarray:
        """F alone."""
        return self.vector(np.asarray(kernels.rates(self.scheme)(self.numbers(x[-1]), self.raw(x))))

    def residual(self, x: np.ndarray) -> np.ndarray:
        sources = x[self.size + len(self.motions) : -1]
        return self.rates(x) + self.speeds(x) @ self.slopes(x) + sources @ self.masses

    def by_species(self, y: np.ndarray) -> np.ndarray:
        """The length of each species' part."""
        return np.sqrt(np.bincount(self.owner, y[: self.size] ** 2, len(self.free)))

    def units(self, x: np.ndarray) -> np.ndarray:
        """Those in which steps are measured. They grow with a species that outgrows its start."""
        extra = np.full(len(x) - self.size, 1e6)  # these follow from the rest
        extra[-1] = self.unit
        return np.concatenate([np.maximum(self.by_species(x), 1)[self.owner], extra])

    def moving(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The combinations of motions that change the pattern, those changes, and the others.

        The changes are orthonormal. Stripes, for one, are not changed by a shift along them.
        """
        if not self.motions:
            return np.empty((0, 0)), np.empty((0, self.size)), np.empty((0, 0))
        left, singular, right = np.linalg.svd(self.slopes(x), full_matrices=False)
        exact, y = all(motion.exact for motion in self.motions), x[: self.size]
        level = np.bincount(self.owner, self._roots * y)[self.owner] * self._roots
        size = 1 / max(self.extent, 1e-300) if exact else np.linalg.norm(y - level) + 1e-6
        kept = singular > max(_STILL[exact] * size, 1e-6 * singular[0])
        return left.T[kept], right[kept], left.T[~kept]

    @functools.cached_property
    def extent(self) -> float:
        """The longest side of a box."""
        spacing = self.system.numbers.get("spacing", 1 / max(self.scheme.layout.shape))
        return float(np.max(spacing * np.array(self.scheme.layout.shape[::-1])))

    def conditions(self, x: np.ndarray) -> list[np.ndarray]:
        """The rows r for which r·(solution - x) = 0 fixes the place and the masses."""
        _, changes, idle = self.moving(x)
        rows = [np.pad(row, (0, len(x) - self.size)) for row in (*changes, *self.masses)]
        return rows + [np.pad(row, (self.size, len(self.masses) + 1)) for row in idle]

    def level(self, species: int, cells: Any = True) -> np.ndarray:
        """The y whose product with another is the mean of a species, relative to its size."""
        chosen = np.broadcast_to(cells, self.free.shape)[self.free] & (self.owner == species)
        return self._roots * chosen

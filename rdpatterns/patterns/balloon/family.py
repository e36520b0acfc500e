"""One period of a pattern, with the logarithm of its wavenumber as the parameter."""

from __future__ import annotations

import functools

import jax
import numpy as np

from ...discretize.assembly import values_of
from ...discretize.system import Numbers
from ...model.model import Model
from ...space.box import Box
from ...space.refinement import resampled
from ..steady import kernels
from ..steady.problem import Stationary
from ..steady.setting import setting_of

PERIODS = 64
_BATCH = 2_000_000  # values, in the probes of one call


class Period:
    """The steady problem on a periodic line with the cells of `fields`, shaped (species, cells).

    Speeds are in units in which the period is that of `k`. A `plane` has a second axis, along which
    the pattern is flat. `copies` are how many periods lie side by side, and how many cells across.
    """

    def __init__(
        self,
        model: Model,
        k: float,
        fields: np.ndarray,
        plane: bool,
        copies: tuple[int, int] = (1, 1),
    ) -> None:
        self.model, self.k, self.plane, self.copies, self.cells = (
            model,
            k,
            plane,
            copies,
            fields.shape[-1],
        )
        initial = dict(zip(model.species, self.tiled(fields), strict=True))
        self.setting = setting_of(model, self.box(k), initial)
        self.problem: Stationary = self.setting.problem()
        self.problem.numbers_at, self.problem.value = (
            lambda log: self.numbers(np.exp(log)),
            np.log(k),
        )

    def tiled(self, fields: np.ndarray) -> np.ndarray:
        row = np.tile(fields, self.copies[0])
        return np.repeat(row[:, None], self.copies[1], axis=1) if self.plane else row

    def line(self, x: np.ndarray) -> np.ndarray:
        return self.problem.fields(x).reshape(-1, self.cells)

    def box(self, k: float, across: float | None = None) -> Box:
        size = (self.copies[0] * 2 * np.pi / k, 2 * np.pi / (across or k))[: 1 + self.plane]
        return Box(size, (self.copies[0] * self.cells, self.copies[1])[: len(size)], "periodic")

    def numbers(self, k: float, across: float | None = None) -> Numbers:
        box, system = self.box(k, across), self.setting.system
        numbers = {**system.numbers, **box.measures(None, np.float64)}
        if (general := system.scheme.transport.general) and general.kernels:
            numbers |= values_of(self.model.in_space(box.ndim), box, system.scheme, None)({})
        return numbers

    def tail(self, x: np.ndarray) -> float:
        """The largest of the shortest waves, relative to the largest of all."""
        modes = abs(np.fft.rfft(self.line(x)))[self.setting.spreading, 1:]
        return float((modes[:, -self.cells // 10 :].max(axis=1) / (modes.max(axis=1) + 1e-9)).max())

    def with_cells(self, cells: int, *vectors: np.ndarray) -> tuple[Period, list[np.ndarray]]:
        """On other cells, with a solution and any tangents carried over."""
        old, x = self.problem, vectors[0]
        new = Period(self.model, self.k, resampled(self.line(x), -1, "periodic", cells), self.plane)
        changes = (old.changes(v[: old.size]).reshape(-1, self.cells) for v in vectors)
        moved = (
            new.problem.vector(new.tiled(resampled(c, -1, "periodic", cells))) for c in changes
        )
        return new, [
            np.concatenate([y, v[old.size :]]) for y, v in zip(moved, vectors, strict=True)
        ]

    @functools.cached_property
    def long(self) -> Period:
        return Period(
            self.model,
            self.k,
            self.line(self.problem.point(self.problem.base)),
            self.plane,
            (PERIODS, 1),
        )

    @functools.cached_property
    def wide(self) -> Period:
        return Period(
            self.model, self.k, self.line(self.problem.point(self.problem.base)), True, (1, 4)
        )

    def responses(
        self, larger: Period, x: np.ndarray, shape: np.ndarray, across: float | None = None
    ) -> np.ndarray:
        """What the Jacobian on a larger box makes of each unknown of the first period.

        The probes vary as `shape` does across the line. The result has the axes (probe, species,
        across, period, cell), with the species that have a rate.
        """
        problem, scheme, n = larger.problem, larger.problem.scheme, self.cells
        numbers, fields = jax.device_put(
            (larger.numbers(np.exp(x[-1]), across), larger.tiled(self.line(x)))
        )
        own, images = np.unique(problem.owner), []
        count = 2 ** int(np.log2(np.clip(_BATCH // fields.size, 1, n & -n)))
        for species in own:
            for first in range(0, n, count):
                probes = np.zeros((count, len(fields), len(shape), larger.copies[0] * n))
                probes[np.arange(count), species, :, first + np.arange(count)] = (
                    shape * problem.scales[species]
                )
                probes = probes.reshape(count, *fields.shape)
                image = np.asarray(kernels.actions(scheme)(numbers, fields, probes))
                speeds = dict(
                    zip((m.name for m in self.problem.motions), self.problem.speeds(x), strict=True)
                )
                for motion in problem.motions:
                    if abs(speed := speeds.get(motion.name, 0)) > 1e-13:
                        image = image + speed * motion.slope(probes, speed)
                images.append(image.reshape(count, len(fields), len(shape), -1, n)[:, own])
        return np.concatenate(images) / problem.scales[own][:, None, None, None]

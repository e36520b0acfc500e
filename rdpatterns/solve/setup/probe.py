"""What can be measured of a problem at one moment, on the host: its rates, and its plateaus."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.general.wave_rates import wave_matrices
from ...discretize.system import Fields, spread_evenly
from ...errors import Error
from ..options import Settings
from .plateaus import Instability, Plateaus

_SAMPLES = 32


class Probe:
    """The problem at time t, linearised at a few cells.

    Costs are weighed over a `horizon` that does not depend on the `end`, so that a run which is
    extended makes the same choices as one that was long from the start.
    """

    def __init__(self, system: CellSystem, fields: Fields, t: float, settings: Settings) -> None:
        self.system, self.fields, self.t = system, fields, np.float64(t)
        first_frame = settings.save_every or min(filter(None, settings.save_at or ()), default=0)
        self.duration, self.horizon = settings.end - t, max(first_frame or settings.end, 16 * t)
        mask = system.geometry.mask
        cells = np.arange(fields[0].size) if mask is None else np.flatnonzero(mask)
        self.index = index = cells[spread_evenly(len(cells), _SAMPLES)]
        #: Shaped (samples, species, species).
        self.jacobians = np.moveaxis(system.sampled_jacobians(fields, self.t, index), -1, 0)
        self.eigenvalues = np.linalg.eigvals(self.jacobians.astype(float))

    @property
    def rate(self) -> float:
        """That of the fastest kinetics."""
        return float(abs(self.eigenvalues).max())

    @property
    def decay(self) -> float:
        """That of the fastest kinetics that decay."""
        return float(-self.eigenvalues.real.min())

    @functools.cached_property
    def stencil_rates(self) -> np.ndarray:
        """Per species, the decay rate of the shortest wave."""
        system, rates = self.system, np.zeros(len(self.fields))
        for axis, faces in enumerate(system.geometry.faces):
            own = system.scheme.transport.own(axis)
            rows = zip(own, system.pointwise(own, self.fields, self.t), strict=True)
            largest = [
                d.flat[0] if system.scheme.constant(e) else system.inside(d).max() for e, d in rows
            ]
            rates += faces.fastest * np.array(largest)
        if system.scheme.transport.general:
            matrices = self._with_derivatives(self._shortest[None])[0]
            own, whole = (
                abs(np.einsum("nii->ni", matrices)).max(0),
                abs(np.linalg.eigvals(matrices)).max(),
            )
            rates += np.maximum(own, whole * system.scheme.oscillates)
        return rates

    @property
    def _shortest(self) -> np.ndarray:
        """The wave vector of the shortest wave."""
        return np.array(
            [float(np.max(faces.fastest)) ** 0.5 for faces in self.system.geometry.faces]
        )

    def _with_derivatives(self, k: np.ndarray, constraints: bool = False) -> np.ndarray:
        pick = self.system.picker(self.index)
        return wave_matrices(self.system, [*map(pick, self.fields)], self.t, pick, k, constraints)

    @property
    def directions(self) -> np.ndarray:
        """The axes, and two diagonals."""
        axes = np.eye(len(self._shortest))
        return np.array([*axes, *[axes.sum(0), axes.sum(0) - 2 * axes[0]] * (len(axes) > 1)])

    def waves(self, k: np.ndarray) -> np.ndarray:
        """The linearisation for some wave vectors, shaped (waves, samples, species, species)."""
        system, count, pick = self.system, len(self.fields), self.system.picker(self.index)
        matrices = self._with_derivatives(k, constraints=True) + self.jacobians
        for axis in range(k.shape[1]):
            trees = system.scheme.transport.matrix(axis)
            d = np.array(system.pointwise(trees, [*map(pick, self.fields)], self.t, pick))
            d = np.nan_to_num(d.T.reshape(-1, count, count))
            matrices -= k[:, axis, None, None, None] ** 2 * d
        return matrices

    def check_well_posed(self) -> None:
        """Refuse a system whose waves grow ever faster as they get shorter."""
        if not (general := self.system.scheme.transport.general):
            return
        free = np.array([name not in general.algebraic for name in general.species])
        for direction in self.directions:
            matrices = self.waves(np.outer([1e3, 1e4], direction) * self._shortest.max())
            own, into = (matrices[..., free, :][..., part] for part in (free, ~free))
            back, given = (matrices[..., ~free, :][..., part] for part in (free, ~free))
            values = np.linalg.eigvals(
                own - into @ np.linalg.pinv(given) @ back if into.size else own
            )
            rising = np.where(
                values.real > 1e-5 * abs(values).max(-1, keepdims=True), values.real, 0
            ).max(-1)
            if ((rising[1] > 8 * rising[0]) & (rising[0] > self.rate)).any():
                name = np.array(general.species)[free][
                    np.einsum("nii->ni", own[1]).real.max(0).argmax()
                ]
                raise Error(
                    f"The equations are ill-posed at the start: short waves of {name} grow without "
                    "limit, in some cells at least. Check the sign of the highest derivative: Δ "
                    "needs a positive coefficient, and Δ² a negative one."
                )

    @property
    def reach(self) -> float:
        """A guess at the step that accuracy allows, times the decay rate of the shortest wave."""
        rate = max(self.rate, 10 / self.horizon)
        return float(self.stencil_rates.max() / (2 * rate))

    @property
    def stiffness(self) -> float:
        """About the number of plain explicit steps that the kinetics need for stability alone.

        With no gap between fast and slow rates, accuracy is likely to need most of those anyway.
        """
        speeds = np.sort(np.maximum(abs(self.eigenvalues), 1 / self.horizon), axis=1)
        gap = (speeds[:, 1:] / speeds[:, :-1]).max(initial=1)
        return self.decay * self.horizon / (1 if gap > 100 else 20)

    @functools.cached_property
    def forecast(self) -> Instability:
        return Plateaus(self.system).forecast(self.fields, self.duration)

    def has_empty_cells(self, species: int) -> bool:
        field = abs(self.fields[species])
        return bool(field.min() <= 1e-9 * field.max() > 0)

    def check_diffusivities(self) -> None:
        system, scheme = self.system, self.system.scheme
        for axis in range(scheme.transport.axes):
            for name, tree in zip(scheme.kinetics.species, scheme.transport.own(axis), strict=True):
                if not scheme.constant(tree):
                    (d,) = system.pointwise([tree], self.fields, self.t)
                    if not (lowest := system.inside(d).min()) >= -1e-9 * abs(d).max():
                        raise Error(
                            f"diffusion.{name} is {lowest:g} in some cells. It must be zero or "
                            "positive."
                        )

    def longest_step(self, rtol: float) -> float:
        """A limit for what step control cannot see.

        A step must not pass over a frame of an array over time. And where a plateau's offset from
        rest shrinks out of sight and then grows again, its decay sets the time of its return.
        """
        gaps = [np.diff(times) for times, _ in self.system.numbers["series"].values()]
        limits = [gap[gap > 0].min(initial=math.inf) for gap in gaps]
        if self.forecast.growth > 3 and self.forecast.decay:
            limits.append(3 * rtol**0.25 / self.forecast.decay)
        return float(min(limits, default=math.inf))

    def noise_step(self) -> float:
        """A step that resolves the kinetics, and the shortest waves' variance to about 10 %."""
        system = self.system
        sizes = system.pointwise(system.scheme.transport.noise, self.fields, self.t)
        rows = zip(sizes, self.fields, system.kinetics.species, strict=True)
        kicks = [
            (abs(g).max() / u.max()) ** 2 / float(np.min(system.geometry.volumes))
            for g, u, s in rows
            if s in system.kinetics.nonnegative and u.max() > 0
        ]
        values = system.constants(system.scheme.delays) if system.scheme.delays else ()
        lags = [2 / lag for lag in values if lag]
        rates = 10 * self.rate, 2 * self.stencil_rates.max(), 20 * max(kicks, default=0)
        return float(f"{1 / max(*rates, 200 / self.duration, *lags):.2g}")

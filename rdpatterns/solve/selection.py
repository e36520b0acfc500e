"""Which method and stepper suit a problem, and why."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from ..errors import Error
from ..space.transform import Basis
from .cells import CellSystem
from .scheme import Scheme
from .settings import Settings
from .steppers import STEPPERS
from .system import Fields, Numbers, spread_evenly

FD = "finite-difference"
_SAMPLES = 32


class Probe:
    """The linearised problem at a few cells, on the host."""

    def __init__(self, scheme: Scheme, numbers: Numbers, fields: Fields, t: float = 0.0) -> None:
        self.system = CellSystem(replace(scheme, method=FD), numbers)
        self.fields, self.t, mask = fields, np.float64(t), numbers["mask"]
        self.cells = np.arange(fields[0].size) if mask is None else np.flatnonzero(mask)
        self.jacobians = self.at(self.cells)
        self.eigenvalues = np.linalg.eigvals(self.jacobians)

    def at(self, cells: np.ndarray) -> np.ndarray:
        """Jacobians at some of the given cells, shaped (samples, species, species)."""
        index = cells[spread_evenly(len(cells), _SAMPLES)]
        slopes = self.system.sampled_slopes(self.fields, self.t, index)
        return np.moveaxis(slopes, -1, 0).astype(float)

    @property
    def rate(self) -> float:
        return float(abs(self.eigenvalues).max())

    def stencil_rates(self) -> np.ndarray:
        """Per species, the decay rate of the shortest wave."""
        system, rates = self.system, np.zeros(len(self.fields))
        for axis, faces in enumerate(system.faces):
            own = system.pointwise(system.scheme.transport.own(axis), self.fields, self.t)
            shortest = (
                2 * math.cos(math.pi / (2 * system.scheme.shape[faces.axis])) / faces.h
            ) ** 2
            constant = map(system.scheme.constant, system.scheme.transport.own(axis))
            rates += shortest * np.array(
                [
                    d.flat[0] if c else system.inside(d).max()
                    for d, c in zip(own, constant, strict=True)
                ]
            )
        return rates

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

    def stiffness(self, duration: float) -> str:
        """Why explicit steps would be too short for this much more time.

        Empty if they would not.
        """
        decay = float(-self.eigenvalues.real.min())
        speeds = np.sort(np.maximum(abs(self.eigenvalues), 1 / duration), axis=1)
        gap = (speeds[:, 1:] / speeds[:, :-1]).max(initial=1)
        stiff = decay * duration > (1e4 if gap > 300 else 2e5)
        return f"the kinetics are stiff, with a decay rate of {decay:.2g}" if stiff else ""

    def empty_cells(self, species: int) -> np.ndarray:
        field = abs(self.fields[species]).ravel()
        return np.flatnonzero(field <= 1e-9 * field.max()) if field.max() else self.cells[:0]

    @functools.cached_property
    def invaders(self) -> dict[int, float]:
        """The species that are absent from part of the box and could grow there, with that rate."""
        empty = {i: self.empty_cells(i) for i in range(len(self.fields))}
        wide = (i for i, cells in empty.items() if len(cells) > max(1, 0.02 * len(self.cells)))
        return {i: rate for i in wide if (rate := float(self.at(empty[i])[:, i, i].max())) > 0}

    def invasion(self, duration: float) -> str:
        """Whether a transform's error would seed a species where it is absent, and grow there."""
        scheme = self.system.scheme
        for i, growth in self.invaders.items():
            field = self.fields[i] / abs(self.fields[i]).max()
            spectra = Basis(scheme.shape, scheme.axis_kinds[::-1]).spectra(field)
            tails = [math.sqrt(s[int(0.9 * len(s)) :].sum()) for s in spectra if len(s) > 2]
            seed = max([float(np.finfo(field.dtype).eps), *tails])
            if growth * duration > max(3, math.log(1e-4 / seed)):
                name = scheme.kinetics.species[i]
                return f"{name} invades empty space, where the round-off of a transform would grow"
        return ""

    def longest_step(self, rtol: float, second_order: bool) -> float:
        """A limit for what step control cannot see.

        The speed of an invasion is set at its leading edge, where the values are too small to
        count as an error. And a step must not pass over a frame of an array over time.
        """
        gaps = [
            np.diff(times).min()
            for times, _ in self.system.numbers["series"].values()
            if len(times) > 1
        ]
        edges = [5 * math.sqrt(rtol) / rate for rate in self.invaders.values()] * second_order
        return float(min([math.inf, *(gap for gap in gaps if gap > 0), *edges]))


def _check_request(scheme: Scheme, settings: Settings) -> None:
    modal = settings.stepper != "auto" and STEPPERS[settings.stepper].system is not CellSystem
    if scheme.obstacle and (settings.method == "spectral" or modal):
        what = f"The stepper '{settings.stepper}'" if modal else "The spectral method"
        raise Error(
            f'{what} cannot handle {scheme.obstacle}. Leave it out, or use method = "{FD}" with '
            'the stepper "rkc".'
        )
    if scheme.transport.noisy and settings.rtol:
        raise Error(
            "A run with noise takes fixed steps. Remove rtol; give dt, or let it be chosen."
        )


def select(scheme: Scheme, settings: Settings, probe: Probe) -> tuple[Scheme, str]:
    """The scheme with its method and stepper, and the reason if those are not the usual ones."""
    _check_request(scheme, settings)
    method, stepper, reason = settings.method, settings.stepper, ""
    adaptive = settings.dt is None and not scheme.transport.noisy
    if stepper == "auto":
        if method != "spectral":
            reason = f"of {scheme.obstacle}" if scheme.obstacle else probe.invasion(settings.end)
            reason = reason or (
                "the grid is split over devices" if scheme.devices > 1 and method == FD else ""
            )
        for i, name in enumerate(scheme.kinetics.species if method == FD and not reason else ()):
            if name in scheme.positive and (len(probe.empty_cells(i)) or scheme.transport.noisy):
                reason = f"{name} must stay non-negative"
        stepper = "rkc" if reason else "adams" if adaptive else "etdrk4"
        method = FD if reason else method
        if stiff := (probe.stiffness(settings.end) if adaptive else ""):
            stepper, reason = "rosenbrock", " and ".join(filter(None, (reason, stiff)))
    elif not (STEPPERS[stepper].adaptive if adaptive else STEPPERS[stepper].fixed):
        raise Error(
            f"The stepper '{stepper}' cannot take the fixed steps that noise needs. Leave it out."
        )
    if method == "auto":
        method = "spectral" if STEPPERS[stepper].spectral and not scheme.obstacle else FD
    chosen = replace(scheme, method=method, adaptive=adaptive, stepper=stepper)
    return (
        chosen,
        f"Using the method {method} with the stepper {stepper}, because {reason}."
        if reason
        else "",
    )


def noise_step(probe: Probe, settings: Settings) -> float:
    """A step that resolves the kinetics, and the variance of the shortest waves to about 10 %."""
    system = probe.system
    sizes = system.pointwise(system.scheme.transport.noise, probe.fields, probe.t)
    rows = zip(sizes, probe.fields, system.kinetics.species, strict=True)
    volume = float(system.numbers["spacing"].prod())
    kicks = [
        (abs(g).max() / u.max()) ** 2 / volume
        for g, u, s in rows
        if s in system.kinetics.nonnegative and u.max() > 0
    ]
    fastest = max(
        10 * probe.rate,
        2 * probe.stencil_rates().max(),
        20 * max(kicks, default=0),
        200 / settings.end,
    )
    return float(f"{1 / fastest:.2g}")

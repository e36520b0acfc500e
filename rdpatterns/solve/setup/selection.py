"""Which method and stepper suit a problem, and why."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...discretize.assembly import kept_positive, lay_out
from ...discretize.cells import CellSystem
from ...discretize.habitat import Habitat, Walls
from ...discretize.scheme import Scheme
from ...discretize.system import Fields, Numbers, spread_evenly
from ...errors import Error
from ...model.model import Model
from ...notes import Note
from ...space.box import Box
from ...space.transform import Basis
from ..options import DEFAULT_RTOL, Settings
from ..steppers import STEPPERS, Stepper
from .plateaus import Instability, Plateaus

FD = "finite-difference"
_SAMPLES = 32


class Needs(NamedTuple):
    """What a problem asks of a stepper."""

    adaptive: bool
    on_cells: bool = False  # no transform
    implicit: bool = False  # in the kinetics
    tight: bool = False  # no leak
    reach: float = 0.0  # the step times the decay rate of the shortest waves

    def met_by(self, stepper: Stepper, method: str) -> bool:
        return (
            (stepper.adaptive if self.adaptive else stepper.fixed)
            and (stepper.spectral or method == FD)
            and (stepper.system is CellSystem or not self.on_cells)
            and stepper.implicit == self.implicit
            and not (self.tight and stepper.leak)
            and self.reach <= 3 * stepper.reach
        )


class Probe:
    """The linearised problem at a few cells, on the host."""

    def __init__(
        self, scheme: Scheme, numbers: Numbers, fields: Fields, t: float, end: float
    ) -> None:
        self.duration = end - t
        self.system = CellSystem(replace(scheme, method=FD), numbers)
        self.fields, self.t, mask = fields, np.float64(t), numbers["mask"]
        self.cells = np.arange(fields[0].size) if mask is None else np.flatnonzero(mask)
        self.jacobians = self.at(self.cells)
        self.eigenvalues = np.linalg.eigvals(self.jacobians)

    def at(self, cells: np.ndarray) -> np.ndarray:
        """Jacobians at some of the given cells, shaped (samples, species, species)."""
        index = cells[spread_evenly(len(cells), _SAMPLES)]
        jacobians = self.system.sampled_jacobians(self.fields, self.t, index)
        return np.moveaxis(jacobians, -1, 0).astype(float)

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

    def stiffness(self) -> str:
        """Why explicit steps would be too short for the time that is left. Else empty."""
        if (duration := self.duration) <= 0:
            return ""
        decay = float(-self.eigenvalues.real.min())
        speeds = np.sort(np.maximum(abs(self.eigenvalues), 1 / duration), axis=1)
        gap = (speeds[:, 1:] / speeds[:, :-1]).max(initial=1)
        stiff = decay * duration > (1e4 if gap > 300 else 2e5)
        return f"the kinetics are stiff, with a decay rate of {decay:.2g}" if stiff else ""

    def has_empty_cells(self, species: int) -> bool:
        field = abs(self.fields[species])
        return bool(field.min() <= 1e-9 * field.max() > 0)

    def needs(self, adaptive: bool) -> Needs:
        """What the rates ask of a stepper."""
        step = 1 / max(self.rate, 30 / (self.duration or math.inf), 1e-300)
        stiff = adaptive and bool(self.stiffness())
        return Needs(adaptive, implicit=stiff, reach=float(step * self.stencil_rates().max()) / 2)

    @functools.cached_property
    def forecast(self) -> Instability:
        plateaus = Plateaus(self.system.scheme, self.system.numbers)
        return plateaus.forecast(self.fields, self.duration)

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


def errors_are_local(scheme: Scheme) -> bool:
    """Whether no transform is used, which would spread each error over the whole box."""
    return scheme.method == FD and STEPPERS[scheme.stepper].system is CellSystem


def harmless_growth(scheme: Scheme, settings: Settings, fields: Fields = ()) -> float:
    """The logarithm of the factor by which a transform's errors may grow on a plateau.

    Those are round-off, the stepper's leak, and the ringing of any jump in `fields`.
    """
    stirred = len(scheme.kinetics.species) > 1 or "t" in scheme.varying
    leak = stirred * STEPPERS[scheme.stepper].leak * (settings.rtol or DEFAULT_RTOL)
    seeds = [float(np.finfo(scheme.precision).eps), leak]
    for field in fields:
        spectra = Basis(scheme.shape, scheme.axis_kinds[::-1]).spectra(
            field / (abs(field).max() or 1)
        )
        seeds += [math.sqrt(s[int(0.9 * len(s)) :].sum()) for s in spectra if len(s) > 2]
    return max(3, math.log(1e-4 / max(seeds)))


def plateau_reason(species: str, empty: bool = False) -> str:
    what = "invades empty space" if empty else "has a flat stretch that is unstable"
    return f"{species} {what}, where the errors of a transform grow"


def plateau_advice(reason: str) -> str:
    return f"{reason}. The result may be wrong. Leave out method and stepper, and compare."


def suited(scheme: Scheme, needs: Needs) -> Scheme:
    """The scheme with the first stepper that meets the needs."""
    scheme = replace(scheme, method=FD) if needs.on_cells else scheme
    name = next(name for name, stepper in STEPPERS.items() if needs.met_by(stepper, scheme.method))
    return replace(scheme, stepper=name)


def _check_request(scheme: Scheme, settings: Settings) -> None:
    modal = settings.stepper != "auto" and STEPPERS[settings.stepper].system is not CellSystem
    if scheme.obstacle and (settings.method == "spectral" or modal):
        what = f"The stepper '{settings.stepper}'" if modal else "The spectral method"
        raise Error(
            f'{what} cannot handle {scheme.obstacle}. Leave it out, or use method = "{FD}" with '
            'a stepper for it, such as "rock4".'
        )
    if scheme.transport.noisy and settings.rtol:
        raise Error(
            "A run with noise takes fixed steps. Remove rtol; give dt, or let it be chosen."
        )


def _plateau(scheme: Scheme, settings: Settings, probe: Probe) -> str:
    """Where a transform's errors would grow too much, as seen from the start. Else empty."""
    if errors_are_local(scheme):
        return ""
    found = probe.forecast
    ringing = [probe.fields[found.species]] if found.growth > 3 else []
    if found.growth < harmless_growth(scheme, settings, ringing):
        return ""
    return plateau_reason(scheme.kinetics.species[found.species], found.empty)


def _automatic(scheme: Scheme, settings: Settings, probe: Probe) -> tuple[Scheme, list[str]]:
    needs, reason = probe.needs(scheme.adaptive), ""
    if scheme.obstacle:
        reason = f"of {scheme.obstacle}"
    elif reason := _plateau(suited(scheme, needs), settings, probe):
        if settings.method == "spectral":
            tight = suited(scheme, needs._replace(tight=True))
            if not (scheme.adaptive and _plateau(tight, settings, probe)):
                return tight, []
    elif scheme.method == FD and scheme.devices > 1:
        reason = "the grid is split over devices"
    free = scheme.method == FD or (needs.implicit and settings.method == "auto")
    for i, name in enumerate(scheme.kinetics.species if free else ()):
        if name in scheme.positive and (probe.has_empty_cells(i) or scheme.transport.noisy):
            reason = reason or f"{name} must stay non-negative"
    stiffness = probe.stiffness() if needs.implicit else ""
    return suited(scheme, needs._replace(on_cells=bool(reason))), [reason, stiffness]


def select(scheme: Scheme, settings: Settings, probe: Probe) -> tuple[Scheme, list[str]]:
    """The scheme with its method and stepper, and notes if those are not the usual ones."""
    _check_request(scheme, settings)
    adaptive = settings.dt is None and not scheme.transport.noisy
    named, notes = STEPPERS.get(settings.stepper), []
    possible = not scheme.obstacle and (named is None or named.spectral)
    method = settings.method if settings.method != "auto" else "spectral" if possible else FD
    scheme = replace(scheme, method=method, adaptive=adaptive, stepper=settings.stepper)
    if named is None:
        scheme, reasons = _automatic(scheme, settings, probe)
        if because := " and ".join(filter(None, reasons)):
            solver = f"the method {scheme.method} with the stepper {scheme.stepper}"
            notes.append(f"Using {solver}, because {because}.")
    elif not (named.adaptive if adaptive else named.fixed):
        raise Error(
            f"The stepper '{settings.stepper}' cannot take the fixed steps that noise needs. "
            "Leave it out."
        )
    if (named or settings.method == "spectral") and (risk := _plateau(scheme, settings, probe)):
        notes.append(plateau_advice(risk))
    return scheme, notes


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


class Plan(NamedTuple):
    """How a run will be stepped."""

    scheme: Scheme
    numbers: Numbers
    rate: float  # of the fastest kinetics at the start
    longest_step: float
    dt: float | None
    notes: list[Note]


def planned(
    model: Model, box: Box, habitat: Habitat, walls: Walls, fields: Fields, settings: Settings
) -> Plan:
    notes: list[str] = []
    scheme, numbers = lay_out(model, box, habitat, walls, settings)
    scheme = replace(scheme, positive=kept_positive(model, habitat, list(fields), notes.append))
    probe, dt = Probe(scheme, numbers, fields, 0.0, settings.end), settings.dt
    probe.check_diffusivities()
    scheme, remarks = select(scheme, settings, probe)
    if scheme.transport.noisy and settings.verify:
        raise Error(
            "verify cannot be used with noise, as other steps and cells draw other random numbers. "
            "Verify the model without its noise, or compare statistics over seeds."
        )
    if scheme.transport.noisy and dt is None:
        remarks.append(
            f"Noise takes fixed steps. Chose dt = {(dt := noise_step(probe, settings)):g}."
        )
    longest = probe.longest_step(settings.rtol or DEFAULT_RTOL)
    return Plan(scheme, numbers, probe.rate, longest, dt, [*map(Note, notes + remarks)])

"""Step only the modes that a smooth solution fills.

A grid is often finer than its solution needs, at least for a while. With half the modes along each
axis, a step in 2D costs a quarter. The loop watches the upper modes, and the run takes more as
soon as those stop falling off to the tolerance.
"""

from __future__ import annotations

import math

import numpy as np

from ...discretize.scheme import SPECTRAL, Scheme
from ...numerics.eigenvalues import spectrum
from ..program import Program
from .probe import Probe

_FEWEST = 128**2  # modes. With fewer, another compilation would cost more than it saves


def drops_growing_waves(factor: float, probe: Probe) -> bool:
    """Whether some wave that is left out might grow, from a seed too small to see."""
    system, cuts = probe.system, []
    if system.scheme.split:
        edge = np.pi / (factor * system.numbers["spacing"])
        rays = probe.directions / abs(probe.directions / edge).max(1, keepdims=True)
        k = np.concatenate([scale * rays for scale in np.geomspace(1, 2 * factor, 16)])
        return not np.linalg.eigvals(probe.waves(k)).real.max() < 0
    for axis, faces in enumerate(system.geometry.faces):
        own = system.constants(system.scheme.transport.own(axis))
        cuts.append(own * faces.fastest / factor**2)
    damping = np.geomspace(1, 16 * factor**2, 8)[:, None, None, None] * np.diag(
        np.min(cuts, axis=0)
    )
    return not (np.min(cuts) > 0 and spectrum(probe.jacobians - damping).real.max() < 0)


def widened(scheme: Scheme, factor: float) -> float:
    """The next smaller factor. Higher derivatives make a spectrum so steep that 4/3 often does."""
    if factor > 2:
        return factor / 2
    steep = factor == 2 and scheme.split and scheme.layout.basis.can_truncate(4 / 3)
    return 4 / 3 if steep else 1


def _smooths(scheme: Scheme) -> bool:
    """Whether its general terms are only derivatives, of which the linear ones damp each mode."""
    general = scheme.transport.general
    if not general or scheme.coupled or scheme.method != SPECTRAL:
        return False
    return not (general.kernels or general.delays or general.algebraic)


def first_truncation(program: Program, probe: Probe, rtol: float) -> float:
    """The factor by which the modes along each axis can be fewer at the start."""
    scheme, factor = program.scheme, 1.0
    if not (program.stepper.modal and program.adaptive and program.devices == 1):
        return 1
    if scheme.split and not _smooths(scheme):
        return 1
    basis = scheme.layout.basis
    while (
        basis.can_truncate(2 * factor) and math.prod(basis.truncated(2 * factor).shape) >= _FEWEST
    ):
        factor *= 2
    if factor == 1 or scheme.varying - {"t"} or probe.forecast.growth > 3:
        return 1
    for field in filter(np.ptp, probe.fields):
        line = field[tuple(n // 2 for n in field.shape[:-1])]
        if abs(np.diff(line, 4)).max(initial=0) > np.ptp(field):  # as noise is, at a glance
            return 1
        for power in basis.spectra(field / np.ptp(field)):
            # The upper two thirds of the modes that are kept are room for harmonics, or the half.
            while factor > 1:
                filled = int(len(power) / ((3 if factor >= 2 else 2) * factor))
                if power[filled:].sum() <= rtol**2 * power.sum():
                    break
                factor = widened(scheme, factor)
    while factor > 1 and drops_growing_waves(factor, probe):
        factor = widened(scheme, factor)
    return factor

"""Fully nonlinear stripes and hexagons, and their stability on the least cell that holds both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..analysis.linear.dispersion import Dispersion
from ..notes import collecting, unheard
from ..numerics.spectra.rightmost import Goal
from ..space.box import Box
from ..space.refinement import refined
from .steady.naming import name_of
from .steady.newton import damped, relaxed
from .steady.pattern import is_uniform, negative_species
from .steady.setting import setting_of, steady_work
from .steady.stability import spectrum_of
from .steady.waves import Waves

_CELLS = (32, 18)  # for two wavelengths, and 2/√3 of one
_ROOT = 3**0.5
#: The wave vectors of each guess, in units of k, and the phase of all of them.
_HEXAGON = np.array([(1, 0), (-0.5, _ROOT / 2), (-0.5, -_ROOT / 2)])
_GUESSES = ((_HEXAGON[:1], 0.0), (_HEXAGON, 0.0), (_HEXAGON, np.pi))
_SHARES = (1, 0.8, 1.2)  # of the fastest wavenumber
_GOAL = Goal(2, 6, 0.02, 1e-6)


@dataclass(frozen=True)
class Lattice:
    """`names` has the pattern as each species shows it. `growth` is the leading real part."""

    names: dict[str, str]
    wavenumber: float
    growth: float
    resolved: bool


def _lattice(relation: Dispersion, k: float, vectors: np.ndarray, phase: float) -> Lattice | None:
    model, state = relation.model, relation.equilibrium
    box = Box((4 * np.pi / k, 4 * np.pi / k / _ROOT), _CELLS, "periodic")
    x, y = ((np.arange(n) + 0.5) * h for n, h in zip(box.cells, box.spacing, strict=True))
    phases = np.array([k * (a * x + b * y[:, None]) + phase for a, b in vectors])
    waves = Waves(model, state.vector)
    for contrast in (0.4, 1.2):
        fields, cells = waves.pattern(k, phases, contrast, bool(model.nonnegative)), box
        for solve in (relaxed, damped, damped):
            setting = setting_of(model, cells, dict(zip(model.species, fields, strict=True)), state)
            found = solve(problem := setting.problem(), problem.point(setting.fields))
            if not found.converged or is_uniform(problem, found.x):
                break
            fields = problem.fields(found.x)
            if (resolved := not setting.resolution_note(fields)) or cells.cells[0] > 2 * _CELLS[0]:
                if negative_species(setting, problem, found.x):
                    break
                names = {name: name_of(setting, fields, i) for i, name in enumerate(model.species)}
                return Lattice(
                    names, k, float(spectrum_of(problem, found.x, _GOAL).growth[0]), resolved
                )
            fields = np.array([refined(field, ("periodic",) * 2, True) for field in fields])
            cells = cells.with_cells([2 * n for n in cells.cells])
    return None


def lattices(relation: Dispersion, k: float) -> list[Lattice]:
    """The most stable first. Other wavenumbers are tried if none is stable at k."""
    found = list[Lattice]()
    with steady_work(), collecting(), unheard():
        for share in _SHARES if relation.verdict != "stable" else _SHARES[:1]:
            found += filter(None, (_lattice(relation, share * k, *guess) for guess in _GUESSES))
            if any(lattice.growth < 0 for lattice in found):
                break
    distinct: dict[tuple[str, ...], Lattice] = {}
    for lattice in sorted(found, key=lambda lattice: lattice.growth):
        distinct.setdefault(tuple(lattice.names.values()), lattice)
    return list(distinct.values())

"""Whether a population has an Allee effect, and how strong it is."""

from __future__ import annotations

import numpy as np

from ..formulas.expression import evaluate
from ..model.model import Model, as_model
from .roots.balance import ROUND_OFF


def _ever_grows(model: Model, species: int, densities: np.ndarray) -> bool:
    """Whether a species on its own grows at some density, if only between those given."""
    kinetics, windows = model.kinetics, densities[None]
    for _ in range(5):
        states = windows[..., None] * (np.arange(len(model.species)) == species)
        rates = kinetics.rates(states, model.parameters)[..., species]
        sizes = kinetics.at(kinetics.magnitudes, states, model.parameters)[..., species]
        if (rates > ROUND_OFF * sizes).any():
            return True
        growth = rates / windows
        peaks = (growth[:, 1:-1] > growth[:, :-2]) & (growth[:, 1:-1] >= growth[:, 2:])
        rows, places = np.nonzero(peaks)
        best = np.argsort(-growth[rows, places + 1])[:8]
        rows, places = rows[best], places[best]
        windows = np.linspace(windows[rows, places], windows[rows, places + 2], 41, axis=1)
    return False


def _from_growth(model: Model, species: int) -> str | None:
    """The regime by the per-capita growth rate of one species on its own."""
    states = np.zeros((1201, len(model.species)))
    states[1:, species] = densities = np.geomspace(1e-30, 1e30, 1200)
    rates = model.kinetics.rates(states, model.parameters)[:, species]
    among_others = model.kinetics.rates(
        1.0 * (np.arange(len(states[0])) != species), model.parameters
    )
    if abs(among_others[species]) > 0 or rates[0] != 0 or not np.isfinite(rates[1:600]).all():
        return None
    growth = (rates[1:] / densities)[np.isfinite(rates[1:])]
    changed = np.flatnonzero(abs(growth - growth[0]) > 1e-9 * abs(growth[0]))
    if not len(changed) or growth[-1] >= 0:  # it does not limit itself, as a predator does not
        return None
    if not _ever_grows(model, species, densities):
        return None
    if growth[changed[0]] < growth[0]:
        # A per-capita rate may start from zero, and dip before it turns positive.
        return "none" if growth[0] > 0 else "strong"
    return "strong" if growth[0] < 0 else "weak"


def allee_regime(model: Model | str) -> str | None:
    """Say "none", "weak" or "strong", or None if the notion does not apply to the model.

    A model file may define the regimes in [about.allee], as its source does. Otherwise they are
    read from the per-capita growth rate of each species that can live alone: the effect is weak if
    that rate rises with the density at first, and strong if it is also negative there.
    """
    model = as_model(model, ordinary=False)
    for regime, condition in model.info.allee.items():
        if evaluate([model.parse(condition, f"about.allee.{regime}")], model.parameters)[0]:
            return regime
    if model.algebraic or model.velocities or model.complex_fields:
        return None  # a reaction alone is then no growth rate of a population
    found = {_from_growth(model, i) for i in range(len(model.species))}
    return next((regime for regime in ("strong", "weak", "none") if regime in found), None)

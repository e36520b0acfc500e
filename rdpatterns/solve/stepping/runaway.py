"""Notice a solution that grows without bound, though it is still finite."""

from __future__ import annotations

import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.system import Fields
from ...notes import Note
from ...numerics.eigenvalues import spectrum

_GROWN, _STILL_GROWING = 10, 1.15  # factors since the start, and over the last third or more


def sizes(system: CellSystem, fields: Fields) -> np.ndarray:
    """The largest absolute value of each species."""
    return np.array([abs(system.inside(field)).max() for field in fields], float)


def _unchecked(system: CellSystem, fields: Fields, growing: np.ndarray, t: float) -> np.ndarray:
    """Which of the growing species the reactions would not hold back, however large they became."""
    from ...dynamics.ensemble import flow

    kinetics, ones = system.kinetics, np.ones(fields[0].shape)
    values = {k: system.mean(v * ones) for k, v in system.values_at(np.float64(t)).items()}
    now = np.array([np.copysign(system.mean(abs(u)), system.mean(u)) for u in fields], float)
    with np.errstate(all="ignore"):
        # Either waves grow at any amplitude, as in a linear model, or a uniform state does.
        larger = now * np.where(growing, np.geomspace(1, 1e30, 6)[:, None], 1)
        jacobians = np.nan_to_num(kinetics.jacobian(larger, values), posinf=0, neginf=0)
        spread = np.diag(kinetics.at(system.scheme.transport.own(), now, values))
        k2 = (
            abs(jacobians[0]).max()
            / (spread.max() or 1)
            * np.append(0, np.geomspace(1e-3, 1e4, 60))
        )
        rates = spectrum(jacobians - k2[:, None, None, None] * spread).real.max(axis=(0, 2))
        if (rates * t > 0.1).all() and rates.max() < 10 * rates.min():
            return growing
        # Most reactions plainly push a huge value back, which spares following them.
        growing = growing & ~(kinetics.rates(larger[1], values) * now < 0)
        if not growing.any():
            return growing
        later = flow(kinetics, now[None], values, 100 * t, 1e-3, 300)[0]
        last = flow(kinetics, later, values, 1000 * t, 1e-3, 300)[0]
    fed = [any(w.kind == "flux" for pair in row for w in pair) for row in system.scheme.walls]
    rising = ~(abs(last[0]) < 2 * np.maximum(abs(later[0]), abs(now)))
    return growing & (rising | (fed & (last[0] == now)))


def runaway(system: CellSystem, history: np.ndarray, fields: Fields, t: float) -> Note | None:
    """A note if a species keeps growing, and nothing limits it.

    `history` holds the `sizes` at the start, and at two thirds of the time or before.
    """
    now, (first, earlier) = sizes(system, fields), history
    growing = (now > _GROWN * first) & (now > _STILL_GROWING * earlier)
    if "t" in system.scheme.varying:  # the reactions of the future are not known, so more is asked
        growing &= now > 1e3 * np.where(first > 0, first, np.inf)
    if not (growing.any() and (growing := _unchecked(system, fields, growing, t)).any()):
        return None
    index = int(growing.argmax())
    return Note(
        "{species} probably grows without bound: its size has gone from {first:.3g} to "
        "{now:.3g}, it still grows, and its reaction does not limit it.",
        {"species": system.kinetics.species[index], "first": first[index], "now": now[index]},
    )

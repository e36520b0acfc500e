"""Notice a solution that grows without bound, though it is still finite."""

from __future__ import annotations

import numpy as np

from ...discretize.cells import CellSystem
from ...discretize.system import Fields
from ...notes import Note
from ...numerics.eigenvalues import spectrum

_GROWN, _STILL_GROWING = 10, 1.15  # factors since the start, and over the last third or more
_CLOSED = ("neumann", "periodic", "flux")


def sizes(system: CellSystem, fields: Fields) -> np.ndarray:
    """The largest absolute value of each species."""
    return np.array([abs(system.inside(field)).max() for field in fields], float)


def _unchecked(system: CellSystem, fields: Fields, growing: np.ndarray, t: float) -> np.ndarray:
    """Which of the growing species the reactions would not hold back, however large they became."""
    from ...dynamics.ensemble import flow

    kinetics, peak = system.kinetics, abs(system.inside(fields[int(growing.argmax())])).argmax()
    given = system.values_at(np.float64(t))
    values = {k: np.broadcast_to(v, system.shape).flat[peak] for k, v in given.items()}
    now = np.array([np.copysign(system.mean(abs(u)), system.mean(u)) for u in fields], float)
    kinds = [{wall.kind for sides in row for wall in sides} for row in system.scheme.walls]
    with np.errstate(all="ignore"):
        # Either waves grow at any amplitude, as in a linear model, or a uniform state does.
        larger = now * np.where(growing, np.geomspace(1, 1e30, 6)[:, None], 1)
        if "t" in system.scheme.varying:  # the reactions must push on, on average over the future
            future = t * (1 + 100 * (np.arange(1000) ** 2 * 0.6180339887 % 1))
            push = np.nanmean(kinetics.rates(larger[1], values | {"t": future}), axis=0)
            return growing & (push * t / now > 0.5)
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
    fed = np.array(["flux" in kind for kind in kinds])
    rising = ~(abs(last[0]) < 2 * np.maximum(abs(later[0]), abs(now)))
    return growing & (rising | (fed & (last[0] == now)))


def runaway(system: CellSystem, history: np.ndarray, fields: Fields, t: float) -> Note | None:
    """A note if a species keeps growing, and nothing limits it.

    `history` holds the `sizes` at the start, and at two thirds of the time or before.
    """
    now, (first, earlier) = sizes(system, fields), history
    growing = (now > _GROWN * first) & (now > _STILL_GROWING * earlier)
    # With a wall that drains it, or a reaction that varies, only a steep rise is evidence.
    closed = [all(w.kind in _CLOSED for sides in row for w in sides) for row in system.scheme.walls]
    uniform = not system.scheme.varying - {"t"}
    growing &= (np.array(closed) & uniform) | ((now > _GROWN * earlier) & (earlier > 0))
    if not (growing.any() and (growing := _unchecked(system, fields, growing, t)).any()):
        return None
    index = int(growing.argmax())
    return Note(
        "{species} probably grows without bound: its size has gone from {first:.3g} to "
        "{now:.3g}, it still grows, and its reaction does not limit it.",
        {"species": system.kinetics.species[index], "first": first[index], "now": now[index]},
    )

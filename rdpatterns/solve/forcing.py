"""Where a formula in t peaks. Adaptive steps stop there, or a long one could pass over a pulse."""

from __future__ import annotations

import numpy as np

from ..formulas.expression import evaluate
from .scheme import Scheme
from .system import Fields, Numbers, spread_evenly

_TIMES, _CELLS = 4096, 16


def peaks(
    scheme: Scheme, numbers: Numbers, fields: Fields, start: float, end: float
) -> list[float]:
    """The times in between at which a formula turns, with each species held at a typical size."""
    trees = [tree for tree in scheme.trees() if "t" in tree.names]
    cells = np.unravel_index(spread_evenly(fields[0].size, _CELLS), scheme.shape)
    arrays = numbers["fields"] | {
        name: frames[0] for name, (_, frames) in numbers["series"].items()
    }
    values: Numbers = {
        k: np.broadcast_to(v, scheme.shape)[cells][:, None] for k, v in arrays.items()
    }
    values |= {s: abs(u).max() or 1.0 for s, u in zip(scheme.kinetics.species, fields, strict=True)}
    times, found = np.linspace(start, end, _TIMES), set[int]()
    results = evaluate(trees, {**numbers["parameters"], **values, "t": times})
    for series in np.nan_to_num(np.vstack(results), posinf=0, neginf=0):
        change = np.diff(series)
        moves = np.flatnonzero(abs(change) > 1e-12 * abs(series).max())
        turns = np.flatnonzero(np.diff(change[moves] > 0))
        if len(turns) < _TIMES / 16:  # what turns more often is seen by every step
            found.update((moves[turns] + 1 + moves[turns + 1]) // 2)
    return times[sorted(found)].tolist()

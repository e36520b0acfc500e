"""A word for a steady state, whose domain may hold less than one period of it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...errors import Error
from ...space.box import Box
from ..measure import measure_field, measure_pattern
from .setting import Setting

_FLAT = 1e-6


def peaks(setting: Setting, line: np.ndarray) -> float:
    """How many there are on a line. One at a wall counts as half."""
    box = setting.box
    assert isinstance(box, Box)
    periodic = box.kinds(setting.model.species)[0] == "periodic"
    ring = line if periodic else np.concatenate([line, line[::-1]])
    high = ring > ring.min() + 0.6 * np.ptp(ring)
    return (high & ~np.roll(high, 1)).sum() / (1 if periodic else 2)


def peaks_in_words(counts: Iterable[float]) -> str:
    known = sorted(set(counts))
    return (
        f"{known[0]:g}" + f" to {known[-1]:g}" * (len(known) > 1) + " peak" + "s" * (known != [1])
    )


def name_of(setting: Setting, fields: np.ndarray, species: int = 0) -> str:
    """As `measure_pattern` has it, with a box continued by its mirror images. Or else ""."""
    box, inside = setting.box, setting.habitat.mask
    rows = (field if inside is None else field[inside] for field in fields)
    if all(np.ptp(row) <= _FLAT * max(abs(row).max(), 1e-3) for row in rows):
        return "uniform"
    try:
        if not isinstance(box, Box) or inside is not None:
            return measure_pattern(setting.dataset(fields), setting.model.species[species]).kind
        field, periodic = (
            fields[species],
            [k == "periodic" for k in box.kinds(setting.model.species)],
        )
        if box.ndim != 2:
            return peaks_in_words([peaks(setting, field)]) if box.ndim == 1 else ""
        if "dirichlet" not in box.kinds(setting.model.species):
            for axis, wraps in enumerate(periodic[::-1]):
                more = 5 if max(field.shape) < 400 else 1
                widths = [(0, more * n * (i == axis)) for i, n in enumerate(field.shape)]
                field = np.pad(field, widths, "wrap" if wraps else "symmetric")
        return measure_field(field, np.array(box.spacing[::-1]), 0.0).kind
    except Error:
        return ""

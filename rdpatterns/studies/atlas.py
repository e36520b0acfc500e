"""The theory to set beside a sweep."""

from __future__ import annotations

import tomllib
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.regime_map import regime_map
from ..errors import Error
from ..model.catalogue import from_document

if TYPE_CHECKING:
    import xarray as xr


def cell_edges(values: np.ndarray) -> np.ndarray:
    """Sorted values with half a step added at either end."""
    steps = np.diff(values) if len(values) > 1 else np.array([abs(values[0]) or 1.0]) / 10
    return np.concatenate([[values[0] - steps[0] / 2], values, [values[-1] + steps[-1] / 2]])


def regimes_of(sweep: xr.Dataset, across: str, up: str) -> xr.Dataset | None:
    """The map of regimes over two of a sweep's parameters, or None if the model has none."""
    tables = tomllib.loads(sweep.attrs["run_file"])
    for name in tables.get("parameters", {}):
        if name in sweep.coords and not sweep[name].ndim:  # one value of a third was selected
            tables["parameters"][name] = float(sweep[name])
    ranges = {
        name: cell_edges(np.sort(sweep[name].values))[[0, -1]].tolist() for name in (across, up)
    }
    try:
        return regime_map(from_document(tables), ranges, 120)
    except Error:
        return None

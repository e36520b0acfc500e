"""The theory and the labels to set beside a sweep."""

from __future__ import annotations

import json
import tomllib
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.equilibria import Nearest
from ..analysis.linear.dispersion import dispersion
from ..analysis.linear.regime_map import regime_map
from ..analysis.nonlinear.prediction import predict_pattern
from ..errors import Error, Notice
from ..model.catalogue import from_document
from ..model.model import Model
from ..patterns.measure import measure_pattern

if TYPE_CHECKING:
    import xarray as xr


def cell_edges(values: np.ndarray) -> np.ndarray:
    """Sorted values with half a step added at either end."""
    steps = np.diff(values) if len(values) > 1 else np.array([abs(values[0]) or 1.0]) / 10
    return np.concatenate([[values[0] - steps[0] / 2], values, [values[-1] + steps[-1] / 2]])


def _model_of(sweep: xr.Dataset) -> Model:
    """The sweep's model, with the value of each parameter of which one was selected."""
    tables = tomllib.loads(sweep.attrs["run_file"])
    for name in tables.get("parameters", {}):
        if name in sweep.coords and not sweep[name].ndim:
            tables["parameters"][name] = float(sweep[name])
    return from_document(tables)


def _at(sweep: xr.Dataset) -> Nearest | None:
    return Nearest(json.loads(sweep.attrs["at"])) if sweep.attrs.get("at") else None


def regimes_of(sweep: xr.Dataset, across: str, up: str) -> xr.Dataset | None:
    """The map of regimes over two of a sweep's parameters, or None if the model has none."""
    ranges = {
        name: cell_edges(np.sort(sweep[name].values))[[0, -1]].tolist() for name in (across, up)
    }
    try:
        return regime_map(_model_of(sweep), ranges, 120, _at(sweep))
    except Error:
        return None


def observed_label(member: xr.Dataset, species: str) -> str:
    if str(member["status"].values).startswith("failed"):
        return "failed"
    stored = str(member["pattern"].values)
    if not stored or species == member.attrs["species"].split()[0]:
        return stored
    return measure_pattern(member, species).kind


def predicted_label(member: xr.Dataset, species: str | None = None) -> str:
    """The stable patterns, in brackets if the member is far from the onset, or else "?"."""
    with warnings.catch_warnings(action="ignore", category=Notice):
        try:
            model = _model_of(member)
            verdict = dispersion(model, _at(member)).verdict
        except Error:
            return "?"
        try:
            prediction = predict_pattern(model, _at(member))
        except Error:
            return "uniform" if verdict == "stable" else "?"
    if verdict == "stable" and not (prediction.near and prediction.equations.applies):
        return "uniform"
    if not (prediction.equations.applies and (text := "/".join(prediction.patterns(species)))):
        return "?"
    return text if prediction.near else f"({text})"

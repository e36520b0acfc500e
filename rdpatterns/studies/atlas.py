"""The theory and the labels to set beside a sweep."""

from __future__ import annotations

import json
import tomllib
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.equilibria import Nearest
from ..analysis.linear.dispersion import dispersion
from ..analysis.linear.regime_map import affordable_points, regime_map
from ..errors import Error, Notice, pick_species
from ..model.catalogue import from_document
from ..model.model import Model
from ..patterns.measure import measure_pattern
from ..patterns.prediction import prediction_from
from ..patterns.surface import NO_LATTICE
from ..storage.outcome import Status, read_status
from .atlas_content import Atlas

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
    # Kernels and drifts mean what they did in the members' own space.
    dimensions = tables.get("box", {}).get("radial") or sum(axis in sweep.dims for axis in "xyz")
    model = from_document(tables)
    return model.in_space(int(dimensions), model.space.volume) if dimensions else model


def _at(sweep: xr.Dataset) -> Nearest | None:
    return Nearest(json.loads(sweep.attrs["at"])) if sweep.attrs.get("at") else None


def regimes_of(sweep: xr.Dataset, across: str, up: str) -> xr.Dataset | None:
    """The map of regimes over two of a sweep's parameters, or None if the model has none."""
    ranges = {
        name: cell_edges(np.sort(sweep[name].values))[[0, -1]].tolist() for name in (across, up)
    }
    try:
        points = min(120, affordable_points(model := _model_of(sweep), list(ranges)))
        return regime_map(model, ranges, points, _at(sweep))
    except Error:
        return None


def _regimes_by_member(sweep: xr.Dataset, dims: Sequence[str]) -> xr.Dataset | None:
    if len(dims) != 2 or (regimes := regimes_of(sweep, *dims)) is None:
        return None
    for dim in dims:
        edges = cell_edges(sweep[dim].values)
        places = [-0.5, *range(len(edges) - 2), len(edges) - 2.5]
        regimes[f"curve_{dim}"].values = np.interp(regimes[f"curve_{dim}"], edges, places)
    return regimes


def _failed(member: xr.Dataset) -> bool:
    return read_status(member["status"].values) is Status.FAILED


def observed_label(member: xr.Dataset, species: str) -> str:
    if _failed(member):
        return "failed"
    stored = str(member["pattern"].values)
    if not stored or species == member.attrs["species"].split()[0]:
        return stored
    return measure_pattern(member, species).kind


def predicted_label(member: xr.Dataset, species: str | None = None) -> str:
    """The stable patterns, or else "?". A run from a stable uniform state stays there."""
    with warnings.catch_warnings(action="ignore", category=Notice):
        try:
            relation = dispersion(_model_of(member), _at(member))
            if relation.verdict == "stable":
                return "uniform"
            return "/".join(prediction_from(relation).patterns(species)) or "?"
        except Error:
            return "?"


def atlas_of(
    sweep: xr.Dataset, species: str | None = None, predicted: xr.DataArray | bool | None = None
) -> Atlas:
    """All that `plot_atlas` shows. The arguments are its own."""
    species = pick_species(species, sweep.attrs["species"].split())
    dims = sorted(map(str, sweep["pattern"].dims), key=lambda dim: dim == "seed")
    sweep, dims = sweep.isel(dict.fromkeys(dims[2:], 0)), dims[:2]
    sweep = sweep.sortby([dim for dim in dims if dim in sweep.coords] or "time")
    if predicted is True and "edge_nodes" in sweep.coords:
        raise Error(NO_LATTICE)
    field = sweep[species].isel(time=-1) if {"y", "node"} & set(sweep.dims) else sweep[species]
    field = (field.isel(z=field.sizes["z"] // 2) if "z" in field.dims else field).load()
    observed, expected = {}, {}
    for index in np.ndindex(*(sweep.sizes[dim] for dim in dims)):
        member = sweep.isel(dict(zip(dims, index, strict=True)))
        observed[index] = observed_label(member, species)
        if predicted is True:
            expected[index] = predicted_label(member, species)
        elif predicted is not None and predicted is not False:
            expected[index] = str(predicted.sel({dim: member[dim].item() for dim in dims}).item())
    regimes = _regimes_by_member(sweep, dims)
    return Atlas(sweep, tuple(dims), field, observed, expected, predicted is True, regimes)

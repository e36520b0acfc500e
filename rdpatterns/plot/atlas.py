"""A sweep as thumbnails over its parameters, with the Turing and Hopf curves on top."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..display import show
from ..errors import pick_species
from ..storage.paths import PathLike
from ..studies.atlas import cell_edges, observed_label, predicted_label, regimes_of
from .fields import heading
from .regimes import draw_curves
from .style import RED, colour_map, finish, new_figure, plain, symbol

if TYPE_CHECKING:
    import xarray as xr

_HALF = 0.4  # of a thumbnail's side, in cells of the atlas


def _colour_scale(field: xr.DataArray, patterned: xr.DataArray) -> dict[str, float]:
    """The range of the members that have a pattern, or of all if none has."""
    for values in (field.where(patterned).values, field.values):
        if (finite := values[np.isfinite(values)]).size:
            return {"vmin": finite.min(), "vmax": finite.max()}
    return {"vmin": 0, "vmax": 1}


def _draw_onsets(axes: Axes, sweep: xr.Dataset, dims: list[str]) -> None:
    if (regimes := regimes_of(sweep, *dims)) is None:
        return
    for dim in dims:  # the members stand at whole numbers, however their values are spaced
        edges = cell_edges(sweep[dim].values)
        places = [-0.5, *range(len(edges) - 2), len(edges) - 2.5]
        regimes[f"curve_{dim}"].values = np.interp(regimes[f"curve_{dim}"], edges, places)
    draw_curves(axes, regimes, RED)
    for line in axes.lines:
        line.set_path_effects([_outline(2 * line.get_linewidth())])


def _outline(width: float) -> patheffects.withStroke:
    return patheffects.withStroke(linewidth=width, foreground="w")


def plot_atlas(
    sweep: xr.Dataset,
    path: PathLike | None = None,
    *,
    species: str | None = None,
    predicted: xr.DataArray | bool | None = None,
    cmap: str = "viridis",
) -> Figure:
    """Draw the last frame of each member, and save the figure if there is a `path`.

    The first two dimensions of the sweep are the axes, and any others are at their first value.
    The rows of a table stand side by side. In 1D a thumbnail shows space across and time up, and
    in 3D the middle of z.

    Args:
        species: The one to show. By default the first.
        predicted: True, to print what `predict_pattern` gives beside the observed pattern. Or a
            label of your own for each member.
    """
    species = pick_species(species, sweep.attrs["species"].split())
    dims = sorted(map(str, sweep["status"].dims), key=lambda dim: dim == "seed")
    sweep, dims = sweep.isel(dict.fromkeys(dims[2:], 0)), dims[:2]
    sweep = sweep.sortby([dim for dim in dims if dim in sweep.coords] or "time")
    field = sweep[species].isel(time=-1) if "y" in sweep.dims else sweep[species]
    field = (field.isel(z=field.sizes["z"] // 2) if "z" in field.dims else field).load()
    columns, rows = ([sweep.sizes[dim] for dim in dims] + [1, 1])[:2]
    if listed := dims == ["member"]:
        rows = math.ceil(columns / max(6, math.ceil(1.3 * columns**0.5)))
        columns = math.ceil(columns / rows)
    side = float(np.clip(13 / max(columns, rows), 0.3, 1.5))
    figure = new_figure(columns * side + 2.2, rows * side + 1.7, managed=path is None)
    figure.set_layout_engine("compressed", h_pad=0.1)
    axes, scale = figure.subplots(), _colour_scale(field, sweep["pattern"] != "uniform")
    style: dict[str, Any] = {"origin": "lower", "cmap": colour_map(cmap), **scale}
    lettering: dict[str, Any] = {
        "ha": "center",
        "va": "top",
        "fontsize": min(8, 5.5 * side),
        "zorder": 5,
    }
    half = _HALF - 0.05 * listed  # room for a second line
    for index in np.ndindex(*sweep["status"].transpose(*dims).shape):
        place = dict(zip(dims, index, strict=True))
        i, j = (
            (index[0] % columns, rows - 1 - index[0] // columns) if listed else (*index, 0, 0)[:2]
        )
        top, member = j + 0.47, sweep.isel(place)
        image = axes.imshow(
            field.isel(place), extent=(i - half, i + half, top - 2 * half, top), **style
        )
        text = observed_label(member, species)
        if predicted is True:
            text = f"{predicted_label(member, species)} | {text}"
        elif predicted is not None and predicted is not False:
            text = f"{predicted.sel({dim: member[dim].item() for dim in dims}).item()} | {text}"
        if listed:
            values = {k: v.item() for k, v in member.coords.items() if not v.ndim}
            text = f"{show(values, 4)}\n{text}"
        axes.text(i, top - 2 * half - 0.02, plain(text), path_effects=[_outline(2)], **lettering)
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5), xticks=[], yticks=[])
    for dim, axis in zip([] if listed else dims, (axes.xaxis, axes.yaxis), strict=False):
        axis.set_ticks(range(sweep.sizes[dim]), [f"{value:.4g}" for value in sweep[dim].values])
        axis.set_label_text(symbol(dim))
    if len(dims) == 2:
        _draw_onsets(axes, sweep, dims)
    if predicted is True:
        axes.plot([], " ", label="( ) far from the onset     ? no prediction")
    if handles := {item.get_label(): item for item in axes.get_legend_handles_labels()[0]}:
        key = {"ncols": 4 if columns * side > 6 else 2, "frameon": False, "fontsize": "small"}
        figure.legend(handles=list(handles.values()), loc="outside lower center", **key)
    legend = "" if predicted is None or predicted is False else "  (predicted | observed)"
    axes.set_title(heading(sweep, float(sweep["time"][-1])) + legend)
    beyond = bool(((field < scale["vmin"]) | (field > scale["vmax"])).any())
    extend = "both" if beyond else "neither"
    figure.colorbar(image, ax=axes, label=symbol(species), shrink=0.7, extend=extend)
    return finish(figure, path)

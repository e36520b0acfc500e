"""A sweep as thumbnails over its parameters, with the Turing and Hopf curves on top."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import patheffects
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..display import show
from ..errors import Error
from ..storage.paths import PathLike
from ..storage.ugrid import is_on_nodes
from ..studies.atlas_content import Atlas
from .fields import heading
from .regimes import draw_curves
from .shapes import NO_VIEW, View, painter_of
from .smoothing import smoother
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


def _outline(width: float) -> patheffects.withStroke:
    return patheffects.withStroke(linewidth=width, foreground="w")


def draw_atlas(
    atlas: Atlas,
    path: PathLike | None = None,
    *,
    cmap: str = "viridis",
    view: View = None,
    raw: bool = False,
) -> Figure:
    """Draw an atlas, and save the figure if there is a `path`."""
    sweep, dims, field = atlas.sweep, atlas.dims, atlas.field
    painter = painter_of(sweep, view) if is_on_nodes(field) else None
    if not painter and view is not None:
        raise Error(NO_VIEW)
    columns, rows = ([sweep.sizes[dim] for dim in dims] + [1, 1])[:2]
    if listed := dims == ("member",):
        rows = math.ceil(columns / max(6, math.ceil(1.3 * columns**0.5)))
        columns = math.ceil(columns / rows)
    side = float(np.clip(13 / max(columns, rows), 0.3, 1.5))
    figure = new_figure(columns * side + 2.2, rows * side + 1.7, managed=path is None)
    figure.set_layout_engine("compressed", h_pad=0.1)
    axes, scale = figure.subplots(), _colour_scale(field, sweep["pattern"] != "uniform")
    colours = ScalarMappable(Normalize(scale["vmin"], scale["vmax"]), colour_map(cmap))
    style: dict[str, Any] = {"origin": "lower", "cmap": colours.cmap, "norm": colours.norm}
    axes.set_aspect("equal")
    lettering: dict[str, Any] = {
        "ha": "center",
        "va": "top",
        "fontsize": min(8, 5.5 * side),
        "zorder": 5,
        "bbox": {"facecolor": "w", "edgecolor": "none", "pad": 1},  # the curves pass behind it
    }
    smooth = smoother(sweep.attrs, field, 0 if raw else round(200 * side))
    half = _HALF - 0.05 * listed  # room for a second line
    for index, text in atlas.observed.items():
        place = dict(zip(dims, index, strict=True))
        i, j = (
            (index[0] % columns, rows - 1 - index[0] // columns) if listed else (*index, 0, 0)[:2]
        )
        top = j + 0.47
        if painter:
            bounds = (i - half, top - 2 * half, 2 * half, 2 * half)
            inset = axes.inset_axes(bounds, transform=axes.transData, zorder=0)
            panel = painter.draw(inset, colours, 2 * half * side, 300, bare=True)
            panel.paint(field.isel(place).values)
        else:
            extent = (i - half, i + half, top - 2 * half, top)
            axes.imshow(smooth(field.isel(place)), extent=extent, **style)
        if atlas.predicted:
            text = f"{atlas.predicted[index]} | {text}"
        if listed:
            values = {k: v.item() for k, v in sweep.isel(place).coords.items() if not v.ndim}
            values.pop("mesh", None)
            text = f"{show(values, 4)}\n{text}"
        axes.text(i, top - 2 * half - 0.035, plain(text), **lettering)
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5), xticks=[], yticks=[])
    for dim, axis in zip([] if listed else dims, (axes.xaxis, axes.yaxis), strict=False):
        axis.set_ticks(range(sweep.sizes[dim]), [f"{value:.4g}" for value in sweep[dim].values])
        axis.set_label_text(symbol(dim))
    if atlas.regimes is not None:
        draw_curves(axes, atlas.regimes, RED)
        for line in axes.lines:
            line.set_path_effects([_outline(2 * line.get_linewidth())])
    if atlas.from_theory and "?" in atlas.predicted.values():
        axes.plot([], " ", label="? no prediction")
    if handles := {item.get_label(): item for item in axes.get_legend_handles_labels()[0]}:
        key = {"ncols": 4 if columns * side > 6 else 2, "frameon": False, "fontsize": "small"}
        figure.legend(handles=list(handles.values()), loc="outside lower center", **key)
    legend = "  (predicted | observed)" if atlas.predicted else ""
    axes.set_title(heading(sweep, float(sweep["time"][-1])) + legend)
    beyond = bool(((field < scale["vmin"]) | (field > scale["vmax"])).any())
    extend = "both" if beyond else "neither"
    figure.colorbar(colours, ax=axes, label=symbol(field.name), shrink=0.7, extend=extend)
    return finish(figure, path)

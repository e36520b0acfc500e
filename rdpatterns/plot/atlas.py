"""A sweep as thumbnails over its parameters, with the Turing and Hopf curves on top."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure

from ..errors import Error, suggest
from ..storage.paths import PathLike
from ..studies.atlas import cell_edges, regimes_of
from ..studies.measure import measure_pattern
from .fields import heading
from .regimes import draw_curves
from .style import RED, colour_map, finish, new_figure, plain, symbol

if TYPE_CHECKING:
    import xarray as xr

_HALF = 0.4  # of a thumbnail's side, in cells of the atlas


def plot_atlas(
    sweep: xr.Dataset,
    path: PathLike | None = None,
    *,
    species: str | None = None,
    predicted: xr.DataArray | None = None,
    cmap: str = "viridis",
) -> Figure:
    """Draw the last frame of each member, and save the figure if there is a `path`.

    The first two dimensions of the sweep are the axes, and any others are at their first value.
    In 1D a thumbnail shows space across and time up, and in 3D the middle of z.

    Args:
        species: The one to show. By default the first.
        predicted: A label for each member, to print beside the observed pattern.
    """
    names = sweep.attrs["species"].split()
    if (species := species or names[0]) not in names:
        raise Error(f"The sweep has no species '{species}'. {suggest(species, names)}")
    dims = sorted(map(str, sweep["status"].dims), key=lambda dim: dim == "seed")
    sweep = sweep.isel(dict.fromkeys(dims[2:], 0)).sortby(
        [d for d in dims[:2] if d in sweep.coords] or "time"
    )
    dims, field = dims[:2], sweep[species]
    field = field.isel(time=-1) if "y" in field.dims else field
    field = (field.isel(z=field.sizes["z"] // 2) if "z" in field.dims else field).load()
    columns, rows = ([sweep.sizes[dim] for dim in dims] + [1, 1])[:2]
    side = float(np.clip(13 / max(columns, rows), 0.3, 1.5))
    figure = new_figure(columns * side + 2.2, rows * side + 1.7, managed=path is None)
    axes = figure.subplots()
    varied = field.where(sweep["pattern"] != "uniform").values  # these set the colour scale
    finite = varied if np.isfinite(varied).any() else field.values
    finite = finite[np.isfinite(finite)]
    style: dict[str, Any] = (
        {
            "cmap": colour_map(cmap),
            "vmin": finite.min(initial=np.inf),
            "vmax": finite.max(initial=-np.inf),
        }
        if finite.size
        else {}
    )
    for i, j in np.ndindex(columns, rows):
        place = dict(zip(dims, (i, j), strict=False))
        extent = (i - _HALF, i + _HALF, j - _HALF + 0.07, j + _HALF + 0.07)
        image = axes.imshow(field.isel(place), origin="lower", extent=extent, **style)
        status, text = (str(sweep[key].isel(place).values) for key in ("status", "pattern"))
        if text and species != names[0]:
            text = measure_pattern(sweep[species].isel(place)).kind
        text = "failed" if status.startswith("failed") else text
        if predicted is not None:
            expected = predicted.sel({d: sweep[d].values[n] for d, n in place.items()}).item()
            text = f"{expected} | {text}"
        axes.text(
            i, j - _HALF + 0.05, plain(text), ha="center", va="top", fontsize=min(8, 5.5 * side)
        )
    for dim, letter in zip(dims, "xy", strict=False):
        ticks = [f"{value:.4g}" for value in sweep[dim].values]
        axes.set(
            **{
                f"{letter}label": symbol(dim),
                f"{letter}ticks": range(len(ticks)),
                f"{letter}ticklabels": ticks,
            }
        )
    if len(dims) < 2:
        axes.set_yticks([])
    elif (regimes := regimes_of(sweep, *dims)) is not None:
        for dim in dims:
            edges = cell_edges(sweep[dim].values)
            places = [-0.5, *range(len(edges) - 2), len(edges) - 2.5]
            regimes[f"curve_{dim}"].values = np.interp(regimes[f"curve_{dim}"], edges, places)
        draw_curves(axes, regimes, RED)
        for line in axes.lines:
            line.set_path_effects(
                [patheffects.withStroke(linewidth=2 * line.get_linewidth(), foreground="w")]
            )
        handles = {item.get_label(): item for item in axes.get_legend_handles_labels()[0]}
        figure.legend(
            handles=list(handles.values()), loc="outside lower center", ncols=4, frameon=False
        )
    legend = "" if predicted is None else "  (predicted | observed)"
    axes.set(
        xlim=(-0.5, columns - 0.5),
        ylim=(-0.5, rows - 0.5),
        title=heading(sweep, float(sweep["time"][-1])) + legend,
    )
    beyond = bool(style) and bool(((field < style["vmin"]) | (field > style["vmax"])).any())
    figure.colorbar(
        image, ax=axes, label=symbol(species), shrink=0.7, extend="both" if beyond else "neither"
    )
    return finish(figure, path)

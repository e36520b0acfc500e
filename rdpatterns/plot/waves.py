"""Busse balloons and travelling fronts."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import Error
from ..storage.paths import PathLike
from .fields import heading
from .labels import Label, place_labels
from .style import BLUE, COLOURS, ORANGE, RED, as_dataset, finish, new_figure, side_legend, symbol

if TYPE_CHECKING:
    import xarray as xr

_KINDS = {"bistable": BLUE, "pushed": ORANGE, "pulled": COLOURS[2]}


def plot_balloon(balloon: xr.Dataset, path: PathLike | None = None) -> Figure:
    """Draw the result of `busse_balloon`, and save the figure if there is a `path`."""
    data = as_dataset(balloon, "busse balloon")
    data, figure = (
        data.sortby(name := data.attrs["parameter"]),
        new_figure(7.2, 4.4, managed=path is None),
    )
    axes, values = figure.subplots(), data[name].values
    for side in ("min", "max"):
        if np.isfinite(data[f"band_{side}"]).any():
            axes.plot(
                values,
                data[f"band_{side}"],
                ":",
                color="0.3",
                marker="_" * (len(values) < 2),
                label="Turing band",
            )
        axes.plot(values, data[f"k_{side}"], color=BLUE, linewidth=1)
    axes.fill_between(
        values,
        data["k_min"],
        data["k_max"],
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label="stable patterns",
    )
    k, beyond = (np.concatenate([data[f"{key}_min"], data[f"{key}_max"]]) for key in ("k", "at"))
    for i, reason in enumerate(dict.fromkeys(beyond[beyond != ""])):
        chosen, text = (
            beyond == reason,
            reason.capitalize() if reason in ("eckhaus", "hopf") else reason,
        )
        axes.plot(
            np.tile(values, 2)[chosen],
            k[chosen],
            "osD^vP"[i % 6],
            color=COLOURS[i % 6],
            ms=4.5,
            label=text,
        )
    axes.set(xlabel=symbol(name), ylabel="wavenumber $k$", title=heading(data))
    side_legend(axes)
    return finish(figure, path)


def _profile(figure: Figure, data: xr.Dataset) -> None:
    if "x" not in data.dims:
        raise Error("This front has no profile to draw: only its linear speed is known.")
    names, x = data.attrs["species"].split(), data["x"].values
    slopes = np.max(
        [abs(np.gradient(data[n].values)) / (np.ptp(data[n].values) or 1) for n in names], axis=0
    )
    busy = x[slopes > 2e-3 * slopes.max()][[0, -1]]
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for i, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.plot(x, data[name], color=COLOURS[i % 7])
        axes.set(
            ylabel=symbol(name),
            xlim=(busy + np.ptp(busy) * np.array([-0.15, 0.15])).clip(x[0], x[-1]),
        )
    panels[-1].set_xlabel("$x - ct$")
    title = f"{data.attrs['front']} front,  $c$ = {data.attrs['speed']:.5g}".replace(" -", " −")
    panels[0].set_title(",  ".join(filter(None, [heading(data), title])))


def _speeds(axes: Axes, data: xr.Dataset) -> None:
    values, speeds, kinds = (data[key].values for key in ("value", "speed", "kind"))
    axes.axhline(0, color="0.7", linewidth=0.7)
    axes.plot(values, speeds, "k", linewidth=1)
    if np.isfinite(data["linear_speed"]).any():
        axes.plot(values, data["linear_speed"], ":", color="0.3", label="linear spreading")
    for kind, colour in _KINDS.items():
        if (chosen := kinds == kind).any():
            axes.plot(values[chosen], speeds[chosen], "o", color=colour, ms=4, label=kind)
    still = json.loads(data.attrs["maxwell_points"])
    axes.plot(still, np.zeros(len(still)), "D", color=RED, ms=5.5, zorder=5)
    axes.set(xlabel=symbol(data.attrs["parameter"]), ylabel="speed $c$", title=heading(data))
    side_legend(axes)
    place_labels(axes, [Label(value, 0, f"Maxwell point, {value:.4g}") for value in still])


def plot_front(front: Any, path: PathLike | None = None) -> Figure:
    """Draw a front's profile, or its speed along a parameter. With a `path`, save the figure."""
    data = as_dataset(front, "front", "front branch")
    if data.attrs["kind"] == "front":
        _profile(
            figure := new_figure(6.4, 1.3 + 1.8 * len(data.attrs["species"].split()), path is None),
            data,
        )
    else:
        _speeds((figure := new_figure(7.2, 4.4, path is None)).subplots(), data)
    return finish(figure, path)

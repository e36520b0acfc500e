"""The map of regimes over two parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..storage.paths import PathLike
from .fields import heading
from .style import finish, new_figure, side_legend, symbol

if TYPE_CHECKING:
    import xarray as xr

_AREAS = {
    "stable": ("#d6e6f2", "stable"),
    "turing": ("#f3c15f", "Turing"),
    "wave": ("#8fd0b9", "wave"),
    "hopf": ("#e2b3cd", "Hopf"),
    "turing-hopf": ("#e08a55", "Turing–Hopf"),
    "unstable": ("#b5b5b5", "unstable"),
    "none": ("#ffffff", "no equilibrium"),
}
_LINES = {
    "turing": ("-", 1.6, "Turing curve"),
    "hopf": ("--", 1.6, "Hopf curve"),
    "wave": ("-.", 1.6, "wave curve"),
    "existence": (":", 1.2, "limit of existence"),
    "other": ("-", 0.4, "_"),
}


def draw_curves(axes: Axes, regimes: xr.Dataset, colour: str = "k") -> None:
    """The curves between the regimes."""
    up, across = regimes["verdict"].dims
    numbers, kinds = regimes["curve_number"].values, regimes["curve_kind"].values
    for kind, (style, width, name) in _LINES.items():
        for number in np.unique(numbers[kinds == kind]):
            x, y = (regimes[f"curve_{axis}"].values[numbers == number] for axis in (across, up))
            axes.plot(x, y, style, color=colour, linewidth=width, label=name)


def plot_regimes(regimes: xr.Dataset, path: PathLike | None = None) -> Figure:
    """Draw the result of `regime_map`, and save the figure if there is a `path`."""
    figure = new_figure(7.0, 4.6, managed=path is None)
    axes, verdict = figure.subplots(), regimes["verdict"]
    y, x = (regimes[dim].values for dim in verdict.dims)
    codes = sum(i * (verdict.values == name) for i, name in enumerate(_AREAS))
    colours = ListedColormap([colour for colour, _ in _AREAS.values()])
    axes.pcolormesh(x, y, codes, cmap=colours, vmin=-0.5, vmax=len(_AREAS) - 0.5, rasterized=True)
    draw_curves(axes, regimes)
    axes.set(xlabel=symbol(verdict.dims[1]), ylabel=symbol(verdict.dims[0]), title=heading(regimes))
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    shown = [style for name, style in _AREAS.items() if (verdict == name).any()]
    patches = [Patch(facecolor=colour, edgecolor="0.6", label=name) for colour, name in shown]
    side_legend(axes, patches)
    return finish(figure, path)

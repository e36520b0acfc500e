"""The fastest unstable eigenmodes of a domain, side by side."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..analysis.linear.dispersion import Dispersion
from ..errors import Error
from ..storage.paths import PathLike
from ..storage.ugrid import is_on_nodes
from .fields import draw_image
from .shapes import NO_VIEW, NetworkPainter, View, painter_of
from .style import BLUE, colour_map, finish, new_figure, plain

_WIDTH = 2.5


def _whole(modes: xr.Dataset, name: str) -> xr.DataArray:
    """A complex variable is stored as its two parts."""
    return modes[name] if name in modes else modes[f"{name}_real"] + 1j * modes[f"{name}_imag"]


def plot_modes(
    relation: Dispersion,
    path: PathLike | None = None,
    count: int = 6,
    *,
    view: View = None,
    cmap: str = "RdBu_r",
) -> Figure:
    """Draw the `count` fastest unstable modes, and save the figure if there is a `path`.

    The relation needs a mesh, a network, or a box in 1D or 2D. Of a complex mode, as a directed
    network has, the real part is shown. `view` and `cmap` are as for `plot_run`.
    """
    modes = relation.fastest_modes(count)
    shapes, k2, count = _whole(modes, "mode_shape"), _whole(modes, "mode_k2"), modes.sizes["mode"]
    painter = painter_of(modes, view) if is_on_nodes(modes) else None
    if not painter and view is not None:
        raise Error(NO_VIEW)
    plane = not painter and shapes.ndim == 3
    ratio = (
        np.ptp(modes["y"].values) / np.ptp(modes["x"].values)
        if plane
        else painter.ratio
        if painter
        else 0.5
    )
    ratio, columns = float(np.clip(ratio, 0.2, 1.6)), min(count, max(3, math.ceil(count**0.5)))
    rows = math.ceil(count / columns)
    # A mode of a large network lives on a few nodes of like degree, which only their ranks show.
    ranked = bool(painter and painter.ranked)
    heights = [_WIDTH * ratio, 1][: 1 + ranked] * rows
    size = max(columns * (_WIDTH + 0.4) + 1, 4.5), sum(heights) + 0.6 * len(heights) + 0.5
    figure, scale = new_figure(*size, path is None), ScalarMappable(Normalize(-1, 1))
    scale.set_cmap(colour_map(cmap))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for i in range(count):
        row, column = i // columns * (1 + ranked), i % columns
        axes = figure.add_subplot(grid[row, column])
        if painter:
            painter.draw(axes, scale, _WIDTH, 250).paint(shapes[i].values.real)
            axes.set_axis_off()
            if isinstance(painter, NetworkPainter) and ranked:
                below = figure.add_subplot(grid[row + 1, column])
                painter.draw_ranks(below, scale).paint(shapes[i].values.real)
        elif plane:
            draw_image(axes, shapes[i], (-1, 1), cmap)
        else:
            axes.plot(modes["x"], shapes[i], color=BLUE)
            axes.set(xlabel="$x$", xmargin=0, ylim=(-1.1, 1.1))
        k, rate = complex(k2[i].item()), float(modes["mode_growth_rate"][i])
        value = f"{k.real:.4g}" + f" {'+−'[k.imag < 0]} {abs(k.imag):.3g}i" * bool(k.imag)
        name = ", ".join(map(str, modes["mode_number"][i].values))
        axes.set_title(f"mode {name}\n$k^2$ = {value},  growth rate {rate:.4g}", fontsize="small")
    if painter or plane:
        label = "real part of the mode" if np.iscomplexobj(shapes) else "mode"
        figure.colorbar(
            scale, ax=figure.axes, label=label, shrink=0.8, aspect=20 * rows, ticks=[-1, 0, 1]
        )
    name = f"{relation.model.name}: " if relation.model.name else ""
    figure.suptitle(
        plain(f"{name}{count} of {len(relation.mode_k2):,} unstable modes, fastest first")
    )
    return finish(figure, path)

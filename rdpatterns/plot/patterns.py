"""Steady patterns: one with its eigenvalues, and their branches along a parameter."""

from __future__ import annotations

import json
import string
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..errors import Error, choice, pick_species, whole_number
from ..storage.paths import PathLike
from ..storage.ugrid import is_on_nodes
from .fields import heading
from .labels import Label, place_labels
from .shapes import painter_of
from .smoothing import smoother
from .style import (
    BLUE,
    COLOURS,
    RED,
    as_dataset,
    colour_map,
    finish,
    new_figure,
    plain,
    runs,
    side_legend,
    symbol,
)

if TYPE_CHECKING:
    import xarray as xr

_MARKS = {
    "fold": ("o", "k", "fold"),
    "branch": ("o", "w", "branch point"),
    "hopf": ("D", RED, "Hopf point"),
}
_MEASURES = {
    "std": "standard deviation of {}",
    "norm": "root mean square of {}",
    "mean": "mean of {}",
}
_MEASURES |= {"max": "largest {}", "min": "least {}"}
_GREY = "0.62"


def _thumbnail(
    axes: Axes, data: xr.Dataset, field: xr.DataArray, scale: ScalarMappable, inches: float
) -> None:
    """A box in 3D is cut through the middle of z."""
    field = field.isel(z=field.sizes["z"] // 2) if "z" in field.dims else field
    axes.set(xticks=[], yticks=[])
    if is_on_nodes(field):
        painter_of(data).draw(axes, scale, inches, 300, bare=True).paint(field.values)
        return
    values = smoother(data.attrs, field, 400)(field)
    if field.ndim == 1:
        low, high = scale.get_clim()
        axes.plot(values, color="k", linewidth=0.9)
        axes.set(
            xlim=(0, len(values) - 1), ylim=(low - 0.08 * (high - low), high + 0.08 * (high - low))
        )
        return
    up, across = (
        np.ptp(field[d].values) * (1 + 1 / max(field.sizes[d] - 1, 1)) or 1 for d in field.dims
    )
    extent = (0, 1, 0, float(np.clip(up / across, 0.15, 2)))
    axes.imshow(
        values, origin="lower", extent=extent, cmap=scale.cmap, norm=Normalize(*scale.get_clim())
    )


def _scale(values: np.ndarray, cmap: str) -> ScalarMappable:
    low, high = np.nanmin(values), np.nanmax(values)
    room = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1
    return ScalarMappable(Normalize(low - room, high + room), colour_map(cmap))


def plot_steady(
    pattern: Any, path: PathLike | None = None, *, species: str | None = None, cmap: str = "viridis"
) -> Figure:
    """Draw a steady pattern, its eigenvalues and its leading modes. With a `path`, save the figure.

    Args:
        pattern: What `steady_pattern` gives, or its dataset.
        species: The one to show. By default the first.
    """
    data = as_dataset(pattern, "steady pattern")
    name = pick_species(species, data.attrs["species"].split())
    if "mode" not in data.dims:
        from .fields import plot_run

        return plot_run(data, path, species=species, cmap=cmap)
    values, neutral = (
        data["eigenvalue_real"].values + 1j * data["eigenvalue_imag"].values,
        data["neutral"].values != "",
    )
    modes = np.flatnonzero(~neutral & (values.imag >= 0))[:4]
    figure = new_figure(8.6, 5.6, managed=path is None)
    parts: Any = figure.subfigures(2, height_ratios=[2, 1])
    top, bottom = parts
    left, right = top.subplots(1, 2)
    _thumbnail(left, data, data[name], scale := _scale(data[name].values, cmap), 3.5)
    if data[name].dims == ("x",):
        left.clear()
        left.plot(data["x"], data[name], color=BLUE)
        left.set(xlabel="$x$", ylabel=symbol(name))
    else:
        top.colorbar(scale, ax=left, label=symbol(name), shrink=0.8)
    right.axvline(0, color="0.6", linewidth=0.8)
    grows = (values.real > 0) & ~neutral
    for chosen, colour, face, text in (
        (grows, RED, RED, "growing"),
        (neutral, "k", "w", "neutral"),
        (~grows & ~neutral, BLUE, BLUE, "decaying"),
    ):
        if chosen.any():
            right.plot(
                values[chosen].real, values[chosen].imag, "o", color=colour, mfc=face, label=text
            )
    right.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    right.locator_params(axis="x", nbins=5)
    right.legend(frameon=False, fontsize="small")
    for axes, i in zip(
        bottom.subplots(1, max(len(modes), 1), squeeze=False)[0], modes, strict=False
    ):
        mode = data[f"mode_{name}_real"].isel(mode=i)
        size = float(abs(mode).max()) or 1
        _thumbnail(axes, data, mode, _scale(np.array([-size, size]), "RdBu_r"), 1.8)
        imaginary = f" ± {values[i].imag:.4g}i" * bool(values[i].imag)
        axes.set_title(
            rf"mode with $\lambda$ = {values[i].real:.4g}{imaginary}".replace(" -", " −"),
            fontsize="small",
        )
    state = "stable" if data.attrs["stable"] else "unstable"
    figure.suptitle(",  ".join(filter(None, [heading(data), f"{state} steady state"])))
    return finish(figure, path)


def _measured(data: xr.Dataset, name: str, measure: str) -> np.ndarray:
    values = data[name].values.reshape(data.sizes["point"], -1)
    weights = data["weight"].values.ravel()
    values, weights = values[:, weights > 0], weights[weights > 0]
    if measure in ("max", "min"):
        return getattr(values, measure)(axis=1)
    mean = values @ weights
    return (
        mean
        if measure == "mean"
        else np.sqrt((values - (measure == "std") * mean[:, None]) ** 2 @ weights)
    )


def _pictured(data: xr.Dataset, places: np.ndarray, ranked: Sequence[int], count: int) -> list[int]:
    """The middle of each branch's longest stable stretch, and then points far from those."""
    chosen, others = list[int](), list[int]()
    for number in ranked:
        own = np.flatnonzero(data["branch"].values == number)
        along = np.cumsum(np.pad(np.hypot(*np.diff(places[own], axis=0).T), (1, 0)))
        stretches = sorted(
            runs(data["stable"].values[own[:-1]]),
            key=lambda run: (not run[0], -np.ptp(along[run[1]])),
        )
        middles = [own[abs(along - along[part][[0, -1]].mean()).argmin()] for _, part in stretches]
        stable = [i for i, run in zip(middles, stretches, strict=True) if run[0]]
        chosen += stable[:1]
        others += stable[1:] or ([] if stable else middles[:1])
    chosen = chosen[:count]
    while len(chosen) < min(count, max(len(chosen), 4 if len(ranked) > 1 else count)) and others:
        gaps = [
            min((np.hypot(*(places[i] - places[j])) for j in chosen), default=0) for i in others
        ]
        chosen.append(others.pop(int(np.argmax(gaps))))
    return sorted(chosen)


def _draw_branches(
    axes: Axes, data: xr.Dataset, heights: np.ndarray, styles: dict[int, tuple[str, str]]
) -> None:
    values, numbers, kinds = (data[key].values for key in ("value", "branch", "kind"))
    for number, (colour, _) in styles.items():
        own, minor = np.flatnonzero(numbers == number), colour == _GREY
        for stable, part in runs(data["stable"].values[own[:-1]]):
            line: dict[str, Any] = (
                {"linewidth": 2.1}
                if stable
                else {"linewidth": 0.7 if minor else 1, "dashes": (4, 2)}
            )
            axes.plot(
                values[own[part]],
                heights[own[part]],
                color=colour,
                zorder=2 + bool(stable) - minor,
                **line,
            )
    keys = [Line2D([], [], color=colour, label=text) for colour, text in styles.values()]
    keys += [Line2D([], [], color="k", linewidth=2.1, label="stable")]
    keys += [Line2D([], [], color="k", linewidth=1, dashes=(4, 2), label="unstable")]
    major = np.isin(numbers, [number for number, style in styles.items() if style[0] != _GREY])
    for kind, (marker, face, text) in _MARKS.items():
        if (chosen := (kinds == kind) & major).any():
            style: dict[str, Any] = {
                "mfc": face,
                "mec": "k",
                "mew": 0.7,
                "ms": 3.8 - (kind == "fold"),
                "zorder": 5,
            }
            axes.plot(values[chosen], heights[chosen], marker, label=text, clip_on=False, **style)
    side_legend(axes, keys)


def _draw_pictures(figure: Any, data: xr.Dataset, name: str, cmap: str) -> None:
    """Profiles share an axis. Each picture has its own colours, whose range stands beneath it."""
    count, line = data.sizes["point"], data[name].dims[1:] == ("x",)
    margin = max(4 - count, 1e-3) / 2
    grid = figure.add_gridspec(1, count + 2, width_ratios=[margin, *[1] * count, margin])
    for i, letter in zip(range(count), string.ascii_lowercase, strict=False):
        axes, field = figure.add_subplot(grid[i + 1]), data[name].isel(point=i)
        _thumbnail(
            axes, data, field, scale := _scale((data[name] if line else field).values, cmap), 1.3
        )
        place = f"{symbol(data.attrs['parameter'])} = {float(data['value'][i]):.3g}"
        axes.set_title(rf"$\mathbf{{{letter}}}$   {place}".replace(" -", " −"), fontsize="small")
        if not line:
            ends = "{}: {:.3g} to {:.3g}".format(symbol(name), *scale.get_clim()).replace(
                " -", " −"
            )
            axes.annotate(
                ends,
                (0.5, 0),
                (0, -3),
                "axes fraction",
                "offset points",
                ha="center",
                va="top",
                size="x-small",
            )
        elif not i:
            axes.yaxis.set_major_locator(MaxNLocator(3))
            axes.set_ylabel(symbol(name))


def plot_patterns(
    diagram: Any,
    path: PathLike | None = None,
    *,
    species: str | None = None,
    measure: str | None = None,
    branches: Sequence[int] | None = None,
    pictures: int = 6,
    cmap: str = "viridis",
) -> Figure:
    """Draw branches of patterns, solid where stable. With a `path`, save the figure.

    Args:
        diagram: What `continue_patterns` gives, or its dataset.
        species: The one to measure and to show. By default the first.
        measure: "std", "norm", "mean", "max" or "min". By default "std", if the first branch is
            uniform and has no fold, and else "norm".
        branches: The indices of those to draw. By default all.
        pictures: The most patterns to show beneath.
    """
    data = as_dataset(diagram, "pattern diagram")
    name, about = (
        pick_species(species, data.attrs["species"].split()),
        json.loads(data.attrs["branches"]),
    )
    numbers, stable = data["branch"].values, data["stable"].values
    flat = (
        about[0]["pattern"] == "uniform"
        and len(about) > 1
        and "fold" not in data["kind"].values[numbers == 0]
    )
    heights = _measured(
        data, name, measure := choice(measure or ("std" if flat else "norm"), _MEASURES, "measure")
    )
    shown = list(range(len(about)) if branches is None else branches)
    if not shown or not set(shown) <= set(range(len(about))):
        raise Error(
            f"branches must be some of the indices from 0 to {len(about) - 1}, not {branches}."
        )
    ranked = sorted(shown, key=lambda i: (not stable[numbers == i][:-1].any(), about[i]["depth"]))
    patterned = [i for i in ranked if about[i]["pattern"] != "uniform"]
    coloured = [i for i in patterned if stable[numbers == i][:-1].any() or about[i]["depth"] < 2][
        :6
    ]
    styles = dict.fromkeys(shown, (_GREY, "other branches"))
    for i, colour in [
        *zip(coloured, COLOURS, strict=False),
        *((i, "k") for i in {*shown} - {*patterned}),
    ]:
        styles[i] = (
            colour,
            plain(f"{i}: {about[i]['pattern']}" if about[i]["pattern"] else f"branch {i}"),
        )
    styles = dict(sorted(styles.items(), key=lambda item: item[1][0] == _GREY))
    places = np.stack([data["value"].values, heights], 1)
    spread = np.ptp(places[np.isin(numbers, shown)], axis=0) + 1e-300
    chosen = _pictured(
        data, places / spread, coloured, min(whole_number(pictures, "pictures", 0), 12)
    )
    figure = new_figure(8.2, 4.7 + 1.3 * bool(chosen), managed=path is None)
    parts: Any = figure.subfigures(2, height_ratios=[4.7, 1.3]) if chosen else [figure]
    axes = parts[0].subplots()
    _draw_branches(axes, data, heights, styles)
    axes.set(
        xlabel=symbol(data.attrs["parameter"]),
        ylabel=_MEASURES[measure].format(symbol(name)),
        title=heading(data),
    )
    low, high = json.loads(data.attrs["span"])
    axes.set_xlim(max(axes.get_xlim()[0], low), min(axes.get_xlim()[1], high))
    labels = []
    for i, letter in zip(chosen, string.ascii_lowercase, strict=False):
        axes.plot(*places[i], "s", color=styles[numbers[i]][0], mec="k", mew=0.6, ms=5, zorder=6)
        labels.append(Label(places[i, 0], places[i, 1], letter, bold=True))
    if chosen:
        _draw_pictures(parts[1], data.isel(point=chosen), name, cmap)
    place_labels(axes, labels)
    return finish(figure, path)

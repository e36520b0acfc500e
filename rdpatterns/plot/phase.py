"""Phase portraits: the plane, the Poincaré disc, three dimensions, the line, and time series."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..dynamics.basins import ESCAPES
from ..dynamics.periodic.results import Cycle
from ..dynamics.portrait import Portrait
from ..errors import Error, choice
from ..storage.paths import PathLike
from .fields import heading, label
from .style import (
    BLUE,
    COLOURS,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    finish,
    new_figure,
    plain,
    side_legend,
    symbol,
)

if TYPE_CHECKING:
    import xarray as xr

_Project = Callable[[np.ndarray], np.ndarray]
_BASINS = ("#dcebf7", "#fdebcd", "#d7f0e6", "#f5deea", "#f7f4c4", "#e3dcf5")
_MARKERS = {  # shape and fill
    "stable": ("o", "k"),
    "unstable": ("o", "w"),
    "saddle": ("X", "w"),
    "center": ("o", "0.6"),
    "degenerate": ("s", "0.6"),
    "non-isolated": ("D", "0.6"),
    "no Jacobian": ("^", "w"),
}


def _mark(axes: Any, point: np.ndarray, kind: str) -> None:
    name = kind.removesuffix(" node").removesuffix(" focus").replace("saddle-node", "degenerate")
    shape, fill = _MARKERS[name]
    style = {"mfc": fill, "mec": "k", "ms": 7, "zorder": 6, "clip_on": False}
    axes.plot(*point[:, None], shape, label=name, **style)


def _arrow(axes: Any, line: np.ndarray, colour: str, share: float = 0.4) -> None:
    """An arrowhead part of the way along what shows of a line."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    shown: Any = ((limits[:, 0] <= line) & (line <= limits[:, 1])).all(axis=1)
    lengths = np.hypot(*(np.diff(line, axis=0) / np.ptp(limits, axis=1)).T) * shown[1:] * shown[:-1]
    if lengths.sum() > 0.08:
        i = int(np.searchsorted(np.cumsum(lengths), min(share * lengths.sum(), 0.35)))
        style = {
            "arrowstyle": "-|>",
            "color": colour,
            "lw": 0,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 11,
        }
        axes.annotate("", line[i + 1], line[i], arrowprops=style, zorder=4)


def _draw(axes: Any, portrait: Portrait, project: _Project) -> None:
    flat = axes.name != "3d"

    def curve(times: np.ndarray, states: np.ndarray, colour: str, **style: Any) -> None:
        line = project(states if times[-1] >= 0 else states[::-1])
        axes.plot(*line.T, color=colour, **style, **({} if flat else {"axlim_clip": True}))
        if flat:
            _arrow(axes, line, colour)

    for orbit in portrait.orbits:
        curve(orbit.times, orbit.states, "0.6", linewidth=0.6)
    for arm in portrait.manifolds:
        colour = BLUE if arm.kind == "stable" else RED
        width = 1.3 if len(portrait.window) == 2 else 0.6
        curve(
            arm.orbit.times,
            arm.orbit.states,
            colour,
            linewidth=width,
            label=f"{arm.kind} manifold",
            zorder=3,
        )
    for cycle in portrait.cycles:
        name, style = ("stable cycle", "-") if cycle.stable else ("unstable cycle", "--")
        curve(cycle.times, cycle.states, "k", linestyle=style, linewidth=1.7, label=name, zorder=5)
    for item in portrait.equilibria:
        inside = (portrait.window[:, 0] <= item.vector) & (item.vector <= portrait.window[:, 1])
        if inside.all() or portrait.disc:
            _mark(axes, project(item.vector[None])[0], item.kind)


def _draw_basins(axes: Any, portrait: Portrait) -> None:
    basins = portrait.basins
    assert basins is not None
    colours = ["0.9", "w", *itertools.islice(itertools.cycle(_BASINS), len(basins.attractors))]
    limits = {"vmin": ESCAPES - 0.5, "vmax": len(basins.attractors) - 0.5}
    axes.pcolormesh(
        basins.x, basins.y, basins.labels, cmap=ListedColormap(colours), rasterized=True, **limits
    )
    for item, colour in zip(basins.attractors, colours[2:], strict=True):
        name = (
            "the cycle"
            if isinstance(item, Cycle)
            else f"({item.vector[0]:.3g}, {item.vector[1]:.3g})"
        )
        axes.fill([], [], colour, edgecolor="0.7", label=f"basin of {name}")
    if (basins.labels == ESCAPES).any():
        axes.fill([], [], "0.9", edgecolor="0.7", label="escapes")


def _projection(axes: Any, portrait: Portrait, shown: Sequence[int]) -> None:
    for index, letter in zip(shown, "xyz", strict=False):
        name, limits = symbol(portrait.model.species[index]), tuple(portrait.window[index])
        axes.set(**{f"{letter}label": name, f"{letter}lim": limits})
    order = list(shown)
    if portrait.basins and order == [0, 1]:
        _draw_basins(axes, portrait)
    for (name, lines), colour in zip(portrait.nullclines.items(), (GREEN, ORANGE), strict=False):
        for line in lines:
            axes.plot(
                *line[:, order].T,
                ":",
                color=colour,
                linewidth=1.5,
                label=f"{symbol(name)} nullcline",
            )
    _draw(axes, portrait, lambda states: states[:, order])


def _disc(axes: Any, portrait: Portrait) -> None:
    radius, model = abs(portrait.window).max(), portrait.model
    first, second = (name in model.nonnegative for name in model.species)
    edge = np.linspace(
        0 if second else -np.pi / 2, np.pi / 2 if first else np.pi if second else 1.5 * np.pi, 200
    )
    axes.plot(np.cos(edge), np.sin(edge), "k", linewidth=1)
    axes.set(
        aspect="equal", xlim=(-0.04 if first else -1.1, 1.1), ylim=(-0.04 if second else -1.1, 1.1)
    )
    axes.set_axis_off()
    for name, tip, signed in zip(model.species, np.eye(2), (first, second), strict=True):
        axes.plot(*np.outer(tip, [0 if signed else -1, 1]), color="0.3", linewidth=0.5)
        axes.text(*(1.07 * tip), symbol(name), ha="center", va="center")
    _draw(axes, portrait, lambda s: s / np.sqrt(radius**2 + (s**2).sum(axis=1, keepdims=True)))
    for point in portrait.at_infinity:
        _mark(axes, np.array([np.cos(point.angle), np.sin(point.angle)]), point.kind)


def _phase_line(axes: Any, portrait: Portrait) -> None:
    low, high = portrait.window[0]
    model, states = portrait.model, np.linspace(low, high, 400)[:, None]
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.plot(states, model.kinetics.rates(states, model.parameters), color=PURPLE)
    axes.set(xlabel=symbol(model.species[0]), ylabel="rate of change", xlim=portrait.window[0])
    for item in portrait.equilibria:
        _mark(axes, np.append(item.vector, 0), item.kind)


def plot_portrait(
    portrait: Portrait,
    path: PathLike | None = None,
    *,
    species: Sequence[str] | None = None,
    view: str = "auto",
) -> Figure:
    """Draw a phase portrait, and save the figure if there is a `path`.

    Args:
        species: Two or three species to project on. By default the first three.
        view: "auto"; "projections", for each pair of species; or "time", for time series.
    """
    model, view = portrait.model, choice(view, ("auto", "projections", "time"), "view")
    model.check_species(names := list(species or model.species[:3]), "species")
    shown = [model.species.index(name) for name in names]
    if len(shown) > 3 or len(set(shown)) < min(2, len(model.species)):
        raise Error("Name two or three different species to draw.")
    pairs = list(itertools.combinations(shown, 2))
    figure = new_figure(
        4.0 * len(pairs) + 2 if view == "projections" else 7.6,
        4.2 if view == "projections" else 5.2,
        path is None,
    )
    if view == "time":
        panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
        for axes, index in zip(panels, shown, strict=True):
            for orbit, colour in zip(portrait.orbits, itertools.cycle(COLOURS)):
                axes.plot(orbit.times, orbit.states[:, index], color=colour, linewidth=1)
            axes.set_ylabel(symbol(model.species[index]))
        panels[-1].set(
            xlabel="$t$", xlim=(0, np.median([o.times[-1] for o in portrait.orbits] or 1))
        )
    elif len(shown) == 1:
        _phase_line(figure.subplots(), portrait)
    elif portrait.disc:
        _disc(figure.subplots(), portrait)
    elif len(shown) == 3 and view == "auto":
        figure.set_layout_engine("none")
        _projection(
            axes := figure.add_axes((0.0, 0.06, 0.66, 0.92), projection="3d"), portrait, shown
        )
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize="small", pad=0)
    else:
        for axes, pair in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
            _projection(axes, portrait, pair)
    figure.suptitle(plain(model.name))
    side_legend(figure.axes[-1])
    return finish(figure, path)


def plot_series(series: xr.Dataset, path: PathLike | None = None) -> Figure:
    """Draw an orbit against time."""
    names = series.attrs["species"].split()
    figure = new_figure(6.4, 0.9 + 1.7 * len(names), path is None)
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name, colour in zip(panels, names, itertools.cycle(COLOURS)):
        axes.plot(series["time"], series[name], color=colour)
        axes.set(ylabel=label(series[name]), xlim=series["time"].values[[0, -1]])
    panels[-1].set_xlabel("$t$")
    figure.suptitle(heading(series))
    return finish(figure, path)

"""Pictures of a run: profiles and space-time plots in 1D, slices in 3D, and else snapshots."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..errors import Error, pick_species
from ..formulas.parser import constant
from ..space.boundary import AXES
from ..space.labels import growth_of, radial_of
from ..storage.paths import PathLike
from ..storage.ugrid import is_on_nodes
from ..tomlfile import table
from .shapes import NO_VIEW, NetworkPainter, Panel, View, painter_of
from .smoothing import smoother
from .style import COLOURS, colour_map, finish, new_figure, plain, symbol

if TYPE_CHECKING:
    import xarray as xr

Limits = tuple[float, float]
Species = str | Sequence[str] | None
_SPACE = ("node", *AXES[::-1])
_CYCLIC = {name + way for name in ("twilight", "twilight_shifted", "hsv") for way in ("", "_r")}


def chosen_fields(run: xr.Dataset, species: Species) -> list[xr.DataArray]:
    """Some species of a run or formulas of them, or else all, each with a time dimension.

    A complex field A gives A_modulus and A_phase, unless A_real or A_imag is named.
    """
    if "time" not in run.dims:
        run = run.expand_dims("time") if "time" in run.coords else run.expand_dims(time=[np.nan])
    known = [str(name) for name, field in run.data_vars.items() if set(field.dims) & set(_SPACE)]
    known = [name for name in known if name in run.attrs.get("species", name).split()]
    if not known:
        raise Error("This dataset holds no field in space. Give the result of a simulation.")
    stems = [name.removesuffix("_real") for name in known if name.endswith("_real")]
    stems = [stem for stem in stems if f"{stem}_imag" in known and "equations" in run.attrs]
    whole = {f"{stem}_{part}": stem for stem in stems for part in ("real", "imag")}
    everything = dict.fromkeys(whole.get(name, name) for name in known)
    asked = [species] if isinstance(species, str) else list(species or everything)
    if stems:
        from .derived import polar_parts

        run = run.assign(derived := polar_parts(run, stems))
        known = [*known, *stems, *derived]
    formulas = [
        a for a in asked if isinstance(a, str) and not a.strip().isidentifier() and a not in known
    ]
    if formulas:
        from .derived import formula_field

        run = run.assign(
            {text: formula_field(run, text, [k for k in known if k in run]) for text in formulas}
        )
    asked = [name if name in formulas else pick_species(name, known) for name in asked]
    names = [n for a in asked for n in ((f"{a}_modulus", f"{a}_phase") if a in stems else (a,))]
    for name in names:
        if extra := set(run[name].dims) - {"time", *_SPACE}:
            raise Error(f"Pick one {(dim := extra.pop())} first, as in run.isel({dim}=0).")
    return [run[name].transpose("time", *_SPACE, missing_dims="ignore") for name in names]


def _is_phase(field: xr.DataArray) -> bool:
    return field.attrs.get("units") == "radian"


def _colours(field: xr.DataArray, cmap: str) -> Colormap:
    """A phase gets a cyclic map, which has no seam at ±π."""
    chosen = colour_map(cmap)
    return colour_map("twilight") if _is_phase(field) and cmap not in _CYCLIC else chosen


def _mark_phase(axis: Axis, field: xr.DataArray) -> None:
    if _is_phase(field):
        axis.set_ticks([-math.pi, 0, math.pi], [r"$-\pi$", "0", r"$\pi$"])


def value_range(field: xr.DataArray) -> Limits:
    """The range over all frames, read one at a time. A uniform field gets a small one."""
    if _is_phase(field):
        return -math.pi, math.pi
    frames = (np.asarray(frame) for frame in field)
    ends = np.array([(np.fmin.reduce(a, None), np.fmax.reduce(a, None)) for a in frames], float)
    low, high = np.fmin.reduce(ends, None), np.fmax.reduce(ends, None)
    if np.isnan(low):
        return -1, 1
    if high - low <= 100 * np.finfo(field.dtype).eps * abs(high):
        return low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    return low, high


def _extent(centres: Any) -> Limits:
    low, centres = getattr(centres, "attrs", {}).get("box_origin", 0), np.asarray(centres)
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else centres[0] - low
    return centres[0] - half, centres[-1] + half


def _centres(centres: Any, count: int) -> np.ndarray:
    """Those of so many cells with the same extent."""
    if count == len(centres):
        return np.asarray(centres)
    return np.linspace(*_extent(centres), 2 * count + 1)[1::2]


def _factors(field: xr.DataArray) -> np.ndarray:
    """Per frame, that on the positions. A frame that a run did not reach has its neighbours'."""
    growth, frames = growth_of(field), np.arange(field.sizes["time"])
    if growth is None or not np.isfinite(growth).any():
        return np.ones(len(frames))
    known = np.isfinite(growth := np.broadcast_to(growth, frames.shape))
    return np.interp(frames, frames[known], growth[known])


def _reach(centres: Any, factors: np.ndarray) -> Limits:
    """The extent of all frames together."""
    ends = np.outer(factors, _extent(centres))
    return ends[:, 0].min(), ends[:, 1].max()


def _axis_label(field: xr.DataArray, dim: Any) -> str:
    return "radius $x$" if radial_of(field) else symbol(dim)


def label(field: xr.DataArray) -> str:
    if typeset := field.attrs.get("formula"):
        return typeset
    meaning = field.attrs.get("long_name")
    return f"{plain(meaning)} {symbol(field.name)}" if meaning else symbol(field.name)


def heading(run: xr.Dataset, time: float | None = None) -> str:
    name = run.attrs.get("title") or run.attrs.get("model", "").replace("custom", "")
    moment = "" if time is None or math.isnan(time) else f"$t$ = {time:.6g}"
    return ",  ".join(part for part in (plain(name)[:200], moment) if part)


def draw_image(axes: Axes, plane: xr.DataArray, limits: Limits, cmap: str) -> AxesImage:
    """A 2D field with its origin at the lower left, to scale unless it is a thin strip."""
    up, across = plane.dims
    extent = (*_extent(plane[across]), *_extent(plane[up]))
    ratio = abs((extent[3] - extent[2]) / (extent[1] - extent[0]))
    axes.set(xlabel=symbol(across), ylabel=symbol(up))
    return axes.imshow(
        np.asarray(plane),
        origin="lower",
        extent=extent,
        aspect="equal" if 0.1 <= ratio <= 10 else "auto",
        cmap=_colours(plane, cmap),
        interpolation_stage="rgba" if _is_phase(plane) else None,  # π and -π do not average to 0
        vmin=limits[0],
        vmax=limits[1],
    )


@dataclass(frozen=True)
class Scene:
    """A figure of one frame. `show(i)` changes it to frame i, by updating the `moving` artists."""

    figure: Figure
    show: Callable[[int], None]
    moving: list[Any]
    lit: bool = False  # whether shading adds colours that the colour bars lack


def _cuts(field: xr.DataArray, slices: Mapping[str, float] | None) -> list[dict[str, int]]:
    """The planes to show: the field itself in 2D, and one across each axis in 3D."""
    if field.ndim < 4:
        if slices:
            raise Error("Slices need a run in three dimensions.")
        return [{}]
    if not slices:
        return [{axis: field.sizes[axis] // 2} for axis in AXES[::-1]]
    places = {axis: constant(at, "slices") for axis, at in table(slices, "slices", AXES).items()}
    for axis, at in places.items():
        low, high = _extent(field[axis])
        if not low - 1e-9 * (high - low) <= at <= high + 1e-9 * (high - low):
            end = f"{low if at < low else high:g}" + " at t = 0" * (growth_of(field) is not None)
            raise Error(f"The box ends at {axis} = {end}, so it has no slice at {at:g}.")
    return [{axis: int(abs(field[axis].values - at).argmin())} for axis, at in places.items()]


def _shape_scene(
    run: xr.Dataset,
    fields: list[xr.DataArray],
    scales: list[ScalarMappable],
    view: View,
    managed: bool,
    dpi: float,
) -> Scene:
    painter, count = painter_of(run, view), len(fields)
    ratio = float(np.clip(painter.ratio, 0.15, 1.6))
    columns = 1 if ratio < 0.45 else min(count, 3)
    rows, width = math.ceil(count / columns), 6.0 if ratio < 0.45 else 3.8 if count == 1 else 3.3
    heights = [width * ratio, 1.6][: 1 + painter.ranked] * rows
    figure = new_figure(columns * (width + 1.45), sum(heights) + 0.6 * len(heights) + 0.3, managed)
    figure.set_layout_engine("constrained" if painter.ranked else "compressed", wspace=0.06)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    panels: list[tuple[Panel, xr.DataArray]] = []
    for i, (field, scale) in enumerate(zip(fields, scales, strict=True)):
        row, column = i // columns * (1 + painter.ranked), i % columns
        axes = figure.add_subplot(grid[row, column])
        panels.append((painter.draw(axes, scale, width, dpi), field))
        bar = figure.colorbar(scale, ax=axes, label=label(field), aspect=max(6, 22 * ratio))
        _mark_phase(bar.ax.yaxis, field)
        if isinstance(painter, NetworkPainter) and painter.ranked:
            axes = figure.add_subplot(grid[row + 1, column], ylabel=label(field))
            panels.append((painter.draw_ranks(axes, scale), field))
            _mark_phase(axes.yaxis, field)
    title = figure.suptitle(" ")

    def show(index: int) -> None:
        for panel, field in panels:
            values = np.asarray(field.variable[index])
            panel.paint(np.exp(1j * values) if _is_phase(field) else values)
        title.set_text(heading(run, float(fields[0].time[index])))

    show(0)
    moving = [artist for panel, _ in panels for artist in panel.moving]
    return Scene(figure, show, [title, *moving], painter.lit)


def scene(
    run: xr.Dataset,
    fields: list[xr.DataArray],
    limits: list[Limits],
    cmap: str,
    slices: Mapping[str, float] | None,
    managed: bool = False,
    view: View = None,
    dpi: float = 140,
    raw: bool = False,
) -> Scene:
    """`dpi` is that at which a mesh is rasterised, and a box interpolated unless it is `raw`."""
    cuts, first, count = _cuts(fields[0], slices), fields[0], len(fields)
    if is_on_nodes(first):
        pairs = zip(fields, limits, strict=True)
        scales = [ScalarMappable(Normalize(*ends), _colours(field, cmap)) for field, ends in pairs]
        return _shape_scene(run, fields, scales, view, managed, dpi)
    if view is not None:
        raise Error(NO_VIEW)
    updates: list[tuple[Any, xr.DataArray]] = []
    captions: list[tuple[Any, str, float]] = []
    factors = _factors(first)
    if first.ndim == 2:
        figure = new_figure(6.4, 0.9 + 1.7 * count, managed)
        panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        for i, (axes, field, (low, high)) in enumerate(zip(panels, fields, limits, strict=True)):
            across, margin = field[field.dims[1]], 0.05 * (high - low)
            updates.append((axes.plot(across, field[0], color=COLOURS[i % 7])[0], field))
            axes.set(ylabel=label(field), ylim=(low - margin, high + margin))
            axes.set_xlim(_reach(across, factors))
            _mark_phase(axes.yaxis, field)
        panels[-1].set_xlabel(_axis_label(first, first.dims[1]))
    else:
        sides = [np.ptp(_extent(first[dim])) for dim in first.dims[-2:]]
        ratio = float(np.clip(sides[0] / sides[1], 0.15, 1.6))
        columns = len(cuts) if first.ndim == 4 else 1 if ratio < 0.45 else min(count, 3)
        rows, width = math.ceil(count * len(cuts) / columns), 6.0 if columns == 1 else 3.1
        width = 3.8 if columns == 1 and ratio >= 0.45 else width
        extra = 0.9 if first.ndim == 4 and columns > 1 else 1.45
        figure = new_figure(columns * (width + extra), rows * (width * ratio + 0.65) + 0.3, managed)
        figure.set_layout_engine("compressed", wspace=0.06)
        for i, (field, scale) in enumerate(zip(fields, limits, strict=True)):
            row = [
                figure.add_subplot(rows, columns, i * len(cuts) + j + 1) for j in range(len(cuts))
            ]
            for axes, cut in zip(row, cuts, strict=True):
                plane = field.isel(cut)
                updates.append((draw_image(axes, plane[0], scale, cmap), plane))
                ylim, xlim = (_reach(plane[dim], factors) for dim in plane.dims[1:])
                axes.set(xlim=xlim, ylim=ylim)
                for axis in cut:
                    # Without y, it would be placed anew while a movie hides it, and get lost.
                    caption = axes.set_title(" ", fontsize="medium", y=1)
                    captions.append((caption, symbol(axis), float(plane[axis])))
            bar = figure.colorbar(
                updates[-1][0], ax=row, label=label(field), aspect=max(6, 22 * ratio)
            )
            _mark_phase(bar.ax.yaxis, field)
    title = figure.suptitle(" ")
    smoothers = [smoother(run.attrs, source, 0 if raw else round(3 * dpi)) for _, source in updates]

    def show(index: int) -> None:
        factor = factors[index]
        for (artist, source), smooth in zip(updates, smoothers, strict=True):
            places, values = (
                [source[dim] for dim in source.dims[:0:-1]],
                smooth(source.variable[index]),
            )
            if first.ndim == 2:
                artist.set_data(factor * _centres(places[0], len(values)), values)
            else:
                artist.set_data(values)
                artist.set_extent([factor * end for along in places for end in _extent(along)])
        for caption, name, place in captions:
            caption.set_text(f"{name} = {factor * place:.4g}")
        title.set_text(heading(run, float(first.time[index])))

    show(0)
    return Scene(figure, show, [title, *(artist for artist, *_ in (*updates, *captions))])


def _corners(field: xr.DataArray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places and times around each value of a growing line."""
    times = field.time.values
    low, high = _extent(field[field.dims[1]])
    edges = np.concatenate([[low], (across[1:] + across[:-1]) / 2, [high]])
    moments = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    places = np.outer(np.interp(moments, times, _factors(field)), edges)
    return places, np.broadcast_to(moments[:, None], places.shape)


def _space_time(
    run: xr.Dataset, fields: list[xr.DataArray], cmap: str, managed: bool, raw: bool
) -> Figure:
    columns = min(len(fields), 3)
    rows = math.ceil(len(fields) / columns)
    figure = new_figure(4.6 * columns, 3.5 * rows + 0.3, managed)
    for i, field in enumerate(fields):
        axes, across = figure.add_subplot(rows, columns, i + 1), field[field.dims[1]]
        low, high = value_range(field)
        style: dict[str, Any] = {"cmap": _colours(field, cmap), "vmin": low, "vmax": high}
        values = smoother(run.attrs, field, 0 if raw else 700)(field)
        places = _centres(across, values.shape[1])
        grid: Any = (places, field.time) if growth_of(field) is None else _corners(field, places)
        mesh = axes.pcolormesh(*grid, values, shading="auto", rasterized=True, **style)
        axes.set(xlabel=_axis_label(field, across.name), ylabel="$t$")
        axes.set_ylim(*field.time.values[[0, -1]])
        _mark_phase(figure.colorbar(mesh, ax=axes, label=label(field)).ax.yaxis, field)
    figure.suptitle(heading(run))
    return figure


def plot_run(
    run: xr.Dataset,
    path: PathLike | None = None,
    *,
    species: Species = None,
    time: float | None = None,
    slices: Mapping[str, float] | None = None,
    cmap: str = "viridis",
    view: View = None,
    raw: bool = False,
) -> Figure:
    """Draw a run, and save the figure if there is a `path`.

    Args:
        species: One name or several, or formulas such as "u/(u + v)". By default all. A complex
            field A shows as A_modulus and A_phase; A_real and A_imag can be named too.
        time: Show the frame nearest to it. By default the last one, or all of them in 1D.
        slices: In 3D, where to cut, as in {"z": 2.5}. By default through the middle of each axis.
        cmap: A matplotlib colour map. A phase takes it only if it is cyclic.
        view: For a surface in 3D, the elevation and the azimuth in degrees. By default (25, -60).
        raw: Whether to show a box's cells as they are. Otherwise a spectral run is drawn by its
            own series, and another by linear interpolation.
    """
    fields = chosen_fields(run, species)
    times = fields[0].time.values
    line = fields[0].ndim == 2 and not is_on_nodes(fields[0])
    if line and time is None and len(times) > 1 and not slices and view is None:
        return finish(_space_time(run, fields, cmap, path is None, raw), path)
    index = -1
    if time is not None:
        time, span = constant(time, "time"), 1e-9 * abs(times[-1])
        if not times[0] - span <= time <= times[-1] + span:
            raise Error(f"The run goes from t = {times[0]:g} to {times[-1]:g}, not to {time:g}.")
        index = int(abs(times - time).argmin())
    frames = [field.isel(time=[index]).load() for field in fields]
    limits = [value_range(frame) for frame in frames]
    return finish(
        scene(run, frames, limits, cmap, slices, path is None, view, 300, raw).figure, path
    )

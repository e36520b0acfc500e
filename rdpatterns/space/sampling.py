"""Arrays brought onto the cells of a box."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import Error
from ..notes import Note, tell
from .axes import Oriented, oriented, time_dim
from .boundary import AXES
from .box import Box
from .labels import at_true_size, growth_of, radial_of

_INTERPOLATED = "An array was interpolated linearly along {dim}, onto {count} cells."
_CUT = "An array was cut at {dim} = {side:.6g}, where the box ends."
_LAID_OVER = "A map with {spans} was laid over the box {box}."
_STRETCHED = "A map of {shape} values was stretched over the box {box}."
_GROWN = "The earlier run had grown by a factor of {factor:.6g}. This one starts at that size."


def _slack(centres: np.ndarray) -> float:
    """Just over half the spacing."""
    return 0.51 * np.ptp(centres) / (len(centres) - 1) if len(centres) > 1 else np.inf


def _own_box(array: Any, axes: tuple[str, ...], centres: list[np.ndarray]) -> Box | None:
    """That of a result, or of a part of one, whose box had an origin or was radial."""
    stated = [array[axis].attrs.get("box_origin") if axis in array.dims else None for axis in axes]
    if not (radial := radial_of(array)) and all(low is None for low in stated):
        return None
    origin, size = [], []
    for given, c in zip(stated, centres, strict=True):
        low, odd = float(given or 0), 2 * np.arange(len(c)) + 1
        if not (c[0] > low and np.allclose((c - low) / (c[0] - low), odd)):
            if len(c) < 2:
                return None
            low = c[0] - np.ptp(c) / (len(c) - 1) / 2
        origin.append(max(low, 0) if radial else low)
        size.append(c[0] + c[-1] - 2 * origin[-1])
    cells = [len(c) for c in centres]
    return Box(size, cells, origin=origin if any(origin) else None, radial=radial)


def box_of(array: Any) -> Box | None:
    """The box whose cell centres are the coordinates of a DataArray, if there is one.

    A map that lies elsewhere gives a box of its own extent.
    """
    if not hasattr(array, "dims"):
        return None
    array = at_true_size(array)
    count = array.ndim - (time_dim(array) is not None)
    for axes in (AXES[:n] for n in range(1, min(count, 3) + 1)):
        try:
            placed, names, guesses = oriented(array, axes[::-1])
        except Error:
            continue
        if guesses or not set(axes) == set(names) <= set(placed.coords):
            continue
        centres = [placed[axis].values for axis in axes]
        if own := _own_box(array, axes, centres):
            return own
        cells = [len(c) for c in centres]
        if all(c[0] > 0 and np.allclose(c / c[0], 2 * np.arange(len(c)) + 1) for c in centres):
            return Box([c[0] + c[-1] for c in centres], cells)
        if min(cells) > 1 and any(abs(c[0]) > _slack(c) for c in centres):
            return Box([np.ptp(c) * len(c) / (len(c) - 1) for c in centres], cells)
    return None


def cells_of(array: Any, box: Box) -> tuple[int, ...] | None:
    """The cell counts, x first, of an array that spans every axis of a box."""
    if not hasattr(array, "dims"):
        return np.shape(array)[::-1] if getattr(array, "ndim", 0) == box.ndim else None
    sizes = oriented(array, box.dims).array.sizes
    return tuple(sizes[axis] for axis in box.axes) if set(box.axes) <= set(sizes) else None


def _interpolate(values: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    order = np.argsort(old)
    position = np.interp(new, old[order], np.arange(len(old)))
    below = position.astype(int)
    share = (position - below).reshape((-1,) + (1,) * (values.ndim - 1 - axis))
    low, high = (values.take(order[np.minimum(i, len(old) - 1)], axis) for i in (below, below + 1))
    return np.where(share == 0, low, low + share * (high - low))


def _averaged(
    values: np.ndarray, edges: dict[int, np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """The mean over each of equal cells. `edges` are those of the pixels, by axis from the end."""
    known = np.isfinite(values)
    both = np.stack([np.where(known, values, 0), known])
    for axis, given in edges.items():
        old, count = (given - given[0]) / np.ptp(given), shape[axis]
        if len(old) != count + 1 or not np.allclose(old * count, np.arange(count + 1), 0, 0.01):
            widths = np.diff(old).reshape((-1,) + (1,) * (-1 - axis))
            sums = np.insert((both * widths).cumsum(axis), 0, 0, axis)
            sums = _interpolate(sums, both.ndim + axis, old, np.linspace(0, 1, count + 1))
            both = np.diff(sums, axis=axis) * count
    return np.where(both[1] > 0.5 + 1e-9, both[0] / np.maximum(both[1], 0.5), np.nan)


def _in_box_units(given: Oriented, box: Box) -> bool:
    """Whether an array's coordinates are places in the box, and not in a frame of their own."""
    array, names, _ = given
    starts, covers, fits = [], [], []
    for (axis, new), low, side in zip(box.centres().items(), box.corner, box.size, strict=True):
        if axis in array.coords:
            old = array[axis].values
            slack = _slack(old)
            starts.append(abs(old[0] - low) <= slack)
            covers.append(old[0] <= new[0] + slack and old[-1] >= new[-1] - slack)
            fits.append(abs(old[-1] - low - side) <= slack)
    # A box that was moved onto a map is in the map's frame, whatever that calls its axes.
    if any(box.corner) or all(axis == name for axis, name in names.items()):
        return all(starts) or all(covers)
    alike = all(array.sizes[axis] == box.cells[box.axes.index(axis)] for axis in names)
    return all(starts) and (all(fits) or (all(covers) and not alike))


def _from_result(array: Any, box: Box) -> Any:
    """With its true positions, if it is a result whose coordinates mean something else."""
    if radial_of(array) and box.ndim > 1:
        raise Error(
            f"The array is a profile along the radius, and the box has {box.ndim} axes. Use a "
            "radial box, or interpolate the profile at each cell's distance from the centre."
        )
    if (factors := growth_of(array)) is None or (factors == 1).all():
        return array
    ignore = 'To use its positions at t = 0, give it with .drop_vars("growth").'
    if factors.size > 1:
        if box.growth is None:
            raise Error(f"The array is from a box that grows, and this one does not. {ignore}")
        return array
    own = box_of(array)
    if own is not None and own.ndim == box.ndim:
        gaps = np.subtract([own.size, own.corner], [box.size, box.corner])
        if (abs(gaps) > 1e-3 * np.array(own.size)).any():
            size, origin = (", ".join(f"{v:.10g}" for v in row) for row in (own.size, own.corner))
            raise Error(
                f"The array is from a box that had grown by a factor of {factors.item():.6g}. Give "
                f"this box size = [{size}]{f' and origin = [{origin}]' * any(own.corner)}, or go "
                f"on with the earlier run by --resume (resume=True). {ignore}"
            )
    tell(Note(_GROWN, {"factor": factors.item()}))
    return at_true_size(array)


def _labelled(array: Any, box: Box) -> np.ndarray:
    """A DataArray is placed by its dimensions and coordinates. Time stays, as the first axis."""
    array, names, guesses = given = oriented(_from_result(array, box), box.dims)
    for guess in guesses:
        tell(Note.verbatim(guess))
    inside = _in_box_units(given, box)
    array = array.expand_dims([dim for dim in box.dims if dim not in array.dims])
    array = array.transpose(..., *box.dims)
    values, centres, edges, spans = np.asarray(array, float), box.centres(), {}, []
    for key in ("_FillValue", "missing_value", "nodata"):
        if array.attrs.get(key) is not None:
            nodata = np.asarray(array.attrs[key], array.dtype if array.dtype.kind == "f" else float)
            values = np.where(np.isin(values, nodata), np.nan, values)
    sides = zip(box.dims, box.corner[::-1], box.size[::-1], strict=True)
    for axis, (dim, low, side) in enumerate(sides, -box.ndim):
        if values.shape[axis] == 1:
            values = values.repeat(box.shape[axis], axis)
            continue
        if dim not in array.coords:
            continue
        old, new = array[dim].values, centres[dim]
        if not inside:
            padded = np.pad(old, 1, "reflect", reflect_type="odd")
            edges[axis] = (padded[1:] + padded[:-1]) / 2
            spans.append(f"{names[dim]} from {old[0]:.8g} to {old[-1]:.8g}")
        elif old.shape != new.shape or not np.allclose(old - low, new - low, rtol=1e-6, atol=0):
            if old[0] > new[0] + _slack(old) or old[-1] < new[-1] - _slack(old):
                raise Error(
                    f"The array covers {dim} from {old[0]:.6g} to {old[-1]:.6g}, and the box from "
                    f"{low:.6g} to {low + side:.6g}. Use a box that it covers, or change its "
                    "coordinates."
                )
            if len(old) > len(new) and np.allclose(old[: len(new)] - low, new - low, 1e-6, 0):
                values = values.take(np.arange(len(new)), axis)
            else:
                tell(Note(_INTERPOLATED, {"dim": dim, "count": len(new)}))
                values = _interpolate(values, values.ndim + axis, old, new)
            if names[dim] != dim and old[-1] > low + side + _slack(old):
                tell(Note(_CUT, {"dim": names[dim], "side": low + side}))
    if not edges:
        return values
    tell(Note(_LAID_OVER, {"spans": " and ".join(spans), "box": str(box)}))
    return _averaged(values, edges, box.shape)


def on_cells(array: Any, box: Box, timed: bool = False) -> np.ndarray:
    """The values of an array at the cells. A plain array must have the axes (z, y, x).

    A DataArray that is `timed` gives one field for each of its times.
    """
    if np.iscomplexobj(getattr(array, "dtype", np.dtype(float)).type(0)):
        raise Error("The array is complex. Make its real and imaginary parts two species.")
    if not timed and (time := time_dim(array)) is not None:
        if array.sizes[time] > 1:
            raise Error(f"The array changes in time. Select one frame, as in isel({time}=0).")
        array = array.isel({time: 0}).drop_vars(time, errors="ignore")
    try:
        if np.ma.isMaskedArray(array):
            array = np.ma.filled(array.astype(float), np.nan)
        values = _labelled(array, box) if getattr(array, "dims", ()) else np.array(array, float)
    except (TypeError, ValueError):
        raise Error("Expected a number, a formula or a rectangular array of numbers.") from None
    if (shape := values.shape[timed:]) != box.shape:
        hint = "Transpose it" if shape == box.cells else "Change the array or the cells"
        raise Error(
            f"The array has shape {shape}, and the box needs {box.shape}, "
            f"in the order ({', '.join(box.dims)}). {hint}."
        )
    return values


def stretched(values: np.ndarray, box: Box) -> np.ndarray:
    """A map laid over the whole box. Each cell takes the mean of the pixels that it covers."""
    values = values.ravel() if box.ndim == 1 and values.size == max(values.shape) else values
    if values.ndim != box.ndim or not values.size:
        raise Error(
            f"The file holds an array of shape {values.shape}, and the box has {box.ndim} axes."
        )
    if values.shape != box.shape:
        shape = " × ".join(map(str, values.shape[::-1]))
        tell(Note(_STRETCHED, {"shape": shape, "box": str(box)}))
    edges = {axis: np.arange(n + 1.0) for axis, n in enumerate(values.shape, -box.ndim)}
    return _averaged(values, edges, box.shape)

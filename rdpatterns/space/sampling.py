"""Arrays brought onto the cells of a box."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import Error, notify
from .boundary import AXES
from .box import Box


def box_of(array: Any) -> Box | None:
    """The box whose cell centres are the coordinates of a DataArray, if there is one."""
    axes = AXES[: len(getattr(array, "dims", ()))]
    if not axes or set(axes) != set(array.dims) or not set(axes) <= set(array.coords):
        return None
    centres = [np.asarray(array[axis], float) for axis in axes]
    if not all(c[0] > 0 and np.allclose(c / c[0], 2 * np.arange(len(c)) + 1) for c in centres):
        return None
    return Box([c[0] + c[-1] for c in centres], [len(c) for c in centres])


def _interpolate(values: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    order = np.argsort(old)
    position = np.interp(new, old[order], np.arange(len(old)))
    below = position.astype(int)
    share = (position - below).reshape((-1,) + (1,) * (values.ndim - 1 - axis))
    low, high = (values.take(order[np.minimum(i, len(old) - 1)], axis) for i in (below, below + 1))
    return np.where(share == 0, low, low + share * (high - low))


def _labelled(array: Any, box: Box) -> np.ndarray:
    """A DataArray is placed by the names of its dimensions and by its coordinates."""
    array = array.expand_dims([dim for dim in box.dims if dim not in array.dims])
    array = array.transpose(*box.dims)
    values, centres = np.asarray(array, float), box.centres()
    for axis, (dim, side) in enumerate(zip(box.dims, box.size[::-1], strict=True)):
        if dim not in array.coords:
            if values.shape[axis] == 1:
                values = values.repeat(box.shape[axis], axis)
            continue
        old, new = np.asarray(array[dim], float), centres[dim]
        if old.shape == new.shape and np.allclose(old, new, rtol=1e-6, atol=0):
            continue
        slack = 0.51 * np.ptp(old) / (len(old) - 1) if len(old) > 1 else side
        if old.min() > new[0] + slack or old.max() < new[-1] - slack:
            raise Error(
                f"The array covers {dim} from {old.min():.6g} to {old.max():.6g}, and the box from "
                f"0 to {side:.6g}. Use a box that it covers, or change its coordinates."
            )
        if not np.allclose(np.sort(old)[: len(new)], new[: len(old)], rtol=1e-6, atol=0):
            notify(f"An array was interpolated linearly along {dim}, onto {len(new)} cells.")
        values = _interpolate(values, axis, old, new)
    return values


def on_grid(array: Any, box: Box) -> np.ndarray:
    """The values of an array at the cells. A plain array must have the axes (z, y, x)."""
    dims = set(getattr(array, "dims", ()))
    if np.iscomplexobj(getattr(array, "dtype", np.dtype(float)).type(0)):
        raise Error("The array is complex. Make its real and imaginary parts two species.")
    try:
        values = _labelled(array, box) if dims and dims <= set(box.dims) else np.array(array, float)
    except (TypeError, ValueError):
        raise Error("Expected a number, a formula or a rectangular array of numbers.") from None
    if values.shape != box.shape:
        hint = "Transpose it" if values.shape == box.cells else "Change the array or the cells"
        raise Error(
            f"The array has shape {values.shape}, and the box needs {box.shape}, "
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
        notify(
            f"A map of {' × '.join(map(str, values.shape[::-1]))} values was stretched over the "
            f"box {box}."
        )
    known = np.isfinite(values)
    both = np.stack([np.where(known, values, 0), known])
    for axis, (old, new) in enumerate(zip(values.shape, box.shape, strict=True), 1):
        if old != new:
            sums = np.insert(both.cumsum(axis), 0, 0, axis)
            edges = _interpolate(sums, axis, np.linspace(0, 1, old + 1), np.linspace(0, 1, new + 1))
            both = np.diff(edges, axis=axis) * new / old
    return np.where(both[1] > 0.5, both[0] / np.maximum(both[1], 0.5), np.nan)

"""A field between its cells, so that a picture shows the solution and not the grid."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..space.box import Box
from ..space.refinement import resampled

if TYPE_CHECKING:
    import xarray as xr

Smoother = Callable[[Any], np.ndarray]


def axis_kinds(attrs: Mapping[str, Any]) -> dict[str, tuple[int, str]]:
    """The cells and the walls along each axis of a spectral result. Empty for any other."""
    if attrs.get("method") != "spectral":
        return {}
    try:
        box = Box(**json.loads(attrs["box"]))
        kinds = box.kinds(attrs["species"].split())
    except (KeyError, TypeError, ValueError):
        return {}
    return {axis: (n, kind or "") for axis, n, kind in zip(box.axes, box.cells, kinds, strict=True)}


def _linear(values: np.ndarray, axis: int, count: int) -> np.ndarray:
    """It keeps the range of the values, and the outline of those that are NaN."""
    n = values.shape[axis]
    places = ((np.arange(count) + 0.5) * n / count - 0.5).clip(0, n - 1)
    low = np.minimum(places.astype(int), max(n - 2, 0))
    a, b = (np.moveaxis(values.take(i, axis), axis, -1) for i in (low, np.minimum(low + 1, n - 1)))
    share = (places - low).astype(np.float32)
    mixed = a + share * (b - a)
    if np.isnan(mixed).any():
        mixed = np.where(np.isnan(mixed), np.where(share < 0.5, a, b), mixed)
    return np.moveaxis(mixed, -1, axis)


def finer(values: np.ndarray, kinds: list[str], pixels: int) -> np.ndarray:
    """With about `pixels` values along the longest of the last axes, which have these walls.

    An axis that is periodic or has zero flux takes its own Fourier or cosine series.
    """
    first = values.ndim - len(kinds)
    if (factor := min(math.ceil(pixels / max(values.shape[first:])), 16)) < 2:
        return values
    for axis, kind in enumerate(kinds, first):
        count = factor * values.shape[axis]
        own = kind in ("periodic", "neumann") and np.isfinite(values).all()
        values = resampled(values, axis, kind, count) if own else _linear(values, axis, count)
    return values


def smoother(attrs: Mapping[str, Any], field: xr.DataArray, pixels: int) -> Smoother:
    """For frames of `field`. With no `pixels`, or in a foreign dataset, the cells stay."""
    pixels *= "run_file" in attrs
    known = axis_kinds(attrs) if not field.attrs.get("formula") else {}
    dims = [str(dim) for dim in field.dims if dim in ("z", "y", "x")]
    kinds = [known[dim][1] if known.get(dim, [0])[0] == field.sizes[dim] else "" for dim in dims]

    def smooth(frame: Any) -> np.ndarray:
        values = np.asarray(frame)
        if pixels and field.attrs.get("units") == "radian":  # π and -π do not average to 0
            return np.arctan2(
                *(finer(f(values), [""] * len(kinds), pixels) for f in (np.sin, np.cos))
            )
        return finer(values, kinds, pixels)

    return smooth

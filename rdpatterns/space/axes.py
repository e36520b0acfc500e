"""Which axis of a box each dimension of a labelled array stands for."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from ..errors import Error

_NAMES = {
    "x": "x|r?lon|long|(grid_)?longitude|nav_lon|east(ing)?s?|west_east|projection_x_coordinate",
    "y": "y|r?lat|(grid_)?latitude|nav_lat|north(ing)?s?|south_north|projection_y_coordinate",
    "z": "z|depth|height|altitude|lev(el)?",
    "time": "t|time|valid_time|date",
}
_UNITS = {"x": "degrees?_?e(ast)?", "y": "degrees?_?n(orth)?", "time": ".* since .*"}


class Oriented(NamedTuple):
    """An array with the box's names for its dimensions, and with rising coordinates."""

    array: Any
    names: dict[str, str]  # what each axis was called
    guesses: list[str]


def _matching(patterns: dict[str, str], word: object) -> str | None:
    text = str(word).strip().lower()
    return next((axis for axis, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def axis_of(array: Any, name: Any) -> str | None:
    """x, y, z or time, by the CF attributes or the name of a dimension or a coordinate."""
    named = _matching(_NAMES, name)
    if name not in array.coords:
        return named
    attrs, values = array[name].attrs, array[name].values
    dated = values.dtype.kind in "mM" or (values.size and hasattr(values.flat[0], "timetuple"))
    stated = (
        ("time" if dated else None)
        or _matching(_NAMES, attrs.get("axis"))
        or _matching(_NAMES, attrs.get("standard_name"))
        or _matching(_UNITS, attrs.get("units"))
    )
    if named and stated and named != stated:
        raise Error(
            f"The name of the coordinate '{name}' says that it runs along {named}, and its "
            f"attributes say {stated}. Rename it, or correct them."
        )
    return stated or named or _matching(_NAMES, attrs.get("long_name"))


def time_dim(array: Any) -> Any:
    """The dimension along which an array changes in time, or None."""
    return next((d for d in getattr(array, "dims", ()) if axis_of(array, d) == "time"), None)


def _indexed(array: Any, guesses: list[str]) -> Any:
    """With a coordinate such as lat(row) or lat(y, x) in place of a dimension that has none."""
    for name in list(array.coords):
        other = array[name]
        if name in array.dims or not other.ndim or other.dtype.kind not in "iuf":
            continue
        if (axis := axis_of(array, name)) in (None, "time"):
            continue
        lines = {dim: other.mean([d for d in other.dims if d != dim]) for dim in other.dims}
        dim = max(lines, key=lambda dim: np.ptp(lines[dim].values))
        if dim in array.coords and (other.ndim > 1 or axis_of(array, dim)):
            continue
        if other.ndim > 1:
            guesses.append(f"'{name}' is a curved grid. Its mean was taken as {axis}.")
        line = (dim, lines[dim].values, other.attrs)
        array = array.drop_vars([name, dim], errors="ignore").rename({dim: name})
        array = array.assign_coords({name: (name, *line[1:])})
    return array


def _rising(array: Any, axis: str, name: str) -> Any:
    values = array[axis].values
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise Error(f"The coordinate '{name}' must hold finite numbers.")
    values, attrs = values.astype(float), array[axis].attrs
    words = f"{name} {attrs.get('standard_name')} {attrs.get('units')}".lower()
    if axis == "x" and re.search(r"lon|degree", words) and len(values) > 2:
        # A region that spans the date line, or the meridian where 360 becomes 0.
        ordered = np.sort(values)
        gaps = np.diff(ordered)
        if 0 < (around := 360 - np.ptp(values)) < 1.5 * np.median(gaps) and gaps.max() > 2 * around:
            values = np.where(values <= ordered[gaps.argmax()], values + 360, values)
    if len(np.unique(values)) < len(values):
        raise Error(f"The coordinate '{name}' has a value twice. Give each row its own.")
    return array.assign_coords({axis: values}).isel({axis: np.argsort(values)})


def oriented(array: Any, dims: tuple[str, ...]) -> Oriented:
    """For a box with these `dims`. A dimension of time is left as it is."""
    guesses: list[str] = []
    array, time = _indexed(array, guesses), time_dim(array)
    axes = {dim: axis_of(array, dim) for dim in array.dims if dim != time}
    for dim in [dim for dim in axes if axes[dim] not in dims and array.sizes[dim] == 1]:
        if len(axes) > len(dims) or any(axes[other] in dims for other in axes):  # such as a band
            array = array.isel({dim: 0}, drop=True)
            del axes[dim]
    known = [axis for axis in axes.values() if axis in dims]
    unknown = [dim for dim in axes if axes[dim] not in dims]
    free = [axis for axis in dims if axis not in known]
    if len(set(known)) < len(known) or len(unknown) not in (0, len(free)):
        raise Error(
            f"The array has the dimensions ({', '.join(map(str, axes))}), and the box has "
            f"({', '.join(dims)}). Rename them to the box's, and select from any other."
        )
    if unknown:
        unknown.sort(key=lambda dim: axes[dim] == "x")
        axes |= zip(unknown, free, strict=True)
        taken = ", ".join(f"'{dim}' as {axes[dim]}" for dim in unknown)
        guesses.append(f"An array's dimensions were taken in order: {taken}. Rename them if not.")
    names = {str(axis): str(dim) for dim, axis in axes.items()}
    array = array.drop_vars([name for name in array.coords if name not in array.dims])
    array = array.rename({dim: axis for dim, axis in axes.items() if dim != axis})
    for axis, name in names.items():
        if axis in array.coords:
            array = _rising(array, axis, name)
        elif name.lower() != axis and array.sizes[axis] > 1:
            guesses.append(f"'{name}' has no coordinates, and was taken to rise along {axis}.")
    return Oriented(array, names, guesses)

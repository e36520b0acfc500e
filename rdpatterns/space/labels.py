"""What the coordinates of a result say about its box: its origin, its symmetry and its growth."""

from __future__ import annotations

from typing import Any

import numpy as np

from .boundary import AXES
from .box import Box, Region

#: The attributes of the coordinate `growth`. They tell it from anything else of that name.
GROWTH = {"long_name": "factor on all lengths and positions since t = 0", "units": "1"}


def axis_attrs(box: Box, axis: str) -> dict[str, Any]:
    """They tell a result that lies off 0 from a map in a frame of its own."""
    origin = {} if box.origin is None else {"box_origin": box.origin[box.axes.index(axis)]}
    return origin | ({"long_name": "radius", "box_radial": box.radial} if box.radial else {})


def growth_names(box: Region) -> tuple[str, ...]:
    """The coordinates along time that a result on this box has."""
    return () if box.growth is None else ("growth", *box.lengths())


def extra_names(box: Region) -> tuple[str, ...]:
    """All its coordinates besides time and the axes."""
    return (*growth_names(box), *["volume"] * bool(box.radial))


def radial_of(array: Any) -> int | None:
    """2 or 3, if the x of a DataArray is a radius."""
    radial = array["x"].attrs.get("box_radial") if "x" in getattr(array, "coords", ()) else None
    return None if radial is None else int(radial)


def growth_of(array: Any) -> np.ndarray | None:
    """The factor on the coordinates of a result, per frame, or None if its box did not grow."""
    if "growth" not in getattr(array, "coords", ()):
        return None
    factors = array["growth"]
    own = factors.attrs.get("long_name") == GROWTH["long_name"]
    return np.asarray(factors, float) if own else None


def at_true_size(array: Any) -> Any:
    """One frame of a grown result with its true positions. Any other array stays as it is."""
    if (factor := growth_of(array)) is None or factor.size > 1:
        return array
    for axis in (axis for axis in AXES if axis in array.dims and axis in array.coords):
        attrs = dict(array[axis].attrs)
        if "box_origin" in attrs:
            attrs["box_origin"] = attrs["box_origin"] * factor.item()
        array = array.assign_coords({axis: (axis, array[axis].values * factor.item(), attrs)})
    return array.drop_vars("growth")

"""Arrays brought onto the nodes of a shape."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import Error
from ..notes import Note, tell
from .axes import time_dim
from .box import Box
from .shapes.mesh import Mesh
from .shapes.shape import Shape

_MOVED = "An array was interpolated from the {old:,} nodes of another mesh onto these {new:,}."


def _by_names(array: Any, shape: Shape) -> np.ndarray:
    given = {str(name): i for i, name in enumerate(array["node"].values.tolist())}
    for name in (name for name in shape.names.tolist() if str(name) not in given):
        raise Error(f"The array has no value for the node {name!r}. Give one for each node.")
    return array.values[..., [given[str(name)] for name in shape.names.tolist()]]


def _by_places(array: Any, shape: Mesh) -> np.ndarray:
    """From the three nearest nodes, by inverse squared distance."""
    from scipy.spatial import cKDTree

    old = np.stack([array[axis].values for axis in shape.axes], 1)
    new = shape.points[:, : len(shape.axes)]
    if old.shape == new.shape and np.allclose(old, new, rtol=0, atol=1e-6 * shape.spacing):
        return array.values
    distances, nearest = (tree := cKDTree(old)).query(new, 3)
    reach = 2 * max(tree.query(old, 2)[0].max(), shape.spacing)
    if distances[:, 0].max() > reach:
        raise Error(f"The array is from another mesh, which does not cover this {shape}.")
    tell(Note(_MOVED, {"old": len(old), "new": len(new)}))
    weights = 1 / (distances + 1e-9 * reach) ** 2
    return (array.values[..., nearest] * weights).sum(-1) / weights.sum(-1)


def _from_map(shape: Shape, on_box: Callable[[Box], np.ndarray]) -> np.ndarray:
    """By way of a fine grid on the box around the shape."""
    from scipy.ndimage import map_coordinates

    if len(shape.axes) != 2:
        raise Error(f"A map cannot be laid over this {shape}. Give one value for each node.")
    fineness = 2 * math.sqrt(len(shape.points) / math.prod(shape.size))
    cells = [int(np.clip(fineness * side, 64, 2048)) for side in shape.size]
    values = on_box(box := Box(shape.size, cells, origin=shape.corner))
    places = ((shape.points[:, :2] - box.corner) / box.spacing - 0.5).T[::-1]
    frames = values.reshape(-1, *box.shape)
    found = [map_coordinates(frame, places, order=1, mode="nearest") for frame in frames]
    return np.reshape(found, (*values.shape[:-2], -1))


def on_nodes(
    array: Any, shape: Shape, on_box: Callable[[Box], np.ndarray], timed: bool = False
) -> np.ndarray:
    """One value per node, or one row of those per time. `on_box` samples the array as a map."""
    dims, time = getattr(array, "dims", ()), time_dim(array)
    if np.iscomplexobj(array):
        raise Error("The array is complex. Make its real and imaginary parts two species.")
    if "node" in dims:
        array = array.isel({time: 0}) if time and not timed and array.sizes[time] == 1 else array
        if (array := array.transpose(..., "node")).ndim > 1 + timed:
            raise Error(f"Select one {array.dims[0]} of the array, as in isel({array.dims[0]}=0).")
        if isinstance(shape, Mesh) and set(shape.axes) <= set(array.coords):
            return _by_places(array, shape).astype(float)
        array = _by_names(array, shape) if "node" in array.coords and not shape.ndim else array
    try:
        values = np.array(
            array.transpose(time, ...) if timed and "node" not in dims else array, float
        )
    except (TypeError, ValueError):
        raise Error("Expected a number, a formula or an array of numbers.") from None
    sides = values.shape[timed:]
    if len(sides) == 2 and min(sides) > 1:
        return _from_map(shape, on_box)
    values = values.reshape(*values.shape[:timed], -1)
    if isinstance(shape, Mesh) and values.shape[-1] == shape.given:
        return values[..., shape.source]
    if values.shape[-1] != len(shape.points):
        raise Error(f"The array has shape {sides}. Give one value for each node of the {shape}.")
    return values

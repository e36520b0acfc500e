"""A run as VTK files, for ParaView."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from ..errors import Error
from ..formulas.parser import constant
from ..space.boundary import AXES
from ..space.labels import growth_of
from .paths import PathLike, check_output, replacing
from .ugrid import is_on_nodes, shape_of

if TYPE_CHECKING:
    import xarray as xr

#: The corners of a cell in VTK's order, as steps along x, y and z.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS = np.array([(*corner, z) for z in (0, 1) for corner in _SQUARE])
Frames = Callable[[int], Any]


def _on_nodes(run: xr.Dataset, fields: list[xr.DataArray]) -> Frames:
    import meshio

    points = shape_of(run).points
    if "face_nodes" in run.coords:
        cells, on_cells = [("triangle", run["face_nodes"].values)], {}
    else:
        cells = [("line", run["edge_nodes"].values)]
        on_cells = {"weight": [run["edge_weight"].values]}

    def frame(index: int) -> meshio.Mesh:
        values = {str(field.name): field[index].values for field in fields}
        return meshio.Mesh(points, cells, values | {"volume": run["volume"].values}, on_cells)

    return frame


def _edges(centres: xr.DataArray) -> np.ndarray:
    places, low = centres.values, centres.attrs.get("box_origin", 0)
    middles = (places[1:] + places[:-1]) / 2
    first, last = middles[[0, -1]] if len(middles) else (2 * places[0] - low, low)
    return np.concatenate([[2 * places[0] - first], middles, [2 * places[-1] - last]])


def _on_box(fields: list[xr.DataArray]) -> Frames:
    import meshio

    first, ndim = fields[0], fields[0].ndim - 1
    grids = np.meshgrid(*(_edges(first[dim]) for dim in first.dims[1:]), indexing="ij")
    points = np.zeros((grids[0].size, 3))
    for dim, grid in zip(first.dims[1:], grids, strict=True):
        points[:, AXES.index(str(dim))] = grid.ravel()
    numbers = np.arange(len(points)).reshape(grids[0].shape)
    kept = np.isfinite(first[0].values)  # masked cells are left out
    steps = _CORNERS[: 2**ndim, :ndim][:, ::-1]
    corners = [numbers[tuple(slice(1, None) if s else slice(-1) for s in step)] for step in steps]
    cells = [(("line", "quad", "hexahedron")[ndim - 1], np.stack(corners, -1)[kept])]
    growth = growth_of(first)
    factors = np.broadcast_to(1.0 if growth is None else growth, len(first))

    def frame(index: int) -> meshio.Mesh:
        values = {str(field.name): [field[index].values[kept]] for field in fields}
        return meshio.Mesh(points * factors[index], cells, cell_data=values)

    return frame


def _fields(run: xr.Dataset) -> list[xr.DataArray]:
    space = ("node", *AXES[::-1])
    fields = [field for field in run.data_vars.values() if set(field.dims) & set(space)]
    if not fields:
        raise Error("This dataset holds no field in space. Give the result of a simulation.")
    for dim in {dim for field in fields for dim in field.dims} - {"time", *space}:
        raise Error(f"Pick one {dim} first, as in run.isel({dim}=0).")
    whole = max(fields, key=lambda field: field.ndim)
    fields = [
        field if field.ndim == whole.ndim else field.broadcast_like(whole) for field in fields
    ]
    return [field.transpose("time", *space, missing_dims="ignore") for field in fields]


def export(run: xr.Dataset, path: PathLike, *, time: float | str | None = None) -> Path:
    """Write a run for ParaView, and return the path.

    Meshes are triangles and networks are lines, with the species at their points. On a box the
    species belong to the cells.

    Args:
        path: "run.pvd" lists the frames run_0000.vtu, run_0001.vtu, ..., which are written beside
            it. A ".vtu" takes one frame.
        time: Take only the frame nearest to it. By default all, or for a ".vtu" the last.
    """
    if not hasattr(run, "data_vars"):
        raise Error(f"Expected the Dataset of a run, not {run!r:.60}. See open_result.")
    if "time" not in run.dims:
        run = run.expand_dims("time") if "time" in run.coords else run.expand_dims(time=[0.0])
    fields, times = _fields(run), run["time"].values
    if not len(times):
        raise Error("This run has no frame to export.")
    target, chosen = check_output(path, (".pvd", ".vtu")), list(range(len(times)))
    if time is not None:
        time, span = constant(time, "time"), 1e-9 * abs(times[-1])
        if not times[0] - span <= time <= times[-1] + span:
            raise Error(f"The run goes from t = {times[0]:g} to {times[-1]:g}, not to {time:g}.")
        chosen = [int(abs(times - time).argmin())]
    frame = _on_nodes(run, fields) if is_on_nodes(run) else _on_box(fields)

    def write(index: int, file: Path) -> None:
        with replacing(file) as temporary:
            frame(index).write(temporary, "vtu")

    if target.suffix.lower() == ".vtu":
        write(chosen[-1], target)
        return target
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    listing = ElementTree.SubElement(root, "Collection")
    for index in chosen:
        write(index, file := target.with_name(f"{target.stem}_{index:04}.vtu"))
        ElementTree.SubElement(listing, "DataSet", timestep=str(times[index]), file=file.name)
    ElementTree.indent(root)
    with replacing(target) as temporary:
        ElementTree.ElementTree(root).write(temporary, "utf-8", xml_declaration=True)
    return target

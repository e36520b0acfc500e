"""The geometry of a shape in a result, by the UGRID conventions, and back."""

from __future__ import annotations

import json
import tomllib
from typing import Any

import numpy as np

from ..errors import Error
from ..space.boundary import AXES
from ..space.shapes.mesh import Mesh
from ..space.shapes.network import Network
from ..space.shapes.shape import Shape
from ..space.shapes.tables import from_table
from .record import Record

_ON_NODES = (*AXES, "volume")
_TOPOLOGY = ("mesh", "face_nodes", "boundary_nodes", "boundary_edge", "edge_nodes", "edge_weight")
#: The coordinates of a result, besides time.
NAMES = ("node", *_ON_NODES, *_TOPOLOGY)
FIELD_ATTRS = {"mesh": "mesh", "location": "node", "coordinates": " ".join(_ON_NODES)}


def add_shape(record: Record, shape: Shape) -> None:
    def connect(name: str, dims: tuple[str, str], nodes: np.ndarray) -> None:
        role = name.replace("nodes", "node_connectivity")
        record.add(name, dims, nodes.astype(np.int32), cf_role=role, start_index=0)
        topology[role] = name

    names = shape.names.astype(np.int32) if shape.names.dtype.kind == "i" else shape.names
    record.add("node", shape.dims, names, long_name="node")
    for axis, values in zip(AXES, shape.points.T, strict=True):
        meaning = axis if shape.axes else f"{axis} on a circle, as the nodes have no positions"
        record.add(axis, shape.dims, np.ascontiguousarray(values), long_name=meaning, units="1")
    record.add("volume", shape.dims, shape.volumes(), long_name="volume of the node", units="1")
    topology: dict[str, Any] = {"cf_role": "mesh_topology", "topology_dimension": shape.ndim or 1}
    topology |= {"node_coordinates": " ".join(shape.axes or AXES[:2]), "long_name": str(shape)}
    if isinstance(shape, Mesh):
        connect("face_nodes", ("face", "corner"), shape.triangles)
        if len(shape.segments):
            connect("boundary_nodes", ("segment", "end"), shape.segments)
            named = {"long_name": "index in edge_names", "edge_names": json.dumps(shape.wall_names)}
            record.add("boundary_edge", ("segment",), shape.segment_names.astype(np.int32), **named)
    elif isinstance(shape, Network):
        pairs, weights = shape.links()
        connect("edge_nodes", ("edge", "end"), pairs)
        record.add("edge_weight", ("edge",), weights, mesh="mesh", location="edge")
        topology |= {"directed": int(shape.directed), "placed": int(bool(shape.axes))}
    record.add("mesh", (), np.int32(0), **topology)
    own = " ".join(name for name in NAMES[1:] if name in record.variables)
    record.attrs |= {"Conventions": "UGRID-1.0", "coordinates": own}


def is_on_nodes(result: Any) -> bool:
    """Whether a Dataset or a DataArray is from a shape."""
    return "node" in getattr(result, "dims", ())


def shape_of(result: Any, **options: Any) -> Shape:
    """The mesh or the network that a Dataset carries. The `options` go to its constructor."""
    whole = "mesh" in result.coords and {"face_nodes", "edge_nodes"} & set(result.coords)
    if not (whole and is_on_nodes(result) and set(_ON_NODES) <= set(result.coords)):
        raise Error("This result has lost its mesh. Give the whole Dataset, with all its nodes.")
    attrs, nodes = result["mesh"].attrs, result["node"].values
    points = np.stack([result[axis].values for axis in AXES], 1)
    table = result["face_nodes" if "face_nodes" in result.coords else "edge_nodes"].values
    if f" {len(nodes):,} nodes" not in attrs.get("long_name", f" {len(nodes):,} nodes"):
        raise Error(
            "Some nodes were cut from this result, so its mesh no longer fits. Use where()."
        )
    if "face_nodes" not in result.coords:
        names = nodes.tolist()
        rows = zip(table.tolist(), result["edge_weight"].values.tolist(), strict=True)
        places = points[:, : len(attrs["node_coordinates"].split())] if attrs["placed"] else None
        links = [(names[i], names[j], weight) for (i, j), weight in rows]
        volumes = result["volume"].values
        return Network(
            links, bool(attrs["directed"]), nodes=names, positions=places, volumes=volumes
        )
    edges = {}
    if "boundary_edge" in result.coords:
        which, segments = result["boundary_edge"], result["boundary_nodes"].values
        named = enumerate(json.loads(which.attrs["edge_names"]))
        edges = {name: segments[which.values == i] for i, name in named if i in which.values}
    return Mesh(points, table, edges=edges, **options)


def stored_shape(result: Any) -> Shape:
    """That of a run or a sweep, with the conditions on its boundary."""
    box = tomllib.loads(result.attrs.get("run_file", "")).get("box", {})
    if "radius" in box:
        return from_table(box)
    return shape_of(result, **({"boundary": box["boundary"]} if "boundary" in box else {}))

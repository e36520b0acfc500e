"""Triangle meshes from files: OBJ, STL, PLY, Gmsh and VTK."""

from __future__ import annotations

import contextlib
import io
import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....errors import Error
from .faces import cut_faces
from .files import existing_file
from .formats import read_obj, read_ply, read_polydata

FORMATS = {
    ".obj": "OBJ",
    ".stl": "STL",
    ".ply": "PLY",
    ".msh": "Gmsh",
    ".vtk": "VTK",
    ".vtu": "VTU",
}
#: Where each kind of face has its corners. Those of higher order list them first.
_CORNERS: dict[str, Any] = {
    "triangle": slice(3),
    "quad": slice(4),
    "pixel": [0, 1, 3, 2],
    "polygon": slice(None),
}
_Parts = tuple[np.ndarray, list[np.ndarray], dict[str, np.ndarray]]


class MeshData(NamedTuple):
    """Points (n, 2 or 3), triangles (m, 3), and named boundary segments (k, 2), by index."""

    points: np.ndarray
    triangles: np.ndarray
    edges: dict[str, np.ndarray]


def read_mesh(path: str | os.PathLike[str]) -> MeshData:
    """The surface in a file, with its faces cut into triangles. Its geometry is not checked."""
    file = existing_file(path)
    suffix = file.suffix.lower()
    if suffix not in FORMATS:
        raise Error(
            f"{file} does not have the ending of a mesh. Export it as one of {', '.join(FORMATS)}."
        )
    try:
        with np.errstate(all="ignore"):
            points, faces, edges = _parts(file, suffix)
            points = np.array(points, float)
            faces = [block.astype(np.int64) for block in faces if block.size and block.shape[1] > 2]
    except Error:
        raise
    except MemoryError:
        raise Error(f"{file} is damaged, or too large for memory. Export it again.") from None
    except Exception as error:  # meshio fails on a damaged file with errors of every kind
        raise Error(
            f"{file} cannot be read as {FORMATS[suffix]}: it is damaged, cut short, or in another "
            "format. Export it again"
            + (", in version 2.2 or 4.1 and without Mesh.SaveAll." if suffix == ".msh" else ".")
        ) from error
    if not faces:
        fix = "Export the surface with its faces, and not only points or lines."
        if suffix == ".msh":
            fix = "Mesh it in 2D, and add a Physical Surface: Gmsh saves only physical groups."
        raise Error(f"{file} holds no triangles or other faces. {fix}")
    for block in (*faces, *edges.values()):
        if block.min() < 0 or block.max() >= len(points):
            raise Error(
                f"{file} uses a vertex that is not among its {len(points)}. Export it again."
            )
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise Error(
            f"{file} has a vertex that is not two or three finite numbers. Export it again."
        )
    triangles = np.concatenate([cut_faces(points, block) for block in faces])
    if suffix == ".msh":  # version 2.2 repeats an element for each physical group that it is in
        triangles = triangles[np.sort(np.unique(triangles, axis=0, return_index=True)[1])]
    return MeshData(points, triangles, edges)


def _parts(file: Path, suffix: str) -> _Parts:
    with file.open("rb") as stream:
        head = stream.read(1000)
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(size - 1000, 0))
        tail = stream.read()
    if head.startswith(b"version https://git-lfs"):
        raise Error(f"{file} is only a Git LFS pointer. Fetch the mesh with 'git lfs pull'.")
    if suffix in (".obj", ".ply"):
        return *(read_obj if suffix == ".obj" else read_ply)(file), {}
    if suffix == ".vtk" and re.search(rb"(?i)\nDATASET\s+POLYDATA", head):
        return *read_polydata(file), {}
    # meshio takes some files that were cut short for whole ones.
    binary = size == 84 + 50 * int.from_bytes(head[80:84], "little")
    if suffix == ".stl" and not binary and b"endsolid" not in tail.lower():
        raise EOFError
    if suffix == ".msh" and not re.search(rb"\$End\w+\s*\Z", tail):
        raise EOFError
    return _through_meshio(file, suffix)


def _through_meshio(file: Path, suffix: str) -> _Parts:
    import meshio

    # Unlike meshio.read, the reader of one format raises errors instead of ending the process.
    reader = getattr(meshio, "gmsh" if suffix == ".msh" else suffix[1:]).read
    with contextlib.redirect_stderr(printed := io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = reader(str(file))
    if "cannot handle" in " ".join(printed.getvalue().split()):
        raise Error(f"{file} has cells of an unknown kind. Export it with triangles only.")
    declared = suffix == ".vtk" and re.search(rb"CELL_TYPES +(\d+)", file.read_bytes())
    if declared and int(declared[1]) != sum(map(len, mesh.cells)):
        raise EOFError
    faces = []
    for block in mesh.cells:
        if block.dim == 3:
            raise Error(
                f"{file} is a volume mesh, with cells of the kind {block.type}. "
                "Only surfaces are supported: export its surface, or mesh it in 2D."
            )
        if block.dim == 2:
            kind = next(kind for kind in _CORNERS if kind in block.type.lower())
            faces.append(np.asarray(block.data)[:, _CORNERS[kind]])
    return mesh.points, faces, _physical_lines(mesh) if suffix == ".msh" else {}


def _physical_lines(mesh: Any) -> dict[str, np.ndarray]:
    """The segments of Gmsh's physical curves. One without a name goes by its number."""
    names = {int(tag): name for name, (tag, dim) in mesh.field_data.items() if dim == 1}
    found: dict[str, list[np.ndarray]] = {}
    for index, tags in enumerate(mesh.cell_data.get("gmsh:physical", [])):
        if (block := mesh.cells[index]).dim != 1:
            continue
        members = {names.get(t, str(t)): tags == t for t in np.unique(tags).tolist() if t}
        # In version 4.1 the tags give only the first group of a curve, and the sets give all.
        members |= {n: mesh.cell_sets[n][index] for n in names.values() if n in mesh.cell_sets}
        for name, rows in members.items():
            if len(segments := block.data[rows, :2]):
                found.setdefault(name, []).append(segments)
    return {name: np.concatenate(parts).astype(np.int64) for name, parts in found.items()}

"""Shapes from the [box] table of a run file."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...errors import Error, choice
from ...tomlfile import table
from .mesh import Disc, Mesh, Sphere
from .network import Network
from .shape import Shape


def _mesh(**options: Any) -> Mesh:
    if sum(key in options for key in ("file", "outline", "points")) != 1:
        raise Error("A mesh needs a file, or an outline, or points and triangles.")
    if "file" in options or "outline" in options:
        if "triangles" in options:
            raise Error("triangles belong to points. Leave them out.")
        if "file" in options:
            return Mesh.read(options.pop("file"), **options)
        return Mesh.from_polygon(**options)
    return Mesh(**{"triangles": (), **options})


def _network(**options: Any) -> Network:
    if ("file" in options) == ("links" in options):
        raise Error("A network needs a file, or links, as in links = [[0, 1], [1, 2, 0.5]].")
    links = options.pop("file", None) or options.pop("links")
    if isinstance(links, list):  # here they are always links, and never a matrix
        links = [tuple(row) if isinstance(row, list) else row for row in links]
    return Network(links, **options)


_MESH = ("file", "outline", "points", "triangles", "spacing", "project", "boundary", "edges")
#: For each value of `shape`, what makes it, and the other keys.
SHAPES: dict[str, tuple[Callable[..., Shape], tuple[str, ...]]] = {
    "disc": (Disc, ("radius", "spacing", "inner", "boundary", "edges")),
    "sphere": (Sphere, ("radius", "spacing")),
    "island": (Mesh.island, ("radius", "spacing", "boundary", "seed")),
    "mesh": (_mesh, _MESH),
    "network": (_network, ("file", "links", "directed", "nodes", "positions", "volumes")),
    "scale-free": (Network.scale_free, ("nodes", "links", "seed")),
}


def from_table(document: Mapping[str, Any], folder: Path = Path()) -> Shape:
    """File names in it are relative to `folder`."""
    given = {str(key).lower(): value for key, value in document.items() if value is not None}
    name = choice(str(given.pop("shape")).lower().replace("disk", "disc"), SHAPES, "shape")
    make, keys = SHAPES[name]
    options = table(given, f"[box] of a {name}", keys)
    for key in ("file", "outline", "links" * (name == "network")):
        if isinstance(options.get(key), str):
            options[key] = folder / os.path.expanduser(options[key])
    return make(**options)

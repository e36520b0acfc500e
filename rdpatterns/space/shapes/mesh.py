"""Triangle meshes, flat or curved, and the disc and the sphere as such."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...display import show
from ...errors import Error, located, no_more_keywords, whole_number
from ...formulas.expression import evaluate
from ...formulas.parser import constant, parse, positive
from ...notes import Note
from ...tomlfile import table
from ..boundary import AXES, KINDS
from . import checks, generators
from .delaunay import half_edges, keys, partners, voronoi
from .shape import Shape

_UNUSED = "{count:,} vertices belong to no triangle, and were left out."
_OUTLINES = (".geojson", ".json")


class Mesh(Shape):
    """A surface of triangles, flat or in 3D. Fields have one value at each vertex.

    Vertices in one place are merged. The others keep their order.

    Args:
        points: The vertices, shaped (n, 2) or (n, 3).
        triangles: The indices of the corners, from 0, shaped (m, 3).
        boundary: As for a box, with the names of `edges` in place of its sides.
        edges: Names for parts of the boundary. Each is a condition on the coordinates that the
            middle of a segment meets, such as "x < 0.01", or a list of pairs of vertices. Where
            two overlap, the later one holds.
    """

    kind, ndim = "mesh", 2

    def __init__(
        self,
        points: Any,
        triangles: Any,
        boundary: Any = "neumann",
        edges: Mapping[str, Any] | None = None,
        **unknown: object,
    ) -> None:
        no_more_keywords(unknown, Mesh.__init__)
        given = checks.numbers(points, "point", (2, 3))
        given = np.pad(given, [(0, 0), (0, 3 - given.shape[1])])
        first = checks.merged(given)
        corners = first[checks.indices(triangles, "triangle", 3, len(given))]
        checks.check_triangles(given, corners)
        #: For each node, the vertex that it was given as.
        self.source, self.given = np.unique(corners), len(given)
        (node := np.full(len(given), -1))[self.source] = np.arange(len(self.source))
        self.points, self.triangles = given[self.source], node[corners]
        self.names = np.arange(len(self.points))
        flat = np.ptp(self.points[:, 2]) <= 1e-12 * np.ptp(self.points, axis=0).max()
        self.axes, other = AXES[: 3 - int(flat)], partners(self.triangles)
        if flat:
            checks.check_unfolded(self.points, self.triangles, other)
        self.conductance, self._volumes = voronoi(self.points, self.triangles, other)
        self._rim = np.flatnonzero(other == np.arange(len(other)))
        #: The segments of the boundary, and the index of each one's name in `wall_names`.
        self.segments = half_edges(self.triangles)[self._rim]
        self._name_edges(table(edges or {}, "edges"), node[first])
        self._read_boundary(boundary)
        own = {"points": points, "triangles": triangles, "boundary": boundary, "edges": edges}
        self.recipe = {"shape": "mesh", **own}
        unused = int((node[first] < 0).sum())
        self._finish([Note(_UNUSED, {"count": unused})] * bool(unused))

    def _name_edges(self, edges: Mapping[str, Any], node: np.ndarray) -> None:
        self.wall_names = tuple(map(str, edges))
        self.segment_names = np.full(len(self.segments), len(edges))
        middles = dict(zip(AXES, self.points[self.segments].mean(1).T, strict=True))
        for i, (name, source) in enumerate(edges.items()):
            with located(f"edges.{name}"):
                if str(name).lower() in ("default", "edge", *KINDS):
                    raise Error("That word has a meaning in a boundary. Choose another name.")
                if isinstance(source, str):
                    chosen = evaluate([parse(source, AXES)], middles)[0] > np.zeros(
                        len(self.segments)
                    )
                else:
                    wanted = keys(node[checks.indices(source, "segment", 2, len(node))])
                    for row in np.flatnonzero(~np.isin(wanted, keys(self.segments)))[:1]:
                        raise Error(
                            f"Segment {row}, between the vertices {show(np.asarray(source)[row])}, "
                            "is no edge on the boundary. Leave it out."
                        )
                    chosen = np.isin(keys(self.segments), wanted)
                if not chosen.any():
                    raise Error("The middle of no segment of the boundary meets it. Widen it.")
                self.segment_names[chosen] = i

    @property
    def edges(self) -> dict[str, np.ndarray]:
        """The segments of each named part of the boundary, as pairs of nodes."""
        named = {n: self.segments[self.segment_names == i] for i, n in enumerate(self.wall_names)}
        return {name: pairs for name, pairs in named.items() if len(pairs)}

    @functools.cached_property
    def spacing(self) -> float:
        """The root mean square of the sides' lengths."""
        a, b = self.points[half_edges(self.triangles).T]
        return math.sqrt(((b - a) ** 2).sum(1).mean())

    def walls(self) -> tuple[np.ndarray, np.ndarray]:
        (a, b), count = self.points[self.segments.T], len(self.wall_names) + 1
        upwards = checks.normals(self.points, self.triangles[self._rim // 3])
        inward = np.cross(upwards / np.linalg.norm(upwards, axis=1, keepdims=True), b - a)
        sums = np.zeros((count, len(self.points), 4))
        for end in self.segments.T:
            np.add.at(
                sums, (self.segment_names, end), np.c_[np.linalg.norm(b - a, axis=1), inward] / 2
            )
        lengths = sums[..., 0]
        normals = sums[..., 1 : 1 + len(self.axes)] / np.where(lengths > 0, lengths, 1)[..., None]
        return lengths, normals.transpose(0, 2, 1)

    def _on_surface(self, middles: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """The middles of some edges, moved onto the shape that the mesh stands for."""
        return middles

    def refined(self) -> tuple[Mesh, np.ndarray]:
        """With each triangle cut in four. The new nodes come last, each between a pair of old."""
        every, count = half_edges(self.triangles), len(self.points)
        found, first, index = np.unique(keys(every), return_index=True, return_inverse=True)
        (a, b, c), (ab, bc, ca) = self.triangles.T, count + index.reshape(-1, 3).T
        triangles = np.hstack([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).T
        edges = {}
        for name, pairs in self.edges.items():
            middle = count + np.searchsorted(found, keys(pairs))
            edges[name] = np.vstack([np.c_[end, middle] for end in pairs.T])
        middles = self._on_surface(self.points[every[first]].mean(1), every[first])
        return Mesh(np.vstack([self.points, middles]), triangles, self.boundary, edges), every[
            first
        ]

    @staticmethod
    def _from_data(data: Any, boundary: Any, edges: Any, recipe: dict[str, Any]) -> Mesh:
        """A file may name lines inside its mesh too, which are no walls."""
        points, triangles, named = data
        every, counts = np.unique(keys(half_edges(np.asarray(triangles))), return_counts=True)
        outer = {k: v[np.isin(keys(v), every[counts == 1])] for k, v in named.items()}
        outer = {name: pairs for name, pairs in outer.items() if len(pairs)}
        mesh = Mesh(points, triangles, boundary, outer | table(edges or {}, "edges"))
        mesh.recipe = {"shape": "mesh", **recipe, "boundary": boundary, "edges": edges}
        return mesh

    @staticmethod
    def read(
        path: str | os.PathLike[str],
        boundary: Any = "neumann",
        edges: Mapping[str, Any] | None = None,
        *,
        spacing: float | str | None = None,
        project: str | None = None,
    ) -> Mesh:
        """From an OBJ, STL, PLY, Gmsh or VTK file. Gmsh's physical lines become named edges.

        A GeoJSON file is meshed as by `from_polygon`, and needs a `spacing`.
        """
        from .reading.meshes import read_mesh

        if not isinstance(path, str | os.PathLike):
            raise Error(f"Expected the name of a mesh file, not {path!r:.60}.")
        if Path(path).suffix.lower() in _OUTLINES:
            return Mesh.from_polygon(path, spacing, boundary, edges, project=project)
        if spacing is not None or project is not None:
            raise Error(f"{path} is a mesh already. Only an outline takes spacing and project.")
        data = read_mesh(path)
        with located(str(path)):
            return Mesh._from_data(data, boundary, edges, {"file": path})

    @staticmethod
    def from_polygon(
        outline: Any,
        spacing: float | str | None = None,
        boundary: Any = "neumann",
        edges: Mapping[str, Any] | None = None,
        *,
        project: str | None = None,
    ) -> Mesh:
        """Fill polygons with triangles whose sides are near `spacing`.

        Args:
            outline: GeoJSON, as a file or a dict; a Shapely geometry; or a list of rings, the outer
                one first. The edges are named "outer" and, around holes, "inner".
            project: "km" or "m", to turn longitude and latitude into that unit.
        """
        from .reading.outlines import mesh_outline

        if spacing is None:
            raise Error("An outline needs a spacing: the length of the triangles' sides.")
        data = mesh_outline(outline, positive(spacing, "spacing"), project)
        recipe = {"outline": outline, "spacing": spacing, "project": project}
        return Mesh._from_data(data, boundary, edges, recipe)

    @staticmethod
    def island(
        radius: float | str = 1,
        spacing: float | str | None = None,
        boundary: Any = "neumann",
        seed: int = 0,
    ) -> Mesh:
        """A made-up island, with the edges "outer" and, around its lake, "inner"."""
        radius, spacing = _sizes(radius, spacing)
        rings = generators.island(radius, whole_number(seed, "seed"))
        mesh = Mesh.from_polygon([ring.tolist() for ring in rings], spacing, boundary)
        own = {"radius": radius, "spacing": spacing, "boundary": boundary, "seed": seed}
        mesh.recipe = {"shape": "island", **own}
        return mesh

    def __str__(self) -> str:
        return f"{self.recipe['shape']} with {len(self.points):,} nodes"


def _sizes(radius: Any, spacing: Any) -> tuple[float, float]:
    radius = positive(radius, "radius")
    spacing = radius / 40 if spacing is None else positive(spacing, "spacing")
    if spacing > radius:
        raise Error(f"The spacing, {spacing:g}, is above the radius, {radius:g}. Make it smaller.")
    return radius, spacing


class Disc(Mesh):
    """A disc about the origin, or with an `inner` radius a ring.

    `spacing` is the distance between nodes, by default a fortieth of the radius. `boundary` is as
    for a box, with the edges "outer" and "inner", and any further `edges` as for a mesh.
    """

    def __init__(
        self,
        radius: float | str = 1,
        spacing: float | str | None = None,
        boundary: Any = "neumann",
        inner: float | str = 0,
        edges: Mapping[str, str] | None = None,
        **unknown: object,
    ) -> None:
        no_more_keywords(unknown, Disc.__init__)
        self.radius, spacing = _sizes(radius, spacing)
        self.inner = constant(inner or 0, "inner")
        if not 0 <= self.inner < self.radius:
            raise Error(f"inner must be from 0 to below the radius, {self.radius:g}, not {inner}.")
        width = self.radius - self.inner
        generators.check_count(math.pi * width * (self.radius + self.inner), min(spacing, width))
        hole = f"x^2 + y^2 < {self.inner!r}^2"
        named = {"outer": "1", **({"inner": hole} if self.inner else {})}
        data = generators.disc(self.radius, self.inner, spacing)
        super().__init__(*data, boundary, named | table(edges or {}, "edges"))
        own = {"radius": self.radius, "spacing": spacing, "inner": self.inner or None}
        self.recipe = {"shape": "disc", **own, "boundary": self.boundary, "edges": edges}

    def _on_surface(self, middles: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        rim = np.isin(keys(pairs), keys(self.segments))
        wanted, found = (
            np.linalg.norm(p[rim], axis=1) for p in (self.points[pairs[:, 0]], middles)
        )
        middles[rim] *= (wanted / found)[:, None]
        return middles

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in self.recipe.items() if value is not None}


class Sphere(Mesh):
    """The surface of a sphere about the origin, as a subdivided icosahedron.

    `spacing` is the distance between nodes, by default a fortieth of the radius.
    """

    def __init__(
        self, radius: float | str = 1, spacing: float | str | None = None, **unknown: object
    ) -> None:
        if "boundary" in unknown:
            raise Error("A sphere is closed, and has no boundary. Leave it out.")
        no_more_keywords(unknown, Sphere.__init__)
        self.radius, spacing = _sizes(radius, spacing)
        generators.check_count(4 * math.pi * self.radius**2, spacing)
        super().__init__(*generators.sphere(self.radius, spacing))
        self.recipe = {"shape": "sphere", "radius": self.radius, "spacing": spacing}

    def _on_surface(self, middles: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        return self.radius * middles / np.linalg.norm(middles, axis=1, keepdims=True)

    def to_dict(self) -> dict[str, Any]:
        return dict(self.recipe)

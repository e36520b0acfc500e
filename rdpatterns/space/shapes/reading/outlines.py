"""A triangle mesh of the region within an outline."""

from __future__ import annotations

import itertools
import math
import os
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ....errors import Error, choice, located
from ....notes import Note, tell
from .delaunay import components, rim, triangulate
from .geography import RADIUS, look_like_degrees, off_the_globe, projected
from .mesher import ROW_HEIGHT, fill
from .meshes import MeshData
from .plane import cross, length, ring_area, sides, triangle_areas, winding_number
from .rings import Ring, check_polygon, place, read_geojson, rings_of
from .simplify import resampled, snapped

MAX_NODES = 2e7
_FINER = " Use a smaller spacing to keep the detail."


def mesh_outline(source: Any, spacing: float, project: str | None = None) -> MeshData:
    """Nearly equilateral triangles with sides near `spacing`, and the edges "outer" and "inner".

    `source` is GeoJSON (a path, a dict, or an object with `__geo_interface__`), a list of points,
    or a list of rings with the outer one first. With `project` as "km" or "m", the points are
    (longitude, latitude), and the mesh and `spacing` are in that unit. Triangles run anticlockwise,
    and are on the left of the edges. "inner" is there only if the mesh has holes.
    """
    try:
        step = math.nan if isinstance(spacing, bool) else float(spacing)
    except (TypeError, ValueError, OverflowError):
        step = math.nan
    if not 0 < step < math.inf:
        raise Error(f"spacing must be a positive number, not {spacing!r}.")
    unit = None if project is None else choice(project, RADIUS, "unit to project to")
    is_path = isinstance(source, str | os.PathLike)
    content = read_geojson(source) if is_path else source
    with located(str(source) if is_path else ""):
        given = rings_of(content)
        rings = _in_the_plane(given, unit)
        return _mesh(rings, given, step)


def _in_the_plane(rings: list[Ring], unit: str | None) -> list[Ring]:
    """The checked rings, projected if there is a unit."""
    flat, loops = rings, [ring.points for ring in rings]
    if unit:
        for ring in rings:
            if (off := off_the_globe(ring.points)).any():
                raise Error(
                    f"The point {place(ring.points[off][0])} of {ring.name} is not (longitude, "
                    "latitude). Swap the two, or leave out project if they are lengths."
                )
            if (np.ptp(ring.points, axis=0) > [350, 170]).all():
                raise Error(f"{ring.name.capitalize()} spans the globe. Use rd.Sphere for that.")
        loops = projected(loops, [ring.hole for ring in rings], unit)
        flat = [ring._replace(points=loop) for ring, loop in zip(rings, loops, strict=True)]
    elif look_like_degrees(np.concatenate(loops)):
        tell(
            Note(
                "The outline looks like degrees of longitude and latitude, and is taken as it is. "
                'If it is in degrees, give project="km" and the spacing in km.'
            )
        )
    # Errors give places in the user's coordinates, except where those jump at the date line.
    jumps = unit and any(abs(sides(ring.points)[:, 0]).max() > 180 for ring in rings)
    for _, polygon in itertools.groupby(flat if jumps else rings, lambda ring: ring.polygon):
        check_polygon(list(polygon))
    return flat


def _mesh(rings: list[Ring], given: list[Ring], spacing: float) -> MeshData:
    areas = [ring_area(ring.points) for ring in rings]
    signs = [-1 if ring.hole else 1 for ring in rings]
    area = float(np.abs(areas) @ signs)
    if area <= 0:
        raise Error(
            "The holes cover all of the outer ring. Make them smaller, and keep them apart."
        )
    _check_size(rings, area, spacing)
    origin = rings[0].points[0]
    loops = [
        resampled(((ring.points - origin) / spacing)[:: 1 if sign * signed > 0 else -1])
        for ring, sign, signed in zip(rings, signs, areas, strict=True)
    ]
    # A hole goes with its polygon.
    gone = {r.polygon for r, loop in zip(rings, loops, strict=True) if len(loop) < 3 and not r.hole}
    kept = [x for r, x in zip(rings, loops, strict=True) if len(x) > 2 and r.polygon not in gone]
    points, segments = snapped(kept) if kept else (np.empty((0, 2)), np.empty((0, 2), int))
    covered = 0.0
    if len(segments):
        triangles, winding = triangulate(points, segments)
        sizes = triangle_areas(points, triangles)
        # Simplifying may tangle rings too, so the largest suspects are tested on those given.
        suspects = np.flatnonzero(winding != 1)
        for corners in points[triangles[suspects[np.argsort(-sizes[suspects])[:10]]]]:
            _check_cover(rings, given, origin + spacing * corners.mean(0))
        segments, covered = rim(triangles[winding > 0]), sizes[winding > 0].sum() * spacing**2
    if covered < area / 2:
        width = 2 * area / sum(length(sides(ring.points)).sum() for ring in rings)
        raise Error(
            f"A spacing of {spacing:g} is too large for {rings[np.abs(areas).argmax()].name}, near "
            f"{place(given[np.abs(areas).argmax()].points[0])}: the region is only about "
            f"{width:.2g} wide. Use a spacing of {width / 4:.2g} or less."
        )
    points, triangles = fill(points, segments)
    boundary = rim(triangles)
    loop = components(len(points), boundary)[boundary[:, 0]]
    outer = np.bincount(loop, cross(*points[boundary.T]))[loop] > 0
    edges = {"outer": boundary[outer], "inner": boundary[~outer]}
    mesh = MeshData(
        origin + spacing * points, triangles, {k: v for k, v in edges.items() if len(v)}
    )
    counts = len(np.unique(loop[outer])), len(np.unique(loop[~outer]))
    _tell_changes(mesh, rings, area, spacing, counts, len(loops) - len(kept))
    drawn = np.concatenate(kept)
    distance = KDTree(points[boundary[:, 0]]).query(drawn)[0]
    if distance.max() > 2 and counts == (signs.count(1), signs.count(-1)):
        wording = "A spit or a gap near {place} is too narrow for a spacing of {spacing:g}, and is "
        facts = {"place": place(origin + spacing * drawn[distance.argmax()]), "spacing": spacing}
        tell(Note(wording + "left out." + _FINER, facts))
    return mesh


def _check_size(rings: list[Ring], area: float, spacing: float) -> None:
    perimeter = float(sum(length(sides(ring.points)).sum() for ring in rings))
    nodes = max(area / float(ROW_HEIGHT) / spacing / spacing, perimeter / spacing)
    if nodes > MAX_NODES:
        least = max(math.sqrt(area / ROW_HEIGHT / MAX_NODES), perimeter / MAX_NODES)
        raise Error(
            f"A spacing of {spacing:g} gives about {nodes:.2g} nodes in the outline's area of "
            f"{area:.3g}, and the limit is {MAX_NODES:g}. Use a spacing above {1.05 * least:.2g}."
        )
    extent = np.ptp(np.concatenate([ring.points for ring in rings]), axis=0).max()
    if extent > 3e5 * spacing:  # beyond this, round-off in Qhull loses points
        raise Error(
            f"The outline spans {extent:.3g}, which is over 300,000 times the spacing. "
            "Use a larger spacing, or mesh its distant parts separately."
        )


def _check_cover(rings: list[Ring], given: list[Ring], point: np.ndarray) -> None:
    """Refuse a point that the rings cover twice, or take out twice."""
    turns = np.array(
        [winding_number(r.points, point) * np.sign(ring_area(r.points)) for r in rings]
    )
    cover = turns @ [-1 if ring.hole else 1 for ring in rings]
    if cover in (0, 1):
        return
    nearest = min(np.flatnonzero(turns), key=lambda i: length(rings[i].points - point).min())
    index = length(rings[nearest].points - point).argmin()
    original = given[nearest].points
    where = place(original[index * len(original) // len(rings[nearest].points)])
    if cover > 1:
        fault = "overlaps another polygon or itself near {}. Merge them, or make one a hole."
    else:
        fault = (
            "lies in a hole or crosses itself near {}. "
            "Give an island in a hole as a polygon of its own, in a MultiPolygon."
        )
    raise Error(f"{rings[nearest].name.capitalize()} {fault.format(where)}")


def _tell_changes(
    mesh: MeshData,
    rings: list[Ring],
    area: float,
    spacing: float,
    counts: tuple[int, int],
    dropped: int,
) -> None:
    """`counts` are the mesh's pieces and holes, and `dropped` the rings too small to draw."""
    change = triangle_areas(mesh.points, mesh.triangles).sum() / area - 1
    if abs(change) > 0.01:
        wording = "At a spacing of {spacing:g}, the mesh's area differs from the outline's by "
        tell(Note(wording + "{change:+.1%}." + _FINER, {"spacing": spacing, "change": change}))
    holes = sum(ring.hole for ring in rings)
    if dropped or counts != (len(rings) - holes, holes):
        wording = (
            "At a spacing of {spacing:g}, parts of the outline that are too small are dropped, and "
            "those that touch or nearly touch are joined. Polygons: {polygons} in the outline, "
            "{counts[0]} in the mesh. Holes: {holes} in the outline, {counts[1]} in the mesh."
        )
        facts = {"spacing": spacing, "polygons": len(rings) - holes, "holes": holes}
        tell(Note(wording + _FINER, {**facts, "counts": counts}))

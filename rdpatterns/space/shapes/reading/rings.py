"""The rings of an outline, from GeoJSON or from lists of points."""

from __future__ import annotations

import json
import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ....errors import Error, choice
from ....notes import Note, tell
from ....tomlfile import read_text
from .files import MAX_TEXT_BYTES, existing_file
from .plane import cross, crossings, length, ring_area, ring_segments, sides, winding_number

_WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


class Ring(NamedTuple):
    """Points (n, 2), with the first not repeated. The holes of a polygon follow its outer ring."""

    points: np.ndarray
    name: str
    polygon: int
    hole: bool


def place(point: np.ndarray) -> str:
    return f"({point[0]:.8g}, {point[1]:.8g})"


def read_geojson(path: str | os.PathLike[str]) -> Any:
    file = existing_file(path)
    fix = "An outline is read from GeoJSON: export it as that."
    if file.suffix.lower() in (".shp", ".gpkg", ".kml", ".kmz", ".svg", ".zip"):
        raise Error(f"{file} is a {file.suffix} file. {fix}")
    try:
        return json.loads(read_text(file, MAX_TEXT_BYTES))
    except json.JSONDecodeError as error:
        raise Error(
            f"{file} is not valid JSON at line {error.lineno}, column {error.colno}: "
            f"{error.msg}. {fix}"
        ) from None
    except (RecursionError, ValueError):
        raise Error(f"{file} is nested too deeply, or has too long a number. {fix}") from None


def rings_of(source: Any) -> list[Ring]:
    """The rings of GeoJSON, or of a list of points, of rings or of polygons."""
    skipped: list[str] = []
    polygons = [polygon for polygon in _polygons(source, skipped) if len(polygon)]
    kinds = ", ".join(sorted(set(skipped)))
    if not polygons:
        raise Error(
            f"The outline holds no polygon{f', only {kinds}' if kinds else ''}. "
            "Give a Polygon or a MultiPolygon, or a list of points."
        )
    if skipped:
        tell(Note("Only the outline's polygons are meshed, not its {kinds}.", {"kinds": kinds}))
    rings = []
    for number, polygon in enumerate(polygons, 1):
        for index, points in enumerate(polygon):
            name = f"hole {index}" if index else "the outer ring"
            name += f" of polygon {number}" if len(polygons) > 1 else ""
            rings.append(Ring(_points(points, name), name, number, index > 0))
    return rings


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _polygons(source: Any, skipped: list[str]) -> Iterator[Any]:
    source = getattr(source, "__geo_interface__", source)
    if isinstance(source, Mapping):
        known = ("Polygon", "MultiPolygon", "Feature", *_MEMBERS, *_WITHOUT_AREA)
        if "type" not in source:
            raise Error('The outline has no "type", so it is not GeoJSON. Export it as that.')
        kind = choice(source["type"], known, "GeoJSON type")
        if kind in _WITHOUT_AREA:
            skipped.append(kind)
        elif kind == "Feature":
            if source.get("geometry") is not None:
                yield from _polygons(source["geometry"], skipped)
        elif _is_list(parts := source.get(key := _MEMBERS.get(kind, "coordinates"))):
            yield from _polygons(parts, skipped)
        else:
            raise Error(f'A {kind} needs a list under "{key}". Add it.')
        return
    if not _is_list(source):
        raise Error(
            "An outline is a GeoJSON file or dict, a list of points, or a list of rings, "
            f"not {source!r:.40}."
        )
    depth, first = 0, source
    while _is_list(first) and depth < 5:
        depth, first = depth + 1, next((x for x in first if not _is_list(x) or len(x)), None)
    if isinstance(first, Mapping) or hasattr(first, "__geo_interface__") or depth == 4:
        for member in source:
            yield from _polygons(member, skipped)
    elif len(source):
        yield source if depth == 3 else [source]


def _points(given: Any, name: str) -> np.ndarray:
    try:
        points = np.array([(point[0], point[1]) for point in given if _is_list(point)], float)
        valid = points.shape == (len(given), 2) and np.isfinite(points).all()
    except (TypeError, ValueError, LookupError, OverflowError):
        points, valid = np.empty((0, 2)), False
    if not valid:
        for number, point in enumerate(given if _is_list(given) else [given], 1):
            pair = point[:2] if _is_list(point) else ()
            if sum(isinstance(x, numbers.Real) and abs(x) <= 1e308 for x in pair) < 2:  # type: ignore[operator]
                raise Error(
                    f"Point {number} of {name} is {point!s:.60}. Give two finite numbers (x, y)."
                )
    distinct = points[sides(points).any(1)] if len(points) else points
    if len(distinct) < 3:
        where = f", at {place(points[0])}" if len(points) else ""
        raise Error(
            f"There are too few points in {name}{where}. Give at least three different ones."
        )
    if abs(distinct).max() > 1e100:
        raise Error(f"The coordinates of {name} exceed 1e100. Give them in a larger unit.")
    return distinct


def check_polygon(rings: list[Ring]) -> None:
    """Refuse rings that cross or are flat, and holes that are not in the outer ring."""
    points = np.concatenate([ring.points for ring in rings])
    segments = ring_segments([ring.points for ring in rings])
    if len(crossed := crossings(points, segments)):
        owner = np.repeat(np.arange(len(rings)), [len(ring.points) for ring in rings])
        one, other = sorted(owner[crossed[0]])
        (a, b), (c, d) = points[segments[crossed[0]]]
        where = place(a + (b - a) * cross(c - a, d - c) / cross(b - a, d - c))
        if one == other:
            raise Error(
                f"{rings[one].name.capitalize()} crosses itself at {where}. "
                "List its points in their order along the edge."
            )
        raise Error(
            f"{rings[other].name.capitalize()} crosses {rings[one].name} at {where}. "
            "Keep each hole within the outer ring, and apart from the others."
        )
    for ring in rings:
        name, where = ring.name.capitalize(), place(ring.points[0])
        if abs(ring_area(ring.points)) <= 1e-14 * length(np.ptp(ring.points, axis=0)) ** 2:
            raise Error(
                f"{name}, which starts at {where}, encloses no area: it is a line, or crosses "
                "itself. Correct or remove it."
            )
        # The middles of sides, since a hole's corner may touch the outer ring.
        probes = (ring.points + sides(ring.points) / 2)[:: len(ring.points) // 3]
        if ring.hole and not any(winding_number(rings[0].points, probe) for probe in probes):
            raise Error(
                f"{name}, at {where}, lies outside {rings[0].name}. List the outer ring first, "
                "and give separate pieces as a MultiPolygon."
            )

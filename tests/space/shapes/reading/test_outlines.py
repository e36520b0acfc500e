import json
import types
import warnings

import numpy as np
import pytest

import rdpatterns as rd
from rdpatterns.errors import Notice
from rdpatterns.space.shapes.delaunay import half_edges
from rdpatterns.space.shapes.reading.delaunay import find, rim, triangulate
from rdpatterns.space.shapes.reading.outlines import mesh_outline
from rdpatterns.space.shapes.reading.plane import length, ring_area, ring_segments, triangle_areas

pytestmark = pytest.mark.filterwarnings("error::rdpatterns.errors.Notice")


def box(x, y, width, height=None):
    top = y + (height or width)
    return [[x, y], [x + width, y], [x + width, top], [x, top], [x, y]]


def blob(seed, count, smoothness):
    """A star-shaped ring of radius near 1, whose spectrum falls with the power `smoothness`."""
    spectrum = np.random.default_rng(seed).normal(size=(count // 2, 2)) @ [1, 1j]
    noise = np.fft.irfft([0, *spectrum / np.arange(1, count // 2 + 1) ** smoothness], count)
    z = np.exp(0.25 * noise / noise.std() + 2j * np.pi * np.arange(count) / count)
    return np.column_stack([z.real, z.imag])


def area(mesh):
    return triangle_areas(mesh.points, mesh.triangles).sum()


def check(mesh, spacing, angle=20):
    corners = mesh.points[mesh.triangles]
    sides = np.sort(length(corners - np.roll(corners, 1, 1)))
    sines = 2 * triangle_areas(mesh.points, mesh.triangles) / sides[:, 1] / sides[:, 2]
    assert sines.min() > np.sin(np.radians(angle))
    assert 0.25 * spacing < sides.min() < sides.max() < 1.8 * spacing
    assert np.median(sides) == pytest.approx(spacing, rel=0.15)
    edges = np.concatenate(list(mesh.edges.values()))
    assert sorted(edges.tolist()) == sorted(rim(mesh.triangles).tolist())
    assert len(set(edges[:, 0])) == len(edges)
    assert len(np.unique(mesh.triangles)) == len(mesh.points)


def euler(mesh):
    """The number of pieces, less that of holes."""
    return len(mesh.points) - (len(mesh.triangles) + len(rim(mesh.triangles))) / 2


@pytest.mark.parametrize("seed", range(10))
def test_smooth_outlines_keep_their_area_and_hole(seed):
    outer, hole, spacing = blob(seed, 400, 2.5), 0.25 * blob(seed + 50, 90, 2.5), 0.04 + seed / 200
    mesh = mesh_outline([outer[:: (-1) ** seed], hole], spacing)
    check(mesh, spacing)
    assert area(mesh) == pytest.approx(ring_area(outer) - ring_area(hole), rel=0.005)
    assert euler(mesh) == 0
    assert length(mesh.points[mesh.edges["inner"]]).max() <= length(hole).max() + 1e-12


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "smoothness"), [(3000, 1), (2000, 0.6), (200, 0)])
def test_ragged_outlines_give_no_tiny_sides(seed, count, smoothness):
    ring = blob(seed, count, smoothness)
    with warnings.catch_warnings(action="ignore", category=Notice):
        mesh = mesh_outline(ring, 0.08)
    check(mesh, 0.08, angle=12)
    assert area(mesh) == pytest.approx(ring_area(ring), rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_segments_that_delaunay_lacks_are_recovered(seed):
    ring = 100 * blob(seed, 60, 0)
    triangles, winding = triangulate(ring, segments := ring_segments([ring]))
    assert (winding == 1).all() and (find(segments, half_edges(triangles)) >= 0).all()
    assert abs(triangle_areas(ring, triangles)).sum() == pytest.approx(ring_area(ring))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e7])
def test_corners_are_kept_in_any_unit(scale):
    ring = scale * np.array([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    mesh = mesh_outline(ring, 0.13 * scale)
    check(mesh, 0.13 * scale, angle=28)
    assert area(mesh) / scale**2 == pytest.approx(3)
    assert list(mesh.edges) == ["outer"]


def test_every_form_of_source_and_an_island_in_a_hole(tmp_path):
    parts = [[box(0, 0, 5), box(1, 1, 3)], [box(2, 2, 1)]]
    multi = {"type": "MultiPolygon", "coordinates": parts}
    features = [{"type": "Feature", "geometry": g} for g in (multi, None)]
    collection = {"type": "FeatureCollection", "features": features}
    (path := tmp_path / "lake.geojson").write_text(json.dumps(collection), "utf-8-sig")
    geometries = [{"type": "Polygon", "coordinates": part} for part in parts]
    shapely_like = types.SimpleNamespace(__geo_interface__=multi)
    for source in (
        path,
        parts,
        shapely_like,
        {"type": "GeometryCollection", "geometries": geometries},
    ):
        mesh = mesh_outline(source, 0.25)
        assert area(mesh) == pytest.approx(17)
        assert {name: len(edge) for name, edge in mesh.edges.items()} == {"outer": 96, "inner": 48}


@pytest.mark.parametrize(
    ("source", "words", "pieces_less_holes"),
    [
        ([box(0, 0, 1), box(0.5, 0.5, 0.01)], "Holes: 1 in the outline, 0 in", 1),
        ([[box(0, 0, 1)], [box(2, 0, 0.01)]], "Polygons: 2 in the outline, 1 in", 1),
        ([[box(0, 0, 1)], [box(1, 0.23, 1)]], "Polygons: 2 in the outline, 1 in", 1),
        ([box(0, 0, 1), [(0.5, 0), (0.7, 0.4), (0.3, 0.4)]], "Holes: 1 in the outline, 0 in", 1),
        ([*box(0, 0, 1)[:3], (0.501, 1), (0.5, 0.2), (0.499, 1), (0, 1)], "too narrow", 1),
        (0.3 * blob(0, 99, 9), "area differs", 1),
        (box(10, 50, 1), "degrees", 1),
    ],
)
def test_notices(source, words, pieces_less_holes):
    with pytest.warns(Notice) as notices:
        mesh = mesh_outline(source, 0.1)
    assert any(words in str(notice.message) for notice in notices)
    check(mesh, 0.1, angle=15)
    assert euler(mesh) == pieces_less_holes


@pytest.mark.parametrize(
    "ring", [box(10, 0, 1), [(179.5, 0), (-179.5, 0), (-179.5, 1), (179.5, 1)]]
)
def test_a_square_degree_at_the_equator(ring):
    mesh = mesh_outline(ring, 10, project="km")
    assert area(mesh) == pytest.approx(12308.5, rel=1e-4)
    assert mesh.points.max(0) == pytest.approx([55.66, 55.29], rel=0.005)
    assert area(mesh_outline(ring, 1e4, project="m")) == pytest.approx(1e6 * area(mesh))


@pytest.mark.parametrize(
    ("source", "spacing", "words"),
    [
        ([(0, 0), (2, 2), (2, 0), (0, 2)], 0.1, r"outer ring crosses itself at \(1, 1\)"),
        ([(0, 0), (1, 1), (3, 3), (3, -1), (1, 1), (0, 2)], 0.1, "crosses itself near"),
        ([box(0, 0, 1), box(2, 2, 0.5)], 0.1, r"Hole 1, at \(2, 2\), lies outside"),
        ([box(0, 0, 1), box(0.5, 0.2, 0.6)], 0.1, "Hole 1 crosses the outer ring"),
        ([box(0, 0, 5), box(1, 1, 3), box(2, 2, 1)], 0.2, "Hole 2 lies in a hole"),
        ([[box(0, 0, 3)], [box(1, 1, 1)]], 0.2, "overlaps"),
        ([(0, 0), (1, 0), (0, 0)], 0.1, "too few points in the outer ring"),
        ([(0, 0), (1, 1), (2, 2)], 0.1, "no area"),
        ([(0, 0), (1, np.nan), (0, 1)], 0.1, "Point 2 of the outer ring"),
        ([(0, 0), (1, 0), (1,)], 0.1, "Point 3"),
        ([1, 2, 3], 0.1, "Point 1"),
        ([], 0.1, "no polygon"),
        (None, 0.1, "An outline is"),
        ({"type": "LineString", "coordinates": box(0, 0, 1)}, 0.1, "only LineString"),
        ({"type": "Polygon"}, 0.1, "coordinates"),
        ("absent.geojson", 0.1, "no file"),
        (box(0, 0, 1), 5, "too large"),
        (box(0, 0, 1), 1e300, "too large"),
        (box(0, 0, 1), 1e-4, "limit"),
        (box(0, 0, 1), 1e-300, "limit"),
        (box(0, 0, 1), 0, "positive"),
    ],
)
def test_errors(source, spacing, words):
    with pytest.raises(rd.Error, match=words):
        mesh_outline(source, spacing)

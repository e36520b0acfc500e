import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import rdpatterns as rd
from rdpatterns.space.shapes.modes import eigenmodes

SQUARE, HALVES = [(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)]


def area(points, triangles):
    a, b, c = np.pad(points, [(0, 0), (0, 3 - np.shape(points)[1])])[np.transpose(triangles)]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def lowest(shape, top):
    return eigenmodes(shape, ["u"], top)[0]


@pytest.mark.parametrize(
    ("make", "exact"),
    [
        (lambda h: rd.Disc(1, h), np.array([1.841184] * 2 + [3.054237] * 2 + [3.831706]) ** 2),
        (lambda h: rd.Disc(1, h, "dirichlet"), np.array([2.404826, 3.831706, 3.831706]) ** 2),
        (lambda h: rd.Disc(1, h, "dirichlet", inner=0.5), np.array([6.246062]) ** 2),
        (lambda h: rd.Sphere(1, h), np.array([2] * 3 + [6] * 5 + [12] * 7)),
    ],
    ids=["disc", "held disc", "ring", "sphere"],
)
def test_eigenvalues_converge_at_second_order(make, exact):
    found = [lowest(make(h), 45) for h in (0.1, 0.05, 0.025)]
    errors = [abs(k2[k2 > 0][: len(exact)] / exact - 1).max() for k2 in found]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.15)
    assert errors[-1] < 3e-3


def test_no_repeated_eigenvalue_is_lost():
    sphere = rd.Sphere(1, 0.11)
    root, found = np.sqrt(sphere.volumes()), lowest(sphere, 190)
    exact = np.linalg.eigvalsh(-sphere.laplacian().toarray() * root[:, None] / root)
    assert len(found) > 200
    np.testing.assert_allclose(found, exact[exact <= 190], atol=1e-8)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([1, 8, 60]), st.booleans())
def test_any_mesh_has_no_negative_conductance_and_keeps_its_area(seed, stretch, curved):
    rng = np.random.default_rng(seed)
    triangles = Delaunay(points := rng.random((40, 2))).simplices
    triangles = np.where(rng.random((len(triangles), 1)) < 0.5, triangles, triangles[:, ::-1])
    points = np.c_[points * [stretch, 1], curved * rng.random(40)]
    mesh = rd.Mesh(points, triangles)
    assert mesh.conductance.min() >= 0 and mesh.volumes().min() > 0 and not mesh.directed
    assert mesh.volume() == pytest.approx(area(points, triangles), rel=1e-7)
    np.testing.assert_array_equal(mesh.points, points)


def test_obtuse_triangles_still_converge():
    """Each row is shifted by five cells, so the angles are near 170°."""

    def error(n):
        i, j = np.mgrid[: n + 1, : n + 1].reshape(2, -1)
        triangles = Delaunay(np.c_[i + j / 100, j]).simplices
        triangles = triangles[np.ptp(i[triangles], axis=1) * np.ptp(j[triangles], axis=1) == 1]
        points = np.c_[(i + 5 * j) / n, j / n]
        mesh = rd.Mesh(points, triangles, {"dirichlet": 0})
        u = np.sin(points[:, 0]) * np.cos(points[:, 1])
        return abs(mesh.laplacian() @ u + 2 * u)[
            (abs(i - n / 2) <= n / 8) & (abs(j - n / 2) <= n / 8)
        ].max()

    assert error(32) / error(64) == pytest.approx(4, rel=0.1)


def test_repeated_vertices_are_merged_and_unused_ones_dropped():
    loose = np.array(SQUARE, float)[np.ravel(HALVES)] + 1e-14 * np.arange(6)[:, None]
    with pytest.warns(rd.Notice, match="1 vertices belong to no triangle"):
        mesh = rd.Mesh([(9, 9), *loose], np.arange(1, 7).reshape(2, 3))
    np.testing.assert_allclose(mesh.points[:, :2], SQUARE, atol=1e-12)
    assert (mesh.triangles.tolist(), len(mesh.segments)) == ([list(t) for t in HALVES], 4)


def test_separate_pieces_get_a_note():
    with pytest.warns(rd.Notice, match="2 separate pieces"):
        mesh = rd.Mesh([*SQUARE, *np.add(SQUARE, 3)], [*HALVES, *np.add(HALVES, 4)])
    assert (lowest(mesh, 1e-3) == 0).sum() == 2


def test_refining_keeps_the_nodes_the_edges_and_the_true_shape():
    ring = rd.Disc(1, 0.2, inner=0.4)
    finer, pairs = ring.refined()
    np.testing.assert_array_equal(finer.points[: -len(pairs)], ring.points)
    for name, radius in (("outer", 1), ("inner", 0.4)):
        assert len(finer.edges[name]) == 2 * len(ring.edges[name])
        np.testing.assert_allclose(np.linalg.norm(finer.points[finer.edges[name]], axis=-1), radius)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rd.Mesh([*SQUARE, (2, 0)], [*HALVES, (0, 1, 4)]), "Triangle 2, .* has zero area"),
        (lambda: rd.Mesh(SQUARE, [(0, 1, 1)]), "Triangle 0, .* has zero area"),
        (lambda: rd.Mesh([*SQUARE, (2, 0.5)], [*HALVES, (0, 2, 4)]), "vertices 0, 2 has 3 faces"),
        (lambda: rd.Mesh(SQUARE, np.add(HALVES, 1)), "Triangle 1 .* from 0 to 3. Subtract 1"),
        (lambda: rd.Mesh(SQUARE, [(0, 1, -1)]), "Triangle 0 has the vertex indices"),
        (lambda: rd.Mesh(SQUARE, [(0, 1, 2.5)]), "whole number"),
        (lambda: rd.Mesh(SQUARE, [(0, 1, 2), (2, 1, 0)]), "Triangles 0 and 1 have the same"),
        (lambda: rd.Mesh(SQUARE, [(0, 1, 2), (0, 1, 3)]), "Triangles 0 and 1 overlap"),
        (lambda: rd.Mesh([(0, 0), (1, np.nan), (0, 1)], [(0, 1, 2)]), "Point 1 is"),
        (lambda: rd.Mesh(SQUARE, [(0, 1, 2, 3)]), r"shape \(n, 3\)"),
        (lambda: rd.Mesh(SQUARE, HALVES, edges={"cut": [(0, 2)]}), "no edge on the boundary"),
        (lambda: rd.Mesh(SQUARE, HALVES, edges={"far": "x > 2"}), "edges.far"),
        (lambda: rd.Disc(1, 0.1, "periodic"), "cannot be periodic"),
        (lambda: rd.Disc(1, 0.1, inner=1), "inner must be"),
        (lambda: rd.Disc(1, 2), "above the radius"),
        (lambda: rd.Disc(1, 1e-5), "above the limit"),
        (lambda: rd.Sphere(1, boundary="dirichlet"), "closed"),
        (lambda: rd.Mesh((s := rd.Sphere(1, 1)).points, s.triangles, "dirichlet"), "closed"),
    ],
)
def test_bad_geometry_names_the_element(make, message):
    with pytest.raises(rd.Error, match=message):
        make()

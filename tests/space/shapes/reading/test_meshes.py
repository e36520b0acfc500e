import struct

import meshio
import numpy as np
import pytest

import rdpatterns as rd
from rdpatterns.space.shapes.reading.meshes import read_mesh
from rdpatterns.space.shapes.reading.plane import triangle_areas

POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
SQUARE = meshio.Mesh(POINTS, [("triangle", np.array([[0, 1, 2], [0, 2, 3]], np.int32))])
LISTED = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
POLYDATA = "# vtk DataFile Version 3.0\nsquare\n{}\nDATASET POLYDATA\nPOINTS 4 double\n"
NAMES = '$PhysicalNames\n3\n1 1 "wall"\n1 2 "the base"\n2 1 "all"\n$EndPhysicalNames\n'
GMSH = {
    "2.2": "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n$Elements\n5\n"
    "1 1 2 1 1 1 2\n2 1 2 2 1 1 2\n3 1 2 1 2 2 3\n4 3 2 1 1 1 2 3 4\n5 3 2 7 1 1 2 3 4\n",
    "4.1": "$Entities\n0 2 1 0\n1 0 0 0 1 0 0 2 1 2 0\n2 1 0 0 1 1 0 1 1 0\n1 0 0 0 1 1 0 1 1 0\n"
    f"$EndEntities\n$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n{LISTED}$EndNodes\n$Elements\n3 3 1 3\n"
    "1 1 1 1\n1 1 2\n1 2 1 1\n2 2 3\n2 1 3 1\n3 1 2 3 4\n",
}


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_mesh(tmp_path / name)

    return read


def area(mesh):
    areas = triangle_areas(mesh.points[:, :2], mesh.triangles)
    assert (areas > 0).all()
    return areas.sum()


@pytest.mark.parametrize(
    ("kind", "binary"),
    [(kind, binary) for kind in ("stl", "ply", "vtk42", "vtk", "vtu") for binary in (False, True)]
    + [("gmsh22", True), ("gmsh", True)],
)
def test_formats_whole_and_cut_short(tmp_path, read, capfd, kind, binary):
    path = tmp_path / ("a.msh" if "gmsh" in kind else f"a.{kind[:3]}")
    meshio.write(path, SQUARE, kind, binary=binary)
    capfd.readouterr()
    assert area(read_mesh(path)) == 1
    data = path.read_bytes()
    for end in range(0, len(data), 7):
        try:
            assert area(read(path.name, data[:end])) == 1
        except rd.Error as error:
            assert path.name in str(error)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("version", GMSH)
def test_physical_names(read, version):
    head = f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{NAMES}"
    mesh = read("a.msh", f"{head}{GMSH[version]}$EndElements\n")
    assert area(mesh) == 1
    edges = {name: segments.tolist() for name, segments in mesh.edges.items()}
    assert edges == {"wall": [[0, 1], [1, 2]], "the base": [[0, 1]]}


def test_obj_as_programs_write_it(read):
    text = "\ufeffv 0 0 0 1 1 1\nv 1 0 0\nv 1 1 0\nvt 0 0\nvn 0 0 1\nf -3/1/1 -2/1/1 -1/1/1\n"
    text += "g top\nv 0 1 0 # last\nf 1//1 \\\n 3//1 4//1\n"
    assert area(read("A.OBJ", text.replace("\n", "\r\n"))) == 1


@pytest.mark.parametrize(
    ("ring", "expected"),
    [
        ([(0, 0), (2, 1), (0, 2), (1, 1)], 1),
        ([(0, 0), (1, 0), (3, 0), (3, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)], 5),
    ],
)
def test_faces_that_are_not_convex(read, ring, expected):
    for start in range(len(ring)):
        text = "".join(f"v {x} {y} {x}\n" for x, y in np.roll(ring, start, 0))
        face = " ".join(str(i + 1) for i in range(len(ring)))
        assert area(read("a.obj", f"{text}f {face}")) == expected


def test_ply_with_mixed_coloured_faces(read):
    head = "ply\nformat binary_big_endian 1.0\nelement vertex 5\n"
    head += "".join(f"property double {axis}\n" for axis in "xyz")
    head += "element face 2\nproperty list uchar int vertex_index\nproperty uchar red\nend_header\n"
    faces = struct.pack(">B3iBB4iB", 3, 1, 4, 2, 255, 4, 0, 1, 2, 3, 255)
    points = np.vstack([POINTS, [2, 0, 0]]).astype(">f8").tobytes()
    assert area(read("a.ply", head.encode() + points + faces)) == 1.5


@pytest.mark.parametrize(
    "cells",
    [
        "LINES 1 3\n2 0 1\nPOLYGONS 1 5\n4 0 1 2 3\nPOINT_DATA 4\n",
        "TRIANGLE_STRIPS 1 5\n4 0 1 3 2\n",
        "POLYGONS 3 6\nOFFSETS vtktypeint64\n0 3 6\nCONNECTIVITY vtktypeint64\n0 1 2 0 2 3\n",
    ],
)
def test_polydata(read, cells):
    assert area(read("a.vtk", POLYDATA.format("ASCII") + LISTED + cells)) == 1


def test_binary_polydata(read):
    data = POLYDATA.format("BINARY").encode() + POINTS.astype(">f8").tobytes()
    assert area(read("a.vtk", data + b"\nPOLYGONS 1 5\n" + struct.pack(">5i", 4, 0, 1, 2, 3))) == 1


def test_second_order_and_volume_cells(tmp_path):
    points = np.vstack([POINTS, POINTS / 2])
    meshio.write_points_cells(
        path := tmp_path / "a.vtu", points, {"triangle6": [[0, 1, 3, 5, 6, 7]]}
    )
    assert read_mesh(path).triangles.tolist() == [[0, 1, 3]]
    meshio.write_points_cells(path, points, {"triangle": [[0, 1, 2]], "tetra": [[0, 1, 2, 3]]})
    with pytest.raises(rd.Error, match=r"volume mesh.*tetra"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.obj", "v 0 0 0\nv 1 x 0", "Line 2"),
        ("a.obj", "v 0 0 0\nf 1 2 3", "Line 2 uses vertex 3"),
        ("a.obj", "v 0 0 0\nf 0 1 1", "counted from 1"),
        ("a.obj", "v 0 0 nan\nf 1 1 1", "finite"),
        ("a.obj", "v 0 0 0", "no triangles"),
        ("a.stl", "version https://git-lfs.github.com/spec/v1", "Git LFS"),
        ("a.msh", "<html>", "cannot be read as Gmsh"),
        ("a.blend", "x", "Export it as one of"),
    ],
)
def test_errors(read, name, text, words):
    with pytest.raises(rd.Error, match=f"{name}.*{words}"):
        read(name, text)

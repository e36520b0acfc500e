"""Files for ParaView, read back."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import rdpatterns as rd
from rdpatterns.cli import execute


def run_on(box, start="1 + x", **options):
    model = rd.Model({"u": "-u"}, {"u": 0.01})
    return rd.simulate(model, box, 1, initial={"u": start}, save_every=0.5, **options)


def test_a_mesh(here):
    run = run_on(sphere := rd.Sphere(1, 0.4), out="run.nc")
    assert execute(["export", "run.nc", "vtk/run.pvd"]) == 0
    listed = list(ElementTree.parse("vtk/run.pvd").iter("DataSet"))
    assert [float(item.get("timestep")) for item in listed] == [0, 0.5, 1]
    for item, values in zip(listed, run.u.values, strict=True):
        mesh = meshio.read(here / "vtk" / item.get("file"))
        np.testing.assert_array_equal(mesh.point_data["u"], values)
    np.testing.assert_array_equal(mesh.points, sphere.points)
    np.testing.assert_array_equal(mesh.cells_dict["triangle"], sphere.triangles)
    for time, index in ((None, -1), (0.4, 1)):
        lone = meshio.read(rd.export(run, "one.vtu", time=time))
        np.testing.assert_array_equal(lone.point_data["u"], run.u[index])
    with pytest.raises(rd.Error, match=r"\.pvd or \.vtu"):
        run.rd.export("run.vtk")
    with pytest.raises(rd.Error, match="not to 7"):
        run.rd.export("run.vtu", time=7)


def test_a_network(here):
    mesh = meshio.read(run_on(rd.Network([("a", "b", 2), ("b", "c")]), 1).rd.export("net.vtu"))
    assert mesh.cells_dict["line"].tolist() == [[0, 1], [1, 2]]
    assert mesh.cell_data["weight"][0].tolist() == [2, 1]


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_box(ndim, here):
    box = rd.Box((4, 3, 2)[:ndim], (8, 5, 4)[:ndim], mask="x < 3")
    run = run_on(box, "+".join(["x", "10*y", "100*z"][:ndim]))
    mesh = meshio.read(run.rd.export("box.vtu", time=0))
    corners = mesh.points[mesh.cells[0].data]
    assert len(corners) == np.isfinite(run.u[0]).sum()
    np.testing.assert_allclose(mesh.cell_data["u"][0], corners.mean(1) @ [1, 10, 100], rtol=1e-6)
    np.testing.assert_allclose(corners[0, 1] - corners[0, 0], [0.5, 0, 0])

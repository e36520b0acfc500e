"""Pictures of meshes and networks."""

import matplotlib
import numpy as np
import pytest
from PIL import Image

import rdpatterns as rd
from rdpatterns.cli import execute
from rdpatterns.plot.layout import force_layout
from rdpatterns.plot.raster import camera, rasterise
from rdpatterns.storage.record import Record
from rdpatterns.storage.ugrid import add_shape

RING = [(f"n{i}", f"n{(i + 1) % 8}", 8) for i in range(8)]


def frames(shape, values):
    add_shape(record := Record({}), shape)
    record.add("time", ("time",), np.arange(2.0))
    record.add("u", ("time", "node"), np.stack([0 * values, values]))
    return record.to_dataset()


def test_a_raster_interpolates_and_leaves_holes():
    ring = rd.Disc(1, 0.1, inner=0.5)
    raster = rasterise(ring.points, ring.triangles, (200, 200))
    assert raster.covered.mean() == pytest.approx(0.75 * np.pi / 4, rel=0.01)
    assert not raster.covered[100, 100]
    left, right = raster.extent[:2]
    x = left + (raster.covered.nonzero()[1] + 0.5) * (right - left) / 200
    np.testing.assert_allclose(raster.weights @ ring.points[:, 0], x, atol=1e-6)


def test_a_surface_shows_its_near_side():
    sphere = rd.Sphere(1, 0.2)
    points = sphere.points @ camera(10, 70).T
    assert (rasterise(points, sphere.triangles, (99, 99)).weights @ points[:, 2]).min() > -0.1
    run = frames(sphere, sphere.points[:, 2])
    for elevation in (90, -90):
        figure = run.rd.plot(view=(elevation, 0))
        image = figure.axes[0].images[0].get_array()
        true = matplotlib.colormaps["viridis"](float(elevation > 0), bytes=True)
        np.testing.assert_allclose(image[len(image) // 2, image.shape[1] // 2], true, 0.06, 4)
        assert figure.axes[1].get_ylim() == pytest.approx((-1, 1), abs=0.02)
    with pytest.raises(rd.Error, match="elevation and an azimuth"):
        run.rd.plot(view=3)
    with pytest.raises(rd.Error, match="needs a surface"):
        frames(disc := rd.Disc(1, 0.3), disc.points[:, 0]).rd.plot(view=(0, 0))


def test_networks():
    small = frames(rd.Network(RING, directed=True), np.arange(8.0)).rd.plot().axes[0]
    assert [text.get_text() for text in small.texts] == [""] * 8 + [f"n{i}" for i in range(8)]
    network = rd.Network.scale_free(60, 2)
    degrees = network.conductance.sum(1)
    ranked = frames(network, degrees).rd.plot().axes[-1].lines[0].get_ydata()
    assert ranked.tolist() == sorted(degrees, reverse=True)


def test_a_layout_is_repeatable_and_opens_a_ring():
    pairs = np.c_[np.arange(20), np.arange(1, 21) % 20]
    np.testing.assert_array_equal(places := force_layout(pairs, 20), force_layout(pairs, 20))
    radii = np.linalg.norm(places, axis=1)
    assert radii.min() > 0.8 * radii.max()
    assert np.isfinite(force_layout(np.array([[0, 1]]), 2)).all()
    assert np.isfinite(force_layout(np.array([[0, 1], [2, 3]]), 5)).all()


@pytest.mark.parametrize("shape", [rd.Disc(1, 0.3), rd.Sphere(1, 0.4), rd.Network(RING)], ids=str)
def test_movies(shape, here):
    with Image.open(frames(shape, shape.points[:, 0]).rd.animate("a.gif")) as movie:
        assert movie.n_frames == 2


def test_modes(drawn):
    relation = rd.dispersion("mimura-murray", box=rd.Network(RING, directed=True))
    title = relation.plot_modes(count=1).axes[0].get_title()
    assert f"{abs(relation.mode_k2[0].imag):.3g}i" in title
    assert title.endswith(f"{relation.mode_growth_rates[0]:.4g}")
    assert relation.plot().axes[0].get_ylim()[1] > relation.mode_growth_rates[0]
    figure = drawn("analyze allee-island --set radius=3 --plot-modes modes.png")
    assert sum(len(axes.images) for axes in figure.axes) == 6
    with pytest.raises(rd.Error, match="need a box"):
        rd.plot_modes(rd.dispersion("mimura-murray"))
    with pytest.raises(rd.Error, match="no unstable mode"):
        rd.plot_modes(rd.dispersion("mimura-murray", box=rd.Disc(0.1, 0.05)))


@pytest.mark.parametrize(
    "boundary", ["neumann", "periodic", {"dirichlet": 0}, {"left": {"dirichlet": 0}}], ids=str
)
def test_the_modes_of_a_box_have_their_wavenumbers(boundary):
    relation = rd.dispersion("mimura-murray", box=rd.Box((5, 3), boundary=boundary))
    modes = relation.fastest_modes(4)
    slopes = sum(modes.mode_shape.differentiate(axis) ** 2 for axis in "xy").mean(["x", "y"])
    np.testing.assert_allclose(slopes / (modes.mode_shape**2).mean(["x", "y"]), modes.mode_k2, 0.01)


def test_the_threshold_of_mimura_and_murray():
    (onset,) = rd.onsets("mimura-murray", "d2", (1, 3))
    assert onset.value / 0.12 == pytest.approx(15.507, abs=1e-3)


def test_costly_modes_are_left_out_in_brief():
    large, small = (rd.dispersion("mimura-murray", box=rd.Disc(r, r / 40)) for r in (20, 2))
    assert large.in_brief().modes is None
    assert small.in_brief() is small


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "size"), [("schnakenberg-sphere", "radius=6"), ("mimura-murray-network", "nodes=40")]
)
def test_commands(preset, size, here, drawn):
    options, mesh = f"{preset} --set {size} --set end=3", "sphere" in preset
    assert execute(f"run {options} -o run.nc".split()) == 0
    drawn("plot run.nc" + " --view -20,40" * mesh)
    assert execute(["measure", "run.nc"]) == (not mesh)
    assert len(drawn(f"sweep {options} seed=0,1").axes[0].child_axes) == 2
    page = rd.report("run.nc", "run.html").read_text("utf-8")
    assert ("no meaning on a network" in page) != mesh

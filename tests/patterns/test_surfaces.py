"""Patterns on meshes: known bumps, and the same field on a box."""

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.patterns.neighbours import conductance_between
from rdpatterns.storage.record import Record
from rdpatterns.storage.ugrid import add_shape


def both(shape, values):
    """The pattern from a Dataset, and from a DataArray with no triangles."""
    add_shape(record := Record({}), shape)
    record.add("u", ("node",), values)
    run = record.to_dataset()
    return rd.measure_pattern(run), rd.measure_pattern(run.u.drop_vars("mesh"))


def bumps(shape, centres, width):
    return np.exp(-((shape.points[:, None] - centres) ** 2).sum(2) / width**2).sum(1)


def square(side, count):
    """With uneven triangles."""
    places = np.linspace(0, side, count)
    points = np.stack(np.meshgrid(places, places), -1)
    points[1:-1, 1:-1] += np.random.default_rng(0).uniform(-0.2, 0.2, (count - 2,) * 2 + (2,)) * (
        side / count
    )
    a = np.arange(count**2).reshape(count, count)[:-1, :-1].ravel()
    triangles = np.r_[np.c_[a, a + 1, a + count], np.c_[a + 1, a + count + 1, a + count]]
    return rd.Mesh(points.reshape(-1, 2), triangles)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_bumps_on_a_disc(count):
    disc, angles = rd.Disc(1, 0.04), np.arange(count) * np.pi / 3
    centres = 0.6 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    centres[0] = 0
    values = bumps(disc, centres, 0.15)
    for found in both(disc, values):
        assert (found.kind, found.spot_count, found.hole_count) == ("spots", count, 0)
        assert found.amplitude == pytest.approx(0.5, rel=0.03)
    for found in both(disc, -values):
        assert (found.kind, found.spot_count, found.hole_count) == ("holes", 0, count)


def test_bumps_and_bands_on_a_sphere():
    sphere = rd.Sphere(2, 0.1)
    for found in both(sphere, bumps(sphere, rd.Sphere(2, 2).points, 0.4)):
        assert (found.kind, found.spot_count, found.hole_count) == ("spots", 12, 0)
    z = sphere.points[:, 2] / 2
    for found in both(sphere, np.polynomial.Legendre.basis(8)(z)):
        assert found.wavelength == pytest.approx(4 * np.pi / 72**0.5, rel=0.02)
    assert {found.kind for found in both(sphere, np.cos(12 * np.arccos(z)))} == {"stripes"}


@pytest.mark.parametrize("kind", ["spots", "holes", "stripes"])
def test_as_on_a_box(kind):
    def field(x, y):
        waves = [np.cos(2 * (x * np.cos(a) + y * np.sin(a))) for a in np.arange(3) * np.pi / 3]
        return {"spots": sum(waves), "holes": -sum(waves), "stripes": waves[1]}[kind]

    side, mesh = 7 * np.pi, square(7 * np.pi, 80)
    x = (np.arange(128) + 0.5) * side / 128
    box = rd.measure_pattern(xr.DataArray(field(x, x[:, None]), {"y": x, "x": x}, ("y", "x")))
    for found in both(mesh, field(*mesh.points.T[:2])):
        assert found.kind == box.kind == kind
        for name in ("wavelength", "amplitude", "skewness"):
            assert getattr(found, name) == pytest.approx(getattr(box, name), rel=0.03, abs=0.02)
        assert found.spot_count == pytest.approx(box.spot_count, abs=2)
        assert found.hole_count == pytest.approx(box.hole_count, abs=2)
        assert found.spectrum.sum() == pytest.approx(1)


def test_uniform_fields_and_missing_values():
    disc = rd.Disc(1, 0.05)
    noise = np.random.default_rng(0).normal(size=disc.shape)
    for values in (0 * noise, 1 + 1e-9 * noise, noise):
        assert {found.kind for found in both(disc, values)} == {"uniform"}
    values = bumps(disc, np.array([[-0.5, 0, 0], [0.5, 0, 0]]), 0.2)
    values[disc.points[:, 0] > 0] = np.nan
    assert [found.spot_count for found in both(disc, values)] == [1, 1]


def test_nodes_alone_give_the_laplacian():
    sphere = rd.Sphere(1, 0.1)
    found = conductance_between(sphere.points, sphere.volumes())
    assert abs(found - sphere.conductance).max() < 0.02


def test_a_network_is_refused():
    add_shape(record := Record({}), rd.Network.scale_free(30, 2))
    record.add("u", ("node",), np.arange(30.0))
    for data in (record.to_dataset(), record.to_dataset().u):
        with pytest.raises(rd.Error, match="no meaning on a network"):
            rd.measure_pattern(data)

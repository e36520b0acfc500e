"""Shapes with files, resume, sweeps, arrays and the dispersion relation."""

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.cli import execute
from rdpatterns.storage.ugrid import shape_of

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
slow = pytest.mark.slow
MODEL = rd.Model({"u": "r*u*(1 - u)"}, {"u": 0.1}, {"r": 1})
START = {"initial": {"u": "0.5 + 0.3*noise"}, "save_every": 0.5}


def leaf():
    disc = rd.Disc(1, 0.25)
    edges = {"stem": "x < -0.8"}
    return rd.Mesh(disc.points * [1, 0.6, 1], disc.triangles, {"stem": {"dirichlet": 1}}, edges)


def islands():
    return rd.Network([("Åland", "Gotland", 2), ("Gotland", "Öland"), ("Öland", "Åland")], True)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("make", [leaf, islands])
def test_a_stored_run_carries_its_shape_resumes_and_repeats(make, suffix, here):
    whole, path = rd.simulate(MODEL, make(), 2, **START), here / f"run{suffix}"
    assert whole.u.dims == ("time", "node") and list(whole.data_vars) == ["u"]
    assert {"x", "y", "z", "volume"} <= set(
        whole.u.coords
    ) and whole.u.mesh.cf_role == "mesh_topology"
    rd.simulate(MODEL, make(), 1, out=path, **START)
    stored = rd.simulate(MODEL, make(), 2, out=path, resume=True, **START)
    xr.testing.assert_equal(stored, whole)
    xr.testing.assert_equal(
        xr.open_dataset(path, **({"consolidated": False} if suffix == ".zarr" else {})), whole
    )
    xr.testing.assert_equal(rd.rerun(path), whole)
    assert abs(shape_of(stored).laplacian() - make().laplacian()).max() == 0
    later = (rd.simulate(MODEL, box, 0.5, initial=stored) for box in (None, make()))
    xr.testing.assert_equal(*later)


def test_names_beyond_ascii_and_another_mesh_on_resume(here):
    model, network = rd.Model({"é": "-é"}, {"é": 1}), islands()
    rd.simulate(model, network, 1, initial={"é": 1}, out="n.nc", save_every=1)
    run = rd.simulate(model, network, 2, initial={"é": 1}, out="n.nc", resume=True)
    assert run["é"].sel(node="Öland").size == 3
    other = rd.Network([("Åland", "Gotland", 3), ("Gotland", "Öland"), ("Öland", "Åland")], True)
    with pytest.raises(rd.Error, match="edge_weight: its array differs"):
        rd.simulate(model, other, 3, initial={"é": 1}, out="n.nc", resume=True)


@pytest.mark.parametrize("make", [leaf, islands])
def test_a_sweep(make, here):
    members = rd.sweep(MODEL, make(), {"r": [1, 2]}, 1, out="s.nc", **START)
    np.testing.assert_array_equal(members.u.sel(r=1), rd.simulate(MODEL, make(), 1, **START).u)
    np.testing.assert_array_equal(rd.rerun("s.nc").u, members.u)


def test_run_files_and_settings(here):
    (here / "links.csv").write_text("a,b,1\nb,c,2\n", "utf-8")
    tables = {
        'shape = "disc"\nradius = 2\nspacing = 0.5\nboundary = { outer = { dirichlet = 0 } }': 61,
        'Shape = "sphere"\nspacing = 1': 12,
        'shape = "network"\nfile = "links.csv"\ndirected = true': 3,
        'shape = "network"\nlinks = [[0, 1, 1], [1, 0, 1], [2, 3, 0]]': 4,
        'shape = "mesh"\npoints = [[0, 0], [1, 0], [0, 1]]\ntriangles = [[0, 1, 2]]': 3,
        'shape = "scale-free"\nnodes = 30\nlinks = 2': 30,
    }
    for text, count in tables.items():
        (here / "f.toml").write_text(f"{MODEL.to_toml()}\n[box]\n{text}\n[run]\nend = 1", "utf-8")
        assert rd.load_run("f.toml").box.shape == (count,)
    assert execute(["run", "f.toml", "--set", "nodes=40", "-o", "r.nc"]) == 0
    assert rd.open_result("r.nc").sizes["node"] == 40
    (here / "f.toml").write_text(f"{MODEL.to_toml()}\n[box]\nradius = 1", "utf-8")
    with pytest.raises(rd.Error, match="needs a shape"):
        rd.load_run("f.toml")


def test_arrays_come_by_node_by_name_by_place_or_as_a_map():
    def start(shape, array):
        return rd.simulate(rd.Model({"u": 0}), shape, 1, initial={"u": array}, dt=1).isel(time=0)

    named = xr.DataArray([3, 1, 2], {"node": ["Öland", "Åland", "Gotland"]})
    assert start(islands(), named).u.values.tolist() == [1, 2, 3]
    disc, grid = rd.Disc(1, 0.1), np.linspace(-1, 1, 41)
    plane = xr.DataArray(grid + 2 * grid[:, None], {"y": grid, "x": grid})
    np.testing.assert_allclose((run := start(disc, plane)).u, run.x + 2 * run.y, atol=0.04)
    np.testing.assert_allclose(
        (other := start(rd.Disc(0.9, 0.2), run.u)).u, other.x + 2 * other.y, atol=0.1
    )
    with pytest.raises(rd.Error, match="one value for each node of the disc with 331 nodes"):
        start(disc, np.ones(5))


def test_a_coarse_mesh_is_reported(schnakenberg):
    with pytest.warns(rd.ResolutionWarning, match="Try a spacing"):
        rd.simulate(schnakenberg, rd.Disc(30, 3), 60, initial={"u": "1 + cos(x/2)/9", "v": 0.9})


def on_the_sphere(gamma, d):
    reactions = {"u": "g*(0.2 - u + u^2*v)", "v": "g*(1 - u^2*v)"}
    return rd.Model(reactions, {"u": 1, "v": "d"}, {"g": gamma, "d": d})


@pytest.mark.parametrize("degree", [2, 4])
def test_one_degree_is_critical_on_the_sphere(degree):
    gamma, sphere = 3.436492 * degree * (degree + 1), rd.Sphere(1, 0.06)
    relation = rd.dispersion(on_the_sphere(gamma, 17.05), box=sphere)
    assert sorted(relation.modes) == [(j,) for j in range(degree**2, (degree + 1) ** 2)]
    assert relation.mode_k2 == pytest.approx(degree * (degree + 1), rel=0.01)
    for k2, shape in zip(relation.mode_k2, relation.to_dataset().mode_shape.values, strict=True):
        np.testing.assert_allclose(sphere.laplacian() @ shape, -k2 * shape, atol=1e-7)
    assert not rd.dispersion(on_the_sphere(gamma, 17), box=sphere).modes
    first = min(
        onset.value for onset in rd.onsets(on_the_sphere(gamma, 17), "d", (16, 18), box=sphere)
    )
    assert first == pytest.approx(17.005644, abs=2e-3)


def test_mimura_murray_on_a_network():
    reactions = {"u": "((35 + 16*u - u^2)/9 - v)*u", "v": "(u - 1 - 0.4*v)*v"}
    model, network = (
        rd.Model(reactions, {"u": 0.12, "v": "0.12*s"}, {"s": 15.6}),
        rd.Network.scale_free(200, 10),
    )
    relation = rd.dispersion(model, {"u": 5, "v": 10}, network)
    assert not rd.dispersion(model.with_parameters(s=15.5071), {"u": 5, "v": 10}, network).modes
    (low, high), k2 = relation.bands[0], np.linalg.eigvalsh(-network.laplacian().toarray())
    assert sorted(relation.modes) == [(j,) for j in np.flatnonzero((low < k2) & (k2 < high))] != []
    shape, rate = relation.mode_shapes[0], relation.mode_growth_rates[0]
    run = rd.simulate(model, network, 20, initial={"u": 5 + 1e-6 * shape, "v": 10}, save_every=10)
    assert np.log(run.u[2].std() / run.u[1].std()) / 10 == pytest.approx(rate, rel=1e-3)


def test_a_directed_network_can_be_unstable_outside_the_band():
    model = rd.Model.named("schnakenberg", a=0.1, b=0.9, d1=1, d2=4)
    ring = rd.Network([(i, (i + 1) % 20) for i in range(20)], directed=True)
    relation = rd.dispersion(model, box=ring)
    whole = np.kron(relation.equilibrium.jacobian, np.eye(20)) + np.kron(
        np.diag([1, 4]), ring.laplacian().toarray()
    )
    assert relation.verdict == "stable" and "complex" in str(relation)
    assert relation.mode_growth_rates[0] == pytest.approx(np.linalg.eigvals(whole).real.max())
    assert "do not balance" in str(rd.dispersion(model, box=islands()))

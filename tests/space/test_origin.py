import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.discretize.habitat import averaged, read_habitat

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
HEAT = rd.Model({"u": 0}, {"u": 1})


def test_walls_and_formulas_see_the_true_places():
    # u = x + 3y + t(x - y) is linear in space, so the stencil is exact.
    model, exact = rd.Model({"u": "x - y"}, {"u": 1}), "x + 3*y + t*(x - y)"
    box = rd.Box((2, 1), (8, 5), {"dirichlet": exact}, origin=(-1, 4))
    run = rd.simulate(model, box, initial={"u": "x + 3*y"}, end=1, rtol=1e-9)
    np.testing.assert_allclose(run.y, [4.1, 4.3, 4.5, 4.7, 4.9])
    assert abs(run.u - (run.x + 3 * run.y + run.time * (run.x - run.y))).max() < 1e-7
    assert dict(averaged(model, box, read_habitat(model, box)).parameters) == {"x": 0, "y": 4.5}
    axes = run.rd.plot().axes[0]
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-1, 1, 4, 5))


def test_a_result_keeps_its_origin(here):
    box, options = rd.Box(2, 15, origin=-1), {"initial": {"u": "sin(pi*x/2)"}, "save_every": 0.5}
    rd.simulate(HEAT, box, end=0.5, out="a.nc", **options)
    run = rd.simulate(HEAT, box, end=1, out="a.nc", resume=True, **options)
    assert abs(run.u - np.sin(np.pi * run.x / 2) * np.exp(-run.time * np.pi**2 / 4)).max() < 1e-10
    assert rd.load_run("a.nc").box == box
    for earlier in ("a.nc", run.isel(x=slice(3, None))):
        later = rd.simulate(HEAT, initial=earlier, end=1)
        np.testing.assert_allclose(later.x[-12:], run.x[3:], atol=1e-14)
        assert "interpolated" not in later.notes
    with pytest.raises(rd.Error, match=r"box\.origin"):
        rd.simulate(HEAT, box.replace(origin=0), end=2, out="a.nc", resume=True, **options)


def test_a_box_can_be_put_onto_a_part_of_a_map():
    east = 5e6 + np.arange(20.0)
    model = rd.Model({"u": "K"}, parameters={"K": xr.DataArray(east - 5e6, {"easting": east})})
    with pytest.warns(rd.Notice):
        habitat = read_habitat(model, rd.Box(4, 4, origin=5e6 + 2))
    np.testing.assert_allclose(habitat.fields["K"], [2.5, 3.5, 4.5, 5.5])


def test_the_keys_can_be_set_and_are_stored_only_if_given():
    file = rd.load_run("allee-strong")
    assert list(file.box.to_dict()) == ["size", "cells", "boundary"]
    box = file.with_settings(["box.origin=[-1,2]", "box.growth=exp(t/2)", "cells=8"]).box
    assert (box.origin, box.growth) == ((-1, 2), "exp(t/2)")
    assert file.with_settings(["box.origin=-1,-2"]).box.origin == (-1, -2)
    with pytest.raises(rd.Error, match=r"Write \[1,2\]"):
        file.with_settings(["box.origin=1,2"])
    with pytest.raises(rd.Error, match="one of each per axis"):
        rd.Box((1, 1), origin=(0,))

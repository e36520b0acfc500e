import numpy as np
import pytest
from scipy import special

import rdpatterns as rd
from rdpatterns.space.modes import modes_below

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
HEAT = rd.Model({"u": 0}, {"u": 1})
MODES = {2: special.j0, 3: lambda r: special.spherical_jn(0, r)}
WAVENUMBERS = [
    (2, "neumann", 3.8317059702),
    (2, "dirichlet", 2.4048255577),
    (3, "neumann", 4.4934094579),
    (3, "dirichlet", np.pi),
]


@pytest.mark.parametrize(
    ("radial", "wall", "k"), [WAVENUMBERS[0], pytest.param(*WAVENUMBERS[3], marks=pytest.mark.slow)]
)
def test_a_mode_decays_with_an_error_of_second_order(radial, wall, k):
    errors = []
    for cells in (24, 48):
        box = rd.Box(1, cells, wall, radial=radial)
        mode = MODES[radial](k * box.centres()["x"])
        run = rd.simulate(HEAT, box, initial={"u": mode}, end=0.1, rtol=1e-9)
        errors.append(abs(run.u[-1].values - mode * np.exp(-0.1 * k**2)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] < 3e-4


@pytest.mark.parametrize(("radial", "wall", "k"), WAVENUMBERS)
def test_the_listed_modes_are_the_radial_ones(radial, wall, k):
    _, squares = modes_below(rd.Box(2, None, wall, radial=radial), ["u"], (k / 2) ** 2 * 1.001)
    assert np.sqrt(squares.ravel()) == pytest.approx([0] * (wall == "neumann") + [k / 2], 1e-9)


def test_mass_changes_only_by_what_the_rim_lets_in():
    model = rd.Model(
        {"u": 0, "v": 0},
        {"u": "0.1 + u/10", "v": 1},
        advection={"u": ["-x"]},
        taxis={"u": {"v": 0.2}},
    )
    box = rd.Box(2, 32, {"v": {"flux": 0.5}}, radial=3)
    run = rd.simulate(model, box, initial={"u": "1 + cos(x)", "v": 0}, end=0.5)
    assert run.volume.sum() == pytest.approx(32 / 3 * np.pi) == box.volume()
    masses = (run[["u", "v"]] * run.volume).sum("x")
    np.testing.assert_allclose(masses.u, masses.u[0].item(), rtol=1e-13)
    np.testing.assert_allclose(masses.v, 0.5 * 16 * np.pi * run.time, rtol=1e-11)


@pytest.mark.slow
def test_an_annulus_settles_to_the_logarithm_and_stays_one(here):
    box = rd.Box(1, 64, {"dirichlet": "log(x)"}, origin=1, radial=2)
    run = rd.simulate(HEAT, box, initial={"u": 0}, end=3, out="a.nc", verify=True)
    assert abs(run.u[-1] - np.log(run.x)).max() < 5e-5
    assert "radius" in run.rd.plot().axes[0].get_xlabel()
    assert rd.load_run("a.nc").box == box
    later = rd.simulate(HEAT, initial="a.nc", end=1)
    np.testing.assert_allclose(later.volume, run.volume)
    with pytest.raises(rd.Error, match="profile along the radius"):
        rd.simulate(HEAT, rd.Box((2, 2), 8), initial=run, end=1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundary": "periodic"}, "cannot be periodic"),
        ({"boundary": {"left": {"dirichlet": 0}}}, "centre"),
        ({"size": (1, 1)}, "one axis"),
        ({"origin": -1}, "inner radius"),
        ({"radial": True}, "2, for a disc"),
    ],
)
def test_what_has_no_radial_meaning_is_refused(changes, words):
    with pytest.raises(rd.Error, match=words):
        rd.Box(**{"size": 1, "cells": 8, "radial": 2, **changes})


def test_the_spectral_method_is_refused():
    with pytest.raises(rd.Error, match="radial symmetry"):
        rd.simulate(HEAT, rd.Box(1, 8, radial=2), initial={"u": 1}, end=1, method="spectral")

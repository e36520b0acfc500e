"""Conditions on the edge of a mask."""

import numpy as np
import pytest
from scipy import optimize, special

import rdpatterns as rd
from rdpatterns.discretize.habitat import read_habitat
from rdpatterns.space.edges import edge_shares

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
HEAT = rd.Model({"u": 0}, {"u": 1})
ROBIN = optimize.brentq(lambda k: k * special.j1(k) - 2 * special.j0(k), 1, 2.4)


def disc(cells, edge):
    return rd.Box((2.2, 2.2), cells, {"edge": edge}, "x^2 + y^2 < 1", origin=-1.1)


@pytest.mark.parametrize(
    ("edge", "k"), [({"dirichlet": 0}, 2.4048255577), ({"robin": {"rate": 2}}, ROBIN)]
)
def test_a_disc_empties_at_the_exact_rate(edge, k):
    box = disc(96, edge)
    mode = special.j0(k * np.hypot(*box.mesh().values()))
    run = rd.simulate(HEAT, box, initial={"u": mode}, end=0.4, save_every=0.2)
    mass = run.u.sum(("x", "y")).values
    assert np.log(mass[1] / mass[2]) / 0.2 == pytest.approx(k**2, rel=0.01)


def test_a_flux_enters_through_the_true_edge():
    # The integral of 1 + x² around the unit circle is 3π.
    box = disc((128, 192), {"u": {"flux": "1 + x^2"}})
    run = rd.simulate(HEAT, box, initial={"u": 0}, end=0.01)
    assert run.u[-1].sum() * box.volumes() == pytest.approx(0.03 * np.pi, rel=0.005)


def measured_area(mask, h):
    shares = edge_shares(mask, [h] * mask.ndim, [False] * mask.ndim)
    faces = (np.diff(mask, axis=a, append=mask.take([-1], a)) for a in range(mask.ndim))
    return sum(s[f].sum() for s, f in zip(shares, faces, strict=True)) * h ** (mask.ndim - 1)


def test_the_shares_add_up_to_the_area_of_a_sphere():
    x, y, z = rd.Box(2.2, (48, 48, 48), origin=-1.1).mesh().values()
    assert measured_area(x**2 + y**2 + z**2 < 1, 2.2 / 48) == pytest.approx(4 * np.pi, rel=0.01)


def test_corners_and_thin_strips_keep_their_length():
    mask = np.zeros((30, 30), bool)
    mask[5:15, 5:25] = True
    assert measured_area(mask, 1) == pytest.approx(60)
    mask[:] = np.arange(30) % 2
    assert measured_area(mask, 1) == pytest.approx(29 * 30)


def test_the_edge_and_the_walls_are_apart():
    def settled(boundary):
        box = rd.Box(2, 16, boundary, "x < 1")
        return rd.simulate(HEAT, box, initial={"u": 0}, end=12, rtol=1e-8).u[-1, :8]

    u = settled({"default": {"dirichlet": 1}, "edge": {"dirichlet": "3*x"}})
    np.testing.assert_allclose(u, 1 + 2 * u.x, atol=1e-7)
    np.testing.assert_allclose(settled({"dirichlet": 1}), 1, atol=1e-7)


def test_a_habitat_that_touches_a_wall_without_a_condition_is_pointed_out():
    box = rd.Box((2, 3), 8, {"edge": {"dirichlet": 0}, "x-": "neumann"}, "(x - 1)^2 + y^2 < 1")
    with pytest.warns(rd.Notice, match=r"touches the box at x\+, y-\. "):
        read_habitat(HEAT, box)


def test_a_flow_leaves_through_an_edge_that_lies_on_a_periodic_side():
    model = rd.Model({"u": 0}, advection={"u": [1]})
    box = rd.Box(2, 16, {"x": "periodic", "edge": "outflow"}, "x > 1")
    run = rd.simulate(model, box, initial={"u": 1}, end=1)
    np.testing.assert_allclose(run.u[-1, 8:], 1, atol=1e-12)


@pytest.mark.parametrize(
    ("edge", "mask", "words"),
    [
        ({"dirichlet": 0}, None, "the box has none"),
        ("periodic", "x < 1", "cannot be periodic"),
        ({"x": "outflow"}, "x < 1", "no axes or sides"),
        ({"w": "outflow"}, "x < 1", "not a species"),
    ],
)
def test_an_edge_that_cannot_be_is_refused(edge, mask, words):
    with pytest.raises(rd.Error, match=words):
        rd.simulate(HEAT, rd.Box(2, 8, {"edge": edge}, mask), initial={"u": 0}, end=1)

"""Second conditions on a wall, and the conditions of complex fields and velocities."""

import tomllib

import pytest

import rdpatterns as rd
from rdpatterns.discretize.habitat import read_layout, read_walls
from rdpatterns.formulas.expression import evaluate
from rdpatterns.tomlfile import dump_toml


def lower_walls(model, boundary, **known):
    """Per species, the kind of condition at x = 0, and the values that it states."""
    walls = read_walls(model, rd.Box(1, 4, boundary), dict)
    sides = [row[0][0] for row in walls]
    return [(c.kind, {k: evaluate([v], known)[0] for k, v in c.data().items()}) for c in sides]


def inert(*species, **attributes):
    model = rd.Model(dict.fromkeys(species, 0))
    model.__dict__.update(attributes)
    return model


@pytest.mark.parametrize(
    ("boundary", "kind", "values"),
    [
        ("Clamped", "dirichlet", {"value": 0, "gradient": 0}),
        ({"x": "hinged"}, "dirichlet", {"value": 0, "laplacian": 0}),
        ({"dirichlet": 1, "gradient": "2*t"}, "dirichlet", {"value": 1, "gradient": 6}),
        ({"laplacian": 2, "dirichlet": 1}, "dirichlet", {"value": 1, "laplacian": 2}),
        ({"u": {"flux": 1, "gradient": 2}}, "flux", {"value": 1, "gradient": 2}),
        ({"gradient": 2}, "neumann", {"value": 0, "gradient": 2}),
        ({"dirichlet": 2}, "dirichlet", {"value": 2}),
    ],
)
def test_a_second_condition_is_read_and_survives_a_run_file(boundary, kind, values):
    assert lower_walls(inert("u"), boundary, t=3) == [(kind, values)]
    box = rd.Box(1, 4, boundary)
    assert rd.Box(**tomllib.loads(dump_toml(box.to_dict()))) == box


@pytest.mark.parametrize(
    "boundary",
    [
        {"laplacian": 0},
        {"flux": 0, "laplacian": 0},
        {"robin": {"rate": 1}, "gradient": 0},
        {"dirichlet": 0, "gradient": 0, "laplacian": 0},
        {"x": "neumann", "gradient": 0},
    ],
)
def test_other_pairs_are_refused(boundary):
    with pytest.raises(rd.Error, match="A wall cannot have"):
        rd.Box(1, 4, boundary)


def test_species_may_be_called_gradient_or_edge():
    boundary = {"gradient": "outflow", "laplacian": {"flux": 1}, "edge": {"x": {"dirichlet": 2}}}
    walls = lower_walls(inert("gradient", "laplacian", "edge", "u"), boundary)
    assert [kind for kind, _ in walls] == ["outflow", "flux", "dirichlet", "neumann"]


@pytest.mark.parametrize("place", ["A", "default"])
def test_a_real_value_goes_to_the_real_part(place):
    model = inert("A_real", "A_imag", complex_fields=("A",))
    boundary = {place: {"dirichlet": 1}}
    assert lower_walls(model, boundary) == [("dirichlet", {"value": v}) for v in (1, 0)]
    assert rd.Box(1, 4, boundary).layout(model.species).kinds == ("dirichlet",)
    assert lower_walls(model, {"A_imag": {"dirichlet": 2}, **boundary})[1][1] == {"value": 2}


def test_a_velocity_has_the_derivative_of_its_fields_condition():
    model, boundary = inert("u", "u_t", velocities={"u": "u_t"}), {"u": {"dirichlet": "t^2"}}
    assert lower_walls(model, boundary, t=3) == [("dirichlet", {"value": v}) for v in (9, 6)]
    assert read_layout(model, rd.Box(1, 4, boundary)).kinds == ("dirichlet",)
    with pytest.raises(rd.Error, match="u_t follows from"):
        lower_walls(model, {"u_t": {"dirichlet": 1}})
    with pytest.raises(rd.Error, match="Robin"):
        lower_walls(model, {"robin": {"rate": "1 + t"}})
    assert lower_walls(inert("u", "u_t"), boundary, t=3)[1][0] == "neumann"

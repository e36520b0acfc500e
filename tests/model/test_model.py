import pickle

import numpy as np
import pytest

import rdpatterns as rd


def test_the_jacobian_is_exact(schnakenberg):
    jacobian = schnakenberg.kinetics.jacobian([2.0, 3.0], schnakenberg.parameters)
    assert jacobian.tolist() == [[11, 4], [-12, -4]]


def test_models_are_immutable_values(schnakenberg):
    changed = schnakenberg.with_parameters(a="1/5")
    assert (schnakenberg.parameters["a"], changed.parameters["a"]) == (0.1, 0.2)
    assert changed != schnakenberg and changed.kinetics == schnakenberg.kinetics
    assert pickle.loads(pickle.dumps(changed)) == changed
    with pytest.raises(AttributeError):
        changed.species = ()
    with pytest.raises(TypeError):
        changed.parameters["a"] = 1


def test_derived_parameters_follow_their_sources():
    model = rd.Model({"u": "g - b*u"}, {"u": "b/2"}, {"b": "2*α", "alpha": 3, "g": "u/(1 + u)"})
    changed = model.with_parameters(α=5)
    assert changed.parameters == {"b": 10, "alpha": 5}
    assert changed.diffusivities == [5]
    assert changed.kinetics.rates([1.0], changed.parameters) == [-9.5]


def test_a_model_survives_its_file(here, schnakenberg):
    (here / "m.toml").write_text(schnakenberg.to_toml())
    assert rd.Model.from_file("m.toml") == schnakenberg


def test_latex_keeps_the_order_of_terms(schnakenberg):
    assert r"\partial_t v &= b - {u}^{2}\,v + d\,\Delta v" in schnakenberg.latex()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"u": "k*u"}, {}, {"K": 1}), "reactions.u: Unknown name 'k'. Did you mean 'K'"),
        (({"u": "a"}, {}, {"a": "b", "b": "a + 1"}), "circle: '.' -> '.' -> '.'"),
        (({"u": "1"}, {"w": 1}), "'w' is not a species"),
        (({"u": "1"}, {"u": -1}), "zero or positive"),
        (({"u": "1"}, {}, {"u": 1}), "both a species and a parameter"),
        (({"u": "a"}, {}, {"a": np.nan}), "finite"),
        (({"u": "a"}, {}, {"a": True}), "Expected a number"),
        (({"u'": "1"},), "cannot name a species"),
        (({},), "1 to 100 species"),
        (("u*(1 - u)",), "must be a table"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(rd.Error, match=message):
        rd.Model(*arguments)


def test_misspelt_names_get_a_suggestion():
    with pytest.raises(rd.Error, match="Did you mean 'allee'"):
        rd.Model.named("alee")
    with pytest.raises(rd.Error, match="Did you mean 'gamma'"):
        rd.Model.named("allee", gama=1)

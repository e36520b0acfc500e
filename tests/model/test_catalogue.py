import re
from pathlib import Path

import numpy as np
import pytest

import rdpatterns as rd


@pytest.mark.parametrize("name", rd.models())
def test_every_entry_is_documented(name):
    model = rd.Model.named(name)
    assert model.name == name and model.info.description and "(" in model.info.citation
    assert set(model.info.meanings) == {*model.species, *model.parameters}
    bounded = set() if name == "ginzburg-landau" else set(model.parameters)
    assert set(model.info.valid) == bounded and not model.out_of_range()
    assert model.latex().count("&=") == len(model.typed or model.species)
    assert model.info.rescaled_from or any(rd.load_run(p).model.name == name for p in rd.presets())


@pytest.mark.parametrize(
    ("name", "original"),
    [
        ("leslie-holling4", {"m": 0.1, "a": 1 / 3.5, "b": 3.6 / 3.5, "q": 0.08 / 3.5, "s": 0.1}),
        (
            "leslie-cooperation",
            {"m": 0.1, "q": 0.3775, "a": 0.3775 * 0.0015, "c": 0.001, "s": 0.015},
        ),
        ("leslie-generalist", {"s": 0.4162}),
    ],
)
def test_a_polynomial_form_has_the_orbits_of_its_original(name, original):
    states = np.random.default_rng(0).uniform(0.05, 1, (20, 2))
    models = rd.Model.named(f"{name}-polynomial"), rd.Model.named(name, **original)
    factor = np.divide(*(m.kinetics.rates(states, m.parameters) for m in models))
    assert (factor > 0).all()
    np.testing.assert_allclose(factor[:, 0], factor[:, 1], rtol=1e-10)


def test_diffusion_on_a_polynomial_form_warns():
    with pytest.warns(rd.Notice, match="different PDE. For spatial runs use leslie-holling4"):
        rd.Model.named("leslie-holling4-polynomial").with_diffusion(u=1)


def test_values_outside_the_valid_range_warn():
    with pytest.warns(rd.Notice, match=r"valid range.*B\^2 < 4\*A"):
        rd.Model.named("leslie-holling4-polynomial", B=4)


@pytest.mark.parametrize("name", rd.presets())
def test_every_preset_is_unstable_or_gives_its_own_start(name):
    file = rd.load_run(name)
    varied = "initial" in file.options or not file.model.uniform
    box = rd.Box(file.box.size) if file.box and file.box.growth else file.box  # as it starts
    if not varied:
        relation = rd.dispersion(file.model, box=box)
        large = relation.in_brief() is not relation  # with hundreds of modes, which are slow
        assert relation.bands if large else relation.modes


@pytest.mark.parametrize("name", rd.models())
def test_a_file_changes_an_entry_as_with_parameters_does(here, name):
    entry = rd.Model.named(name)
    key = next(iter(entry.given))
    (here / "m.toml").write_text(f'model = "{name}"\n[parameters]\n{key} = 0.125', "utf-8")
    model, expected = rd.Model.from_file("m.toml"), entry.with_parameters(**{key: 0.125})
    assert (model.to_toml(), model.info) == (expected.to_toml(), entry.info)


@pytest.mark.parametrize("name", ["allee-delay", "allee-nonlocal"])
def test_the_delay_and_the_kernel_unsettle_a_state_that_allee_keeps(name):
    model = rd.Model.named(name)
    plain = rd.Model.named("allee", s=model.parameters["s"])
    state, k2 = [e for e in rd.equilibria(plain) if e.stable][-1], np.linspace(0, 9, 10)
    assert rd.dispersion(plain, state).growth_rate(k2).max() < 0
    assert rd.dispersion(model, state).growth_rate(k2).max() > 0


def test_the_templates_equations_are_its_model(here):
    text = Path(rd.__file__).with_name("studies").joinpath("template.toml").read_text("utf-8")
    equations = re.search(r'# equations = """\n(.*?)# """', text, re.DOTALL)[1].replace("# ", "")
    (here / "m.toml").write_text(text, "utf-8")
    parts = rd.Model.from_file("m.toml")
    typed = rd.Model(equations=equations, parameters=parts.parameters)
    states = np.random.default_rng(0).uniform(size=(5, 2))
    np.testing.assert_allclose(*(m.kinetics.rates(states, m.parameters) for m in (parts, typed)))
    np.testing.assert_array_equal(parts.diffusivities, typed.diffusivities)

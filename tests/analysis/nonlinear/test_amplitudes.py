import numpy as np
import pytest

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")


def brusselator(a):
    return rd.Model(
        {"u": "a - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}, {"u": 1, "v": 8}, {"a": a, "b": 1}
    )


def settled(equations, distance, hexagons):
    """The predicted and the simulated amplitude, in a box that holds just that pattern."""
    value, k = equations.value * (1 + distance), equations.k2**0.5
    model = equations.model.with_parameters(**{equations.parameter: value})
    predicted = equations.amplitude(value, "hexagons" if hexagons else "stripes")
    box, wave = rd.Box(np.pi / k, 12), f"cos({k}*x)"
    if hexagons:
        box = rd.Box((2 * np.pi / k, 2 * np.pi / k / 3**0.5), (20, 12))
        wave = f"{np.sign(equations.quadratic)}*({wave} + 2*cos({k}*x/2)*cos({k * 3**0.5}*y/2))"
    state = rd.dispersion(model).equilibrium.vector
    initial = {
        name: f"{level} + {1.4 * predicted * share}*{wave}"
        for name, level, share in zip(model.species, state, equations.eigenvector, strict=True)
    }
    end = 8 / (equations.growth * (value - equations.value))
    run = rd.simulate(model, box, end, initial=initial, save_every=end)
    return predicted, abs(float((run[model.species[0]][-1] * np.cos(k * run.x)).mean()))


@pytest.mark.parametrize("a", [2, 4.5])
def test_the_brusselator_in_closed_form(a):
    equations, m = rd.amplitude_equations(brusselator(a), "b", (1, 8)), a / 8**0.5
    assert equations.value == pytest.approx((1 + m) ** 2)
    cubic = (-8 + 38 * m + 5 * m**2 - 8 * m**3) / (9 * a**2 * m)
    assert equations.self_cubic / equations.growth == pytest.approx(cubic * (1 + m))
    assert equations.quadratic / equations.growth == pytest.approx(2 * (1 - m**2) / a)
    assert set(equations.stable_ranges) == {"stripes", "spots" if m < 1 else "holes"}
    assert equations.supercritical


def test_without_a_quadratic_term_only_stripes_are_stable():
    equations = rd.amplitude_equations(brusselator(8**0.5), "b", (1, 8))
    assert equations.cross_cubic == pytest.approx(2 * equations.self_cubic)
    assert equations.stable_patterns(4.1) == ["stripes"]
    assert equations.stable_patterns(3.9) == ["uniform"]


@pytest.mark.parametrize("hexagons", [False, True])
def test_amplitudes_near_onset(hexagons):
    equations = rd.amplitude_equations(brusselator(2.88), "b", (1, 8))
    predicted, simulated = settled(equations, 0.001, hexagons)
    assert simulated == pytest.approx(predicted, rel=0.03)


def test_an_equilibrium_that_moves_with_the_parameter(schnakenberg):
    equations = rd.amplitude_equations(schnakenberg.with_parameters(d=20), "b", (1, 4))
    rates = [
        rd.dispersion(equations.model.with_parameters(b=equations.value + h)).max_growth
        for h in (-1e-5, 1e-5)
    ]
    assert equations.growth == pytest.approx(np.diff(rates)[0] / 2e-5, rel=1e-5)
    predicted, simulated = settled(equations, -0.002, hexagons=False)
    assert simulated == pytest.approx(predicted, rel=0.03)


def test_a_diffusivity_that_depends_on_the_species():
    model = rd.Model(brusselator(3).reactions, {"u": "(u/3)^0.3", "v": 8}, {"a": 3, "b": 1})
    predicted, simulated = settled(rd.amplitude_equations(model, "b", (1, 8)), 0.002, False)
    assert simulated == pytest.approx(predicted, rel=0.03)


def test_when_the_expansion_does_not_apply():
    equations = rd.amplitude_equations("allee", "s", (1, 3))
    assert not equations.applies
    assert "subcritical" in str(equations)
    assert "holes" in equations.stable_ranges
    assert equations.to_dataset()["quadratic"] < 0
    with pytest.raises(rd.Error, match="no Turing onset"):
        rd.amplitude_equations(brusselator(2), "b", (1, 2))


@pytest.mark.slow
def test_the_prediction_for_each_species_is_what_forms():
    model = rd.Model({"u": "0.1 - u + u^2*v", "v": "1.5 - u^2*v"}, {"u": 0.525, "v": 10})
    prediction = rd.predict_pattern(model)
    assert prediction.near
    assert "Spots of u are holes of v." in str(prediction)
    run = rd.simulate(model, rd.Box((150, 150), 160), 8000)  # a small box favours stripes
    for species, kind in (("u", "holes"), ("v", "spots")):
        assert prediction.patterns(species) == [kind] == [rd.measure_pattern(run, species).kind]
    assert min(low for low, _ in prediction.equations.stable_ranges.values()) == 0
    assert prediction.to_dataset().attrs["predicted"] == "holes"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (rd.Model({"u": "1 - u", "v": "u - v"}, {"u": 1, "v": 9}), "no Turing onset"),
        (rd.Model.named("allee", q=0.46), "verdict is 'turing-hopf'"),
        (rd.Model({"u": "1 - u"}), "constant diffusivity"),
    ],
)
def test_no_prediction(model, message):
    with pytest.raises(rd.Error, match=message):
        rd.predict_pattern(model, method="amplitudes")

import itertools

import numpy as np
import pytest
from matplotlib.text import Text

import rdpatterns as rd
from rdpatterns.plot.fields import chosen_fields
from rdpatterns.plot.labels import Label, place_labels
from rdpatterns.plot.style import new_figure

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")


@pytest.fixture(scope="module")
def run():
    model = rd.Model({"u": "0", "v": "a"}, {"u": 1}, {"a": 2})
    box = rd.Box(("pi", "2*pi"), 8, {"y": "periodic"})
    return rd.simulate(model, box, 1, initial={"u": "cos(3*x)*sin(2*y)", "v": 1}, save_every=1)


def test_a_spectral_field_is_drawn_by_its_own_series_or_else_raw(run):
    shown, cells = (
        run.rd.plot(time=0, raw=raw).axes[0].images[0].get_array() for raw in (False, True)
    )
    x = (np.arange(len(shown)) + 0.5) * np.pi / len(shown)
    assert len(shown) > 100
    np.testing.assert_allclose(shown, np.cos(3 * x) * np.sin(4 * x[:, None]), atol=1e-12)
    np.testing.assert_array_equal(cells, run["u"][0])


def test_any_formula_of_the_species_can_be_drawn(run):
    (field,) = chosen_fields(run, "max(u, 0)/v + a*t*x")
    np.testing.assert_allclose(field, run["u"].clip(0) / run["v"] + 2 * run["time"] * run["x"])
    assert run.rd.plot(species="log(u)").axes[1].get_ylabel().startswith("$")
    for formula, message in (("u + w", "Unknown name 'w'"), ("log(-v)", "no finite value")):
        with pytest.raises(rd.Error, match=message):
            run.rd.plot(species=formula)


@pytest.mark.parametrize("seed", range(2))
def test_crowded_labels_do_not_collide(seed):
    axes, points = (
        new_figure(6, 4).subplots(),
        np.random.default_rng(seed).normal(0.5, 0.04, (14, 2)),
    )
    axes.set(xlim=(0, 1), ylim=(0, 1))
    place_labels(axes, [Label(*point, f"LP{i}") for i, point in enumerate(points)])
    axes.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in axes.texts]
    assert sum(text.get_text().count("LP") for text in axes.texts) == 14
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))

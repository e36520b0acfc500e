import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.explorer import commands
from rdpatterns.model.written import as_text, edited
from rdpatterns.patterns.steady.waves import Waves
from rdpatterns.solve.stepping import compiled

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
slow = pytest.mark.slow
DECAY = rd.Model(equations="u_t = Δu + a - u", parameters={"a": 1})


def file_of(model=DECAY, box=rd.Box(10, 32), **options):  # noqa: B008
    return rd.RunFile(model, box, {"end": 100, "initial": {"u": 0}, **options})


def test_a_slider_and_a_brush_change_the_run_without_compiling(opened, monkeypatch):
    page = opened(file_of())
    frame = page.until("frame", lambda frame: frame["t"] > 1)
    np.testing.assert_allclose(
        np.frombuffer(frame["data"], "<f4"), 1 - np.exp(-frame["t"]), rtol=1e-3
    )
    monkeypatch.setattr(compiled, "_build", None)
    page.send("set", name="a", value=3, id=1)
    page.send("paint", x=0.5, y=0.5, radius=0.1, value=9)
    page.until("frame", lambda frame: frame["id"] == 1 and frame["limits"][0] > 2.9)
    assert page.until("dispersion", lambda panel: panel["id"] == 1)["state"] == "u = 3"
    time.sleep(0.3)  # the page draws nothing meanwhile
    waiting = [message["type"] for message in page.inbox.queue]
    assert waiting.count("frame") <= 2 and not page.viewer.ready


@slow
@pytest.mark.parametrize(
    "box",
    [
        rd.Box(10, 32),
        rd.Box((10, 5), (24, 12), mask="x + y < 12"),
        rd.Box((10, 5), (24, 12), mask=np.arange(288).reshape(12, 24) > 30),
        rd.Box((5, 5, 5), 12),
        rd.Disc(5, 0.6),
        rd.Sphere(3, 0.7),
    ],
    ids=str,
)
def test_what_is_saved_starts_from_what_is_on_the_screen(opened, box):
    page = opened(file_of(box=box))
    page.until("frame", lambda frame: frame["t"] > 1)
    page.pause()
    page.send("set", name="a", value=2.5, id=1)
    page.send("paint", x=0.4, y=0.5, radius=0.15, value=7)
    page.until("frame", lambda frame: frame["id"] == 1 and frame["limits"][1] > 4)
    shown = rd.open_result(page.save("dataset")).load()["u"][-1]
    name = page.save("run")
    if isinstance(getattr(box, "mask", None), np.ndarray):
        beside = page.until("file", lambda file: file["name"].endswith(".nc"))
        with open(beside["name"], "wb") as stream:
            stream.write(beside["data"])
    again = rd.load_run(name)
    assert again.model.parameters["a"] == 2.5 and 4 < shown.max() <= 7
    np.testing.assert_allclose(again.simulate(end=0.01)["u"][0], shown, atol=1e-12)
    np.testing.assert_allclose(rd.rerun("run.nc", end=0.01)["u"][0], shown, atol=1e-12)
    assert (page.save("figure"), page.save("movie")) == ("run.png", "run.mp4")


@slow
def test_a_blow_up_pauses_and_a_reset_goes_on(opened):
    page = opened(
        file_of(rd.Model(equations="u_t = Δu + a*u^2", parameters={"a": 1}), initial={"u": 1})
    )
    assert not page.until("state", lambda state: state["failure"])["playing"]
    page.send("set", name="a", value=-1, id=1)
    page.until("state", lambda state: state["id"] == 1)
    page.send("reset")
    assert page.until("frame", lambda frame: frame["t"] > 5)["limits"][0] < 0.2


@slow
def test_equations_and_presets_are_exchanged_under_way(opened):
    page = opened(file_of())
    page.send("equations", text="u_t = Δu + a - u*oops")
    assert page.until("mistake")["spot"] == 17
    page.send("equations", text="k = 2\nu_t = Δu + a - k*u\nv_t = u - v")
    state = page.until("state", lambda state: len(state["parameters"]) == 2)
    assert state["parameters"][1] == {"name": "k", "value": 2, "range": [0, 4]}
    page.until("frame", lambda frame: frame["t"] > 9 and abs(frame["limits"][1] - 0.5) < 0.01)
    page.send("preset", name="mimura-murray-network")
    page.until("model", lambda model: "network" in model["domain"])
    page.until("frame", lambda frame: len(frame["shape"]) == 2 and frame["t"] > 0)
    page.send("preset", name="../presets/allee-spots")
    assert "valid 'name'" in page.until("refused")["text"]


@slow
def test_a_diffusivity_below_zero_is_refused_and_the_run_goes_on(opened):
    page = opened(file_of(rd.Model({"u": "1 - u"}, {"u": "d"}, {"d": 1})))
    page.send("set", name="d", value=-1, id=1)
    assert "diffus" in page.until("refused")["text"]
    assert page.until("state", lambda state: state["id"] == 1)["parameters"][0]["value"] == 1
    assert page.until("frame", lambda frame: frame["t"] > 9)["limits"][1] < 1.01


@slow
@pytest.mark.parametrize("name", rd.models())
def test_the_text_of_a_model_is_the_same_model(name):
    model = rd.Model.named(name).in_space(2)
    again, state = (
        edited(model, as_text(model, 2)).in_space(2),
        np.linspace(0.3, 0.7, len(model.species)),
    )
    ours, theirs = (Waves(one, state).matrices(np.arange(3.0)) for one in (again, model))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
    rates = (one.kinetics.rates(state, one.parameters) for one in (again, model))
    np.testing.assert_allclose(*rates, atol=1e-12)


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    st.lists,
    max_leaves=3,
)


@given(
    st.sampled_from([*commands._FIELDS, None, []]),
    st.dictionaries(st.sampled_from(["name", "value", "id", "on", "kind", "text"]), JSON),
)
def test_any_message_is_read_or_refused(kind, fields):
    try:
        message = commands.checked({"type": kind, **fields})
    except rd.Error as error:
        assert "The page sent" in str(error)
    else:
        assert message.keys() == {"type", *commands._FIELDS[kind]}

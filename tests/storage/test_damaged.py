"""Files on which a reader once crashed or hung. experiments/fuzz.py made those in damaged/."""

import io
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.storage import writer
from rdpatterns.storage.maps import arrays

DAMAGED = Path(__file__).with_name("damaged")
MODEL = 'equations = "u_t = Δu + K"\n[parameters]\n'


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(DAMAGED.iterdir()), ids=lambda path: path.name)
def test_a_damaged_file_is_refused_by_its_name(path):
    with pytest.raises(rd.Error, match=path.name):
        arrays.read_array(path)


def test_a_file_that_asks_for_too_much_memory(monkeypatch):
    def exhausted(_):
        raise MemoryError

    monkeypatch.setattr(arrays, "read_picture", exhausted)
    with pytest.raises(rd.Error, match="too large for memory"):
        arrays.read_array(DAMAGED / "broken-chunk.png")


@pytest.mark.parametrize("name", ["~no-such-user/K.npy", "K" * 5000 + ".npy"], ids=len)
def test_an_impossible_path_is_no_file(here, name):
    (here / "m.toml").write_text(f'{MODEL}K = "{name}"', "utf-8")
    with pytest.raises(rd.Error, match="There is no file"):
        arrays.read_array(rd.load_run("m.toml").model.arrays["K"])


def test_a_whole_number_beyond_floats(here):
    wall = f"K = 1\n[box]\nsize = 1\nboundary = {{dirichlet = {10**400}}}"
    (here / "m.toml").write_text(MODEL + wall, "utf-8")
    with pytest.raises(rd.Error, match="finite number"):
        rd.load_run("m.toml")


def test_a_model_with_a_ragged_array_can_be_printed():
    assert "K = an array" in repr(rd.Model({"u": "K"}, parameters={"K": [[1, 2], [3]]}))


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"run_file": 'model = "allee"\nbox = 1'}, "must be a table"),
        ({"run_file": 'model = "allee"', "sweep": "s"}, "lost its variable 'status'"),
    ],
)
def test_a_result_whose_record_was_changed(attrs, message):
    with pytest.raises(rd.Error, match=message):
        rd.rerun(xr.Dataset(attrs=attrs))


def _entry(content, name):
    """Where the zip's directory lists an array."""
    return content.rindex(name + b".npy") - 46


@pytest.mark.parametrize(
    ("place", "new"),
    [
        (lambda content: _entry(content, b"u") + 10, b"\x63"),
        (lambda content: _entry(content, b"u") + 8, b"\x01"),
        (lambda content: _entry(content, b"u") + 32, b"\xff"),
        (lambda content: content.index(b"(999,)"), b"(((("),
        (lambda content: content.index(b"(999,)"), b"(199"),
    ],
    ids=["compression", "password", "lost entry", "open bracket", "shorter array"],
)
def test_a_damaged_checkpoint_is_left_unused(place, new):
    np.savez(buffer := io.BytesIO(), u=np.arange(999.0), t=1.0)
    at = place(content := buffer.getvalue())
    assert list(writer._unpacked(content)) == ["u", "t"]
    assert writer._unpacked(content[:at] + new + content[at + len(new) :]) is None

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.tomlfile import dump_toml, read_toml

TEXTS = st.text(st.sampled_from('a,[]{}= "\\\n\r\t\x7fα0'), max_size=6)
VALUES = st.recursive(
    TEXTS | st.booleans() | st.integers() | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)


@given(st.dictionaries(TEXTS, VALUES, min_size=1, max_size=4))
def test_a_table_reads_back_with_its_values_types_and_order(table):
    text = dump_toml({"box": table})
    assert json.dumps(tomllib.loads(text)) == json.dumps({"box": table})
    assert text.count("\n") == 1 + len(table)


def test_arrays_paths_and_what_is_left_out():
    run = {"dt": None, "end": np.float32(2), "out": Path("a.nc"), "at": {"u": (1, np.ones(3))}}
    text = dump_toml({"noise": {}, "run": run, "title": None, "name": "a"})
    assert text == 'name = "a"\n\n[run]\nend = 2.0\nout = "a.nc"\nat = { u = [1, "array"] }\n'


@pytest.mark.parametrize("quotes", ['"' * 3, "'" * 3])
def test_greek_keys_need_no_quotes(here, quotes):
    text = f"equations = {quotes}\nψ_t = μ\nμ = χψ\n{quotes}  # it's\nχ = 4.5\n"
    (here / "m.toml").write_text(text + 'ψ.d₁ = { α = "β = 1" }', "utf-8")
    expected = {"equations": "ψ_t = μ\nμ = χψ\n", "χ": 4.5, "ψ": {"d₁": {"α": "β = 1"}}}
    assert read_toml("m.toml") == expected


@pytest.mark.parametrize(
    ("value", "encoding", "fix"),
    [
        ('"\nu_t = Δu\n"', "utf-8", "several lines"),
        ('"""\nu_t = Δu\n', "utf-8", "Close the quotes"),
        ('"""\nu_t = \\Delta u\n"""', "utf-8", "not LaTeX"),
        ('"""\nu_t = Δu\n"""', "cp1252", "Save the file as UTF-8"),
    ],
)
def test_equations_that_a_file_cannot_hold(here, value, encoding, fix):
    (here / "m.toml").write_text(f"equations = {value}", encoding, "replace")
    with pytest.raises(rd.Error, match=fix):
        rd.load_run("m.toml")

import json
import tomllib
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rdpatterns.tomlfile import dump_toml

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

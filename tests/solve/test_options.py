"""All that lists the options of a run follows their declaration."""

import dataclasses
import inspect
import pydoc
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rdpatterns as rd
from rdpatterns.solve.options import OPTIONS, RUN_KEYS, Settings
from rdpatterns.solve.setup.problem import pose
from rdpatterns.solve.steppers import STEPPERS


def test_the_signature_and_the_help_show_every_option():
    parameters, text = inspect.signature(rd.simulate).parameters, pydoc.render_doc(rd.simulate)
    assert list(parameters) == ["model", "box", *OPTIONS]
    for name, option in OPTIONS.items():
        assert parameters[name].default == option.default
        assert f"\n        {name}: " in text
    assert all(f'"{name}"' in text for name in STEPPERS)


def test_the_settings_are_the_options_that_have_a_reader():
    fields = {field.name for field in dataclasses.fields(Settings)}
    assert fields == {name for name, option in OPTIONS.items() if option.read}


@pytest.mark.parametrize("function", [rd.simulate, rd.sweep])
def test_an_unknown_keyword_gets_a_suggestion(function):
    with pytest.raises(TypeError, match=r"keyword 'sav_every'\. Did you mean 'save_every'"):
        function("allee", end=1, sav_every=1)


def test_the_manual_lists_the_keys_with_their_defaults():
    page = (Path(__file__).parents[2] / "docs" / "run-files.md").read_text("utf-8")
    section = page.partition("## `[run]`")[2].partition("\n## ")[0]
    rows = dict(re.findall(r"^\| `(\w+)` \|([^|]*)\|", section, re.MULTILINE))
    assert tuple(rows) == RUN_KEYS
    for name, cell in rows.items():
        literal = re.fullmatch(r" `(.*)` ", cell)
        default = tomllib.loads(f"value = {literal[1]}")["value"] if literal else None
        assert default == OPTIONS[name].default, name


def test_the_stored_keys_keep_their_order():
    options = {"rtol": 1e-3, "stop": "steady", "verify": True, "device": "cpu"}
    stored = tomllib.loads(pose("allee", rd.Box(4, 8), end=1, **options).run_file())["run"]
    released = "end save_every method stepper rtol precision seed perturbation stop devices at"
    assert list(stored) == released.split()


def test_a_change_replaces_its_rival():
    file = rd.load_run("allee").with_settings(["dt=1", "save_every=1", "rtol=0.1", "save_at=1,2"])
    assert file.options == {"rtol": "0.1", "save_at": ["1", "2"]}


def test_a_run_file_is_read_without_jax():
    code = (
        "import sys, rdpatterns as rd; rd.load_run('allee-spots').with_settings(['stepper=rkc']); "
        "print('jax' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

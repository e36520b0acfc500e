"""The files in formats/ were made by release 0.1.0, from the run below to t = 1."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import rdpatterns as rd
from rdpatterns.solve.stepping import checkpoints
from rdpatterns.solve.stepping.integrator import Integrator

MODEL = rd.Model({"u": "-u + v", "v": "-v"}, {"u": 0.1, "v": 0.1})
RUN = {"save_every": 0.5, "initial": {"u": 0, "v": "cos(pi*x)"}, "out": "a.nc", "resume": True}
STEPPERS = {
    "adams": {},
    "etdrk4": {"dt": 0.05},
    "rkc": {"stepper": "rkc"},
    "rosenbrock": {"stepper": "rosenbrock"},
    "euler": {"stepper": "euler", "dt": 0.001},
}


@pytest.mark.parametrize("name", STEPPERS)
def test_a_checkpoint_of_version_1_is_extended(here, monkeypatch, name):
    shutil.copy(Path(__file__).with_name("formats") / f"checkpoint-1-{name}.nc", "a.nc")
    with rd.open_result("a.nc") as stored:
        before = stored.load()
    asked, advance = [], Integrator.advance
    monkeypatch.setattr(Integrator, "advance", lambda s, t, p: asked.append(t) or advance(s, t, p))
    run = rd.simulate(MODEL, rd.Box(1, 8), 2, **RUN, **STEPPERS[name])
    assert asked == [1.5, 2] and run.attrs["steps"] > before.attrs["steps"]
    np.testing.assert_array_equal(run["u"][:3], before["u"])
    k2 = np.pi**2 if run.attrs["method"] == "spectral" else (16 * np.sin(np.pi / 16)) ** 2
    exact = run.time * np.exp(-(1 + 0.1 * k2) * run.time) * np.cos(np.pi * run.x)
    np.testing.assert_allclose(run["u"], exact, atol=1e-3)


def test_a_newer_checkpoint_is_refused_with_the_file_untouched(here, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "VERSION", 99)
        rd.simulate(MODEL, rd.Box(1, 8), 1, **RUN)
    before = Path("a.nc").read_bytes()
    with pytest.raises(rd.Error, match=r"checkpoint has version 99.*Upgrade"):
        rd.simulate(MODEL, rd.Box(1, 8), 2, **RUN)
    assert Path("a.nc").read_bytes() == before

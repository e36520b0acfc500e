import os

import pytest
from hypothesis import settings

import rdpatterns as rd

os.environ["RDPATTERNS_CACHE"] = "off"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def schnakenberg():
    return rd.Model(
        reactions={"u": "a - u + u^2*v", "v": "b - u^2*v"},
        diffusion={"u": 1, "v": "d"},
        parameters={"a": 0.1, "b": 0.9, "d": 40},
    )


@pytest.fixture
def strong():
    return rd.load_run("allee-strong").model


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path

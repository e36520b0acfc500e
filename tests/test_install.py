import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.install


def call(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_main_job_away_from_the_checkout(here, route):
    shutil.copytree(ROOT / "rdpatterns", "source/rdpatterns")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, "source")
    call(sys.executable, "-m", "venv", "env")
    if route == "wheel":
        call("env/bin/pip", "wheel", "-q", "--no-deps", "./source")
        (target,) = here.glob("*.whl")
    else:
        git = ("git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
            call(*git, *step)
        target = f"git+{(here / 'source').as_uri()}"
    call("env/bin/pip", "install", "-q", target)
    shutil.rmtree("source")

    assert "turing" in call("env/bin/rdpatterns", "run", "allee-spots", "--movie", "spots.mp4")
    call("env/bin/rdpatterns", "report", "allee-spots.nc")
    for name in ("allee-spots.nc", "allee-spots.png", "spots.mp4", "allee-spots.html"):
        assert (here / name).stat().st_size > 10_000
    assert "gray-scott" in call("env/bin/rdpatterns", "models")
    assert any(here.glob("env/lib/*/site-packages/rdpatterns/py.typed"))

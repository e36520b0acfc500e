import json
import subprocess
import sys

import pytest
import xarray as xr

from rdpatterns.cli import execute


@pytest.fixture
def command(here, capsys):
    def call(line, status=0):
        assert execute(line.split()) == status
        return capsys.readouterr()

    return call


def test_the_main_job(command, here):
    printed = command("run allee-spots --set end=600 --movie spots.mp4")
    assert "Verdict: turing" in printed.out and "100%" in printed.err
    for name in ("allee-spots.nc", "allee-spots.png", "spots.mp4"):
        assert f"Wrote {name}" in printed.out and (here / name).stat().st_size > 10_000
    u = xr.load_dataset("allee-spots.nc")["u"][-1]
    assert u.std() > 0.1 and u.median() < u.mean()  # peaks on a low background
    assert "Wrote allee-spots-2.nc" in command("run allee-spots --set end=20").out


def test_from_a_new_file_to_pictures(command, here):
    command("new mine")
    assert json.loads(command("analyze mine.toml --json --plot d.pdf").out)["verdict"] == "turing"
    summary = json.loads(command("run mine.toml -o r.nc --set end=4 --json").out)
    assert (summary["status"], summary["files"]) == ("complete", {"dataset": "r.nc"})
    command("plot r.nc --species v --time 2")
    command("animate r.nc -o r.gif")
    assert {p.name for p in here.iterdir()} == {"mine.toml", "d.pdf", "r.nc", "r.png", "r.gif"}
    assert "exists" in command("new mine", 1).err
    assert "--force" in command("run mine.toml -o r.nc", 1).err


def test_listing(command):
    assert "allee-spots" in json.loads(command("models --json").out)["presets"]
    assert "Tunubalá Sánchez (2019)" in command("models allee").out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("run allee-spot", 1, "Did you mean 'allee-spots'"),
        ("run allee-spots --set ss=1", 1, "Did you mean 's'"),
        ("run allee-spots --set s", 1, "as in s=3"),
        ("run allee-spots --movie a.avi", 1, ".mp4 or .gif"),
        ("run allee", 1, "end time"),
        ("run allee-spots --moovie a.mp4", 2, "--movie"),
        ("plot missing.nc", 1, "no file missing.nc"),
        ("analyze .", 1, "Cannot read"),
    ],
)
def test_mistakes_are_short_and_write_nothing(command, here, line, status, message):
    printed = command(line, status)
    assert message in printed.err and printed.err.count("\n") < 4
    assert not list(here.iterdir())


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rdpatterns", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "analyze" in result.stdout
    assert not any(f"| {name}\n" in result.stderr.replace("  ", "") for name in ("numpy", "jax"))


def test_thresholds_conditions_and_maps(command, here):
    result = json.loads(command("analyze allee --onsets s=1,5:2 --latex --json").out)
    assert result["onsets"][0]["value"] == pytest.approx(1.6648915552)
    assert (result["complete"], result["allee"]) == (True, "weak")
    assert "J_{11}" in result["latex"]
    assert "turing" in command("analyze allee --map s=1:3 q=0:0.5 --points 20 -o m.nc").out
    command("plot m.nc")
    assert (here / "m.png").exists()

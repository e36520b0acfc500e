import re
import subprocess
import sys
from pathlib import Path

import rdpatterns as rd

ROOT = Path(rd.__file__).parent


def test_the_stub_lists_the_public_names():
    assert set(re.findall(r" as (\w+)", (ROOT / "__init__.pyi").read_text())) == set(rd.__all__)
    assert all(getattr(rd, name) for name in rd.__all__)


def loaded_by(code):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).split())


def test_importing_the_package_loads_nothing_heavy():
    assert not loaded_by("import rdpatterns") & {"numpy", "xarray", "jax", "matplotlib"}


def test_the_report_and_the_atlas_are_drawn_without_the_modules_that_compute_them():
    loaded = loaded_by("import rdpatterns.plot.report, rdpatterns.plot.atlas")
    computing = {"solve", "analysis", "studies.findings", "studies.atlas"}
    assert not loaded & {f"rdpatterns.{name}" for name in computing}

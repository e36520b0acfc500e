import subprocess
import sys

import pytest


@pytest.mark.parametrize("imports", ["rdpatterns, xarray", "xarray, rdpatterns"])
def test_the_accessor_is_there_in_either_order_of_import(imports):
    code = f"import {imports}; print(type(xarray.Dataset().rd).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "Accessor\n"


def test_the_accessor_is_there_after_a_search_for_xarray_and_a_reload():
    code = (
        "import importlib.util, rdpatterns; importlib.reload(rdpatterns);"
        "assert importlib.util.find_spec('xarray').loader.is_package('xarray');"
        "import xarray; print(type(xarray.Dataset().rd).__name__)"
    )
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    assert subprocess.check_output(command, text=True) == "Accessor\n"


def test_a_run_to_a_file_never_imports_xarray(here):
    line = "run allee-spots --set end=1 --set box.cells=8 -o a.nc"
    code = "import sys; from rdpatterns.cli import execute;"
    code += f"print(execute({line.split()}), 'xarray' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("0 False\n")

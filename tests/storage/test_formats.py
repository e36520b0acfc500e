from pathlib import Path

import h5netcdf
import numpy as np
import pytest

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
BOX = rd.Box((12, 9), (24, 18))


def test_the_file_of_each_format_version_opens():
    for path in Path(__file__).with_name("formats").glob("version-*.nc"):
        with rd.open_result(path) as stored:
            assert path.stem == f"version-{stored.attrs['format_version']}"
            exact = np.exp(-stored.time * (1 + 0.1 * np.pi**2)) * np.cos(np.pi * stored.x)
            np.testing.assert_allclose(stored["u"], exact, atol=1e-4)
            np.testing.assert_allclose(rd.rerun(stored)["u"], exact, atol=1e-4)
    assert stored.attrs["format_version"] == rd.simulate("allee", BOX, 1).attrs["format_version"]


def test_a_newer_or_a_foreign_file_gets_a_clear_message(here):
    with h5netcdf.File("new.nc", "w") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(rd.Error, match=r"format version 99.*Upgrade"):
        rd.open_result("new.nc")
    Path("junk.nc").write_text("CDF and then nothing")
    with pytest.raises(rd.Error, match="not a whole NetCDF"):
        rd.open_result("junk.nc")

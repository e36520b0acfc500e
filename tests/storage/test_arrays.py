import numpy as np
import pytest
import xarray as xr
from PIL import Image

import rdpatterns as rd
from rdpatterns.storage.maps.arrays import read_columns, read_table

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
#: As a result holds it: the first row is the bottom.
FIELD = np.array([[0.0, 0.2, 0.4], [0.6, 0.8, 1.0]])
RUN = """
[reactions]
u = 0
[parameters]
K = {}
[box]
size = [3, 2]
cells = {}
[initial]
u = "K"
[run]
end = 1
stepper = "euler"
dt = 1
"""


def read(here, source, cells="[3, 2]"):
    (here / "in").mkdir(exist_ok=True)
    (here / "in" / "run.toml").write_text(RUN.format(source, cells))
    return rd.load_run("in/run.toml").simulate()["u"].values[0]


def test_every_kind_of_file_has_the_same_orientation(here):
    np.save("k.npy", FIELD)
    np.savetxt("k.csv", FIELD[::-1], delimiter=",")
    Image.fromarray((FIELD[::-1] * 255).astype(np.uint8)).save("k.png")
    labelled = xr.DataArray(FIELD, {"y": [0.5, 1.5], "x": [0.5, 1.5, 2.5]}, name="any")
    labelled[::-1].T.to_netcdf("k.nc")
    for suffix in ("npy", "csv", "png", "nc"):
        np.testing.assert_allclose(read(here, f'"../k.{suffix}"'), FIELD, atol=1e-12)
    np.testing.assert_allclose(read(here, '{file = "../k.png", range = [1, 6]}'), 1 + 5 * FIELD)
    np.testing.assert_allclose(read(here, '"../k.csv"', "[6, 1]"), [[0.3, 0.3, 0.5, 0.5, 0.7, 0.7]])


@pytest.mark.parametrize(
    "content",
    [
        b"0,6;0,8;1\r\n0;0,2;0,4\r\n",
        b"Carrying capacity, 2024\n\n0.6,0.8,1\n,,\n0,0.2,0.4\n\n",
        b'"0,6","0,8",1\n0,"0,2","0,4"',
        b"sep=;\nHabitat;;;\n;0.6;0.8;1;\n;0;0.2;0.4;\n",
        "año\n0.6\t0.8\t1\n0\t0.2\t0.4\n".encode("utf-16"),
        "año\n 0.6  0.8 1\n0 2e-1 .4\n".encode("cp1252"),
    ],
    ids=range(6),
)
def test_csv_as_spreadsheets_save_it(here, content):
    (here / "k.csv").write_bytes(content)
    np.testing.assert_allclose(read(here, '"../k.csv"'), FIELD)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n4,five,6", "k.csv: Line 2: 'five'"),
        ("1,2,3\n4,5", "Line 2 has 2 values"),
        ("1,500;2;3\n4;5;6", "decimals or thousands"),
        ("1,,3\n4,5,6", "1 cells are NaN"),
        ("a,b", "no numbers"),
        ("1;#DIV/0!\n2;3\n4;5", "Line 1: '#DIV/0!'"),
        ("one;2\n2;3\n4;5", "Line 1: 'one'"),
        ("1;2 5;3\n4;5;6", "Line 1: '2 5'"),
    ],
)
def test_csv_mistakes(here, content, message):
    (here / "k.csv").write_text(content)
    with pytest.raises(rd.Error, match=message):
        read(here, '"../k.csv"')


def test_a_mask_from_an_image_covers_missing_values_and_is_stored(here):
    Image.fromarray(np.array([[255, 255, 0], [255, 255, 255]], np.uint8)).save("land.png")
    model = rd.Model({"u": "K - u"}, {"u": 0.1}, {"K": np.where(FIELD == 1, np.nan, FIELD)})
    run = rd.simulate(model, rd.Box((3, 2), (3, 2), mask="land.png"), 1, out="run.nc")
    assert run["u"][-1].isnull().values.tolist() == [[False] * 3, [False, False, True]]
    (here / "land.png").unlink()
    xr.testing.assert_allclose(rd.rerun("run.nc"), run, rtol=1e-12)


def test_a_row_of_units_is_skipped_and_a_spreadsheet_error_is_no_comment(here):
    (here / "a.csv").write_text("# made by hand\ns,q,d\n[1/s],-,(m)\n1,2,3\n")
    assert read_table(here / "a.csv")[0] == ["s", "q", "d"]
    (here / "a.csv").write_text("s,q,d\n#DIV/0!,2,3\n1,2,3\n")
    with pytest.raises(rd.Error, match="Line 2: '#DIV/0!'"):
        read_table(here / "a.csv")


@pytest.mark.parametrize("content", ["r\n1,5\n2,25\n", "Runs, 2024\nr;m\n1,5;1 000\n2,25;2\n"])
def test_columns_with_decimal_commas(here, content):
    (here / "a.csv").write_text(content)
    assert read_columns(here / "a.csv")["r"].tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("r,r\n1,2", "a different name"),
        ("r,m\n1,2\n3,", "a.csv: Line 3 has an empty cell"),
        ("r,m\n1,\n3,", "Line 2 has an empty cell"),
        ("r,m\n0.05,2*pi\n0.1,3", "Line 2: '2"),
    ],
)
def test_mistakes_in_columns(here, content, message):
    (here / "a.csv").write_text(content)
    with pytest.raises(rd.Error, match=message):
        read_columns(here / "a.csv")

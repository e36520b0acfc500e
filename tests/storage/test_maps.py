"""Maps with named axes, calendars and GIS rasters."""

import sys
import warnings

import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

import rdpatterns as rd
from rdpatterns.discretize.habitat import cell_values, read_habitat
from rdpatterns.space.sampling import box_of, cells_of
from rdpatterns.storage.maps import rasters

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
#: As a result holds it: the first row is the south.
FIELD = np.array([[0.0, 2, 4], [6, 8, 100]])
BOX = rd.Box((3, 2), (3, 2))
X, Y = np.array([0.5, 1.5, 2.5]), np.array([0.5, 1.5])
PLACED = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0))]


def labelled(north="lat", east="lon", y=Y, x=X, attrs=({}, {})):
    coords = {north: (north, y, attrs[0]), east: (east, x, attrs[1])}
    return xr.DataArray(FIELD, coords, (north, east), name="K")


def habitat(source, box=BOX):
    return read_habitat(rd.Model({"u": "K"}, {}, {"K": source}), box)


@pytest.mark.parametrize(
    "array",
    [
        labelled(),
        labelled("Y", "X"),
        labelled("northing", "easting"),
        labelled("Latitude", "Longitude"),
        labelled("a", "b", attrs=({"axis": "Y"}, {"axis": "X"})),
        labelled("a", "b", attrs=({"standard_name": "latitude"}, {"units": "degrees_east"})),
        labelled().rename(lat="a", lon="b").assign_coords(lat=("a", Y), lon=("b", X)),
        labelled("y", "x").expand_dims(band=[1]),
    ],
    ids=range(8),
)
def test_a_map_is_placed_by_its_coordinates(here, array):
    for variant in (array[..., ::-1, :], array[..., ::-1, ::-1].T):
        variant.to_dataset().assign(crs=0).to_netcdf("k.nc")
        with warnings.catch_warnings(action="error", category=rd.Notice):
            np.testing.assert_array_equal(habitat(variant).fields["K"], FIELD)
            np.testing.assert_array_equal(habitat("k.nc").fields["K"], FIELD)
        assert (box_of(variant), cells_of(variant, rd.Box((1, 1)))) == (BOX, (3, 2))


@pytest.mark.parametrize(
    "array",
    [
        labelled(y=Y + 50, x=X - 8),
        labelled("y", "x", y=30 * Y + 4e6, x=30 * X + 5e5),
        labelled(x=[178.5, 179.5, -179.5]),
        labelled(y=Y - 1, x=[359.0, 0, 1]),
    ],
    ids=range(4),
)
def test_a_map_that_lies_elsewhere_is_laid_over_the_box(array):
    with pytest.warns(rd.Notice, match="laid over the box"):
        np.testing.assert_array_equal(cell_values(array[::-1].T, "K", BOX), FIELD)
    coarse = cell_values(array[::-1].T, "K", BOX.with_cells((1, 2)))
    np.testing.assert_allclose(coarse, [[2], [38]])
    assert box_of(array[::-1].T).cells == (3, 2)


def test_masks_and_initial_states_are_placed_alike(here):
    turned = labelled(y=Y + 50)[::-1].T
    xr.concat([0 * turned, turned], "time").to_netcdf("u.nc")
    box, options = rd.Box((3, 2), (3, 2), mask=turned > 1), {"stepper": "euler", "dt": 1}
    for source in (turned, "u.nc"):
        run = rd.simulate(rd.Model({"u": 0}), box, 1, initial={"u": source}, **options)
        np.testing.assert_array_equal(run["u"][0], np.where(FIELD > 1, FIELD, np.nan))


def test_dimensions_that_say_nothing_are_not_guessed_in_silence():
    with pytest.warns(rd.Notice, match="'a' as y, 'b' as x"):
        np.testing.assert_array_equal(habitat(labelled("a", "b")[::-1]).fields["K"], FIELD)
    curved = xr.DataArray(FIELD[::-1], {"lat": (("y", "x"), Y[::-1, None] + X / 9)}, ("y", "x"))
    with pytest.warns(rd.Notice, match="curved grid"):
        np.testing.assert_array_equal(habitat(curved).fields["K"], FIELD)
    for array, message in [
        (labelled().expand_dims(band=2), r"dimensions \(band, lat, lon\)"),
        (labelled("y", "x", attrs=({"axis": "X"}, {})), "attributes say x"),
        (labelled(y=[1, 1]), "a value twice"),
        (labelled("y", "x", x=X / 2), "covers x from 0.25 to 1.25"),
    ]:
        with pytest.raises(rd.Error, match=message):
            habitat(array)


def test_missing_values_of_arrays_are_not_data():
    for array in (np.ma.masked_equal(FIELD, 100), labelled().assign_attrs(_FillValue=100)):
        with pytest.raises(rd.Error, match="1 cells are NaN"):
            habitat(array)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
@pytest.mark.parametrize("unit", ["days", "hours"])
def test_a_calendar_starts_at_its_first_date(here, calendar, unit):
    time = ("date", [7330, 7300], {"units": f"{unit} since 1980-01-01", "calendar": calendar})
    xr.concat([2 * labelled(), labelled()], "date").assign_coords(date=time).to_netcdf("k.nc")
    for source in ("k.nc", xr.load_dataarray("k.nc")):
        with pytest.warns(rd.Notice, match=f"t counts {unit} from"):
            times, frames = habitat(source).series["K"]
        assert (times.tolist(), frames.tolist()) == (
            [0, 30],
            [FIELD.tolist(), (2 * FIELD).tolist()],
        )


def test_durations_count_days():
    array = labelled().expand_dims(time=np.array([12, 48], "timedelta64[h]"))
    assert habitat(array).series["K"][0].tolist() == [0.5, 2]


@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [
        *(("int16", "-9999"), ("int32", "-9999"), ("uint8", "255"), ("uint16", "65535")),
        *(("float32", "-3.40282e+38"), ("float32", "-999.9"), ("float64", "-9999")),
    ],
)
def test_a_geotiff_gives_its_values_and_nodata_is_outside(here, dtype, nodata, compression):
    stored = FIELD[::-1].astype(dtype)
    stored[1, 0] = np.finfo(dtype).min if "e" in nodata else float(nodata)
    tags = [*PLACED, (42113, "s", 0, nodata)]
    tifffile.imwrite("k.tif", stored, extratags=tags, compression=compression)
    with pytest.raises(rd.Error, match="1 cells are NaN or infinite, as nodata"):
        habitat("k.tif")
    found = habitat("k.tif", rd.Box((3, 2), (3, 2), mask="K > -1e30"))
    assert found.inside(found.fields["K"]).tolist() == [2, 4, 6, 8, 100]


def test_a_cell_is_inside_a_raster_mask_if_half_its_pixels_are(here):
    tifffile.imwrite("m.tif", np.uint8([[255, 0, 0], [255, 255, 0]]), extratags=PLACED)
    assert habitat(1, rd.Box((3, 2), (1, 2), mask="m.tif")).mask.tolist() == [[True], [False]]


def test_the_direction_of_a_geotiff_counts(here):
    matrix = np.diag([30.0, 30, 0, 1])
    tifffile.imwrite("k.tif", FIELD, extratags=[(34264, "d", 16, matrix.ravel().tolist())])
    np.testing.assert_array_equal(habitat("k.tif").fields["K"], FIELD)
    matrix[0, 1] = 5
    tifffile.imwrite("k.tif", FIELD, extratags=[(34264, "d", 16, matrix.ravel().tolist())])
    with pytest.raises(rd.Error, match="rotated"):
        habitat("k.tif")


@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 65535), ("float32", 1)])
def test_a_tiff_with_no_place_is_a_picture(here, dtype, white):
    Image.fromarray(FIELD[::-1].astype(dtype)).save("k.tif")
    np.testing.assert_allclose(habitat("k.tif").fields["K"], FIELD / white)


def test_a_missing_codec_is_named(here, monkeypatch):
    def failing(*_):
        raise ValueError("requires the 'imagecodecs' package")

    tifffile.imwrite("wide.tif", FIELD, extratags=PLACED, compression="lzw")
    tifffile.imwrite("k.tif", FIELD[::-1].astype("float32"), extratags=PLACED, compression="lzw")
    monkeypatch.setattr(tifffile.TiffPage, "asarray", failing)
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    np.testing.assert_array_equal(habitat("k.tif").fields["K"], FIELD)
    with pytest.raises(rd.Error, match=r'pip install ".\[gis\]"'):
        habitat("wide.tif")


@pytest.mark.parametrize("limit", [2, 5], ids=["Pillow refuses", "Pillow warns"])
def test_a_huge_picture_is_refused_by_name(here, monkeypatch, limit):
    Image.new("1", (3, 2)).save("k.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", limit)
    monkeypatch.setattr(rasters, "MAX_PIXELS", limit)
    with pytest.raises(rd.Error, match=f"k.png is too large.*{limit} pixels"):
        habitat("k.png")

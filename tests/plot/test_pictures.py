import subprocess

import numpy as np
import pytest
import xarray as xr
from imageio_ffmpeg import get_ffmpeg_exe
from matplotlib import colormaps
from PIL import Image, ImageSequence

import rdpatterns as rd


def ramp(*cells):
    """A run that rises along x and in time."""
    box = rd.Box(cells, cells)
    field = np.broadcast_to(box.mesh()["x"], box.shape)
    frames = np.stack([field + 10 * i for i in range(4)])
    coords = {"time": np.arange(4.0), **box.centres()}
    return xr.Dataset({"u": (("time", *box.dims), frames)}, coords, {"title": r"$\bad <b>$"})


def test_a_snapshot_has_x_across_and_covers_the_box(here):
    image = ramp(6, 3).rd.plot("a.png", time=1).axes[0].images[0]
    assert (tuple(image.get_extent()), image.origin) == ((0, 6, 0, 3), "lower")
    assert image.get_array()[0].tolist() == [10.5, 11.5, 12.5, 13.5, 14.5, 15.5]
    assert Image.open("a.png").width > 500
    assert image.get_clim() == (10.5, 15.5) and image.colorbar.ax.get_ylabel() == "$u$"
    assert (image.axes.get_xlabel(), image.axes.get_ylabel()) == ("$x$", "$y$")
    pixels = np.asarray(Image.open("a.png"))
    for i in range(6):  # each column of cells has its colour in the file
        place = image.axes.transData.transform((i + 0.5, 1.5))
        across, up = image.figure.transFigure.inverted().transform(place)
        found = pixels[int((1 - up) * len(pixels)), int(across * pixels.shape[1])]
        assert tuple(found) == colormaps["viridis"](i / 5, bytes=True)


def test_one_dimension_gives_space_and_time():
    axes = ramp(6).rd.plot().axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$", "$t$")
    assert ramp(6).rd.plot(time=0).axes[0].lines[0].get_ydata()[0] == 0.5
    (mesh,) = axes.collections
    np.testing.assert_array_equal(mesh.get_array(), np.arange(0.5, 6) + np.c_[0:40:10])
    assert (mesh.get_clim(), axes.get_xlim(), axes.get_ylim()) == ((0.5, 35.5), (0, 6), (0, 3))


def test_three_dimensions_give_slices():
    assert sum(len(axes.images) for axes in ramp(4, 5, 6).rd.plot().axes) == 3
    panels = [axes for axes in ramp(4, 5, 6).rd.plot().axes if axes.images]
    assert [axes.get_title() for axes in panels] == ["$z$ = 3.5", "$y$ = 2.5", "$x$ = 2.5"]
    planes = [[[30.5, 31.5, 32.5, 33.5]] * 5, [[30.5, 31.5, 32.5, 33.5]] * 6, [[32.5] * 5] * 6]
    assert [axes.images[0].get_array().tolist() for axes in panels] == planes
    assert {axes.images[0].get_clim() for axes in panels} == {(30.5, 33.5)}
    image = ramp(4, 5, 6).rd.plot(slices={"x": 1.4}).axes[0].images[0]
    assert image.get_array().shape == (6, 5) and (image.get_array() == 31.5).all()


def test_the_dispersion_plot_marks_band_and_modes():
    relation = rd.dispersion("allee", box=rd.Box(10, 32))
    axes = rd.plot_dispersion(relation).axes[0]
    marked = next(line for line in axes.lines if "3 unstable modes" in line.get_label())
    np.testing.assert_allclose(marked.get_xdata(), (np.arange(4, 7) * np.pi / 10) ** 2)
    assert axes.patches[0].get_x() == relation.bands[0][0]


def test_the_dispersion_curve_is_the_leading_eigenvalue(schnakenberg):
    axes = rd.plot_dispersion(rd.dispersion(schnakenberg)).axes[0]
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    for name in ("stationary", "oscillatory"):
        k2, rates = lines[name][np.isfinite(lines[name][:, 1])].T
        matrices = np.array([[0.8, 1], [-1.8, -1]]) - k2[:, None, None] * np.diag([1, 40])
        assert len(k2) > 10
        np.testing.assert_allclose(rates, np.linalg.eigvals(matrices).real.max(1), atol=1e-10)
    (band,) = axes.patches
    edges = np.sort(np.roots([40, -31, 1]))  # of det(J - k² D)
    assert (band.get_x(), band.get_x() + band.get_width()) == pytest.approx(edges)


def test_a_gif_keeps_its_colour_scale(here):
    with Image.open(ramp(6, 6).rd.animate("a.gif", cmap="gray")) as movie:
        frames = [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(movie)]
    height, width = frames[0].shape
    centre = [int(frame[height // 2, width // 3]) for frame in frames]
    assert np.diff(centre) == pytest.approx([255 * 10 / 35] * 3, abs=6)


@pytest.mark.parametrize("cells", [(6,), (5, 4), (3, 4, 5)])
def test_an_mp4_holds_every_frame(here, cells):
    command = [get_ffmpeg_exe(), "-i", ramp(*cells).rd.animate("a.mp4"), "-f", "framemd5", "-"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len({line.split()[-1] for line in lines if not line.startswith("#")}) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"species": "w"}, "no species 'w'"),
        ({"time": 9}, "from t = 0 to 3"),
        ({"cmap": "virdis"}, "viridis"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(rd.Error, match=message):
        ramp(3, 3).rd.plot(**options)

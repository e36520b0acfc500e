"""What the commands draw, against stored data and closed forms.

The Brusselator with a = 2 has its equilibrium at (2, b/2), and a Hopf point at b = 5.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import fft, ndimage

import rdpatterns as rd

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")


def series(cells, shape):
    """The cosine series of a field, on a finer grid."""
    return fft.idctn(fft.dctn(np.asarray(cells), norm="forward"), s=shape, norm="forward")


def points(axes, label):
    return np.concatenate([line.get_xydata() for line in axes.lines if line.get_label() == label])


def test_a_run_is_drawn_at_its_last_frame(drawn):
    figure = drawn("run allee-spots --set end=2 --set box.cells=12")
    last = xr.load_dataset("allee-spots.nc").isel(time=-1)
    images = [image for axes in figure.axes for image in axes.images]
    for name, image in zip("uv", images, strict=True):
        np.testing.assert_allclose(image.get_array(), series(last[name], (192, 192)))
        assert image.get_clim() == (last[name].min(), last[name].max())
        assert image.colorbar.ax.get_ylabel().endswith(f"${name}$")
    assert figure.get_suptitle().endswith("$t$ = 2")


def test_a_sweep_is_drawn_member_by_member(drawn):
    axes = drawn("sweep allee-spots s=2,3 q=0.35,0.36 -o g.nc --set end=2 --set box.cells=12").axes
    last = xr.load_dataset("g.nc")["u"].isel(time=-1).values.reshape(4, 12, 12)
    shown = [image.get_array() for image in axes[0].images]
    finer = ndimage.zoom(last, (1, 16, 16), order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(shown, finer)
    raw = drawn("plot g.nc --raw").axes[0].images
    np.testing.assert_array_equal([image.get_array() for image in raw], last)
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("$s$", "$q$")


def test_a_map_colours_each_regime_as_its_legend_says(drawn):
    rd.regime_map("brusselator", {"a": (1, 2), "b": (1, 6)}, 12).to_netcdf("m.nc")
    axes, verdict = drawn("plot m.nc").axes[0], xr.load_dataset("m.nc")["verdict"].values
    (mesh,), legend = axes.collections, axes.get_legend()
    key = {patch.get_label().lower(): patch.get_facecolor() for patch in legend.get_patches()}
    expected = [[key[name.replace("-", "–")] for name in row] for row in verdict]
    np.testing.assert_allclose(mesh.to_rgba(mesh.get_array()), expected)
    assert len(set(key.values())) == len(set(verdict.flat)) > 2
    a, b = points(axes, "Hopf curve").T
    np.testing.assert_allclose(b, 1 + a**2, rtol=1e-3)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$a$", "$b$")


def test_a_diagram_changes_its_line_at_the_hopf_point(drawn):
    axes = drawn("bifurcate brusselator b=4:6 --cycles").axes[0]
    for label, span in (("stable", (4, 5)), ("unstable", (5, 6))):
        b, u = points(axes, label).T
        assert (b.min(), b.max()) == pytest.approx(span) and u == pytest.approx(2)
    styles = {line.get_label(): line.get_linestyle() for line in axes.lines}
    assert [styles[label] for label in ("stable", "unstable", "stable cycle")] == ["-", "--", "-"]
    assert {text.get_text(): text.xy for text in axes.texts}["H"] == pytest.approx((5, 2))
    b, u = points(axes, "stable cycle").T
    orbit = rd.orbit(rd.Model.named("brusselator", b=b.max()), {"u": 1, "v": 1}, 60)
    late = orbit["u"].sel(time=slice(40, None)).values
    assert sorted(u[b == b.max()]) == pytest.approx([late.min(), late.max()], rel=1e-2)


def test_a_portrait_has_its_equilibrium_and_nullclines(drawn):
    axes = drawn("portrait brusselator --set b=3 -o p.png").axes[0]
    np.testing.assert_allclose(points(axes, "stable"), [[2, 1.5]])
    u, v = points(axes, "$u$ nullcline").T
    np.testing.assert_allclose(2 + u**2 * v, 4 * u, rtol=1e-2)
    u, v = points(axes, "$v$ nullcline").T
    np.testing.assert_allclose((u * v)[u > 0.1], 3, rtol=1e-2)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$u$", "$v$")


@pytest.mark.parametrize("view", ["auto", "projections", "time"])
def test_the_views_of_three_species(drawn, here, view):
    (here / "m.toml").write_text('[reactions]\nu = "1 - u"\nv = "2 - v"\nw = "3 - w"')
    panels = drawn(f"portrait m.toml --view {view} --start u=2,v=3,w=4 --end 2 -o p.png").axes
    if view == "auto":
        (marker,) = (line for line in panels[0].lines if line.get_label() == "stable")
        assert np.ravel(marker.get_data_3d()) == pytest.approx([1, 2, 3])
    elif view == "projections":
        marked = [points(axes, "stable")[0] for axes in panels]
        np.testing.assert_allclose(marked, [[1, 2], [1, 3], [2, 3]])
    else:
        for level, axes in zip((1, 2, 3), panels, strict=True):
            t, values = axes.lines[0].get_data()
            np.testing.assert_allclose(values, level + np.exp(-t), rtol=1e-5)


def test_the_disc_holds_the_plane():
    model = rd.Model({"u": "3 - u", "v": "8 - 2*v"})
    portrait = rd.phase_portrait(model, disc=True)
    axes, radius = portrait.plot().axes[0], abs(portrait.window).max()
    np.testing.assert_allclose(points(axes, "stable"), np.array([[3, 4]]) / np.hypot(radius, 5))
    rim = np.concatenate([points(axes, "saddle"), points(axes, "unstable")])
    assert sorted(rim.round(9).tolist()) == [[-1, 0], [0, -1], [0, 1], [1, 0]]

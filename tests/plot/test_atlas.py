import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd

A, B = [2.0, 1.0, 1.25], [2.0, 6.0]


@pytest.fixture
def sweep():
    """Members with the values 10 a + b and one more, of which one is uniform and one failed."""
    level = np.add.outer(10 * np.array(A), B)
    u = level[:, :, None, None, None] + np.array([[[9, 9], [9, 9]], [[0, 1], [0, 0]]])
    fields = {
        "u": (("a", "b", "time", "y", "x"), u),
        "pattern": (("a", "b"), [["spots", "uniform"], ["holes", "stripes"], ["", "spots"]]),
        "status": (("a", "b"), [["complete"] * 2, ["complete"] * 2, ["failed: NaN", "complete"]]),
    }
    attrs = {"kind": "sweep", "species": "u v", "run_file": rd.Model.named("brusselator").to_toml()}
    return xr.Dataset(fields, {"a": A, "b": B, "time": [0, 7]}, attrs)


def test_members_stand_in_order_with_their_labels(sweep):
    axes = sweep.rd.plot(raw=True).axes[0]
    for image, (i, j) in zip(axes.images, np.ndindex(3, 2), strict=True):
        level = 10 * sorted(A)[i] + B[j]
        assert image.get_array().tolist() == [[level, level + 1], [level, level]]
        assert image.get_extent() == pytest.approx([i - 0.4, i + 0.4, j - 0.33, j + 0.47])
        assert image.get_clim() == (12, 23)  # the uniform member, at 26, is left out
    texts = [text.get_text() for text in axes.texts]
    assert texts == ["holes", "stripes", "failed", "spots", "spots", "uniform"]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["1", "1.25", "2"]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("$a$", "$b$", "$t$ = 7")


def test_the_hopf_curve_follows_unevenly_spaced_members(sweep):
    lines = [line for line in sweep.rd.plot().axes[0].lines if line.get_label() == "Hopf curve"]
    across, up = np.concatenate([line.get_xydata() for line in lines]).T
    a = np.interp(across, [-0.5, 0, 1, 2, 2.5], [0.875, 1, 1.25, 2, 2.375])
    np.testing.assert_allclose(2 + 4 * up, 1 + a**2, rtol=1e-3)


def test_labels_of_ones_own(sweep):
    own = xr.DataArray(["two", "one", "more"], {"a": A})
    axes = rd.plot_atlas(sweep.sel(b=6), predicted=own).axes[0]
    texts = [text.get_text() for text in axes.texts]
    assert texts == ["one | stripes", "more | spots", "two | uniform"]
    assert axes.get_title().endswith("(predicted | observed)")

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

import rdpatterns as rd
from rdpatterns.space.transform import Basis


@given(st.lists(st.integers(1, 13), min_size=1, max_size=3).map(tuple))
def test_the_transform_is_scipys_cosine_transform(shape):
    field, basis = np.random.default_rng(0).normal(size=shape), Basis(shape)
    coefficients = basis.forward(basis.shuffle(field))
    expected = np.pad(scipy.fft.dctn(field, norm="forward"), (0, 1))[tuple(basis.modes())]
    np.testing.assert_allclose(abs(coefficients), abs(expected), atol=1e-14)
    np.testing.assert_allclose(basis.unshuffle(basis.inverse(coefficients)), field, atol=1e-13)


@pytest.mark.parametrize("shape", [(7,), (1, 4), (6, 11), (3, 4, 5)])
def test_the_stencil_and_its_symbol_match_scipy(shape):
    field, basis = np.random.default_rng(0).normal(size=shape), Basis(shape)
    expected, box = scipy.ndimage.laplace(field, mode="nearest"), rd.Box(shape[::-1], shape[::-1])
    with jax.enable_x64(True):
        geometry = box.layout(["u"]).geometry(jax.tree.map(jnp.array, box.measures(None, float)))
        laplacian = sum(faces.diffusion(jnp.array(field), 1.0) for faces in geometry.faces)
    np.testing.assert_allclose(laplacian, expected, atol=1e-13)
    modal = -sum(basis.symbols(True)) * basis.forward(basis.shuffle(field))
    np.testing.assert_allclose(basis.unshuffle(basis.inverse(modal)), expected, atol=1e-13)


def test_a_box_takes_integers_text_and_single_counts():
    box = rd.Box(size=[20, "2*pi"], cells=4.0)
    assert box == rd.Box((20.0, 2 * np.pi), (4, 4))
    assert box.centres()["x"].tolist() == [2.5, 7.5, 12.5, 17.5]
    assert rd.Box(1, (2, 3)).shape == (3, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((1, 1), (4, 4, 4)), "2 sizes and 3 cell counts"),
        (((1, 1, 1, 1), 4), "1 to 3"),
        ((0, 4), "greater than zero"),
        ((1, 4.5), "whole number"),
        ((1, 4, "nuemann"), "Did you mean 'neumann'"),
    ],
)
def test_box_mistakes(arguments, message):
    with pytest.raises(rd.Error, match=message):
        rd.Box(*arguments)

import numpy as np
import pytest
import xarray as xr

import rdpatterns as rd
from rdpatterns.plot.fields import chosen_fields
from rdpatterns.plot.style import symbol

X = np.arange(8) + 0.5
A = (1 + np.arange(3))[:, None, None] * np.exp(1j * (X + X[:, None]))
RUN = xr.Dataset(
    {"A_real": (("time", "y", "x"), A.real), "A_imag": (("time", "y", "x"), A.imag)},
    {"time": [0.0, 1, 2], "x": X, "y": X},
    {"species": "A_real A_imag", "equations": "A_t = i*A"},
)


@pytest.mark.parametrize("species", [None, "A", ["A_modulus", "A_phase"]])
def test_a_complex_field_shows_as_modulus_and_phase(species):
    figure = rd.plot_run(RUN, species=species)
    modulus, phase = (image for axes in figure.axes for image in axes.images)
    np.testing.assert_allclose(modulus.get_array() * np.exp(1j * phase.get_array()), A[-1])
    assert (phase.get_cmap().name, phase.get_clim()) == ("twilight", (-np.pi, np.pi))


def test_its_parts_can_be_named():
    assert [field.name for field in chosen_fields(RUN, "A_imag")] == ["A_imag"]


def test_its_movie_and_its_space_time_plot(here):
    assert rd.animate(RUN, "a.gif").exists()
    assert rd.plot_run(RUN.isel(y=0, drop=True)).axes[-1].get_ylabel() == r"phase $\arg\,A$"


def test_the_labels_of_rates_and_parts():
    names = "u_t", "psi_t_real", "prey_t", "k_on"
    assert [symbol(name) for name in names[::2]] == [r"$\partial_t u$", "prey_t"]
    assert symbol(names[1]).startswith(r"$\mathrm{Re}\,\partial_t") and symbol(names[3]) == "k_on"

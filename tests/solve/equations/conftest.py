import numpy as np
import pytest

import rdpatterns as rd


@pytest.fixture
def solve():
    """Run some equations, and give the last frame."""

    def run(equations, box, end, initial, parameters=None, **options):
        model = rd.Model(equations=equations, parameters=parameters)
        options.setdefault("save_every", end)
        return rd.simulate(model, box, end, initial=initial, **options).isel(time=-1)

    return run


@pytest.fixture
def error():
    """The largest distance of a field from a function of its coordinates."""

    def largest(field, exact):
        axes = [field[name] for name in "xyz" if name in field.dims]
        return float(np.abs(field - exact(*axes)).max())

    return largest

"""The stepper follows from what is measured of a problem, and changes when that changes."""

import numpy as np
import pytest

import rdpatterns as rd
from experiments.benchmark import problems
from rdpatterns.solve.setup.problem import pose

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")


@pytest.mark.parametrize(
    ("problem", "stepper", "truncation"),
    [
        (problems.FIVE_POINT, "adams", 2),
        (problems.DISC, "rock4", 1),
        (problems.SPIRAL, "rock4", 1),
        (problems.PDEBENCH, "rock4", 1),
        (problems.SCIML, "adams", 1),
        (problems.STIFF, "rock4", 1),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_first_choice(problem, stepper, truncation):
    options = {"end": problem.end, "save_every": problem.end, "method": problem.method}
    posed = pose(problem.model, problem.box(), problem.initial, **options)
    assert (posed.plan.program.name, posed.plan.scheme.truncation) == (stepper, truncation)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["RING", "CROSS", "SPIRAL", "INVASION", "SCIML", "STIFF", "GRAY_SCOTT"]
)
def test_the_defaults_meet_the_benchmarks_error(name):
    problem = getattr(problems, name)
    exact = problems.reference(problem, problem.cells)
    assert problems.relative_error(problem.run()["u"].values[-1], exact) < 1e-3


@pytest.mark.slow
def test_a_change_for_cost_is_resumed_bit_for_bit(here):
    """The kinetics are fast at first, and then slow down until a transform pays."""
    model = rd.Model({"u": "(1 + 1200*exp(-12*t))*(u - u^3) + 0.3*sin(t)*cos(x)"}, {"u": 1})
    box = rd.Box((1.5, 1.5), 64)
    options = {"initial": {"u": "0.5 + 0.2*noise"}, "method": "finite-difference", "save_every": 10}
    run = rd.simulate(model, box, 40, **options)
    assert "costs less" in run.attrs["notes"] and run.attrs["stepper"] == "adams"
    for end in (10, 40):
        parts = rd.simulate(model, box, end, out="a.nc", resume=True, **options)
    np.testing.assert_array_equal(parts["u"], run["u"])

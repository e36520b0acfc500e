"""The continuation and its corrector, on curves that are known exactly."""

import copy
import pickle

import numpy as np
import pytest
from scipy import sparse

from rdpatterns.numerics.continuation import BY_ANGLE, Step, follow, locate, march
from rdpatterns.numerics.curves import Curve, passes_through
from rdpatterns.numerics.ends import End, Reason, Stop
from rdpatterns.numerics.newton import Newton

both_forms = pytest.mark.parametrize("form", [np.array, sparse.csr_array])


class Edge(Reason):
    LOW = "{} is too low", True
    HIGH = "{} is too high", True


def fold(x, tangent):
    return {"fold": tangent[-1]}


def circle(form, **more):
    return Curve(lambda x: (np.array([x @ x - 1]), form(2 * x[None])), np.ones_like, fold, **more)


def bratu(count):
    """u'' + λ exp(u) = 0 with u = 0 at both ends, on `count` inner points."""
    second = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(count, count))
    second *= (count + 1) ** 2

    def equations(x):
        source = np.exp(x[:-1])
        jacobian = sparse.hstack([second + sparse.diags_array(x[-1] * source), source[:, None]])
        return second @ x[:-1] + x[-1] * source, jacobian

    units = np.append(np.full(count, 3 * count**0.5), 10)
    ends = End(Edge.LOW, "λ"), End(Edge.HIGH, "u")
    return Curve(
        equations, lambda x: units, fold, lambda x: {ends[0]: x[-1], ends[1]: 3 - x[:-1].max()}
    )


@both_forms
def test_newton_solves_a_square_system_or_gives_up(form):
    def roots_of(a):
        return lambda x: (x**2 - a, form(np.diag(2 * x)))

    found = Newton().solve(roots_of(np.array([2, 3])), np.full(2, 1.5), np.ones(2))
    assert found.x == pytest.approx(np.sqrt([2, 3]), abs=1e-15)
    for guess in (0.0, 1.5, np.nan):
        assert Newton().solve(roots_of(-1), np.full(2, guess), np.ones(2)) is None


@both_forms
def test_a_circle_closes_and_has_two_folds(form):
    path = follow(curve := circle(form), np.array([0.6, 0.8]))
    points = np.array(path.points)
    assert [end.reason for end in path.ends] == [Stop.CLOSED] * 2
    assert np.hypot(*points.T) == pytest.approx(1, abs=1e-12)
    assert points[[i for i, _ in path.events]] == pytest.approx(
        np.array([[0, 1], [0, -1]]), abs=1e-9
    )
    assert passes_through(curve, points, np.array([-0.8, 0.6]))
    assert not passes_through(curve, points, np.array([-0.8, 0.601]))


@both_forms
def test_a_curve_from_its_fold_ends_on_its_bound(form):
    path = follow(
        circle(form, bounds=lambda x: {End(Edge.LOW, "y"): x[1] - 0.6}), np.array([0, 1.0])
    )
    assert path.ends == ("y is too low",) * 2
    assert sorted([path.points[0][0], path.points[-1][0]]) == pytest.approx([-0.8, 0.8], abs=1e-12)


@both_forms
def test_a_phase_condition_removes_a_symmetry(form):
    # The paraboloid p = x² + y² is symmetric under rotation.
    curve = Curve(
        lambda x: (np.array([x[:2] @ x[:2] - x[2]]), form([[2 * x[0], 2 * x[1], -1]])),
        np.ones_like,
        bounds=lambda x: {End(Edge.HIGH, "p"): 4 - x[2]},
        phase_conditions=lambda guess: [np.array([-guess[1], guess[0], 0])],
    )
    start = np.array([0.6, 0.8, 1])
    tangent = curve.tangent(start)
    *steps, end = march(curve, start, tangent * np.sign(tangent[-1]), 20)
    assert (end.reason, end) == (Stop.STEP_LIMIT, "stopped at the limit of 20 steps")
    for step in steps:
        assert step.x[:2] == pytest.approx(start[:2] * step.x[2] ** 0.5, abs=1e-12)


def test_bratus_fold_with_thousands_of_unknowns():
    curve = bratu(2000)
    start = curve.correct(np.append(np.zeros(2000), 0.5), np.append(np.zeros(2000), 1)).x
    path = follow(curve, start)
    ((index, _),) = path.events
    assert path.points[index][-1] == pytest.approx(3.513830719, abs=1e-6)
    assert [end.reason for end in path.ends] == [Edge.LOW, Edge.HIGH]


def test_the_mesh_can_change_between_steps():
    def refined(vector):
        old, new = (np.linspace(0, 1, len(vector) + more) for more in (1, 21))
        return np.append(np.interp(new, old, np.pad(vector[:-1], 1))[1:-1], vector[-1])

    def remesh(step):
        finer = bratu(len(step.x) + 19)
        return finer, *finer.correct(refined(step.x), refined(step.tangent))[:2]

    curve, start = bratu(100), np.zeros(101)
    steps = march(curve, start, curve.correct(start, np.eye(101)[-1]).tangent, 100, remesh=remesh)
    step = next(s for s in steps if s.tangent[-1] < 0)
    assert len(step.x) > 200
    assert step.curve.holds(step.x)
    part = locate(step, lambda x: x[:-1].max() - 1.186842, BY_ANGLE)  # the height at the fold
    assert part.x[-1] == pytest.approx(3.513830719, abs=1e-4)
    assert locate(step, lambda x: 1.0, BY_ANGLE) is None


@both_forms
def test_a_curve_that_breaks_off_says_so(form):
    curve = Curve(
        lambda x: (np.array([x[0] - x[1] if x[1] < 1 else np.nan]), form([[1.0, -1]])), np.ones_like
    )
    *steps, end = march(curve, np.zeros(2), np.ones(2), 1000)
    assert all(isinstance(step, Step) for step in steps)
    assert steps[-1].x == pytest.approx(1)
    assert end.reason is Stop.NO_CONVERGENCE


def test_an_end_keeps_its_reason_when_copied():
    end = End(Stop.STEP_LIMIT, 3)
    for twin in (copy.deepcopy(end), pickle.loads(pickle.dumps(end))):
        assert (twin, twin.reason, twin.subject) == (end, Stop.STEP_LIMIT, 3)

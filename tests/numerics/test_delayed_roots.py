"""Roots of characteristic equations with delays, against Lambert's W."""

import numpy as np
import pytest
from scipy.special import lambertw

from rdpatterns.numerics.spectra.delayed import Delayed


def exact(a, b, tau):
    """The roots of λ = a + b exp(-λτ), by falling real part."""
    roots = a + lambertw(b * tau * np.exp(-a * tau + 0j), np.arange(-600, 601)) / tau
    return roots[np.argsort(-roots.real)]


def system(now, past, lags):
    now, past = np.array([now]), np.array([past])
    return Delayed(now, past, np.array([lags], float), 3e-14 * (abs(now) + abs(past).sum(1)))


@pytest.mark.parametrize(
    ("a", "b", "tau"),
    [
        (0, -1, 1),
        (-1, -2, 300),  # over a hundred pairs grow
        (-500, -2, 1),
        (3, 0.1, 20),
        (-1 + 400j, -2, 1),
        (-1e6, -3e6, 2e-6),
        (-1e-6, -3e-6, 2e6),
        (0.5, -3000, 1),
    ],
)
def test_no_root_is_missed(a, b, tau):
    wanted, problem = exact(a, b, tau), system([[a * 1.0]], [[[b * 1.0]]], [tau])
    assert problem.rightmost(1).values[0, 0].real == pytest.approx(wanted[0].real, rel=1e-10)
    roots, complete = problem.counted(6)
    assert complete
    assert len(roots) >= max((wanted.real > 0).sum(), 1)
    assert np.allclose(roots.real, wanted.real[: len(roots)], 1e-8, 1e-11 / tau)


def test_two_delays_in_a_skewed_basis_with_units_far_apart():
    basis = np.array([[1, 2e-6], [3e6, -1]])
    now, first, second = (
        basis @ np.diag(d) @ np.linalg.inv(basis) for d in ([-1, 0.2], [-4, 0], [0, -1])
    )
    roots, complete = system(now, [first, second], [0.3, 7]).counted(10)
    wanted = np.sort(np.append(exact(-1, -4, 0.3), exact(0.2, -1, 7)).real)[::-1]
    assert complete
    assert np.allclose(roots.real, wanted[: len(roots)], 0, 1e-10)


def test_repeated_roots_count_twice():
    roots, complete = system(np.zeros((2, 2)), [-2 * np.eye(2)], [1]).counted(4)
    assert complete
    assert np.allclose(roots.real, [exact(0, -2, 1)[0].real] * 4, 0, 1e-12)
    double = system([[0.0]], [[[-1 / np.e]]], [1]).rightmost(2).values[0]
    assert np.allclose(double, -1, 0, 1e-6)


@pytest.mark.parametrize("tau", [0, 1e-12])
def test_a_vanishing_delay(tau):
    assert system([[1.0]], [[[-3.0]]], [tau]).rightmost(1).values[0, 0] == pytest.approx(-2, 1e-10)


def test_a_delay_outside_every_loop_adds_no_root():
    roots, complete = system([[-1.0, 0], [0, -900]], [[[0, 5.0], [0, 0]]], [10]).counted(6)
    assert complete
    assert np.allclose(roots, [-1, -900])


def test_it_says_when_it_cannot_vouch():
    assert not system([[-1.0]], [[[-2.0]]], [1e5]).counted(6)[1]

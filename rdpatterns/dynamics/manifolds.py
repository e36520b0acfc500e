"""Stable and unstable manifolds of saddles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..analysis.equilibria import Equilibrium
from .orbits import Flow, Orbit, StopTest

_OFFSET = 1e-7  # from the saddle; the linear approximation is off by its square


@dataclass(frozen=True)
class Manifold:
    """One orbit in a saddle's "stable" or "unstable" manifold, starting at the saddle."""

    kind: str
    saddle: Equilibrium
    orbit: Orbit


def departures(flow: Flow, saddle: Equilibrium, direction: int) -> list[np.ndarray]:
    """Small steps from a saddle into the manifold that leaves it in this direction of time.

    Two for a curve, and a ring of them for a surface. Those into negative populations are dropped.
    """
    assert saddle.jacobian is not None
    values, vectors = np.linalg.eig(saddle.jacobian * flow.scale / flow.scale[:, None])
    leaving = vectors[:, (direction * values.real > 0) & (values.imag >= 0)]
    span = np.hstack([leaving.real, leaving.imag[:, leaving.imag.any(axis=0)]])
    if span.shape[1] == 1:
        steps = [_OFFSET * span[:, 0], -_OFFSET * span[:, 0]]
    else:
        angles = np.linspace(0.2, 0.2 + 2 * np.pi, 8, endpoint=False)
        steps = [1e-3 * span[:, :2] @ (np.cos(a), np.sin(a)) for a in angles if span.shape[1] == 2]
    steps = [np.where(abs(step) < 1e-12 * abs(step).max(), 0, step) * flow.scale for step in steps]
    signed = [name in flow.model.nonnegative for name in flow.model.species]
    return [step for step in steps if ((saddle.vector + step)[signed] >= 0).all()]


def manifolds(flow: Flow, saddle: Equilibrium, stopper: Callable[[], StopTest]) -> list[Manifold]:
    """The orbits of both manifolds. `stopper` makes the test that ends one."""
    return [
        Manifold(kind, saddle, flow.follow(saddle.vector + step, direction, stopper(), rtol=1e-10))
        for kind, direction in (("unstable", 1), ("stable", -1))
        for step in departures(flow, saddle, direction)
    ]

"""Basins of attraction in the plane, by following an orbit from each point of a lattice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.spatial import KDTree

from ..analysis.equilibria import Equilibrium
from .ensemble import flow as advance
from .orbits import Flow
from .periodic.results import Cycle

UNDECIDED, ESCAPES = -1, -2
_MOST_ROUNDS = 14  # of 300 steps each
_COARSEST, _REFINEMENTS = 33, 3


@dataclass(frozen=True)
class Basins:
    """`labels[j, i]`, for (x[i], y[j]), is an index into `attractors`, UNDECIDED or ESCAPES."""

    x: np.ndarray
    y: np.ndarray
    labels: np.ndarray
    attractors: list[Equilibrium | Cycle]


def encloses(cycle: Cycle, points: np.ndarray) -> np.ndarray:
    """Which points lie inside a planar cycle, by counting the crossings of a ray."""
    (x0, y0), (x1, y1) = cycle.states[:-1].T, cycle.states[1:].T
    x, y = points[:, :1], points[:, 1:]
    with np.errstate(all="ignore"):
        crossed = ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return crossed.sum(axis=1) % 2 == 1


class _Classifier:
    """Regions from which the fate of an orbit is known."""

    def __init__(
        self, flow: Flow, equilibria: Sequence[Equilibrium], cycles: Sequence[Cycle]
    ) -> None:
        self.flow, self.cycles = flow, cycles
        self.equilibria = [
            e for e in equilibria if e.stable or e.kind in ("degenerate", "no Jacobian")
        ]
        self.attractors: list[Equilibrium | Cycle] = [
            *self.equilibria,
            *(c for c in cycles if c.stable),
        ]
        self.traps = {i: self._trap(e) for i, e in enumerate(self.equilibria) if e.stable}
        self.tracks = {
            i: self._track(a) for i, a in enumerate(self.attractors) if isinstance(a, Cycle)
        }
        # Inside a cycle, and outside those within it, a lone attractor takes everything.
        spots = [a.vector if isinstance(a, Equilibrium) else a.states[0] for a in self.attractors]
        self.owners = []
        for number, cycle in enumerate(cycles):
            own = [
                i
                for i, (item, spot) in enumerate(zip(self.attractors, spots, strict=True))
                if item is cycle or self._innermost(spot[None], skip=item)[0] == number
            ]
            self.owners.append(own[0] if len(own) == 1 else UNDECIDED)

    def _innermost(self, points: np.ndarray, skip: object = None) -> np.ndarray:
        result = np.full(len(points), -1)
        for number, cycle in reversed(list(enumerate(self.cycles))):
            result[encloses(cycle, points) & (cycle is not skip)] = number
        return result

    def _track(self, cycle: Cycle) -> KDTree:
        index, fine = np.arange(len(cycle.times)), np.linspace(0, len(cycle.times) - 1, 6000)
        return KDTree(
            np.stack([np.interp(fine, index, s) for s in (cycle.states / self.flow.scale).T], -1)
        )

    def _trap(self, item: Equilibrium) -> np.ndarray:
        """The largest ellipse, x·Px < 1, in which the Lyapunov function x·Px still falls."""
        assert item.jacobian is not None
        scale, model = self.flow.scale, self.flow.model
        form = solve_continuous_lyapunov((item.jacobian * scale / scale[:, None]).T, -np.eye(2))
        angles, radii = np.linspace(0, 2 * np.pi, 240), np.geomspace(1e-5, 0.5, 60)
        ring = np.linalg.solve(np.linalg.cholesky(form).T, [np.cos(angles), np.sin(angles)]).T
        unit = abs(ring).max()
        offsets = radii[:, None, None] * ring / unit
        rates = model.kinetics.rates(item.vector + offsets * scale, model.parameters) / scale
        falling = np.logical_and.accumulate((((offsets @ form) * rates).sum(-1) < 0).all(-1))
        return form * (unit / radii[max(0, falling.sum() - 2)]) ** 2

    def _known(self, points: np.ndarray) -> np.ndarray:
        labels = np.array([*self.owners, UNDECIDED])[self._innermost(points)]
        scale = self.flow.scale
        for i, track in self.tracks.items():
            close = track.query(points / scale, distance_upper_bound=5e-4)[0] < np.inf
            labels[close & (labels == UNDECIDED)] = i
        for i, form in self.traps.items():
            offsets = (points - self.equilibria[i].vector) / scale
            labels[((offsets @ form) * offsets).sum(-1) < 1] = i
        return labels

    def __call__(self, points: np.ndarray) -> np.ndarray:
        model = self.flow.model
        labels = np.full(len(points), UNDECIDED)
        rows = np.arange(len(points))
        duration, lingering = (
            self.flow.horizon() * 1e-9,
            np.zeros((len(points), len(self.equilibria))),
        )
        spent = 0
        for _ in range(50):
            lost = ~(abs(points) < 1e6 * self.flow.scale).all(-1)
            labels[rows[lost]], labels[rows[~lost]] = ESCAPES, self._known(points[~lost])
            # An orbit creeps into a degenerate point. One that only passes by does not stay for
            # long.
            for i, item in enumerate(self.equilibria):
                near = (abs(points - item.vector) < 1e-4 * self.flow.scale).all(-1)
                lingering[rows, i] = (lingering[rows, i] + 1) * near
                labels[rows[lingering[rows, i] > 3]] = i
            points, rows = points[labels[rows] == UNDECIDED], rows[labels[rows] == UNDECIDED]
            if not len(rows):
                break
            points, done = advance(model.kinetics, points, model.parameters, duration, 1e-4, 300)
            # Creeping orbits need ever longer times. Circling ones use up their steps instead.
            duration *= 2
            if (spent := spent + (not done[np.isfinite(points).all(-1)].all())) > _MOST_ROUNDS:
                break
        return labels


def basins(
    flow: Flow, window: np.ndarray, equilibria: Sequence[Equilibrium], cycles: Sequence[Cycle]
) -> Basins:
    """Label a coarse lattice over `window`, shaped (2, 2). Refine it where neighbours differ."""
    classify, size = _Classifier(flow, equilibria, cycles), (_COARSEST - 1) * 2**_REFINEMENTS + 1
    x, y = (low + (high - low) * (np.arange(size) + 0.5) / size for low, high in window)
    lattice, stride = np.stack(np.meshgrid(x, y), axis=-1), 2**_REFINEMENTS
    labels = classify(lattice[::stride, ::stride].reshape(-1, 2)).reshape(_COARSEST, _COARSEST)
    while stride := stride // 2:
        index = np.arange(2 * len(labels) - 1)
        ends = index // 2, (index + 1) // 2
        corners = np.array([labels[np.ix_(rows, columns)] for rows in ends for columns in ends])
        labels, mixed = corners[0], (corners != corners[0]).any(axis=0)
        labels[mixed] = classify(lattice[::stride, ::stride][mixed])
    used = np.unique(labels[labels >= 0])
    labels = np.where(labels >= 0, np.searchsorted(used, labels), labels)
    return Basins(x, y, labels, [classify.attractors[i] for i in used])

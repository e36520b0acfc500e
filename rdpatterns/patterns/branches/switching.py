"""The first steps onto the branches that leave a branch point.

Where several modes cross at once, branches leave along the combinations that have the most
symmetry, such as stripes, squares and hexagons. Those are critical points of every function of the
combination that the symmetries keep. Here the functions are ∫φ³ and ∫φ⁴.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.spectra.rightmost import Goal, orthonormal, real_parts
from ..steady.newton import curve_of
from ..steady.problem import Stationary
from ..steady.stability import spectrum_of
from .events import MOST_UNSTABLE
from .nodes import Node

_LENIENT = (np.inf, 30, 3, 1.5, *[0.9] * 8)
_MOST_MODES, _MOST_SHAPES = 13, 6


def _kernel(problem: Stationary, point: Node) -> np.ndarray:
    """Orthonormal rows that span the modes that cross."""
    count = point.unstable + point.multiplicity + 3
    pairs = spectrum_of(problem, point.x, Goal(count, count + MOST_UNSTABLE, 1e-3, 1e-7)).pairs
    values, vectors = pairs.values, pairs.vectors
    order, exact = np.argsort(abs(values)), all(motion.exact for motion in problem.motions)
    close = (abs(values) < (1e-5 if exact else 1e-2) * abs(values).max()).sum()
    return orthonormal(
        real_parts(vectors[order[: min(max(point.multiplicity, close), _MOST_MODES)]])
    )


def _critical(shapes: np.ndarray, shares: np.ndarray, power: int) -> Iterator[np.ndarray]:
    """Unit vectors c at which the mean of (c·shapes)^power is stationary. Extremes come first."""
    count, rng = len(shapes), np.random.default_rng(0)
    pairs = (shapes[:, None] * shapes).reshape(count**2, -1)
    tensor = ((pairs * shares) @ (pairs if power == 4 else shapes).T).reshape((count,) * power)
    if (size := abs(tensor).max()) < 1e-3:
        return
    for way in [1] * 4 + [-1] * 4 + [0] * 12:
        c = rng.normal(size=count)
        for step in range(130):
            c /= np.linalg.norm(c)
            hessian = tensor @ c @ c if power == 4 else tensor @ c
            slope = hessian @ c - (value := c @ hessian @ c) * c
            if np.linalg.norm(slope) < 1e-10 * size:
                yield c
                break
            if way and step < 100:
                c = c + way * 0.2 * slope / size
                continue
            across = np.eye(count) - np.outer(c, c)
            bend = across @ ((power - 1) * hessian - value * np.eye(count)) @ across
            c = c - np.linalg.lstsq(bend, slope, 1e-6)[0]


def _combinations(problem: Stationary, kernel: np.ndarray) -> list[np.ndarray]:
    if len(kernel) < 2:
        return list(kernel)
    species = int(problem.by_species(np.sqrt((kernel**2).sum(axis=0))).argmax())
    shapes, shares = (
        problem.changes(kernel)[:, species].reshape(len(kernel), -1),
        problem.shares.ravel(),
    )
    squares, turn = np.linalg.eigh((shapes * shares) @ shapes.T)
    if squares[0] < 1e-6 * squares[-1]:  # the modes belong to different species
        return list(turn.T @ kernel)
    kernel, shapes = ((turn / np.sqrt(squares)).T @ rows for rows in (kernel, shapes))
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for power in (3, 4):
        for c in _critical(shapes, shares, power):
            marks = abs((c @ shapes) ** np.array([[3], [4], [6]]) @ shares)
            if all(
                abs(marks / (other + 0.1) - other / (other + 0.1)).max() > 0.02
                for other, _ in found
            ):
                found.append((marks, c @ kernel))
    return [row / np.linalg.norm(row) for _, row in found[:_MOST_SHAPES]] or list(kernel)


def directions(problem: Stationary, point: Node) -> list[np.ndarray]:
    """Unit vectors across the known branch, each with its opposite."""
    units = problem.units(point.x)
    along = point.tangent / units / np.linalg.norm(point.tangent / units)
    modes = _combinations(problem, _kernel(problem, point))
    rows = [np.pad(mode, (0, len(units) - problem.size)) / units for mode in modes]
    rows += [1.0 * (np.arange(len(units)) == len(units) - 1)] * point.turns
    least = 0.05 if point.turns else 1e-4  # a steep branch is nearly along its own mode
    rests = (row - (row @ along) * along for row in (r / np.linalg.norm(r) for r in rows))
    kept = [rest / size * units for rest in rests if (size := np.linalg.norm(rest)) > least]
    return [sign * row for row in kept for sign in (1, -1)]


def first_step(
    problem: Stationary, point: Node, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """A solution at a small distance along a direction, and the tangent there."""
    curve, units = curve_of(problem, _LENIENT), problem.units(point.x)
    exact = all(motion.exact for motion in problem.motions)
    for length in (2e-3, 2e-4, 1e-2, 2e-5) if exact else (2e-2, 5e-2, 5e-3):
        found = curve.correct(point.x + length * direction, direction)
        if found and np.linalg.norm((found.x - point.x) / units) < max(0.02, 2 * length):
            return found.x, found.tangent
    return None

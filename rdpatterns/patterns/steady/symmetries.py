"""What leaves a model's equations as they are, and what they conserve."""

from __future__ import annotations

import functools

import numpy as np

from ...discretize.cells import CellSystem
from ...errors import Error
from ...formulas.pde.complex_parts import part_names
from ...model.model import Model
from ...space.box import Region
from ...space.motions import Motion, motions_of
from . import kernels
from .problem import Stationary, sizes_of

_MOST_PIECES = 64


def _shaken(fields: np.ndarray, seed: int) -> np.ndarray:
    """Positive where they were, and with no symmetry."""
    rng, shape = np.random.default_rng(seed), (len(fields),) + (1,) * (fields.ndim - 1)
    shares = rng.uniform(0.1, 1, shape) + 0.1 * rng.uniform(size=fields.shape)
    return fields + 0.1 * sizes_of(fields).reshape(shape) * shares


def _turned(pairs: np.ndarray, ndim: int, fields: np.ndarray, speed: float) -> np.ndarray:
    """i times the complex fields, whose real and imaginary parts have the indices in `pairs`."""
    fields = np.moveaxis(fields, -1 - ndim, 0)
    result = np.zeros_like(fields)
    result[pairs[0]], result[pairs[1]] = -fields[pairs[1]], fields[pairs[0]]
    return np.moveaxis(result, 0, -1 - ndim)


def symmetries(model: Model, box: Region, system: CellSystem, fields: np.ndarray) -> list[Motion]:
    """The domain's motions that the formulas cannot tell, and the phase of complex fields."""
    varying = system.scheme.varying
    found = [m for m in motions_of(box, model.species) if varying <= {*box.axes} - {*m.axes}]
    if model.complex_fields:
        pairs = np.array(
            [list(map(model.species.index, part_names(n))) for n in model.complex_fields]
        )
        slope = functools.partial(_turned, pairs.T, fields.ndim - 1)

        def rotated(u: np.ndarray) -> np.ndarray:  # by one radian
            quarter = slope(u, 0)
            return u + np.sin(1) * quarter + (1 - np.cos(1)) * slope(quarter, 0)

        def rates(u: np.ndarray) -> np.ndarray:
            return np.asarray(kernels.rates(system.scheme)(system.numbers, u))

        sample = _shaken(fields, 0)
        gap = rates(rotated(sample)) - rotated(original := rates(sample))
        found += [Motion("phase", slope)] * bool(abs(gap).max() < 1e-11 * abs(original).max())
    return found


def _pieces(problem: Stationary) -> list[np.ndarray]:
    """The cells of each separate part of the habitat."""
    from scipy import sparse

    layout, inside = problem.scheme.layout, problem.shares.ravel() > 0
    if not (layout.masked or layout.nodal):
        return [problem.shares > 0]
    a, b = problem.neighbours
    links = sparse.csr_array((np.ones(len(a)), (a, b)), (inside.size,) * 2)
    labels = sparse.csgraph.connected_components(links, directed=False)[1]
    names = np.unique(labels[inside])
    if len(names) > _MOST_PIECES:
        return [problem.shares > 0]
    return [(labels == name).reshape(layout.shape) for name in names]


def _conserved(problem: Stationary, totals: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    """The combinations of some totals whose rate is round-off in any state."""
    states = (
        problem.point(_shaken(problem.base, i), values[i % len(values)])
        for i in range(len(totals) + 4)
    )
    rates = np.array([rate for rate in map(problem.rates, states) if np.isfinite(rate).all()])
    if len(rates) <= len(totals):
        return totals[:0]
    noise = 1e-13 * (abs(rates) @ totals.T).max(axis=0) + 1e-300
    _, singular, right = np.linalg.svd(rates @ totals.T / noise)
    found = (right[singular < 1] / noise) * noise.min() @ totals
    return np.linalg.qr(found.T)[0].T


def conserved_masses(problem: Stationary, span: tuple[float, ...] = ()) -> np.ndarray:
    """Orthonormal rows w for which the equations conserve w·y, over a `span` of the parameter."""
    species = np.unique(problem.owner)
    totals = np.array([problem.level(i, cells) for cells in _pieces(problem) for i in species])
    totals = totals[totals.any(axis=1)]
    if not span:
        return _conserved(problem, totals, (problem.value,))
    a, b = np.interp([0.37, 0.61], [0, 1], span)
    found = _conserved(problem, totals, (a, b))
    if len(found) < len(_conserved(problem, totals, (a,))):
        raise Error(
            "The mass that the model conserves depends on the parameter that varies. Rescale a "
            "species so that it does not, or vary another parameter."
        )
    return found

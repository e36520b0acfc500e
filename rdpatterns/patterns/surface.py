"""The spectrum and the round patches of a field on a mesh, flat or curved."""

from __future__ import annotations

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse, spatial
from scipy.sparse import csgraph

from ..errors import Error, Notice
from ..space.boundary import AXES
from ..storage.ugrid import shape_of
from .neighbours import conductance_between

NO_LATTICE = "Spots, holes and stripes have no meaning on a network, so none can be predicted."
_MOST_STEPS = 2000
_BACKGROUND = 0.4  # a patch with this share of the whole area is no spot
_ENCLOSED = 0.7  # the share of a spot's contour that borders on one patch


@dataclass(frozen=True, eq=False)
class Surface:
    """Nodes shaped (n, 3), their volumes, and the sparse conductances between them."""

    points: np.ndarray
    volumes: np.ndarray
    conductance: Any

    @functools.cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of each link, both ways."""
        return (self.conductance > 1e-6).nonzero()

    @functools.cached_property
    def _operator(self) -> Any:
        """-Δ, made symmetric: it acts on fields times the roots of the volumes."""
        scale = sparse.diags_array(self.volumes**-0.5)
        return (scale @ csgraph.laplacian(self.conductance) @ scale).tocsr()

    def spectrum(self, wave: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Wavenumbers, finer than `width`, and the power of the field in Δ's eigenmodes there.

        They are the nodes and weights of the Gauss quadrature that Lanczos's method gives.
        """
        top = math.sqrt(2 * self._operator.diagonal().max())
        steps = min(int(np.clip(np.pi * top / width, 40, _MOST_STEPS)), len(wave))
        vector, before = wave * np.sqrt(self.volumes), 0 * wave
        diagonal, beside = list[float](), [float(np.linalg.norm(vector))]
        while len(diagonal) < steps and beside[-1] > 1e-10 * top**2 * bool(diagonal):
            vector = vector / beside[-1]
            diagonal.append((image := self._operator @ vector) @ vector)
            vector, before = image - diagonal[-1] * vector - beside[-1] * before, vector
            beside.append(float(np.linalg.norm(vector)))
        k2, vectors = linalg.eigh_tridiagonal(diagonal, beside[1:-1])
        return np.sqrt(k2.clip(0)), vectors[0] ** 2

    def smoothed(self, wave: np.ndarray, length: float) -> np.ndarray:
        """By one implicit step of diffusion, with the variance of a Gaussian of that width."""
        root = np.sqrt(self.volumes)
        matrix = sparse.eye_array(len(wave)) + length**2 / 2 * self._operator
        return sparse.linalg.cg(matrix, wave * root, maxiter=_MOST_STEPS)[0] / root

    def patches(self, height: np.ndarray) -> tuple[np.ndarray, ...]:
        """The connected parts above and below zero.

        Gives for each whether it is above, its area, the radius of its largest inscribed disc, and
        whether one other patch surrounds it, as one does a spot.
        """
        (i, j), high, points = self.links, height > 0, self.points
        same = high[i] == high[j]
        inner = sparse.coo_array((np.ones(same.sum()), (i[same], j[same])), self.conductance.shape)
        count, labels = csgraph.connected_components(inner, directed=False)
        areas, radii = np.bincount(labels, self.volumes), np.zeros(count)
        (above := np.zeros(count, bool))[labels] = high
        a, b = i[~same], j[~same]
        borders = sparse.coo_array(
            (np.ones(len(a)), (labels[a], labels[b])), (count, count)
        ).tocsr()
        enclosed = borders.max(axis=1).toarray().ravel() > _ENCLOSED * borders.sum(1)
        enclosed &= areas < _BACKGROUND * areas.sum()
        if enclosed.any():
            share = (height[a] / (height[a] - height[b]))[:, None]
            # A fourth coordinate keeps each patch to its own contour, where a surface folds back.
            places = np.c_[points, 2 * np.ptp(points, axis=0).max() * labels]
            contour = np.c_[points[a] + share * (points[b] - points[a]), places[a, 3]]
            inside, nodes = same & (i < j) & enclosed[labels[i]], enclosed[labels]
            probes = np.vstack([places[nodes], (places[i[inside]] + places[j[inside]]) / 2])
            owners = np.append(labels[nodes], labels[i[inside]])
            np.maximum.at(radii, owners, spatial.KDTree(contour).query(probes)[0])
        return above, areas, radii, enclosed


def refuse_network(field: Any) -> None:
    if "mesh" in field.coords and field["mesh"].attrs.get("topology_dimension") == 1:
        raise Error(
            "Spots, holes, stripes and a wavelength have no meaning on a network, so "
            "measure_pattern needs a box or a mesh. Plot the run to see which nodes differ."
        )


def surface_of(field: Any, run: Any, known: np.ndarray) -> Surface:
    """The `known` nodes of a DataArray, joined by the triangles of its `run` if that has them."""
    if missing := [name for name in ("x", "y", "volume") if name not in field.coords]:
        raise Error(f"A field on nodes needs the coordinates {', '.join(missing)} to be measured.")
    columns = [field[axis].values if axis in field.coords else 0 * known for axis in AXES]
    points, volumes = np.stack(columns, 1).astype(float)[known], field["volume"].values[known]
    if not (np.isfinite(points).all() and (volumes > 0).all()):
        raise Error("Each node needs a finite position and a positive volume.")
    if "face_nodes" in getattr(run, "coords", ()):
        with warnings.catch_warnings(action="ignore", category=Notice):  # told when it was made
            return Surface(points, volumes, shape_of(run).conductance[known][:, known])
    return Surface(points, volumes, conductance_between(points, volumes))

"""What any domain provides: cells with volumes, the faces between them, and perhaps an eigenbasis.

A `Domain` is what the user gives. Its `Layout` is the structure, which keys compiled code, and its
measures are the numbers, which are arguments of that code. The two make a `Geometry`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .boundary import Condition, Rule
from .transform import Array, Basis

Measures = dict[str, Any]


@dataclass(frozen=True)
class Wall:
    """A part of the boundary, as seen from the cells.

    Attributes:
        exposure: Per cell, its area of this wall over its volume.
        distance: From the centre of a cell next to it.
        inward: The component of the inward normal along its faces' direction.
        place: The coordinates in which it differs from those cells.
        share: Its true area over that of its faces, where those are a staircase. A given flux, or
            a Robin rate, is per true area.
        normal: The components of the inward normal, if its faces have no one direction.
    """

    exposure: Array
    distance: Array
    inward: Array
    place: Mapping[str, Array]
    share: Array = 1.0
    normal: Array | None = None


class Faces(Protocol):
    """The faces across one direction. Arrays on faces have a shape of the domain's choosing."""

    @property
    def coupling(self) -> Array:
        """Per cell, the sum of area/(distance × volume) over its faces, or a bound on that."""

    @property
    def fastest(self) -> Array:
        """The largest eigenvalue of -Δ through these faces, or a bound on it."""

    def walls(self) -> Sequence[Wall]: ...

    def gradient(self, field: Array) -> Array: ...

    def conducted(self, field: Array) -> Array:
        """The gradient as diffusion feels it, which differs where a face conducts one way."""

    def across(self, vector: Sequence[Array]) -> Array:
        """The velocity through the faces, for one with these components in the cells."""

    def sweep(self, velocity: Array) -> Array:
        """Per cell, half a bound on the rate at which a velocity on the faces changes it."""

    def drain(self, diffusivity: Array) -> Array:
        """The same for diffusion, with a number or an array in the cells."""

    def mean(self, field: Array) -> Array: ...

    def harmonic_mean(self, field: Array) -> Array: ...

    def upwind(self, field: Array, velocity: Array, nonnegative: bool) -> Array: ...

    def limited(self, flux: Array, field: Array) -> Array:
        """A flux, scaled down where the cell that it drains is far emptier than its neighbour."""

    def gain(self, flux: Array) -> Array:
        """The rate of change of each cell from a flux through the faces."""

    def diffusion(self, field: Array, diffusivity: Array) -> Array:
        """gain(-diffusivity·conducted), for a number or an array on the faces."""


@dataclass(frozen=True)
class Geometry:
    """`volumes` is one number or one per cell. `mask` is true in the habitat's cells."""

    volumes: Array
    faces: Sequence[Faces]
    mask: Array | None = None

    def inside(self, array: Array) -> Array:
        """With zeros outside the habitat."""
        if self.mask is None:
            return array
        return self.mask.__array_namespace__().where(self.mask, array, 0)

    def weighted(self, field: Array) -> Array:
        """A field whose sum is in proportion to its integral over the habitat."""
        return self.inside(field * self.volumes if np.ndim(self.volumes) else field)


class Layout(Protocol):
    """It is hashable, and its repr is the same in every process."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def masked(self) -> bool: ...

    @property
    def nodal(self) -> bool:
        """Whether the cells at a wall lie on it, and so take a Dirichlet value themselves."""

    @property
    def obstacle(self) -> str:
        """Why there is no `basis`, as in "a mask". Empty if there is one."""

    @property
    def basis(self) -> Basis:
        """The eigenfunctions of the Laplacian, with a fast transform."""

    def eigenvalues(self, measures: Measures, stencil: bool, truncation: float) -> list[Array]:
        """Per direction, the k² of each mode of the basis, truncated by a factor."""

    def geometry(self, measures: Measures) -> Geometry: ...

    def pairs(self, measures: Measures) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices of the cells on both sides of each face, in both orders."""

    def around(self, measures: Measures, cells: np.ndarray) -> np.ndarray:
        """For some flat indices, rows of cells about a thirtieth of the domain away."""


class Domain(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """That of a field."""

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates."""

    @property
    def dimensions(self) -> int:
        """Those of the space that it stands for."""

    @property
    def mask(self) -> Any: ...

    def volume(self, mask: np.ndarray | None = None) -> float: ...

    @property
    def rules(self) -> tuple[Rule, ...]: ...

    def mesh(self) -> dict[str, np.ndarray]:
        """The coordinates of the cells, each shaped to broadcast against a field."""

    def lengths(self) -> dict[str, float]:
        """The sizes that formulas may name."""

    def conditions(self, species: str) -> tuple[tuple[Condition, ...], ...]:
        """Per direction of faces, the condition on each of its walls."""

    def layout(self, species: Sequence[str]) -> Layout: ...

    def measures(self, mask: np.ndarray | None, dtype: Any) -> Measures: ...

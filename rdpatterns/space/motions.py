"""The rigid motions that map a domain onto itself, as operators on fields."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .box import Box, Region
from .shapes.mesh import Mesh


@dataclass(frozen=True)
class Motion:
    """A field that moves at the speed c changes at the rate -c·slope(field, c).

    Attributes:
        slope: It takes arrays with any leading axes. Only the sign of c may count.
        axes: The coordinates that it changes.
        exact: Whether the cells share the symmetry, for all smooth fields.
        matrix: The sign of c to `slope` as a sparse matrix, for a motion that may be fast.
    """

    name: str
    slope: Callable[[np.ndarray, float], np.ndarray]
    axes: tuple[str, ...] = ()
    exact: bool = True
    matrix: Callable[[float], Any] | None = None


def _derivative(box: Box, axis: int, field: np.ndarray, speed: float) -> np.ndarray:
    n, moved = box.cells[axis], np.moveaxis(field, -1 - axis, -1)
    k = 2j * np.pi / box.size[axis] * np.arange(n // 2 + 1) * (2 * np.arange(n // 2 + 1) < n)
    return np.moveaxis(np.fft.irfft(k * np.fft.rfft(moved), n), -1, -1 - axis)


def _by_matrix(matrix: Any, field: np.ndarray) -> np.ndarray:
    return (matrix @ field.reshape(-1, field.shape[-1]).T).T.reshape(field.shape)


def _turning(mesh: Mesh, pole: np.ndarray, centre: np.ndarray) -> Any:
    """The matrix of d/dθ: each triangle's gradient, averaged at its corners by area."""
    from scipy import sparse

    corners, size = mesh.points[mesh.triangles], len(mesh.points)
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    normal = np.cross(opposite[:, 0], opposite[:, 1])
    areas = np.linalg.norm(normal, axis=1)
    gradients = np.cross(normal[:, None], opposite) / areas[:, None, None]  # times the area
    entries = np.einsum("tia,tja->tij", np.cross(pole, corners - centre), gradients)
    rows, columns = np.broadcast_arrays(mesh.triangles[:, :, None], mesh.triangles[:, None, :])
    around = np.bincount(mesh.triangles.ravel(), np.repeat(areas, 3), size)
    places = rows.ravel(), columns.ravel()
    return sparse.csr_array(((entries / around[rows]).ravel(), places), (size, size))


def _rotations(mesh: Mesh) -> list[Motion]:
    """Those of a disc, a ring or a sphere, however it was made."""
    flat = len(mesh.axes) == 2
    centre = mesh.volumes() @ mesh.points / mesh.volume()
    rim = mesh.points[np.unique(mesh.segments)] if flat else mesh.points
    radii = np.linalg.norm(rim - centre, axis=1)
    gaps = np.minimum(radii.max() - radii, radii - radii.min() if flat else np.inf)
    if (len(mesh.segments) and not flat) or gaps.max() > 2e-3 * radii.max():
        return []
    return [
        Motion(
            "rotation" if flat else f"rotation about {name}",
            functools.partial(lambda m, u, _: _by_matrix(m, u), _turning(mesh, pole, centre)),
            tuple(axis for axis in mesh.axes if axis != name),
            exact=False,
        )
        for name, pole in list(zip("xyz", np.eye(3), strict=True))[2 * flat :]
    ]


def motions_of(domain: Region, species: Sequence[str]) -> list[Motion]:
    """Translations along periodic axes, and rotations of a round mesh with walls all alike."""
    if isinstance(domain, Box):
        return [
            Motion(f"translation in {name}", functools.partial(_derivative, domain, i), (name,))
            for i, (name, kind) in enumerate(zip(domain.axes, domain.kinds(species), strict=True))
            if kind == "periodic" and domain.cells[i] > 2 and domain.mask is None
        ]
    alike = all(rule.side is None for rule in domain.rules)
    return _rotations(domain) if isinstance(domain, Mesh) and alike else []


def moving_frame(line: Box) -> Motion:
    """Translation along a line whose fields are flat at both ends.

    The differences are of second order, and look ahead only. So they leave no ripple in a species
    that does not diffuse, nor in the empty space before a sharp front.
    """
    from scipy import sparse

    (n,), (h,) = line.cells, line.spacing

    @functools.cache
    def matrix(sign: float) -> Any:
        way, rows = 1 if sign >= 0 else -1, np.repeat(np.arange(n), 3)
        columns = np.clip(rows + way * np.tile(np.arange(3), n), 0, n - 1)
        return sparse.csr_array((np.tile([-1.5, 2, -0.5], n) * way / h, (rows, columns)), (n, n))

    def slope(field: np.ndarray, speed: float) -> np.ndarray:
        return _by_matrix(matrix(np.sign(speed)), field)

    return Motion("translation in x", slope, ("x",), matrix=matrix)

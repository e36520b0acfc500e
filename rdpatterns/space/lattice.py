"""The layout of a box: equal cells along 1 to 3 axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .domain import Geometry, Measures
from .transform import Array, Basis


@dataclass(frozen=True)
class Lattice:
    """`kinds` has the boundary of each array axis, and is empty for one that has several.

    `edged` is whether the edge of the mask has conditions, and `radial` is as for a box.
    """

    shape: tuple[int, ...]
    kinds: tuple[str, ...]
    masked: bool
    edged: bool = False
    radial: int | None = None
    nodal = False

    @property
    def obstacle(self) -> str:
        if self.radial:
            return "radial symmetry"
        if self.masked:
            return "a mask"
        fitting = set(self.kinds) <= {"neumann", "periodic", "dirichlet"}
        return "" if fitting else "flux, Robin, outflow or mixed boundaries"

    @property
    def basis(self) -> Basis:
        return Basis(self.shape, self.kinds)

    def eigenvalues(self, measures: Measures, stencil: bool, truncation: float) -> list[Array]:
        rows = zip(self.basis.symbols(stencil, truncation)[::-1], measures["spacing"], strict=True)
        return [symbol.astype(h.dtype) / h**2 for symbol, h in rows]

    def geometry(self, measures: Measures) -> Geometry:
        from .stencil import RadialFaces, faces_of

        spacing = measures["spacing"]
        periodic = [kind == "periodic" for kind in self.kinds]
        origin, shares = measures.get("origin"), measures["shares"] if self.edged else None
        faces, mask = faces_of(
            self.shape, periodic, spacing, measures["mask"], origin, shares, self.radial
        )
        volumes = faces[0].volumes if isinstance(faces[0], RadialFaces) else spacing.prod()
        return Geometry(volumes, faces, mask)

    def pairs(self, measures: Measures) -> tuple[np.ndarray, np.ndarray]:
        near = self._near(cells := np.arange(np.prod(self.shape)), 1)
        return np.tile(cells, len(near)), near.ravel()

    def around(self, measures: Measures, cells: np.ndarray) -> np.ndarray:
        # An even number of cells away, as a transform rings from one cell to the next.
        return self._near(cells, 2 * max(1, max(self.shape) // 64))

    def _near(self, cells: np.ndarray, steps: int) -> np.ndarray:
        places, rows = np.array(np.unravel_index(cells, self.shape)), []
        for axis, kind in enumerate(self.kinds):
            for offset in (-steps, steps):
                moved = places + offset * (np.arange(len(places)) == axis)[:, None]
                edge: Any = "wrap" if kind == "periodic" else "clip"
                rows.append(np.ravel_multi_index(tuple(moved), self.shape, edge))
        return np.array(rows)

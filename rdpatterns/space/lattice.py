"""The layout of a box: equal cells along 1 to 3 axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .domain import Geometry, Measures
from .transform import Array, Basis


@dataclass(frozen=True)
class Lattice:
    """`kinds` has the boundary of each array axis, and is empty for one that has several."""

    shape: tuple[int, ...]
    kinds: tuple[str, ...]
    masked: bool

    @property
    def obstacle(self) -> str:
        if self.masked:
            return "a mask"
        fitting = set(self.kinds) <= {"neumann", "periodic", "dirichlet"}
        return "" if fitting else "flux, Robin, outflow or mixed boundaries"

    @property
    def basis(self) -> Basis:
        return Basis(self.shape, self.kinds)

    def eigenvalues(self, measures: Measures, stencil: bool, truncation: int) -> list[Array]:
        rows = zip(self.basis.symbols(stencil, truncation)[::-1], measures["spacing"], strict=True)
        return [symbol.astype(h.dtype) / h**2 for symbol, h in rows]

    def geometry(self, measures: Measures) -> Geometry:
        from .stencil import faces_of

        spacing = measures["spacing"]
        periodic = [kind == "periodic" for kind in self.kinds]
        return Geometry(spacing.prod(), *faces_of(self.shape, periodic, spacing, measures["mask"]))

    def near(self, cells: np.ndarray, steps: int) -> np.ndarray:
        places, rows = np.array(np.unravel_index(cells, self.shape)), []
        for axis, kind in enumerate(self.kinds):
            for offset in (-steps, steps):
                moved = places + offset * (np.arange(len(places)) == axis)[:, None]
                edge: Any = "wrap" if kind == "periodic" else "clip"
                rows.append(np.ravel_multi_index(tuple(moved), self.shape, edge))
        return np.array(rows)

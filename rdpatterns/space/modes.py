"""The eigenfunctions of the Laplacian that a box admits."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..errors import Error
from .box import Box, Region
from .radial import bessel_zeros
from .shapes.modes import eigenmodes

MAX_MODES = 5_000_000


#: By the conditions at an axis's ends, its first mode number j, and a and b in k = (a j + b) π/L.
_SERIES = {
    ("neumann",): (0, 1, 0.0),
    ("periodic",): (0, 2, 0.0),
    ("dirichlet",): (1, 1, 0.0),
    ("dirichlet", "neumann"): (0, 1, 0.5),
}
NO_MODES = (
    "Modes are listed only for a box with no mask, and with zero-flux, periodic or Dirichlet "
    "sides that are alike for all species. None are listed for an annulus, a shell, a clamped "
    "wall or a box that grows."
)


def mode_series(box: Box, species: Sequence[str]) -> list[tuple[int, int, float]] | None:
    """The series of each axis, or None if the modes are not known.

    For a disc or a ball it is that of a line, whose wavenumbers lie just below the true ones.
    """
    if box.mask is not None or box.growth is not None or (box.radial and box.corner[0]):
        return None
    box, result = box.among(species), []
    for axis in range(box.ndim):
        walls = [[box.condition(name, axis, end) for end in (0, 1)] for name in species]
        ends = {tuple(wall.kind for wall in pair) for pair in walls}
        series = _SERIES.get(tuple(sorted(set(next(iter(ends))))))
        clamped = any(w.kind == "dirichlet" and w.gradient is not None for p in walls for w in p)
        if clamped or len(ends) > 1 or series is None:
            return None
        result.append(series)
    return result


def modes_below(box: Region, species: Sequence[str], top: float) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the squared wavenumbers, both (modes, axes), of all modes with k² ≤ `top`.

    The geometry alone decides. Only if `top` is infinite does the list end at the grid. The modes
    of a shape are those of its own nodes, each with its place in rising order as its one number.
    """
    if not isinstance(box, Box):
        k2 = eigenmodes(box, species, top)[0][:, None]
        return np.arange(len(k2))[:, None], k2
    if top == math.inf and not box.cells:
        raise Error("Infinitely many modes are unstable. Give the box cells to list the grid's.")
    if (series := mode_series(box, species)) is None:
        raise Error(NO_MODES)
    numbers, squares = [], []
    for axis, side in enumerate(box.size):
        first, a, b = series[axis]
        halves = side * math.sqrt(top) / math.pi if top < math.inf else box.cells[axis] - 1 + first
        numbers.append(range(first, int(min(halves, 1e15) / a) + 1))
        squares.append((a * math.pi / side, b * math.pi / side))
    if math.prod(map(len, numbers)) > MAX_MODES:
        raise Error(f"The box has more modes than the limit of {MAX_MODES:,} for listing them.")
    grid = np.stack(np.meshgrid(*(np.array(n, int) for n in numbers), indexing="ij"), -1).reshape(
        -1, box.ndim
    )
    parts = (grid * np.array(squares)[:, 0] + np.array(squares)[:, 1]) ** 2
    if box.radial:
        # The mode is r^-ν J_ν(kr) with ν = d/2 - 1, and its slope goes as J_(ν+1).
        closed = series[0] == _SERIES["neumann",]
        counts = grid + (not closed)
        zeros = bessel_zeros(box.radial / 2 - (not closed), np.maximum(counts, 1))
        parts = np.where(counts > 0, zeros / box.size[0], 0) ** 2
    return grid[inside := parts.sum(axis=1) <= top], parts[inside]

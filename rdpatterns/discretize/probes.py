"""The sparse matrix of a local operator, from its action on a few fields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .cells import CellSystem


@dataclass(frozen=True)
class Probes:
    """Cells too far apart to share a neighbour have one colour, and are probed together.

    `rows` and `columns` list the pairs of cells that can act on each other.
    """

    shape: tuple[int, ...]
    rows: np.ndarray
    columns: np.ndarray
    colours: np.ndarray

    @classmethod
    def of(cls, system: CellSystem) -> Probes:
        from scipy import sparse

        layout, general = system.scheme.layout, system.scheme.transport.general
        size, pairs = int(np.prod(layout.shape)), layout.pairs(system.numbers)
        pattern = sparse.csr_array((np.ones(len(pairs[0])), pairs), (size, size))
        widths = [term.width for term in system.terms] + list(general.orders if general else ())
        pattern = sparse.linalg.matrix_power(
            pattern + sparse.eye_array(size), max(widths, default=1)
        )
        clashes, colours = (pattern @ pattern).tocsr(), [-1] * size
        starts, others = clashes.indptr.tolist(), clashes.indices.tolist()
        for cell in range(size):
            taken = {colours[other] for other in others[starts[cell] : starts[cell + 1]]}
            colours[cell] = next(c for c in range(len(taken) + 1) if c not in taken)
        rows, columns = pattern.nonzero()
        return cls(layout.shape, rows, columns, np.array(colours))

    def matrix(self, action: Callable[[np.ndarray], np.ndarray], count: int) -> Any:
        """Over `count` flattened fields, one after another. `action` takes them stacked.

        What an operator does beyond the neighbours is added to the entries of the same colour.
        """
        from scipy import sparse

        size, shades = len(self.colours), self.colours.max() + 1
        images = np.empty((count, shades, count, size))
        for j, shade in np.ndindex(count, shades):
            (probe := np.zeros((count, size)))[j] = self.colours == shade
            images[j, shade] = action(probe.reshape(count, *self.shape)).reshape(count, size)
        entries = images[:, self.colours[self.columns], :, self.rows]  # (pairs, j, i)
        pair, j, i = np.nonzero(entries)
        places = i * size + self.rows[pair], j * size + self.columns[pair]
        return sparse.csr_array((entries[pair, j, i], places), (count * size,) * 2)

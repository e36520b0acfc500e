"""The layout of a shape: each node's links, in rows of one width.

A gather from such a table is one fused loop on any device, where a list of links needs a scatter.
A node with more links than fit, such as a hub, goes on in further rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..domain import Geometry, Measures

_MOST_BANDS, _MOST_STRAY, _FEWEST_BANDED = 8, 0.15, 1000


def packed(conductance: Any, volumes: np.ndarray) -> Measures:
    """The table for a sparse matrix whose entry (i, j) is the conductance from node i to node j.

    Arrays on faces are shaped (width, rows). Each link stands twice, once for each of its ends.
    """
    both = (conductance + conductance.T).tocsr()
    both.sort_indices()
    count, degrees = len(volumes), np.diff(both.indptr)
    widths = np.arange(1, min(max(degrees.max(), 1), 64) + 1)
    lengths = [np.maximum(-(-degrees // width), 1).sum() for width in widths]
    costs = [rows * (w + 2 * (rows > count)) for w, rows in zip(widths, lengths, strict=True)]
    width = int(widths[np.argmin(costs)])
    more = np.maximum(-(-degrees // width) - 1, 0)
    owners = np.concatenate([np.arange(count), np.repeat(np.arange(count), more)])
    starts, ends = np.repeat(np.arange(count), degrees), both.indices
    part, slot = np.divmod(np.arange(len(ends)) - both.indptr[starts], width)
    place = slot, np.where(part, count + (more.cumsum() - more)[starts] + part - 1, starts)
    neighbours = np.tile(owners.astype(np.int32), (width, 1))
    neighbours[place] = ends

    def table(values: np.ndarray) -> np.ndarray:
        (filled := np.zeros(neighbours.shape))[place] = values
        return filled

    result = {"neighbours": neighbours, "weights": table(both.data / 2 / volumes[starts])}
    if (conductance != conductance.T).nnz:
        result["bias"] = table(2 * conductance.tocsr()[starts, ends] / both.data - 1)
    return result | {"owners": owners.astype(np.int32)}


def banded(conductance: Any, volumes: np.ndarray) -> tuple[tuple[int, ...], Measures]:
    """The offsets, and the conductances by those, if nearly all links join nodes a few set
    distances apart in their order. Shifts then do the work of gathers, and vectorise.
    """
    links, count = conductance.tocoo(), len(volumes)
    gaps = links.col.astype(int) - links.row
    offsets = np.flatnonzero(np.bincount(abs(gaps)) > count / 2)[:_MOST_BANDS]
    stray = ~np.isin(abs(gaps), offsets)
    if count < _FEWEST_BANDED or stray.mean() > _MOST_STRAY or (links != links.T).nnz:
        return (), {}
    bands = np.array([np.pad(conductance.diagonal(gap), (offsets[-1], gap)) for gap in offsets])
    ends = np.stack([links.row[stray], links.col[stray]]).astype(np.int32)
    rest = {"stray_ends": ends, "stray_conductances": links.data[stray]}
    return tuple(offsets.tolist()), {"bands": bands, "per_volume": 1 / volumes, **rest}


@dataclass(frozen=True)
class Stars:
    """See `domain.Layout`. `table` is the shape of an array on faces, and `kind` a noun."""

    shape: tuple[int, ...]
    table: tuple[int, ...]
    kind: str
    directed: bool
    walls: int
    axes: int
    offsets: tuple[int, ...] = ()  # if it is `banded`
    nodal, masked, radial = True, False, None

    @property
    def obstacle(self) -> str:
        return f"a {self.kind}"

    @property
    def basis(self) -> NoReturn:
        raise AssertionError("A shape has no fast eigenbasis.")

    def eigenvalues(self, measures: Measures, stencil: bool, truncation: float) -> NoReturn:
        raise AssertionError("A shape has no fast eigenbasis.")

    def geometry(self, measures: Measures) -> Geometry:
        from .faces import LinkFaces

        return Geometry(
            measures["volumes"], [LinkFaces(measures, self.kind != "network", self.offsets)]
        )

    def pairs(self, measures: Measures) -> tuple[np.ndarray, np.ndarray]:
        ends = np.asarray(measures["neighbours"])
        return np.tile(measures["owners"], len(ends)), ends.ravel()

    def around(self, measures: Measures, cells: np.ndarray) -> np.ndarray:
        table = np.asarray(measures["neighbours"])
        far, slots = table[:, cells], np.arange(len(table))[:, None]
        for _ in range(int(self.shape[0] ** 0.5 / 32) if self.kind != "network" else 0):
            far = table[slots, far]
        return np.vstack([table[:, cells], far])

"""Networks of patches."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import Error, located, no_more_keywords, whole_number
from ..boundary import AXES
from . import checks, generators
from .shape import Shape

_FORMS = "a list of (from, to) or (from, to, weight), a square matrix, or a networkx graph"
Link = tuple[Any, Any, Any]


def _is_matrix(source: Any) -> bool:
    """Tuples are links. Three rows of three could be either, and count as a matrix if they can."""
    if hasattr(source, "tocoo") or hasattr(source, "columns"):
        return source.shape[0] == source.shape[1]
    if not isinstance(source, np.ndarray | list) or any(isinstance(r, tuple) for r in source):
        return False
    try:
        array = np.array(source, float)
    except (TypeError, ValueError):
        return False
    square = array.ndim == 2 and array.shape[0] == array.shape[1]
    return square and (len(array) > 3 or not array.diagonal().any() or (array == array.T).all())


def _from_matrix(source: Any, names: Sequence[Any] | None) -> tuple[list[Link], list[Any]]:
    from scipy import sparse

    if names is None and hasattr(source, "columns"):
        names = list(source.columns)
    matrix = sparse.coo_array(source if hasattr(source, "tocoo") else np.array(source, float))
    names = list(range(matrix.shape[0]) if names is None else names)
    if len(names) != matrix.shape[0]:
        raise Error(f"The matrix has {matrix.shape[0]} rows, and there are {len(names)} nodes.")
    rows = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    return [(names[i], names[j], weight) for i, j, weight in rows if i != j], names


def _from_list(source: Any) -> list[Link]:
    source = source.values if hasattr(source, "columns") else source
    if isinstance(source, np.ndarray):
        source = [
            [int(x) if isinstance(x, float) and x % 1 == 0 else x for x in row]
            if isinstance(row, list)
            else row
            for row in source.tolist()
        ]
    if not isinstance(source, Iterable) or isinstance(source, Mapping):
        raise Error(f"A network is {_FORMS}, not {source!r:.60}.")
    links = []
    for i, row in enumerate(source):
        if not isinstance(row, list | tuple) or len(row) not in (2, 3):
            raise Error(f"Link {i} is {row!r:.60}. A network is {_FORMS}.")
        if not all(isinstance(name, str | numbers.Real | tuple) for name in row[:2]):
            raise Error(f"Link {i} is {row!r:.60}. Name each node by a number or a text.")
        weight = row[2] if len(row) == 3 else 1.0
        links.append(
            (row[0], row[1], weight.get("weight", 1) if isinstance(weight, Mapping) else weight)
        )
    return links


def _whole(names: Iterable[Any]) -> bool:
    return all(isinstance(name, numbers.Integral) and abs(int(name)) < 2**31 for name in names)


def _per_node(source: Any, names: Sequence[Any], what: str) -> Any:
    if isinstance(source, Mapping):
        for name in (name for name in names if name not in source):
            raise Error(f"{what}: the node {name!r} has none. Give one for each node.")
        return [source[name] for name in names]
    if not hasattr(source, "__len__") or len(source) != len(names):
        raise Error(f"{what}: give one for each of the {len(names)} nodes, as a list or a dict.")
    return source


def _conductance(links: Sequence[Link], names: Sequence[Any]) -> Any:
    from scipy import sparse

    index, rows = {name: i for i, name in enumerate(names)}, []
    for i, (start, end, weight) in enumerate(links):
        if start not in index or end not in index:
            raise Error(f"Link {i}, from {start!r} to {end!r}, has an end that is not in nodes.")
        if not (isinstance(weight, numbers.Real) and 0 <= float(weight) < math.inf):
            negative = "the negative" if isinstance(weight, numbers.Real) and weight < 0 else "the"
            raise Error(
                f"Link {i}, from {start!r} to {end!r}, has {negative} weight {weight!r:.40}. A "
                "weight is a rate of exchange: make it a finite number, zero or above."
            )
        rows += [(index[start], index[end], float(weight))] * bool(start != end and weight)
    if not rows:
        raise Error("The network has no link between two nodes. Give at least one.")
    starts, ends, weights = zip(*rows, strict=True)
    return sparse.csr_array((weights, (starts, ends)), (len(names),) * 2)


class Network(Shape):
    """Patches that exchange their contents along links.

    With a diffusivity D, a link of weight w carries D·w·u out of the node where it starts. Unless
    it is directed, it does so from both ends: Δ is the graph Laplacian.

    Args:
        links: A list of (from, to) or (from, to, weight); a networkx graph, with any "weight" of
            its edges and "pos" of its nodes; or a matrix whose entry (i, j) leads from i to j.
        directed: By default a list is not, a matrix is unless it is symmetric, and a graph tells.
        nodes: All the names, in their order. By default numbers are sorted, and other names come
            as they first appear.
        positions: Each node's x and y, for formulas and figures, as a list or a dict.
        volumes: Each node's size, by default 1. Fields are densities.
    """

    kind = "network"

    def __init__(
        self,
        links: Any,
        directed: bool | None = None,
        *,
        nodes: Sequence[Any] | None = None,
        positions: Any = None,
        volumes: Any = None,
        **unknown: object,
    ) -> None:
        if "boundary" in unknown:
            raise Error("A network has no boundary. For a sink, give some nodes a loss term.")
        no_more_keywords(unknown, Network.__init__)
        if directed not in (None, True, False):
            raise Error(f"directed must be true or false, not {directed!r:.60}.")
        own = {"directed": directed, "nodes": nodes, "positions": positions, "volumes": volumes}
        self.recipe = {"shape": "network", "links": links, **own}
        if isinstance(links, str | os.PathLike):
            vars(self).update(vars(Network.read(links, **own)))
            return
        if hasattr(links, "is_directed"):
            directed = links.is_directed() if directed is None else directed
            places = dict(links.nodes(data="pos"))
            if positions is None and all(place is not None for place in places.values()):
                positions = places
            links, nodes = (
                _from_list(list(links.edges(data="weight", default=1))),
                nodes or list(places),
            )
        elif _is_matrix(links):
            links, nodes = _from_matrix(links, nodes)
            directed = True if directed is None else directed
        else:
            links = _from_list(links)
        if nodes is None:
            nodes = list(dict.fromkeys(name for link in links for name in link[:2]))
            nodes = sorted(nodes) if _whole(nodes) else nodes
        self._join(links, list(nodes), bool(directed))
        self._place(list(nodes), positions, volumes)
        self._finish()

    def _join(self, links: Sequence[Link], nodes: list[Any], directed: bool) -> None:
        self.names = np.array(nodes if _whole(nodes) else [*map(str, nodes)])
        found, counts = np.unique(self.names, return_counts=True)
        for name in found[counts > 1][:1]:
            raise Error(f"Two nodes are called {name}. Give each its own name, of one type.")
        self.conductance = one_way = _conductance(links, nodes)
        if directed:
            return
        # A list may give each link once, or once from each end.
        self.conductance = one_way.maximum(one_way.T)
        for i, j in zip(*(self.conductance - one_way).multiply(one_way).nonzero(), strict=True):
            raise Error(
                f"The link between {nodes[i]!r} and {nodes[j]!r} has the weight {one_way[i, j]:g} "
                f"one way and {one_way[j, i]:g} the other. Give it once, or set directed to true."
            )

    def _place(self, nodes: list[Any], positions: Any, volumes: Any) -> None:
        angles = 2 * np.pi * np.arange(len(nodes)) / len(nodes)
        points, self.axes = np.stack([np.cos(angles), np.sin(angles)], 1).round(12), ()
        if positions is not None:
            points = checks.numbers(_per_node(positions, nodes, "positions"), "position", (2, 3))
            self.axes = AXES[: points.shape[1]]
        self.points, self._volumes = (
            np.pad(points, [(0, 0), (0, 3 - points.shape[1])]),
            1 + 0 * angles,
        )
        if volumes is not None:
            sizes = [[size] for size in _per_node(volumes, nodes, "volumes")]
            self._volumes = checks.numbers(sizes, "volume", (1,))[:, 0]
        for i in np.flatnonzero(self._volumes <= 0)[:1]:
            raise Error(
                f"The node {nodes[i]!r} has the volume {self._volumes[i]:g}. Make it positive."
            )

    @staticmethod
    def read(path: str | os.PathLike[str], directed: bool | None = None, **options: Any) -> Network:
        """From a CSV file: rows of from, to and perhaps a weight, or a matrix."""
        from .reading.links import read_links

        links, named = read_links(path), dict(options)
        if isinstance(links, tuple):
            from scipy import sparse

            links, named["nodes"] = sparse.coo_array(links[0]), links[1] or options.get("nodes")
        with located(str(path)):
            network = Network(links, directed, **named)
        network.recipe = {"shape": "network", "file": path, "directed": directed, **options}
        return network

    @staticmethod
    def scale_free(nodes: int = 1000, links: int = 10, seed: int = 0) -> Network:
        """A Barabási–Albert network. Each node brings so many links, so early ones become hubs."""
        links, seed = whole_number(links, "links", 1), whole_number(seed, "seed")
        if (nodes := whole_number(nodes, "nodes", links + 1)) * links > generators.MAX_NODES:
            raise Error(f"That is more links than the limit of {generators.MAX_NODES:,}.")
        network = Network([*map(tuple, generators.scale_free(nodes, links, seed).tolist())])
        network.recipe = {"shape": "scale-free", "nodes": nodes, "links": links, "seed": seed}
        return network

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of node indices, and their weights. An undirected link stands once."""
        matrix = self.conductance.tocoo()
        kept = self.directed | (matrix.row < matrix.col)
        return np.stack([matrix.row, matrix.col], 1)[kept], matrix.data[kept]

    def __str__(self) -> str:
        counts = f"{len(self.points):,} nodes and {len(self.links()[1]):,} links"
        return f"{'directed ' * self.directed}network with {counts}"

"""What meshes and networks share: nodes with volumes, joined by links with conductances."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ...errors import Error
from ...notes import Note, tell
from ...tomlfile import plain
from ..boundary import AXES, Condition, Rule, condition_on, read_rules, rules_among
from ..domain import Measures
from .stars import Stars, banded, packed

_PIECES = "The {kind} has {count:,} separate pieces, between which nothing moves."


class Shape:
    """A `domain.Domain`. A field has one value per node.

    Attributes:
        points: The place of each node, shaped (nodes, 3).
        conductance: A sparse matrix. With a diffusivity D, node i loses D·c[i, j]·u[i] to node j.
        names: What the coordinate `node` of a result holds.
        recipe: The [box] table that makes it.
    """

    kind = "shape"
    dims = ("node",)
    mask = growth = radial = origin = None
    axes: tuple[str, ...]
    points: np.ndarray
    conductance: Any
    names: np.ndarray
    recipe: dict[str, Any]
    notes: tuple[Note, ...] = ()
    rules: tuple[Rule, ...] = ()
    boundary: Any = "neumann"
    #: The names of the parts of the boundary. What has none comes after them.
    wall_names: tuple[str, ...] = ()
    _volumes: np.ndarray
    _fitted = False

    def _finish(self, notes: Sequence[Note] = ()) -> None:
        from scipy.sparse import csgraph

        count = csgraph.connected_components(self.conductance, directed=False)[0]
        self.notes = (*notes, *[Note(_PIECES, {"kind": self.kind, "count": count})] * (count > 1))
        self.points.flags.writeable = self._volumes.flags.writeable = False
        self._shared: dict[str, Any] = {}  # copies share it, so that the table is made once
        for note in self.notes:
            tell(note)

    def _read_boundary(self, boundary: Any) -> None:
        places: dict[str, tuple[int | None, int | None]] = dict.fromkeys(
            ("default", "edge"), (None, None)
        )
        places |= {name.lower(): (0, i) for i, name in enumerate(self.wall_names)}
        if isinstance(boundary, list | tuple):
            raise Error(f"boundary: a {self.kind} has no axes. Give a table by its edges' names.")
        self.rules, self.boundary = tuple(read_rules(boundary, places=places)), plain(boundary)
        if any(rule.condition.kind == "periodic" for rule in self.rules):
            raise Error(f'boundary: a {self.kind} cannot be periodic. Use "neumann", or a box.')
        if not self.walls()[0].any() and any(
            r.condition != Condition("neumann") for r in self.rules
        ):
            raise Error(f"boundary: this {self.kind} is closed, and has none. Leave it out.")

    def walls(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's length of each wall, and the mean inward normal of that."""
        return np.zeros((1, *self.shape)), np.zeros((1, 1, 1))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),)

    cells = shape

    @property
    def ndim(self) -> int:
        """2 for a mesh, and 0 for a network."""
        return 0

    @property
    def dimensions(self) -> int:
        return len(self.axes) or 1

    @property
    def corner(self) -> tuple[float, ...]:
        """The lower corner of the box around it."""
        return tuple(self.points.min(0)[: len(self.axes)].tolist())

    @property
    def size(self) -> tuple[float, ...]:
        """The sides of the box around it."""
        return tuple(np.ptp(self.points, axis=0)[: len(self.axes)].tolist())

    @functools.cached_property
    def directed(self) -> bool:
        return bool((self.conductance != self.conductance.T).nnz)

    def volumes(self) -> np.ndarray:
        """Each node's share of the area. In a network it is 1, unless it was given."""
        return self._volumes

    def volume(self, mask: np.ndarray | None = None) -> float:
        return float(self._volumes.sum())

    def mesh(self) -> dict[str, np.ndarray]:
        """The coordinates that formulas may use."""
        return {axis: self.points[:, AXES.index(axis)] for axis in self.axes}

    centres = mesh

    def lengths(self) -> dict[str, float]:
        return {f"L{axis}": side for axis, side in zip(self.axes, self.size, strict=True)}

    def laplacian(self) -> Any:
        """The sparse matrix that `simulate` takes for Δ, with zero flux at any boundary."""
        from scipy import sparse

        moved = self.conductance.T - sparse.diags_array(self.conductance.sum(1))
        return (sparse.diags_array(1 / self._volumes) @ moved).tocsr()

    def among(
        self,
        species: Sequence[str],
        complex_fields: Sequence[str] | None = None,
        velocities: Mapping[str, str] | None = None,
    ) -> Self:
        """With its rules read for these species. See `boundary.rules_among`."""
        if self._fitted:
            return self
        for name in {r.species for r in self.rules} - {None, *species, *(complex_fields or ())}:
            edges = f"Its edges are {', '.join(self.wall_names)}" if self.wall_names else ""
            raise Error(
                f"boundary: '{name}' is no species, and no edge of the {self.kind}. "
                + (edges or "Name parts of its boundary with edges")
                + "."
            )
        fitted = copy.copy(self)
        fitted.rules = rules_among(self.rules, species, complex_fields or (), velocities or {})
        fitted._fitted = True
        return fitted

    def conditions(self, species: str) -> tuple[tuple[Condition, ...], ...]:
        walls = range(len(self.wall_names) + 1)
        return (tuple(condition_on(self.rules, species, 0, wall) for wall in walls),)

    def _fastest(self, bound: float) -> float:
        """The largest eigenvalue of -Δ, by Lanczos's method, and a little more."""
        if self.directed or len(self.points) < 100:
            return bound
        root, matrix = np.sqrt(self._volumes), self.laplacian()
        vector, before = np.random.default_rng(0).normal(size=len(root)), 0 * root
        diagonal, beside = list[float](), [float(np.linalg.norm(vector))]
        while len(diagonal) < 50 and beside[-1] > 1e-9 * bound * bool(diagonal):
            vector = vector / beside[-1]
            image = -root * (matrix @ (vector / root))
            diagonal.append(image @ vector)
            vector, before = image - diagonal[-1] * vector - beside[-1] * before, vector
            beside.append(float(np.linalg.norm(vector)))
        return min(
            bound, 1.01 * np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1]
        )

    def measures(self, mask: np.ndarray | None, dtype: Any) -> Measures:
        if not self._shared:
            (lengths, inward), c = self.walls(), self.conductance
            coupling = np.maximum(c.sum(0), c.sum(1)) / self._volumes
            self._shared["offsets"], bands = banded(c, self._volumes)
            self._shared["measures"] = packed(c, self._volumes) | {
                **bands,
                "volumes": self._volumes,
                "coupling": coupling,
                "fastest": np.array(self._fastest(2 * coupling.max())),
                "exposures": lengths / self._volumes,
                "normals": inward,
                "points": (self.points - self.points.mean(0)).T[: len(self.axes)],
            }
        found = self._shared["measures"].items()
        typed = {
            k: np.ascontiguousarray(a, dtype).reshape(a.shape) if a.dtype.kind == "f" else a
            for k, a in found
        }
        return typed | {"mask": None}

    def layout(self, species: Sequence[str]) -> Stars:
        table = self.measures(None, float)["neighbours"].shape
        sizes = len(self.wall_names) + 1, len(self.axes), self._shared["offsets"]
        return Stars(self.shape, table, self.kind, self.directed, *sizes)

    def to_dict(self) -> dict[str, Any]:
        """The [box] table of a stored run. "array" stands for the geometry in the result."""
        return {"shape": self.kind, "file": "array"} | (
            {"boundary": self.boundary} if self.ndim else {}
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

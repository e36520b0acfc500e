"""What a term provides, and what it may ask of the system. No term imports JAX."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ...formulas.expression import Expr
from ...model.transport import Transport
from ...space.transform import Array

#: The values at the cells, one array per species.
Fields = Sequence[Array]
#: A `discretize.cells.CellSystem`, which is built from the terms and so cannot be named here.
System = Any
#: (fields, t) to the rate of change of each species, or 0 for one that the term leaves alone.
Operator = Callable[[Fields, Array], Fields]


@dataclass(frozen=True)
class Term:
    transport: Transport
    name: ClassVar[str]
    width: ClassVar[int]  # across how many faces a cell is affected by another

    @property
    def present(self) -> bool:
        raise NotImplementedError

    def trees(self, species: Sequence[str]) -> tuple[Expr, ...]:
        """What it adds to each species' rate, as a tree with operators. Its symbol follows."""
        raise NotImplementedError

    def obstacle(self, constant: Callable[[Expr], bool]) -> str:
        """Why `ModalSystem` cannot take it. That knows only one constant k² per species."""
        return self.name

    def operator(self, system: System) -> Operator:
        """The term on a system's cells. This is called once, outside the stepping loop."""
        raise NotImplementedError

    def diagonal(self, system: System, fields: Fields, t: Array) -> dict[tuple[int, int], Array]:
        """By (i, j), the rate at which species j in a cell drains species i from that cell.

        It preconditions implicit steps. It must be at least half the fastest decay rate, which may
        be more than the true diagonal.
        """
        raise NotImplementedError

"""How species move, and the noise on them, as expression trees.

    u_t = f + ∇·(Σ_j D_uj ∇u_j - a u) + g ξ

Taxis of u towards a species s, with sensitivity χ, is the cross-diffusion D_us = -χ u. Taxis
towards a given field K is the velocity a = χ ∇K. What equations hold beyond that is `General`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import Error, suggest
from ..formulas import expression as ex
from ..formulas.expression import ZERO, Expr
from ..formulas.pde.operators import Algebra, nodes, order
from ..formulas.tokens import valid_name
from ..tomlfile import table

#: The tables of a model that say how its species move.
MOVEMENT = ("diffusion", "advection", "taxis", "noise")
#: One tree for all axes, or one for each: x, y, z.
PerAxis = tuple[Expr, ...]
Reader = Callable[[object, str], Expr]


def on_axis(trees: PerAxis, axis: int) -> Expr:
    return trees[axis if len(trees) > 1 else 0]


@dataclass(frozen=True)
class General:
    """The terms of a system that are no reaction, diffusion, taxis or advection.

    Attributes:
        local: Per species, the terms that are pointwise.
        terms: Per species, the rest. For an `algebraic` one, that is its constraint.
        whole: The species whose every flux is in `terms`, and none in the diffusion matrix.
        velocities: Pairs of a species of second order in time, and the species that is its rate.
        constants: The names that are the same everywhere.
    """

    species: tuple[str, ...]
    local: tuple[Expr, ...]
    terms: tuple[Expr, ...]
    whole: tuple[str, ...] = ()
    algebraic: tuple[str, ...] = ()
    velocities: tuple[tuple[str, str], ...] = ()
    constants: frozenset[str] = field(default=frozenset(), repr=False, compare=False)

    @property
    def algebra(self) -> Algebra:
        return Algebra(self.constants)

    @property
    def kernels(self) -> tuple[Expr, ...]:
        return tuple(dict.fromkeys(node.args[0] for node in nodes(self.terms, "convolve")))

    @property
    def delays(self) -> tuple[Expr, ...]:
        return tuple(dict.fromkeys(node.args[1] for node in nodes(self.terms, "delay")))

    @property
    def delayed(self) -> tuple[str, ...]:
        """The species whose past counts."""
        names = {node.args[0].value for node in nodes(self.terms, "delay")}
        return tuple(name for name in self.species if name in names)

    @property
    def orders(self) -> tuple[int, ...]:
        """Per species, the most derivatives of any species in its terms."""
        return tuple(order(tree, frozenset(self.species)) for tree in self.terms)

    @property
    def features(self) -> list[str]:
        """What it has, in the words in which an analysis refuses it."""
        ops = frozenset().union(*(tree.ops for tree in self.terms))
        has = {
            "a delay": "delay" in ops,
            "a constraint": bool(self.algebraic),
            "a kernel": "convolve" in ops,
            "a mean or an integral": bool(ops & {"mean", "integral"}),
            "derivatives beyond the second": max(self.orders) > 2,
            "a second derivative in time": bool(self.velocities),
        }
        return [name for name in has if has[name]] or ["terms beyond diffusion and advection"]


@dataclass(frozen=True)
class Transport:
    """Each field has one entry per species."""

    diffusion: tuple[tuple[PerAxis, ...], ...]  # the matrix D
    advection: tuple[PerAxis, ...]  # empty where there is none
    taxis: tuple[tuple[tuple[Expr, Expr], ...], ...]  # pairs of χ and K
    noise: tuple[Expr, ...]
    general: General | None = None
    stratonovich: bool = False

    def matrix(self, axis: int = 0) -> tuple[Expr, ...]:
        """The entries of D along one axis, row by row."""
        return tuple(on_axis(entry, axis) for row in self.diffusion for entry in row)

    def own(self, axis: int = 0) -> tuple[Expr, ...]:
        """The diagonal of D along one axis."""
        return self.matrix(axis)[:: len(self.diffusion) + 1]

    @property
    def axes(self) -> int:
        """How many directions differ in their diffusion: 1 if it is isotropic."""
        return max(len(entry) for row in self.diffusion for entry in row)

    @property
    def crossed(self) -> bool:
        rows = enumerate(self.diffusion)
        return any(set(e) != {ZERO} for i, row in rows for j, e in enumerate(row) if i != j)

    @property
    def drifts(self) -> bool:
        return any(self.advection) or any(self.taxis)

    @property
    def noisy(self) -> bool:
        return set(self.noise) != {ZERO}

    def trees(self) -> Iterator[Expr]:
        for axis in range(self.axes):
            yield from self.matrix(axis)
        yield from (tree for velocity in self.advection for tree in velocity)
        yield from (tree for pairs in self.taxis for pair in pairs for tree in pair)
        yield from self.noise
        yield from (*self.general.local, *self.general.terms) if self.general else ()


def _per_axis(read: Reader, source: Any, where: str) -> PerAxis:
    if not (isinstance(source, list | tuple) or getattr(source, "shape", ()) != ()):
        return (read(source, where),)
    if not 1 <= len(source) <= 3:
        raise Error(
            f"{where}: a list has one entry per axis, so 1 to 3. For a value that varies over the "
            "cells, make it a parameter that is an array."
        )
    return tuple(read(item, where) for item in source)


def read_transport(
    species: tuple[str, ...],
    parameters: Mapping[str, Any],
    read: Reader,
    tables: Mapping[str, Mapping[str, Any]],
) -> Transport:
    """From the tables diffusion, taxis, advection and noise, each keyed by species."""
    rows, taxis = [], []
    for name in species:
        source = tables["diffusion"].get(name, 0)
        row: dict[str, PerAxis] = dict.fromkeys(species, (ZERO,))
        for key, entry in (source if isinstance(source, Mapping) else {name: source}).items():
            if (other := valid_name(key, "species")) not in species:
                raise Error(
                    f"diffusion.{name}: '{other}' is not a species. {suggest(other, species)}"
                )
            row[other] = _per_axis(read, entry, f"diffusion.{name}")
        pairs = []
        for key, entry in table(tables["taxis"].get(name, {}), f"taxis.{name}").items():
            target, sensitivity = valid_name(key, "species"), read(entry, f"taxis.{name}")
            if target in species:
                row[target] = tuple(d - sensitivity * ex.name(name) for d in row[target])
            elif target in parameters:
                pairs.append((sensitivity, read(target, f"taxis.{name}")))
            else:
                raise Error(
                    f"taxis.{name}: nothing is called '{target}'. "
                    f"{suggest(target, [*species, *parameters])}"
                )
        rows.append(tuple(row.values()))
        taxis.append(tuple(pairs))
    if len({len(entry) for row in rows for entry in row} - {1}) > 1:
        raise Error("The lists in diffusion differ in length. Give each one entry per axis.")
    moving = tables["advection"]
    return Transport(
        tuple(rows),
        tuple(_per_axis(read, moving[s], f"advection.{s}") if s in moving else () for s in species),
        tuple(taxis),
        tuple(read(tables["noise"].get(name, 0), f"noise.{name}") for name in species),
    )

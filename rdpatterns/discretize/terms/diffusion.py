"""∇·(Σ_j D_ij ∇u_j), with what enters through the walls."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ...formulas import expression as ex
from ...formulas.derivative import gradients
from ...formulas.expression import ZERO, Expr
from ...model.transport import PerAxis, on_axis
from ...space.transform import Array
from .base import Fields, Operator, System, Term
from .walls import HELD, AtWall, open_walls


@dataclass(frozen=True)
class Diffusion(Term):
    name, width = "diffusion", 1

    @property
    def present(self) -> bool:
        return True  # a wall may feed a species that does not diffuse

    def trees(self, species: Sequence[str]) -> tuple[Expr, ...]:
        def flows(entry: PerAxis, name: str) -> Iterator[Expr]:
            for axis, d in enumerate(entry):
                if d is not ZERO:
                    yield Expr("flow", (d, ex.name(name)), axis if len(entry) > 1 else None)

        return tuple(
            ex.add(*(flow for pair in zip(row, species, strict=True) for flow in flows(*pair)))
            for row in self.transport.diffusion
        )

    def obstacle(self, constant: Callable[[Expr], bool]) -> str:
        if self.transport.crossed:
            return "cross-diffusion or taxis"
        own = (d for axis in range(self.transport.axes) for d in self.transport.own(axis))
        return "" if all(map(constant, own)) else "a diffusivity that varies"

    def _entries(self, system: System) -> Iterator[tuple[int, int, int, Expr]]:
        """The axis, i, j and D_ij, where that is not zero."""
        for axis in range(len(system.geometry.faces)):
            for i, row in enumerate(self.transport.diffusion):
                trees = (on_axis(entry, axis) for entry in row)
                yield from ((axis, i, j, d) for j, d in enumerate(trees) if d is not ZERO)

    @staticmethod
    def _on_faces(
        system: System, axis: int, own: bool, tree: Expr, fields: Fields, t: Array
    ) -> Array:
        faces, species = system.geometry.faces[axis], system.kinetics.species
        if system.scheme.constant(tree):
            return system.constants([tree])[0]
        (d,) = system.pointwise([tree], fields, t)
        if own and tree.names.isdisjoint(species):
            return faces.harmonic_mean(d)
        # A harmonic mean would shut the face where D vanishes with the species.
        d = faces.mean(d)
        if own and any(slope.names & set(species) for slope in gradients([tree], species)):
            # It may be zero in two cells and not between them, as u(1 - u) is.
            (between,) = system.pointwise([tree], tuple(map(faces.mean, fields)), t)
            d = system.xp.where(d == 0, between, d)
        return d

    def _inflow(self, at: AtWall, i: int) -> Array:
        condition, row = (
            at.conditions[i],
            [on_axis(d, at.axis) for d in self.transport.diffusion[i]],
        )
        general = self.transport.general
        if general and general.species[i] in general.whole:
            return 0
        if condition.kind == "flux":
            return at.value(condition.value) * at.wall.share

        def down(j: int) -> Array:
            return (at.value(at.conditions[j].value) - at.fields[j]) / at.wall.distance

        if condition.kind == "robin":
            return (d := at.diffusivity(row[i])) * at.robin_share(condition, d) * down(i)
        if at.system.scheme.layout.nodal:
            return 0
        held = (j for j, c in enumerate(at.conditions) if c.kind == condition.kind == "dirichlet")
        return sum(at.diffusivity(row[j]) * down(j) for j in held if row[j] is not ZERO)

    def operator(self, system: System) -> Operator:
        species, anything = system.kinetics.species, system.blank()
        steady = {
            (axis, i, j): system.hoisted(self._on_faces(system, axis, i == j, tree, anything, 0.0))
            for axis, i, j, tree in self._entries(system)
            if tree.names.isdisjoint(system.changing)
        }

        def apply(fields: Fields, t: Array) -> Fields:
            rates: list[Array] = [0] * len(fields)
            for axis, i, j, tree in self._entries(system):
                faces, d = system.geometry.faces[axis], steady.get((axis, i, j))
                d = self._on_faces(system, axis, i == j, tree, fields, t) if d is None else d
                if i != j and species[i] in system.scheme.positive:
                    rates[i] += faces.gain(
                        faces.limited(-d * faces.conducted(fields[j]), fields[i])
                    )
                else:
                    rates[i] += faces.diffusion(fields[j], d)
            for at in open_walls(system, fields, t):
                rates = [rate + at.gain(self._inflow(at, i)) for i, rate in enumerate(rates)]
            return rates

        return apply

    def diagonal(self, system: System, fields: Fields, t: Array) -> dict[tuple[int, int], Array]:
        rates: dict[tuple[int, int], Array] = defaultdict(int)
        walls = list(open_walls(system, fields, t))
        for axis, i, j, tree in self._entries(system):
            constant = system.scheme.constant(tree)
            (d,) = system.constants([tree]) if constant else system.pointwise([tree], fields, t)
            for at in walls if i == j and not constant else ():
                if at.axis == axis and at.conditions[i].kind in HELD:
                    d = system.xp.maximum(
                        d, system.xp.where(at.wall.exposure, at.diffusivity(tree), 0)
                    )
            rates[i, j] += system.geometry.faces[axis].drain(d)
        for at in walls if system.scheme.layout.nodal else ():  # no half cell resists there
            for i, condition in enumerate(at.conditions):
                if condition.kind == "robin":
                    rates[i, i] += at.gain(abs(at.value(condition.rate)))
        return rates

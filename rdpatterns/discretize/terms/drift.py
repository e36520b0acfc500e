"""-∇·(a u), where the velocity a is given, or leads up the gradient of a given field."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ...formulas import expression as ex
from ...formulas.expression import ZERO, Expr
from ...model.transport import on_axis
from ...space.transform import Array
from .base import Fields, Operator, System, Term
from .walls import AtWall, open_walls


@dataclass(frozen=True)
class Drift(Term):
    name, width = "advection", 2

    @property
    def present(self) -> bool:
        return self.transport.drifts

    def trees(self, species: Sequence[str]) -> tuple[Expr, ...]:
        def losses(u: Expr, i: int) -> Iterator[Expr]:
            velocity = enumerate(self.transport.advection[i])
            yield from (Expr("partial", (a * u,), axis) for axis, a in velocity if a is not ZERO)
            yield from (Expr("flow", (chi * u, field)) for chi, field in self.transport.taxis[i])

        return tuple(-ex.add(*losses(ex.name(name), i)) for i, name in enumerate(species))

    def obstacle(self, constant: Callable[[Expr], bool]) -> str:
        return "advection or taxis"

    def _velocities(
        self, system: System, fields: Fields, t: Array
    ) -> Iterator[tuple[int, int, Array]]:
        """The axis, the species, and its velocity on the faces."""
        for axis, faces in enumerate(system.geometry.faces):
            for i, given in enumerate(self.transport.advection):
                parts = [faces.across(system.pointwise(given, fields, t))] if given else []
                for pair in self.transport.taxis[i]:
                    sensitivity, field = system.pointwise(pair, fields, t)
                    parts.append(faces.mean(sensitivity) * faces.gradient(field))
                if parts:
                    yield axis, i, sum(parts)

    def _inflow(self, at: AtWall, i: int) -> Array:
        condition, given, u = at.conditions[i], self.transport.advection[i], at.fields[i]
        if not given or condition.kind not in ("dirichlet", "outflow"):
            return 0
        inward = at.value(on_axis(given, at.axis)) * at.wall.inward
        if at.wall.normal is not None:
            inward = sum(at.value(a) * n for a, n in zip(given, at.wall.normal, strict=True))
        if condition.kind == "outflow":
            return inward * u
        # Where the flow leaves faster than diffusion can answer, the wall's value is not felt.
        felt = at.diffusivity(self.transport.own(at.axis)[i]) > -inward * at.wall.distance
        return inward * at.system.xp.where(felt, at.value(condition.value), u)

    def operator(self, system: System) -> Operator:
        def apply(fields: Fields, t: Array) -> Fields:
            rates: list[Array] = [0] * len(fields)
            for axis, i, velocity in self._velocities(system, fields, t):
                faces = system.geometry.faces[axis]
                positive = system.kinetics.species[i] in system.scheme.positive
                rates[i] += faces.gain(velocity * faces.upwind(fields[i], velocity, positive))
            for at in open_walls(system, fields, t):
                rates = [rate + at.gain(self._inflow(at, i)) for i, rate in enumerate(rates)]
            return rates

        return apply

    def diagonal(self, system: System, fields: Fields, t: Array) -> dict[tuple[int, int], Array]:
        rates: dict[tuple[int, int], Array] = {}
        for axis, i, velocity in self._velocities(system, fields, t):
            rates[i, i] = rates.get((i, i), 0) + system.geometry.faces[axis].sweep(velocity)
        return rates

"""A model on a domain that grows by a factor g(t), rewritten on the domain at t = 0.

With x = g ξ, each derivative gains a factor 1/g. The medium carries the species along, and so
dilutes them at the rate d g'/g in d dimensions (Crampin, Gaffney and Maini, 1999).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import Error
from ..formulas import expression as ex
from ..formulas.derivative import STEPS, differentiate
from ..formulas.expression import ZERO, Expr
from ..model.transport import Transport
from ..space.boundary import Condition
from .habitat import Walls


@dataclass(frozen=True)
class Stretch:
    factor: Expr
    dimensions: int
    axes: Sequence[str]  # the coordinates that stand for places

    def __post_init__(self) -> None:
        steps = (n for n in ex.walk((self.factor,)) if n.op in (*STEPS, "mod"))
        if any("t" in node.names for node in steps):
            raise Error(
                "growth must not jump, as the dilution would be infinite. For a change of pace use "
                "min or max, as in 1 + min(t, 10)."
            )

    def tree(self, tree: Expr, power: float = 0) -> Expr:
        """The tree in the coordinates of t = 0, times a power of the factor."""

        def rule(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "name" and node.value in self.axes:
                return self.factor * node
            powers = {"flow": -2, "dot": -2, "partial": -1, "integral": self.dimensions}
            return ex.rebuild(node, args) * self.factor ** powers.get(node.op, 0)

        return ex.fold([tree], rule)[0] * self.factor**power

    def reactions(
        self, trees: Sequence[Expr], species: Sequence[str], algebraic: Sequence[str]
    ) -> tuple[Expr, ...]:
        rate = differentiate(self.factor, "t") * self.dimensions / self.factor
        return tuple(
            self.tree(tree) - (ZERO if name in algebraic else rate * ex.name(name))
            for name, tree in zip(species, trees, strict=True)
        )

    def transport(self, old: Transport) -> Transport:
        if general := old.general:
            if general.kernels:
                raise Error("A box with growth cannot take convolve. Remove one of the two.")
            local = self.reactions(general.local, general.species, general.algebraic)
            general = replace(general, local=local, terms=tuple(map(self.tree, general.terms)))
        return replace(
            old,
            diffusion=tuple(
                tuple(tuple(self.tree(d, -2) for d in entry) for entry in row)
                for row in old.diffusion
            ),
            advection=tuple(tuple(self.tree(a, -1) for a in row) for row in old.advection),
            taxis=tuple(
                tuple((self.tree(chi, -2), self.tree(field)) for chi, field in row)
                for row in old.taxis
            ),
            noise=tuple(self.tree(g, -self.dimensions / 2) for g in old.noise),
            general=general,
        )

    def walls(self, old: Walls) -> Walls:
        def side(condition: Condition) -> Condition:
            powers = {"value": -(condition.kind == "flux"), "gradient": 1, "laplacian": 2}
            data: dict[str, Any] = {
                key: self.tree(tree, powers[key]) for key, tree in condition.data().items()
            }
            return replace(condition, rate=self.tree(condition.rate, -1), **data)

        return tuple(tuple(tuple(map(side, sides)) for sides in row) for row in old)

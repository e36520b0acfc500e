"""Trees with operators, linearised: what they do to a small wave exp(λt + ik·x)."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from .. import expression as ex
from ..derivative import STEPS, chain_rule
from ..expression import ONE, ZERO, Expr
from .operators import VOLUME


class Action(NamedTuple):
    """A product of linear operators. It multiplies a wave by

        (-k²)^laplacians · Π (i k_a)^powers[a] · Π K̂(|k|) over `kernels` · exp(-λ delay),

    and, if it is `averaged`, by zero unless k = 0.
    """

    laplacians: int = 0
    powers: tuple[int, ...] = (0, 0, 0)
    kernels: tuple[Expr, ...] = ()
    delay: Expr = ZERO
    averaged: bool = False

    @property
    def order(self) -> int:
        return 2 * self.laplacians + sum(self.powers)

    @property
    def differential(self) -> bool:
        """Whether it is made of derivatives alone."""
        return not (self.kernels or self.averaged) and self.delay is ZERO

    @property
    def even(self) -> bool:
        """Whether it keeps a cosine along each axis a cosine."""
        return not any(power % 2 for power in self.powers)

    def along(self, axis: int | None, count: int) -> Action:
        """With more derivatives along an axis. With no axis, two of them are a Laplacian."""
        if axis is None:
            return self._replace(laplacians=self.laplacians + count // 2)
        return self._replace(
            powers=tuple(p + count * (a == axis) for a, p in enumerate(self.powers))
        )


IDENTITY = Action()
#: By action and by the index of a species, the coefficient of that action on that species.
Linearised = dict[tuple[Action, int], Expr]
_Items = Iterable[tuple[Action, int, Expr]]


def _items(form: Linearised) -> _Items:
    return ((action, j, coefficient) for (action, j), coefficient in form.items())


def _operator(node: Expr, forms: list[Linearised], axes: int) -> _Items:
    def slope(tree: Expr, axis: int) -> Expr:
        return Expr("partial", (tree,), axis)

    def through_gradient(form: Linearised, other: Expr, along: Iterable[int]) -> _Items:
        return ((a.along(x, 1), j, c * slope(other, x)) for x in along for a, j, c in _items(form))

    last = list(_items(forms[-1] if node.op != "delay" else forms[0]))
    match node.op:
        case "flow":
            mobility, potential = node.args
            yield from ((a.along(node.value, 2), j, mobility * c) for a, j, c in last)
            curvature = Expr("flow", (ONE, potential), node.value)
            yield from ((a, j, c * curvature) for a, j, c in _items(forms[0]))
            along = range(axes) if node.value is None else [node.value]
            yield from through_gradient(forms[0], potential, along)
        case "dot":
            for form, other in zip(forms, node.args[::-1], strict=True):
                yield from through_gradient(form, other, range(axes))
        case "partial":
            yield from ((a.along(node.value, 1), j, c) for a, j, c in last)
        case "mean" | "integral":
            size = VOLUME if node.op == "integral" else ONE
            yield from ((a._replace(averaged=True), j, size * c) for a, j, c in last if not a.order)
        case "convolve":
            yield from ((a._replace(kernels=(*a.kernels, node.args[0])), j, c) for a, j, c in last)
        case "delay":
            yield from ((a._replace(delay=a.delay + node.args[1]), j, c) for a, j, c in last)


@functools.lru_cache(maxsize=1024)
def linearised(tree: Expr, species: tuple[str, ...], axes: int = 0) -> Linearised:
    """The derivative of a tree by the species, with its coefficients frozen.

    That is exact about a uniform state, where the coefficients are to be `flattened`. Elsewhere it
    holds for short waves; give the number of `axes` for the parts that gradients then add.
    """

    def rule(node: Expr, forms: list[Linearised]) -> Linearised:
        if node.names.isdisjoint(species) or node.op in STEPS:
            return {}
        if node.op == "name":
            return {(IDENTITY, species.index(node.value)): ONE}
        parts = defaultdict(list)
        if node.op in ("flow", "dot", "partial", "mean", "integral", "convolve", "delay"):
            for action, j, coefficient in _operator(node, forms, axes):
                parts[action, j].append(coefficient)
        else:
            for key in dict.fromkeys(key for form in forms for key in form):
                parts[key].append(chain_rule(node, [form.get(key, ZERO) for form in forms]))
        return {key: total for key, terms in parts.items() if (total := ex.add(*terms)) is not ZERO}

    return ex.fold([tree], rule)[0]

"""The second and third derivatives of the reactions, as multilinear forms."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...formulas import expression as ex
from ...formulas.derivative import differentiate
from ...formulas.expression import Expr
from ...model.kinetics import Kinetics, Values


@functools.lru_cache(maxsize=64)
def _directional(trees: tuple[Expr, ...], species: tuple[str, ...], order: int) -> tuple[Expr, ...]:
    if not order:
        return trees
    lower = _directional(trees, species, order - 1)
    return tuple(
        ex.add(*(differentiate(tree, name) * ex.name(f"<{order} {name}>") for name in species))
        for tree in lower
    )


def form(
    kinetics: Kinetics,
    state: np.ndarray,
    values: Values,
    *directions: np.ndarray,
    trees: Sequence[Expr] | None = None,
) -> np.ndarray:
    """The derivative of the reactions, or of `trees`, along each of the complex `directions`."""
    names = kinetics.bind(state, values)
    for order, direction in enumerate(directions, 1):
        names |= {f"<{order} {s}>": x for s, x in zip(kinetics.species, direction, strict=True)}
    derivative = _directional(tuple(trees or kinetics.reactions), kinetics.species, len(directions))
    return np.array(ex.evaluate(derivative, names), complex)

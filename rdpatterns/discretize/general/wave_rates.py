"""How fast the general terms make short waves grow or decay, with their coefficients frozen."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...formulas.expression import Expr
from ...formulas.pde.symbols import Action, linearised
from ...space.transform import Array
from ..scheme import Scheme
from ..system import Fields


def _derivatives(
    scheme: Scheme, axes: int, constraints: bool
) -> Iterator[tuple[Action, int, int, Expr]]:
    general = scheme.transport.general
    for i, tree in enumerate(general.terms if general else ()):
        assert general is not None
        for (action, j), coefficient in linearised(tree, general.species, axes).items():
            given = general.species[i] in general.algebraic
            plain = not given and general.species[j] not in general.algebraic
            if action.differential and (action.order or given) and (plain or constraints):
                yield action, i, j, coefficient


def diagonal(system: Any, fields: Fields, t: Array) -> dict[tuple[int, int], Array]:
    """As `Term.diagonal`: half of a bound on the rates, on the device."""
    faces, calculus = system.geometry.faces, system.calculus(fields, t)
    clamped = any(s.gradient is not None for row in system.scheme.walls for p in row for s in p)
    rates: dict[tuple[int, int], Array] = {}
    for action, i, j, tree in _derivatives(system.scheme, len(faces), False):
        bound = sum(2 * f.coupling for f in faces) ** action.laplacians * (1 + clamped) / 2
        for f, power in zip(faces, action.powers, strict=False):
            bound = bound * (2 * f.coupling) ** (power / 2)
        value = calculus.coefficient(tree)
        value = -value * (-1) ** (action.order // 2) if action.even else abs(value)
        rates[i, j] = rates.get((i, j), 0) + value * bound
    return rates


def wave_matrices(
    system: Any,
    fields: Fields,
    t: Array,
    pick: Callable[[Array], Array],
    k: np.ndarray,
    constraints: bool = False,
) -> np.ndarray:
    """What the derivatives add to the Jacobian, shaped (waves, cells, species, species).

    It is on the host, for wave vectors shaped (waves, axes) and the fields at some cells.
    """
    count = len(fields)
    result = np.zeros((len(k), len(fields[0]), count, count), complex)
    for action, i, j, tree in _derivatives(system.scheme, 0, constraints):
        (values,) = system.pointwise([system.scheme.flattened(tree)], fields, np.float64(t), pick)
        powers = (1j * k) ** np.array(action.powers[: k.shape[1]])
        factor = (-(k**2).sum(1)) ** action.laplacians * powers.prod(1)
        result[:, :, i, j] += factor[:, None] * np.nan_to_num(values, posinf=0, neginf=0)
    return result

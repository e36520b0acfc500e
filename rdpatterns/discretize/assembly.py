"""From a model and a domain to a system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import Error
from ..formulas import expression as ex
from ..model.model import Model
from ..model.transport import Transport
from ..space.domain import Domain
from .cells import CellSystem
from .habitat import Habitat, Walls, read_habitat, read_walls
from .scheme import DIFFERENCES, SPECTRAL, Scheme


def check_names(model: Model, domain: Domain) -> None:
    for name in (*model.species, *model.arrays):
        if name in (*domain.axes, "time") or (name == "mask" and domain.mask is not None):
            raise Error(
                f"'{name}' has the name of a coordinate of the result, which is ambiguous in "
                "space. Rename it, to u or v for instance."
            )
    transport, count = model.transport, len(domain.axes)
    if transport.axes not in (1, count) or any(
        len(a) not in (0, count) for a in transport.advection
    ):
        raise Error(
            f"The box has {count} axes. Give advection, and any list in diffusion, one entry for "
            "each."
        )


def lifted(model: Model) -> tuple[Transport, dict[str, float]]:
    """The transport with a parameter for each diffusivity that is a plain number, and all values.

    Those can then change without recompiling.
    """
    values = dict(model.parameters)

    def named(tree: ex.Expr, key: str) -> ex.Expr:
        if tree.op != "number" or not tree.value:
            return tree
        values[key] = tree.value
        return ex.name(key)

    matrix = tuple(
        tuple(
            tuple(named(d, f"<D {i} {j} {a}>") for a, d in enumerate(e)) for j, e in enumerate(row)
        )
        for i, row in enumerate(model.transport.diffusion)
    )
    return replace(model.transport, diffusion=matrix), values


def _no_equilibrium() -> Mapping[str, float]:
    raise Error("A boundary names an equilibrium. Give its value as a number.")


def discretize(
    model: Model,
    domain: Domain,
    method: str = DIFFERENCES,
    *,
    habitat: Habitat | None = None,
    walls: Walls | None = None,
    precision: str = "float64",
    seed: int = 0,
) -> CellSystem:
    """The model on the domain's cells, with its numbers on the host."""
    check_names(model, domain)
    habitat = habitat or read_habitat(model, domain)
    real, (transport, values) = np.dtype(precision).type, lifted(model)
    scheme = Scheme(
        model.kinetics,
        transport,
        walls or read_walls(model, domain, _no_equilibrium),
        domain.layout(model.species),
        frozenset(),
        tuple((name, frames.shape) for name, (_, frames) in habitat.series.items()),
        method,
        precision,
    )
    used = frozenset().union(*(tree.names for tree in scheme.trees())) - set(model.species)
    scheme = replace(scheme, varying=used.difference(values))
    if method == SPECTRAL and scheme.obstacle:
        raise Error(f"The spectral method cannot handle {scheme.obstacle}.")
    numbers: dict[str, Any] = {
        "parameters": {name: real(value) for name, value in values.items() if name in used},
        "fields": {k: array.astype(real) for k, array in habitat.fields.items() if k in used},
        "series": {k: (times, v.astype(real)) for k, (times, v) in habitat.series.items()},
        "key": np.random.SeedSequence([seed, 1]).generate_state(2),
        "mask": habitat.mask,
        **domain.measures(habitat.mask, real),
    }
    return CellSystem(scheme, numbers)

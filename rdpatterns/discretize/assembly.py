"""From a model and a domain to a system."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import Error
from ..formulas import expression as ex
from ..model.model import Model
from ..space.box import Box
from .habitat import Habitat, Walls
from .scheme import Scheme
from .system import Numbers


def check_names(model: Model, box: Box) -> None:
    for name in (*model.species, *model.arrays):
        if name in (*box.axes, "time") or (name == "mask" and box.mask is not None):
            raise Error(
                f"'{name}' has the name of a coordinate of the result, which is ambiguous in "
                "space. Rename it, to u or v for instance."
            )
    transport = model.transport
    if transport.axes not in (1, box.ndim) or any(
        len(a) not in (0, box.ndim) for a in transport.advection
    ):
        raise Error(
            f"The box has {box.ndim} axes. Give advection, and any list in diffusion, one entry "
            "for each."
        )


def kept_positive(
    model: Model, habitat: Habitat, fields: list[np.ndarray], tell: Any
) -> tuple[str, ...]:
    """The non-negative species that their own reactions keep so."""
    kept = []
    for i, name in enumerate(model.species):
        if name in model.nonnegative:
            stride = tuple(slice(None, None, max(1, n // 16)) for n in fields[0].shape)
            values = {**habitat.at_start(), **dict(zip(model.species, fields, strict=True))}
            values = {k: np.broadcast_to(v, fields[0].shape)[stride] for k, v in values.items()}
            (rate,) = ex.evaluate(
                [model.kinetics.guarded[i]], {**values, **model.parameters, name: 0.0}
            )
            if np.any(np.isfinite(rate) & (rate < 0)):
                tell(
                    f"The reaction of {name} is negative at {name} = 0, so nothing can keep it "
                    "non-negative."
                )
            else:
                kept.append(name)
    return tuple(kept)


def lay_out(
    model: Model, box: Box, habitat: Habitat, walls: Walls, settings: Any
) -> tuple[Scheme, Numbers]:
    real, values = np.dtype(settings.precision).type, dict(model.parameters)

    def lifted(tree: ex.Expr, key: str) -> ex.Expr:
        """A diffusivity that is a plain number becomes a parameter, so it can change freely."""
        if tree.op != "number" or not tree.value:
            return tree
        values[key] = tree.value
        return ex.name(key)

    rows = enumerate(model.transport.diffusion)
    matrix = tuple(
        tuple(
            tuple(lifted(d, f"<D {i} {j} {a}>") for a, d in enumerate(e)) for j, e in enumerate(row)
        )
        for i, row in rows
    )
    scheme = Scheme(
        model.kinetics,
        replace(model.transport, diffusion=matrix),
        walls,
        box.shape,
        frozenset(),
        tuple((name, frames.shape) for name, (_, frames) in habitat.series.items()),
        masked=habitat.mask is not None,
        precision=settings.precision,
        devices=settings.devices,
    )
    used = frozenset().union(*(tree.names for tree in scheme.trees())) - set(model.species)
    numbers = {
        "parameters": {name: real(value) for name, value in values.items() if name in used},
        "fields": {
            name: array.astype(real) for name, array in habitat.fields.items() if name in used
        },
        "series": {
            name: (times, frames.astype(real)) for name, (times, frames) in habitat.series.items()
        },
        "spacing": np.array(box.spacing, real),
        "mask": habitat.mask,
        "key": np.random.SeedSequence([settings.seed, 1]).generate_state(2),
    }
    return replace(scheme, varying=used.difference(values)), numbers

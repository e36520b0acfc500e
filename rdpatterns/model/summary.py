"""A model in a few lines of plain text."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike

import numpy as np

from ..display import show
from .specification import Specification
from .transport import MOVEMENT


def summary(model: Specification) -> str:
    lines = [f"Model {model.name}".strip()]
    for line in filter(None, model.equations.splitlines()):
        lines.append(f"  {line}" if "=" in line or line[0] == "#" else f"      {line}")
    lines += [f"  noise: {show(dict(model.noise))}"] if model.equations and model.noise else []
    for species in () if model.equations else model.species:
        spread = model.diffusion.get(species, 0)
        constant = not np.isnan(model.diffusivities[model.species.index(species)])
        simple = constant and not isinstance(spread, Mapping | list)
        factor = (
            f"({spread})" if isinstance(spread, str) and not spread.isidentifier() else show(spread)
        )
        term = f" + {factor} Δ{species}" if simple and spread else ""
        lines.append(f"  {species}_t = {model.reactions[species]}{term}")
        for title in MOVEMENT[simple:]:
            if isinstance(entry := getattr(model, title).get(species), Mapping):
                way = "up" if title == "taxis" else "down"
                entry = [f"{show(rate)} {way} ∇{other}" for other, rate in entry.items()]
            if entry is not None:
                lines.append(f"    {title}: {show(entry)}")
    if model.calculus != "ito":
        lines.append(f"  calculus: {model.calculus}")
    if model.given:
        arrays = {
            name: "an array"
            for name, source in model.arrays.items()
            if not isinstance(source, str | PathLike | Mapping)
        }
        lines.append("  " + show({**model.given, **arrays}))
    return "\n".join(lines)

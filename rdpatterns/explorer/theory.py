"""What is shown beside the field, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..analysis.equilibria import Nearest
from ..analysis.linear.regime_map import affordable_points, regime_map
from ..analysis.linear.verdicts import in_one_sentence
from ..display import show
from ..errors import Error
from ..model.model import Model
from ..solve.setup.middle import Middle
from ..studies.runfile import RunFile
from .live import Live
from .pictures import BoxPicture, Picture
from .saving import dataset_of

Ranges = dict[str, tuple[float, float]]
_MAP_POINTS = 80


def free_parameters(model: Model) -> dict[str, float]:
    """Those that are numbers, and follow from no other."""
    derived = {name for name, tree in model.definitions.items() if tree.names}
    return {name: value for name, value in model.parameters.items() if name not in derived}


def slider_range(value: float) -> tuple[float, float]:
    return (min(0.0, 2 * value), max(0.0, 2 * value)) if value else (-1.0, 1.0)


def usual_plane(model: Model) -> list[str]:
    """The last two of the reactions, as papers list those that they vary last.

    If just one parameter is in the transport alone, it is a ratio of diffusivities, and counts too.
    """
    used = frozenset().union(*(tree.names for tree in model.kinetics.reactions))
    names = sorted(free_parameters(model), key=lambda name: name in used)[::-1]
    others = [name for name in names if name not in used]
    return [names[0], *others] if len(others) == 1 and len(names) > 1 else names[:2]


def dispersion_panel(
    file: RunFile, near: dict[str, float] | None
) -> tuple[dict[str, Any], dict[str, float]]:
    """With its equilibrium: the one `near` a state, or else the one that a run would take."""
    known = near and tuple(near) == file.model.species
    relation = Middle(
        file.model, Nearest(near or {}) if known else file.options.get("at"), file.box
    ).relation()
    k2 = relation.curve(160)
    k2[0] = 1e-6 * k2[1]  # with a mean, the uniform mode is not on the curve
    return {
        "verdict": relation.verdict,
        "sentence": in_one_sentence(relation),
        "state": show(relation.equilibrium.state, 4),
        "k2": k2,
        "rates": relation.growth_rate(k2),
        "bands": [[low, min(high, k2[-1])] for low, high in relation.bands],
    }, dict(relation.equilibrium.state)


def regime_panel(file: RunFile, ranges: Ranges) -> dict[str, Any]:
    if len(ranges) < 2:
        raise Error("A map needs two different parameters.")
    middle = Middle(file.model, file.options.get("at"), file.box)
    points = min(_MAP_POINTS, max(16, affordable_points(middle.uniform_model, list(ranges)) // 2))
    # The values are the centres of the map's cells, and so never zero.
    inner = {name: np.linspace(*ends, 2 * points + 1)[[1, -2]] for name, ends in ranges.items()}
    verdicts = regime_map(middle.uniform_model, inner, points, middle.at)["verdict"].values  # type: ignore[arg-type]
    return {"axes": list(ranges), "ranges": list(ranges.values()), "verdicts": verdicts}


def spectrum_panel(live: Live, picture: Picture, species: str) -> dict[str, Any]:
    """The share of the variance at each k², and a word for the pattern."""
    from ..patterns.measure import measure_field, measure_pattern

    field = live.named()[species]
    if not isinstance(picture, BoxPicture):
        pattern = measure_pattern(dataset_of(live, [(live.t, live.fields)]).isel(time=0), species)
    elif (plane := picture.plane(field)).ndim == 2:
        spacing = np.array([picture.box.spacing[axis] for axis in picture.axes][::-1])
        pattern = measure_field(plane, spacing, 1e-6 * abs(float(np.nanmean(plane))))
    else:
        wave = np.nan_to_num(plane - np.nanmean(plane)) * np.hanning(len(plane))
        power = abs(np.fft.rfft(wave, 2 * len(wave))) ** 2
        k = np.pi / picture.box.size[0] * np.arange(len(power))
        return {"k2": k[:600] ** 2, "power": power[:600] / (power.sum() or 1), "pattern": ""}
    words = pattern.kind + f", wavelength {pattern.wavelength:.3g}" * (pattern.kind != "uniform")
    return {"k2": pattern.wavenumbers**2, "power": pattern.spectrum, "pattern": words}


def typeset_panel(model: Model) -> dict[str, Any]:
    from ..model.latex import equation_sides
    from ..plot.typeset import as_address

    lines = [f"{left} = {right}" for left, right in equation_sides(model)]
    return {"lines": [{"latex": line, "picture": as_address(line)} for line in lines]}

"""Initial states: from expressions, numbers, arrays, an earlier run, or the equilibrium."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...discretize.habitat import Habitat, cell_values, loaded
from ...errors import Error, located
from ...formulas.expression import evaluate
from ...formulas.tokens import valid_name
from ...model.model import Model
from ...model.parameters import is_array
from ...space.axes import time_dim
from ...space.box import Box
from ...storage.results import open_result
from ..options import Settings


def is_dataset(value: object) -> bool:
    return hasattr(value, "data_vars")


def sources(model: Model, initial: Any) -> dict[str, Any]:
    """What was given for each species. An earlier run stands for its last frame."""
    if isinstance(initial, str | os.PathLike):
        with located("initial"), open_result(initial) as stored:
            return sources(model, stored.isel(time=-1, missing_dims="ignore").load())
    if is_dataset(initial):
        if missing := [name for name in model.species if name not in initial]:
            raise Error(f"initial: the earlier run has no species '{missing[0]}'.")
        initial = {name: initial[name] for name in model.species}
    if not isinstance(initial, Mapping | None):
        raise Error(
            'initial must map species to values, as in {"u": "1 + 0.1*cos(x)"}, '
            f"or be an earlier run. It is {initial!r:.60}."
        )
    given = {valid_name(name, "species"): value for name, value in (initial or {}).items()}
    model.check_species(given, "initial")
    return {name: _last_frame(value) for name, value in given.items()}


def _last_frame(array: Any) -> Any:
    return array if (time := time_dim(array)) is None else array.isel({time: -1}, drop=True)


def _from_formula(
    model: Model,
    box: Box,
    source: Any,
    known: Mapping[str, Any],
    equilibrium: Callable[[], Mapping],
) -> Any:
    resting = model.equilibrium_names
    tree = model.parse(source, "", [*box.axes, *known, *resting])
    if used := sorted(tree.names & set(model.species)):
        raise Error(f"'{used[0]}' has no value yet. Write {used[0]}_eq for its equilibrium value.")
    if clash := sorted(tree.names & set(box.axes) & set(model.given)):
        raise Error(f"'{clash[0]}' is both a coordinate and a parameter. Rename the parameter.")
    if absent := sorted(tree.names - {*known, *resting, *model.parameters}):
        raise Error(f"Unknown name '{absent[0]}'. The box has no such axis.")
    values = {key: equilibrium()[name] for key, name in resting.items() if key in tree.names}
    return evaluate([tree], {**known, **values, **model.parameters})[0]


def initial_fields(
    model: Model,
    box: Box,
    habitat: Habitat,
    given: Mapping[str, Any],
    equilibrium: Callable[[], Mapping[str, float]],
    settings: Settings,
) -> list[np.ndarray]:
    """One array per species. `equilibrium` is called only if its values are needed."""
    fields = []
    streams = np.random.SeedSequence(settings.seed).spawn(len(model.species))
    for name, stream in zip(model.species, streams, strict=True):
        source = given.get(name)
        noisy = source is None or (isinstance(source, str) and "noise" in source)
        noise = np.random.default_rng(stream).uniform(-1, 1, box.shape if noisy else ())
        if source is None:
            level = equilibrium()[name]
            scale = abs(level) or max(map(abs, equilibrium().values())) or 1.0
            field = level + settings.perturbation * scale * noise
            fields.append(abs(field) if name in model.nonnegative else field)
            continue
        with located(f"initial.{name}"):
            if is_array(source):
                field = cell_values(source, name, box, _last_frame(loaded(source, name)))
            else:
                known = {**box.lengths(), "noise": noise, **habitat.at_start()}
                field = _from_formula(model, box, source, known, equilibrium)
            field = habitat.checked(np.broadcast_to(field, box.shape))
            if name in model.nonnegative and field.min() < -0.01 * abs(field).max():
                raise Error(
                    f"{name} is non-negative in this model, and starts as low as "
                    f"{field.min():.3g}. Wrap the formula in max(..., 0), or reduce its amplitude."
                )
        fields.append(field)
    return fields

"""Initial states: from expressions, numbers, arrays, an earlier run, or the equilibrium."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...discretize.assembly import History
from ...discretize.habitat import Habitat, cell_values, loaded
from ...errors import Error, located
from ...formulas import expression as ex
from ...formulas.expression import Expr, evaluate
from ...formulas.parser import checked
from ...formulas.pde.complex_parts import part_names, parts
from ...formulas.pde.grammar import SideParser
from ...formulas.pde.operators import OPERATORS, Algebra
from ...formulas.text import to_text
from ...formulas.tokens import tokenize, valid_name
from ...model.model import Model
from ...model.parameters import COORDINATES, is_array
from ...space.axes import time_dim
from ...space.box import Box, Region
from ...storage.results import open_result
from ...storage.ugrid import is_on_nodes, stored_shape
from ..options import Settings


def is_dataset(value: object) -> bool:
    return hasattr(value, "data_vars")


def _held(initial: Any) -> Any:
    """A steady pattern, or a point of a branch, stands for its fields."""
    return initial if is_dataset(initial) else getattr(initial, "fields", initial)


def sources(model: Model, initial: Any) -> dict[str, Any]:
    """What was given for each species. An earlier run stands for its last frame."""
    initial = _held(initial)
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
    for name in [name for name in model.complex_fields if name in given]:
        with located(f"initial.{name}"):
            given |= zip(part_names(name), _parts(model, given.pop(name)), strict=True)
    model.check_species(given, "initial")
    return {name: _last_frame(value) for name, value in given.items()}


@contextlib.contextmanager
def earlier_run(initial: Any) -> Iterator[Any]:
    """The dataset that `initial` is, holds or names. None if it is formulas or arrays."""
    if isinstance(initial := _held(initial), str | os.PathLike):
        with open_result(initial) as stored:
            yield stored
    else:
        yield initial if is_dataset(initial) else None


def earlier_shape(initial: Any) -> Region | None:
    """The mesh or the network of an earlier run, with its conditions, if it had one."""
    with earlier_run(initial) as run:
        return stored_shape(run) if run is not None and is_on_nodes(run) else None


def earlier_box(initial: Any) -> Box | None:
    """The box of an earlier run, with its walls and its mask, if that is still whole."""
    with earlier_run(initial) as run:
        if run is None or is_on_nodes(run) or "box" not in run.attrs:
            return None
        mask = run["mask"].values > 0 if "mask" in run else None
        box = Box(**{**json.loads(run.attrs["box"]), "mask": mask})
        return box if tuple(run.sizes.get(dim) for dim in box.dims) == box.shape else None


def _parts(model: Model, source: Any) -> tuple[Any, Any]:
    """The real and the imaginary part of a number, an array or a formula."""
    if not isinstance(source, str):
        if isinstance(source, os.PathLike | Mapping):
            raise Error("A file holds no complex values. Give its two parts, as A_real and A_imag.")
        values = source if hasattr(source, "real") else np.asarray(source)
        return values.real, values.imag
    known = [*model.given, *model.equilibrium_names, "noise", "Lx", "Ly", "Lz", *COORDINATES]
    tree = SideParser(source, tokenize(source), known, (), ()).whole()
    if tree.ops & {"operator", "vector", "inner", "distance", *OPERATORS}:
        raise Error("A formula for the start cannot hold a derivative, an integral or a vector.")
    real, imaginary = parts(checked(tree, source), (), Algebra(frozenset()))
    return to_text(real), to_text(imaginary)


def _last_frame(array: Any) -> Any:
    return (
        array
        if (time := time_dim(array)) is None
        else array.isel({time: -1}).drop_vars(time, errors="ignore")
    )


def _from_formula(
    model: Model,
    box: Region,
    source: Any,
    known: Mapping[str, Any],
    equilibrium: Callable[[], Mapping],
) -> tuple[Expr, dict[str, Any]]:
    """Its tree, and the values of the names in that which are no parameters."""
    resting = model.equilibrium_names
    tree = model.parse(source, "", [*box.axes, *known, *resting])
    if used := sorted(tree.names & set(model.species)):
        raise Error(f"'{used[0]}' has no value yet. Write {used[0]}_eq for its equilibrium value.")
    if clash := sorted(tree.names & set(box.axes) & set(model.given)):
        raise Error(f"'{clash[0]}' is both a coordinate and a parameter. Rename the parameter.")
    if absent := sorted(tree.names - {*known, *resting, *model.parameters}):
        raise Error(f"Unknown name '{absent[0]}'. The box has no such axis.")
    values = {key: equilibrium()[name] for key, name in resting.items() if key in tree.names}
    values = {**known, **values}
    return tree, {key: values[key] for key in tree.names - model.parameters.keys()}


def _noise(model: Model, name: str, shape: tuple[int, ...], seed: int) -> np.ndarray:
    stream = np.random.SeedSequence(seed).spawn(len(model.species))[model.species.index(name)]
    return np.random.default_rng(stream).uniform(-1, 1, shape)


def initial_fields(
    model: Model,
    box: Region,
    habitat: Habitat,
    given: Mapping[str, Any],
    equilibrium: Callable[[], Mapping[str, float]],
    settings: Settings,
) -> list[np.ndarray]:
    """One array per species. `equilibrium` is called only if its values are needed."""
    fields = []
    resting = set(model.species) - {*given, *model.algebraic, *model.velocities.values()}
    for name in model.species:
        source = given.get(name, 0.0 if name in model.velocities.values() else None)
        if source is None and name in model.algebraic:  # a first guess
            source = equilibrium()[name] if resting else 1.0
        noisy = source is None or (isinstance(source, str) and "noise" in source)
        noise = _noise(model, name, box.shape if noisy else (), settings.seed)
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
                tree, values = _from_formula(model, box, source, known, equilibrium)
                (field,) = evaluate([tree], {**values, **model.parameters})
            field = habitat.checked(np.broadcast_to(field, box.shape))
            if name in model.nonnegative and field.min() < -0.01 * abs(field).max():
                raise Error(
                    f"{name} is non-negative in this model, and starts as low as "
                    f"{field.min():.3g}. Wrap the formula in max(..., 0), or reduce its amplitude."
                )
        fields.append(field)
    return fields


def read_history(
    model: Model,
    box: Region,
    habitat: Habitat,
    given: Mapping[str, Any],
    equilibrium: Callable[[], Mapping[str, float]],
    settings: Settings,
    fields: list[np.ndarray],
) -> History:
    """Each delayed species before t = 0: its formula if that has t in it, or else its start."""
    general, trees = model.transport.general, []
    arrays: dict[str, np.ndarray] = {}
    for name in general.delayed if general else ():
        source, tree = given.get(name), ex.name("start")
        values = {"start": fields[model.species.index(name)]}
        if isinstance(source, str) and not is_array(source) and "t" not in model.given:
            noise = _noise(model, name, box.shape, settings.seed)
            known = {**box.lengths(), "noise": noise, **habitat.at_start()}
            formula, named = _from_formula(model, box, source, known, equilibrium)
            if "t" in formula.names:
                tree, values = formula, {k: v for k, v in named.items() if k != "t"}
                _check_history(model, name, formula, values, habitat)
        elif source is None and name in model.algebraic:
            raise Error(
                f"initial: {name} has a delay, and so needs a history. Give it a number, or a "
                "formula in t."
            )
        trees.append(ex.substitute(tree, {k: ex.name(history_name(name, k)) for k in values}))
        arrays |= {history_name(name, key): value for key, value in values.items()}
    return tuple(trees), arrays


def history_name(species: str, key: str = "start") -> str:
    return f"<{key} {species}>"


def _check_history(
    model: Model, name: str, tree: Expr, values: Mapping[str, Any], habitat: Habitat
) -> None:
    assert model.transport.general is not None
    longest = max(evaluate(model.transport.general.delays, model.parameters))
    for t in np.linspace(-longest, 0, 33):
        (field,) = evaluate([tree], {**values, **model.parameters, "t": t})
        if not np.isfinite(habitat.inside(field)).all():
            raise Error(
                f"initial.{name}: this formula is the history too, and it has no finite value at "
                f"t = {t:.6g}. It must have one from {-longest:g} to 0."
            )

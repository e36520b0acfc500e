"""Parameters: numbers, formulas, and arrays over space and time."""

from __future__ import annotations

import graphlib
import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import Error, located, suggest
from ..formulas.expression import Expr, evaluate, substitute
from ..formulas.parser import MAX_DEPTH, parse
from ..formulas.tokens import valid_name
from ..tomlfile import table

COORDINATES = ("x", "y", "z", "t")
_ARRAY_FILE = re.compile(r".\.(nc4?|zarr|npy|csv|tsv|txt|png|jpe?g|tiff?|bmp|gif)$", re.IGNORECASE)


def is_array(source: Any) -> bool:
    """Whether a value is an array, or names a file that holds one."""
    if isinstance(source, str):
        return bool(_ARRAY_FILE.search(source.strip()))
    return isinstance(source, os.PathLike | Mapping | list | tuple) or bool(
        getattr(source, "ndim", 0)
    )


def file_table(source: Mapping[str, Any]) -> dict[str, Any]:
    """A table that names a file, checked for its keys."""
    return table(source, "a file's table", ("file", "variable", "range"))


def known_parameter(name: str, known: Collection[str]) -> str:
    """The canonical spelling of a name, which must be among the `known`."""
    key = valid_name(name, "parameter")
    if key not in known:
        raise Error(f"The model has no parameter '{name}'. {suggest(key, known)}")
    return key


def _expand(definitions: dict[str, Expr]) -> dict[str, Expr]:
    """Write each definition in terms of names that are not themselves defined."""
    needs = {name: tree.names & definitions.keys() for name, tree in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise Error(
            f"Parameters are defined in a circle: {' -> '.join(map(repr, error.args[1]))}. "
            "Give one of them a number."
        ) from None
    expanded: dict[str, Expr] = {}
    for name in order:
        expanded[name] = substitute(definitions[name], expanded)
        if expanded[name].depth > MAX_DEPTH:
            raise Error(f"'{name}' is defined more deeply than the limit of {MAX_DEPTH} steps.")
    return expanded


@dataclass(frozen=True)
class Parameters:
    """See the attributes of `Model` with these names."""

    given: dict[str, Any]
    definitions: dict[str, Expr]
    parameters: dict[str, float]
    arrays: dict[str, Any]


def read_parameters(sources: Mapping[str, Any], species: tuple[str, ...]) -> Parameters:
    if both := [name for name in sources if name in species]:
        raise Error(f"'{both[0]}' is both a species and a parameter. Rename one of them.")
    given, trees, arrays = dict(sources), {}, {}
    for name, source in sources.items():
        if is_array(source):  # copied, since the model must not change with the user's array
            arrays[name] = given[name] = source.copy() if isinstance(source, np.ndarray) else source
            continue
        with located(f"parameters.{name}"):
            trees[name] = parse(source, [*species, *sources], COORDINATES)
        given[name] = source if isinstance(source, str) else trees[name].value
    definitions = _expand({name: tree for name, tree in trees.items() if tree.names})
    values = {n: float(evaluate([t], {})[0]) for n, t in trees.items() if not t.names}
    for name, tree in definitions.items():
        if tree.names <= values.keys():
            values[name] = float(evaluate([tree], values)[0])
            if not math.isfinite(values[name]):
                raise Error(f"parameters.{name}: '{sources[name]}' has no finite value.")
    return Parameters(given, definitions, {n: values[n] for n in sources if n in values}, arrays)

"""Model files, read into the arguments of `Model`. The catalogue is a folder of such files."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import Error, choice, located
from ..formulas.tokens import canonical
from ..tomlfile import read_toml, table
from .info import Info
from .parameters import file_table, is_array, known_parameter
from .transport import MOVEMENT

CATALOGUE = Path(__file__).with_name("catalogue")
#: The top-level keys that describe a model, and those that other kinds of file add.
_PLAIN_KEYS = ("name", "nonnegative", "calculus", "dimensions", "volume")
MODEL_KEYS = ("model", *_PLAIN_KEYS, "equations", "reactions", *MOVEMENT, "parameters", "about")
RUN_KEYS = ("title", "box", "initial", "run", "steady", "branches", "balloon", "front")


def models() -> list[str]:
    """The names of the models in the catalogue."""
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def catalogue_file(name: str) -> Path:
    return CATALOGUE / f"{choice(name, models(), 'model')}.toml"


def located_in(folder: Path, source: Any) -> Any:
    """A value from a file, with any file name in it made relative to that file's folder."""
    if isinstance(source, Mapping):
        options = file_table(source)
        return {**options, "file": str(folder / os.path.expanduser(str(options.get("file", ""))))}
    return (
        str(folder / os.path.expanduser(source))
        if isinstance(source, str) and is_array(source)
        else source
    )


def file_arguments(path: str | PathLike[str]) -> dict[str, Any]:
    """The arguments for the model of a model file or a run file."""
    document = read_toml(path)
    with located(str(path)):
        tables = table(document, "the file", (*MODEL_KEYS, *RUN_KEYS))
        return document_arguments(tables, Path(path).parent)


_entry_arguments = functools.cache(file_arguments)


def document_arguments(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments that a file's tables give: a catalogue entry's with changes, or its own."""
    own = {key: document[key] for key in _PLAIN_KEYS if key in document}
    if "about" in document:
        own["info"] = Info.from_table(document["about"])
    own |= {key: table(document[key], f"[{key}]") for key in MOVEMENT if key in document}
    given = table(document.get("parameters", {}), "[parameters]")
    parameters = {canonical(name): located_in(folder, value) for name, value in given.items()}
    if len(forms := document.keys() & {"model", "equations", "reactions"}) != 1:
        raise Error(
            'Give either model = "name" from the catalogue or equations = "...", above the first '
            "table, or a [reactions] table, and only one of them."
        )
    if (form := forms.pop()) != "model":
        return {form: document[form], "parameters": parameters, **own}
    base = _entry_arguments(catalogue_file(document["model"]))
    # A new parameter is welcome if some formula uses it. Otherwise it is a slip.
    text = canonical(
        str(
            [document.get(key) for key in (*MOVEMENT, "initial", "box")] + list(parameters.values())
        )
    )
    for name in parameters.keys() - base["parameters"].keys():
        if not re.search(rf"\b{re.escape(name)}\b", text):
            known_parameter(name, base["parameters"])
    own["diffusion"] = {**base.get("diffusion", {}), **own.get("diffusion", {})}
    return {**base, **own, "parameters": {**base["parameters"], **parameters}}

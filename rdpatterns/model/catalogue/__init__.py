"""Model files, and the catalogue: the model files in this folder."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ...errors import Error, choice, located
from ...formulas.tokens import canonical
from ...tomlfile import read_toml, table
from ..info import Info
from ..model import MOVEMENT, Model
from ..parameters import file_table, is_array

FOLDER = Path(__file__).parent
#: The top-level keys that describe a model, and those that other kinds of file add.
MODEL_KEYS = ("model", "name", "nonnegative", "reactions", *MOVEMENT, "parameters", "about")
RUN_KEYS = ("title", "box", "initial", "run")


def models() -> list[str]:
    """The names of the models in the catalogue."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


@functools.cache
def _entry(name: str) -> Model:
    return from_file(FOLDER / f"{name}.toml")


def load(name: str) -> Model:
    return _entry(choice(name, models(), "model"))


def from_file(path: str | PathLike[str]) -> Model:
    document = read_toml(path)
    with located(str(path)):
        return from_document(
            table(document, "the file", (*MODEL_KEYS, *RUN_KEYS)), Path(path).parent
        )


def located_in(folder: Path, source: Any) -> Any:
    """A value from a file, with any file name in it made relative to that file's folder."""
    if isinstance(source, Mapping):
        options = file_table(source)
        return {**options, "file": str(folder / Path(str(options.get("file", ""))).expanduser())}
    return (
        str(folder / Path(source).expanduser())
        if isinstance(source, str) and is_array(source)
        else source
    )


def from_document(document: Mapping[str, Any], folder: Path = Path()) -> Model:
    """The model that a file's tables describe: a catalogue entry with changes, or its own."""
    own = {key: document[key] for key in ("name", "nonnegative") if key in document}
    if "about" in document:
        own["info"] = Info.from_table(document["about"])
    own |= {key: table(document[key], f"[{key}]") for key in MOVEMENT if key in document}
    given = table(document.get("parameters", {}), "[parameters]")
    parameters = {canonical(name): located_in(folder, value) for name, value in given.items()}
    if ("model" in document) == ("reactions" in document):
        raise Error(
            'Give either model = "name" from the catalogue, above the first table, '
            "or a [reactions] table, and not both."
        )
    if "reactions" in document:
        return Model(document["reactions"], parameters=parameters, **own)
    base = load(document["model"])
    if not own and parameters.keys() <= base.given.keys():
        return base.with_parameters(**parameters)
    # A new parameter is welcome if some formula uses it. Otherwise it is a slip.
    text = canonical(
        str(
            [document.get(key) for key in (*MOVEMENT, "initial", "box")] + list(parameters.values())
        )
    )
    for name in parameters.keys() - base.given.keys():
        if not re.search(rf"\b{re.escape(name)}\b", text):
            base.parameter_name(name)
    own["diffusion"] = {**base.diffusion, **own.get("diffusion", {})}
    return base.replace(parameters={**base.given, **parameters}, **own)

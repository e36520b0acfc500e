"""Model files, and the catalogue: the model files in this folder."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ...errors import Error, choice, located
from ..info import Info
from ..model import Model
from ..tomlfile import read_toml, table

FOLDER = Path(__file__).parent
#: The top-level keys that describe a model, and those that other kinds of file add.
MODEL_KEYS = ("model", "name", "nonnegative", "reactions", "diffusion", "parameters", "about")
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
        return from_document(table(document, "the file", (*MODEL_KEYS, *RUN_KEYS)))


def from_document(document: Mapping[str, Any]) -> Model:
    """The model that a file's tables describe: a catalogue entry with changes, or its own."""
    own = {key: document[key] for key in ("name", "nonnegative") if key in document}
    if "about" in document:
        own["info"] = Info.from_table(document["about"])
    parameters = table(document.get("parameters", {}), "[parameters]")
    diffusion = table(document.get("diffusion", {}), "[diffusion]")
    if ("model" in document) == ("reactions" in document):
        raise Error(
            'Give either model = "name" from the catalogue, above the first table, '
            "or a [reactions] table, and not both."
        )
    if "reactions" in document:
        return Model(document["reactions"], diffusion, parameters, **own)
    model = load(document["model"]).with_parameters(**parameters)
    if own or diffusion:
        return model.replace(diffusion={**model.diffusion, **diffusion}, **own)
    return model

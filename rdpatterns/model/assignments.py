"""Changes given as text, as in `--set s=3`, and those of them that change a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from ..errors import Error, located, suggest
from ..formulas.tokens import canonical, unquote
from .model import Model

T = TypeVar("T")
_IMPLIED = ("parameters", "run", "box")  # the tables whose keys need no prefix, in order of rank


def apply_each(texts: Iterable[str], target: T, change: Callable[[T, str, str], T]) -> T:
    """The target after `change(target, key, value)` for each text "key=value"."""
    for text in texts:
        key, sign, value = (part.strip() for part in text.partition("="))
        with located(f"--set {text}"):
            if not (key and sign and value):
                raise Error("Write a name, = and a value, as in s=3.")
            target = change(target, canonical(key), unquote(value))
    return target


def find_key(key: str, tables: Mapping[str, Sequence[str]]) -> tuple[str, str]:
    """The table and the name there that a key such as "s" or "box.cells" stands for."""
    section, _, name = key.rpartition(".")
    for place in [section.lower()] if section else _IMPLIED:
        spelled = name.lower().replace("-", "_") if place in ("run", "box") else name
        if spelled in tables.get(place, ()):
            return place, spelled
    plain = [name for place in _IMPLIED for name in tables.get(place, ())]
    dotted = [f"{place}.{name}" for place, names in tables.items() for name in names]
    raise Error(f"Nothing is called '{key}'. {suggest(key, dotted if section else plain)}")


def model_keys(model: Model) -> dict[str, Sequence[str]]:
    return {"parameters": list(model.given), "diffusion": model.species}


def assign(model: Model, key: str, value: str) -> Model:
    """The model with a parameter, or a diffusivity such as "diffusion.u", changed."""
    place, name = find_key(key, model_keys(model))
    change = model.with_parameters if place == "parameters" else model.with_diffusion
    return change(**{name: value})


def read_list(text: str) -> str | list[str]:
    """The items in a text such as "1,2" or "[1]". Any other text stays as it is."""
    if text.startswith("["):
        return text.strip("[]").split(",")
    return text.split(",") if "," in text else text


def read_state(text: str) -> dict[str, str]:
    """The values in a text such as "u=0.7, v=0.4"."""
    pairs = [part.partition("=") for part in text.strip("{}").split(";" if ";" in text else ",")]
    if not all(sign for _, sign, _ in pairs):
        raise Error(f"Write a state as u=0.7,v=0.4, and not as '{text}'.")
    return {name.strip(): value for name, _, value in pairs}

"""What a page may ask for. Anything else is refused before it reaches the run."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

from ..errors import Error
from ..studies.runfile import presets
from .mail import Message
from .saving import KINDS

Check = Callable[[Any], bool]


def _number(low: float = -1e300, high: float = 1e300) -> Check:
    return lambda value: (
        type(value) in (int, float) and low <= value <= high and math.isfinite(value)
    )


def _text(most: int) -> Check:
    return lambda value: isinstance(value, str) and len(value) <= most


def _one_of(options: Callable[[], Collection[str]]) -> Check:
    return lambda value: isinstance(value, str) and value in options()


_NAME, _SHARE = _text(200), _number(0, 1)
_FIELDS: dict[str, dict[str, Check]] = {
    "hello": {},
    "drawn": {"number": _number(0, 1e15)},
    "play": {"on": lambda value: isinstance(value, bool)},
    "reset": {},
    "speed": {"factor": _number(1e-3, 1e3)},
    "set": {"name": _NAME, "value": _number(), "id": _number(0, 1e15)},
    "show": {
        "species": _NAME,
        "axis": lambda value: type(value) is int and 0 <= value < 3,
        "place": _SHARE,
    },
    "paint": {"x": _SHARE, "y": _SHARE, "radius": _SHARE, "value": _number()},
    "plane": {"across": _NAME, "up": _NAME},
    "equations": {"text": _text(20_000)},
    "preset": {"name": _one_of(presets)},
    "save": {"kind": _one_of(lambda: KINDS)},
}


def checked(message: object) -> Message:
    """With its known fields alone."""
    if not isinstance(message, dict) or not _one_of(_FIELDS.keys)(kind := message.get("type")):
        raise Error("The page sent a message of no known type. Reload it.")
    for key, check in _FIELDS[str(kind)].items():
        if not check(message.get(key)):
            raise Error(f"The page sent '{kind}' without a valid '{key}'.")
    return {"type": kind, **{key: message[key] for key in _FIELDS[str(kind)]}}

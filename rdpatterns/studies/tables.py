"""The tables of a run file that hold the arguments of a study of its patterns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import Error
from ..tomlfile import table

#: For each table, the keys that it needs, and those that it may have.
STUDIES = {
    "steady": ((), ("eigenvalues",)),
    "branches": (("parameter", "span"), ("depth", "branches", "step", "steps")),
    "balloon": (("parameter",), ("span", "values", "zigzag")),
    "front": (("left", "right"), ()),
}


def read_studies(tables: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    known = {name: (*needed, *others) for name, (needed, others) in STUDIES.items()}
    return {
        name: table(tables[name], f"[{name}]", keys)
        for name, keys in known.items()
        if name in tables
    }


def arguments_of(
    name: str, studies: Mapping[str, Mapping[str, Any]], changes: Mapping[str, Any]
) -> dict[str, Any]:
    found = {**studies.get(name, {}), **changes}
    if missing := [key for key in STUDIES[name][0] if key not in found]:
        raise Error(
            f"'{name}' needs {' and '.join(missing)}, as arguments or under [{name}] in the "
            "run file."
        )
    return found

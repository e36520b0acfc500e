"""What a model file says about its model besides the equations."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import Error
from ..formulas.tokens import canonical
from ..tomlfile import table


@dataclass(frozen=True)
class Info:
    """Documentation of a model.

    `valid` maps a parameter to the condition its value should meet, such as "0 <= q".
    `allee` maps "none", "weak" and "strong" to the conditions for those Allee regimes.
    `rescaled_from` names the model whose time was rescaled by a state-dependent factor to get
    this one: the two share their orbits, but not their behaviour under diffusion.
    """

    description: str = ""
    citation: str = ""
    notes: str = ""
    rescaled_from: str = ""
    meanings: Mapping[str, str] = field(default_factory=dict)
    valid: Mapping[str, str] = field(default_factory=dict)
    allee: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_table(cls, document: object) -> Info:
        fields: dict[str, Any] = table(document, "[about]", cls.__dataclass_fields__)
        for key, value in fields.items():
            if key in ("meanings", "valid", "allee"):
                entries = table(value, f"[about.{key}]")
                fields[key] = {canonical(name): str(text) for name, text in entries.items()}
            elif isinstance(value, str):
                fields[key] = re.sub(r"\s+", " ", value).strip()
            else:
                raise Error(f"about.{key} must be text in quotes, not {value!r:.60}.")
        return cls(**fields)

"""Notes on a result, as values. Their words are made last, and never read back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .errors import Notice


@dataclass(frozen=True)
class Note:
    """`wording` is a format string for the `facts`. Notes with one wording are of one kind."""

    wording: str
    facts: Mapping[str, Any] = field(default_factory=dict)
    category: type[Notice] = Notice

    def __str__(self) -> str:
        return self.wording.format_map(self.facts)

"""Notes on a result, as values. Their words are made last, and never read back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from .errors import HUSHED, Notice, notify


@dataclass(frozen=True)
class Note:
    """`wording` is a format string for the `facts`. Notes with one wording are of one kind."""

    wording: str
    facts: Mapping[str, Any] = field(default_factory=dict)
    category: type[Notice] = Notice

    def __str__(self) -> str:
        return self.wording.format_map(self.facts)

    @classmethod
    def verbatim(cls, text: str) -> Note:
        """A note of which only the words are known."""
        return cls(text.replace("{", "{{").replace("}", "}}"))


_collected: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """The notes that this thread tells in the block."""
    token = _collected.set(notes := list[Note]())
    try:
        yield notes
    finally:
        _collected.reset(token)


@contextmanager
def unheard() -> Iterator[None]:
    """No `Notice` is raised by this thread in the block. A filter of warnings would act on all."""
    token = HUSHED.set(True)
    try:
        yield
    finally:
        HUSHED.reset(token)


def tell(note: Note, notes: list[Note] | None = None) -> None:
    """Warn of a note once, and add it to `notes`, or else to those that are being collected."""
    notes, text = _collected.get() if notes is None else notes, str(note)
    if notes is not None:
        if text in map(str, notes):
            return
        notes.append(note)
    notify(text, note.category)

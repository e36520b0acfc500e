"""The finished members of a sweep, one file each, so that an interrupted sweep loses none."""

from __future__ import annotations

import difflib
import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import Error
from .paths import replacing

_FIELD, _NOTES = "field ", "member notes"  # a space keeps these keys apart from any name


class MemberNote(NamedTuple):
    """What is kept of a note, to compare it with those of other members."""

    text: str
    kind: str
    about_resolution: bool


@dataclass(frozen=True)
class Member:
    summary: dict[str, Any]  # one number or text for each of the sweep's variables per member
    fields: dict[str, np.ndarray]  # per species, with the axes (time, z, y, x)
    notes: list[MemberNote]


def _notes_from_words(words: str) -> list[MemberNote]:
    """Version 0.1.0 kept only the words. Those that differ only in numbers are of one kind."""
    return [
        MemberNote(line, re.sub(r"[-+]?\d[-+\d.e]*", "", line), "cells" in line)
        for line in filter(None, words.splitlines())
    ]


class Members:
    """A folder beside the sweep's output. `description` tells one sweep from another."""

    def __init__(self, output: Path, description: str, fresh: bool) -> None:
        self.folder = output.with_name(f"{output.name}.members")
        note = self.folder / "sweep.txt"
        if note.exists() and (fresh or not any(self.folder.glob("*.npz"))):
            self.discard()
        if note.exists():
            require_same(note.read_text("utf-8"), description, self.folder)
        else:
            self.folder.mkdir(exist_ok=True)
            with replacing(note) as temporary:
                temporary.write_text(description, "utf-8")

    def __contains__(self, index: int) -> bool:
        return (self.folder / f"{index}.npz").exists()

    def __setitem__(self, index: int, member: Member) -> None:
        arrays: dict[str, Any] = {_FIELD + name: u for name, u in member.fields.items()}
        arrays |= {**member.summary, _NOTES: json.dumps(member.notes)}
        with replacing(self.folder / f"{index}.npz") as temporary:
            np.savez(temporary, allow_pickle=False, **arrays)

    def read(self, index: int, with_fields: bool = True) -> Member:
        with np.load(self.folder / f"{index}.npz") as file:
            large = [key for key in file if key.startswith(_FIELD)]
            summary = {key: file[key].item() for key in file if key not in large}
            fields = {key.removeprefix(_FIELD): file[key] for key in large if with_fields}
        if _NOTES not in summary:
            return Member(summary, fields, _notes_from_words(summary["notes"]))
        notes = [MemberNote(*row) for row in json.loads(summary.pop(_NOTES))]
        return Member(summary, fields, notes)

    def fields(self, index: int) -> dict[str, np.ndarray]:
        return self.read(index).fields

    def discard(self) -> None:
        shutil.rmtree(self.folder)


def _rounded(description: str) -> str:
    """Without the last digits of the equilibrium, which differ from one machine to the next."""

    def shortened(line: re.Match[str]) -> str:
        return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.11g}", line[0])

    return re.sub(r"(?m)^at = \{.*", shortened, description)


def require_same(old: str, new: str, where: Path) -> None:
    if _rounded(old) != _rounded(new):
        lines = difflib.unified_diff(
            old.splitlines(), new.splitlines(), "stored", "now", lineterm="", n=0
        )
        changes = "\n".join(f"  {line}" for line in lines if not line.startswith("@@"))
        raise Error(
            f"{where} belongs to another sweep:\n{changes}\nChange that back, or pass --force "
            "(force=True)."
        )

"""The finished members of a sweep, one file each, so that an interrupted sweep loses none."""

from __future__ import annotations

import difflib
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Error
from .paths import replacing

Member = dict[str, Any]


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
        with replacing(self.folder / f"{index}.npz") as temporary:
            np.savez(temporary, allow_pickle=False, **member)

    def read(self, index: int, key: str) -> np.ndarray:
        with np.load(self.folder / f"{index}.npz") as member:
            return member[key]

    def discard(self) -> None:
        shutil.rmtree(self.folder)


def require_same(old: str, new: str, where: Path) -> None:
    if old != new:
        lines = difflib.unified_diff(
            old.splitlines(), new.splitlines(), "stored", "now", lineterm="", n=0
        )
        changes = "\n".join(f"  {line}" for line in lines if not line.startswith("@@"))
        raise Error(
            f"{where} belongs to another sweep:\n{changes}\nChange that back, or pass --force "
            "(force=True)."
        )

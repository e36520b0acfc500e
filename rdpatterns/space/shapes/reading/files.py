"""The file that a path names."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ....errors import Error

MAX_TEXT_BYTES = 2_000_000_000


def existing_file(path: str | os.PathLike[str]) -> Path:
    """The path of a regular file that holds something."""
    if not isinstance(path, str | os.PathLike):
        raise Error(f"A file is given by its path, not by a {type(path).__name__}.")
    name = os.path.expanduser(str(path).strip())
    if os.path.isdir(name):
        raise Error(f"{name} is a folder. Name a file in it.")
    if not os.path.isfile(name):
        raise Error(f"There is no file '{name}'. Check the path.")
    if not os.access(name, os.R_OK):
        raise Error(f"{name} may not be read. Check its permissions.")
    if not os.path.getsize(name):
        raise Error(f"{name} is empty. Save or download it again.")
    return Path(name)


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Put the file's name before an error raised in the block, unless it starts with that."""
    try:
        yield
    except Error as error:
        if not str(error).startswith(f"{file} "):
            error.args = (f"{file}: {error}",)
        raise

"""Output files: checked before the work starts, and never left half written."""

from __future__ import annotations

import importlib
import os
import shutil
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import Error

PathLike = str | os.PathLike[str]
IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
MOVIE_SUFFIXES = (".mp4", ".gif")


def size_text(size: float) -> str:
    return f"{size / 1e9:,.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def check_output(
    target: PathLike, suffixes: Collection[str], force: bool = True, size: float = 0
) -> Path:
    """The path, if a file of this kind and size can be written there. Folders are made."""
    if not isinstance(target, str | os.PathLike):
        raise Error(f"Expected a file name, not {target!r:.60}.")
    path = Path(target).expanduser()
    if path.suffix.lower() not in suffixes:
        raise Error(f"The name of the output '{path}' must end in {' or '.join(suffixes)}.")
    try:
        if path.is_dir() and path.suffix.lower() != ".zarr":
            raise Error(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not force:
            raise Error(
                f"{path} exists. Choose another name, or pass --force (force=True) to replace it."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _temporary(path)
        probe.touch()
        probe.unlink()
        free = shutil.disk_usage(path.parent).free
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None
    if size > free:
        raise Error(
            f"The result needs {size_text(size)}, and the disk has {size_text(free)} free. "
            "Save fewer frames, use fewer cells, or write to another disk."
        )
    return path


def _temporary(path: Path) -> Path:
    return path.with_name(
        f".{path.stem[:100]}.{os.getpid()}-{threading.get_ident()}.tmp{path.suffix}"
    )


def _unwritable(path: Path, error: Exception) -> Error:
    reason = getattr(error, "strerror", None) or error
    return Error(f"Cannot write {path}: {reason}. Choose another place.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which takes the place of `path` if all goes well."""
    temporary = _temporary(path)
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a result for writing. The system releases the lock of a process that dies."""
    name = path.with_name(f".{path.name}.lock")
    while True:
        with name.open("ab") as file:
            try:
                if os.name == "nt":
                    msvcrt = importlib.import_module("msvcrt")
                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                else:
                    fcntl = importlib.import_module("fcntl")
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise Error(
                    f"Another run is writing to {path}. Wait for it, or choose another name."
                ) from None
            # The last holder may have removed the file between our opening and locking it.
            if not (name.exists() and os.path.samestat(os.fstat(file.fileno()), name.stat())):
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    name.unlink()
            return

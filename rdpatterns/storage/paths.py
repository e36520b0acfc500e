"""Output files: checked before the work starts, and never left half written."""

from __future__ import annotations

import errno
import os
import shutil
import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import Error

PathLike = str | os.PathLike[str]
IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
MOVIE_SUFFIXES = (".mp4", ".gif")
_LOCK_SECONDS = 0.2  # enough for a second try, after a dead process's lock is cleared
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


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


def not_resumable(path: Path) -> Error:
    return Error(
        f"{path} is not the file that a run wrote, so it cannot be resumed. Start a new run from "
        "its last frame, with initial."
    )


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


def _acquire(name: Path) -> Any:
    """The system's lock, or else a file that names this process, and is void once that is dead."""
    import filelock

    try:
        (lock := filelock.FileLock(name)).acquire(timeout=_LOCK_SECONDS)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        name.unlink(missing_ok=True)
        (lock := filelock.SoftFileLock(name.with_suffix(".pid"))).acquire(timeout=_LOCK_SECONDS)
    return lock


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a result for writing. The lock of a process that dies is released."""
    name = path.with_name(f".{path.name}.lock")
    try:
        with warnings.catch_warnings(action="ignore"):  # of a file system without flock
            lock = _acquire(name)
    except TimeoutError as error:
        raise Error(
            f"Another run is writing to {path}. Wait for it, or choose another name. If it died "
            f"on another machine, delete {getattr(error, 'lock_file', name)}."
        ) from None
    except OSError as error:
        raise _unwritable(path, error) from None
    try:
        yield
    finally:
        # filelock leaves the empty file of a system lock. It goes while it is still held, so that
        # nobody else holds it then. Windows removes only a file that nobody has open.
        if os.name == "nt":
            lock.release()
        with suppress(OSError):
            if not name.stat().st_size:
                name.unlink()
        lock.release()

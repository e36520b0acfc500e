"""Zarr stores that grow frame by frame. Zarr replaces each of its files atomically."""

from __future__ import annotations

import importlib
import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import Error
from .outcome import Status, read_status
from .paths import not_resumable
from .record import Record

_MAX_CHUNK = 2**28  # bytes; codecs fail at 2 GiB
_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def require(module: str, extra: str = "cluster") -> ModuleType:
    """Import a package that belongs to an extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Error(
            f"This needs the package {module}, from the extra '{extra}'. "
            f'In the rdpatterns source folder, run: pip install ".[{extra}]"'
        ) from None


def _streamed(group: Any) -> dict[str, Any]:
    return {
        name: array
        for name, array in group.arrays()
        if (array.metadata.dimension_names or ())[:1] == ("time",)
    }


def _group(path: Path) -> Any:
    return require("zarr").open_group(path, mode="r", use_consolidated=False)


def is_consolidated(path: Path) -> bool:
    """Whether a store holds a copy of its arrays' metadata. xarray makes one, and a run never."""
    return require("zarr").open_group(path, mode="r").metadata.consolidated_metadata is not None


def fills_with_zero(path: Path) -> bool:
    """Whether a result was made version 2 with Zarr's own fill value, which xarray reads as NaN."""
    group = _group(path)
    if group.metadata.zarr_format != 2 or "run_file" not in group.attrs:
        return False
    return any(array.dtype.kind == "f" and array.fill_value == 0 for _, array in group.arrays())


def own_frames(path: Path) -> int | None:
    """The number of whole frames in a store as a run left it, or None if another tool wrote to it.

    Other tools copy the attribute `frames` without keeping it true. So it counts only where the
    arrays agree with it, or are ahead by the one frame that a run can have left unfinished.
    """
    group = _group(path)
    count = group.attrs.get("frames")
    if group.metadata.zarr_format != 3 or not isinstance(count, int):
        return None
    arrays = _streamed(group)
    if "time" not in arrays or any("_FillValue" in array.attrs for array in arrays.values()):
        return None  # xarray gives that attribute to the arrays that it writes
    lengths = {array.shape[0] for array in arrays.values()}
    if lengths in ({count}, {count, count + 1}) or _group(path).attrs.get("frames") != count:
        return count  # in the last case, a run is adding frames at this moment
    if lengths != {count + 1}:
        return None
    # An array grows before its values are written, and the last species comes last.
    last = str(group.attrs.get("species", "")).rpartition(" ")[2]
    written = (path / last / "c" / str(count)).exists()
    ended = read_status(group.attrs.get("status")) not in (Status.RUNNING, Status.INTERRUPTED)
    appended = (ended or written) if is_consolidated(path) else (ended and written)
    return None if appended else count


def _frame_chunks(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """One frame, or slabs of it if it is large."""
    chunks = list(shape)
    while itemsize * math.prod(chunks) > _MAX_CHUNK:
        axis = next(axis for axis, length in enumerate(chunks) if length > 1)
        chunks[axis] = -(-chunks[axis] // 2)
    return (1, *chunks)


@contextmanager
def replacing_store(path: Path) -> Iterator[Path]:
    """A temporary store, which takes the place of `path` if all goes well.

    A folder that is no store is left alone.
    """
    path = path.resolve() if path.is_symlink() else path
    if path.is_dir() and any(path.iterdir()) and not any((path / m).exists() for m in _MARKERS):
        raise Error(f"{path} is a folder, and no Zarr store. Choose another name.")
    fresh = path.with_name(f".{path.name}.tmp")
    shutil.rmtree(fresh, ignore_errors=True)
    try:
        yield fresh
    except BaseException:
        shutil.rmtree(fresh, ignore_errors=True)
        raise
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)
    fresh.rename(path)


class ZarrStore:
    """The counterpart of `ClassicStore`. The attribute `frames` counts the whole frames."""

    def __init__(self, path: Path, template: Record) -> None:
        self.path, self.template, self.zarr = path, template, require("zarr")
        self.streamed = [name for name, v in template.variables.items() if v.streamed]

    def create(self) -> None:
        with replacing_store(self.path) as fresh:
            own = {**self.template.stored_attrs(), "frames": 0}
            group = self.zarr.create_group(fresh, attributes=own)
            for name, (dims, data, attrs) in self.template.variables.items():
                frame = (1024,) if name == "time" else _frame_chunks(data.shape[1:], data.itemsize)
                chunks = frame if name in self.streamed else "auto"
                options = {"chunks": chunks, "dimension_names": dims, "attributes": attrs}
                dtype = str if data.dtype.kind == "U" else data.dtype
                group.create_array(name, shape=data.shape, dtype=dtype, **options)[...] = data

    def open(self) -> int:
        """Open it for more frames, drop one that was not finished, and return how many it has."""
        count = own_frames(self.path)
        self._group = self.zarr.open_group(self.path, mode="r+", use_consolidated=False)
        if count is None or set(arrays := _streamed(self._group)) != set(self.streamed):
            raise not_resumable(self.path)
        self.count, self._arrays = count, [arrays[name] for name in self.streamed]
        for array in self._arrays:
            if array.shape[0] != count:
                array.resize((count, *array.shape[1:]))
        return count

    def frame(self, index: int) -> Iterator[np.ndarray]:
        return (np.asarray(array[index]) for array in self._arrays)

    def append(self, frame: Sequence[np.ndarray]) -> None:
        # So that a half frame is known as one.
        if read_status(self._group.attrs.get("status")) is not Status.RUNNING:
            self._group.update_attributes({"status": Status.RUNNING.value})
        for array, values in zip(self._arrays, frame, strict=True):
            array.resize((self.count + 1, *array.shape[1:]))
            array[self.count] = values
        self.count += 1

    def commit(self, changing: Mapping[str, Any], durable: bool) -> None:
        self._group.update_attributes({**changing, "frames": self.count})

    def revise(self, name: str, new: str) -> None:
        self._group.update_attributes({name: new})

    def read_tail(self) -> bytes | None:
        return None

    def write_tail(self, checkpoint: bytes | None) -> bool:
        """A store has no place for a checkpoint, which stays beside it."""
        return False

    def close(self) -> None:
        pass

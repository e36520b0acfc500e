"""Zarr stores that grow frame by frame. Zarr replaces each of its files atomically."""

from __future__ import annotations

import importlib
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import Error
from .record import Record


def require(module: str, extra: str = "cluster") -> ModuleType:
    """Import a package that belongs to an extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Error(
            f"This needs the package {module}, from the extra '{extra}'. "
            f'In the rdpatterns source folder, run: pip install ".[{extra}]"'
        ) from None


def _streamed(group: Any) -> list[Any]:
    return [a for _, a in group.arrays() if a.metadata.dimension_names[:1] == ("time",)]


def trim(path: Path) -> int:
    """Drop a frame that was not finished, and return the number of whole ones."""
    group = require("zarr").open_group(path, mode="r+")
    count = group.attrs["frames"]
    for array in _streamed(group):
        if array.shape[0] != count:
            array.resize((count, *array.shape[1:]))
    return count


@contextmanager
def replacing_store(path: Path) -> Iterator[Path]:
    """A temporary store, which takes the place of `path` if all goes well.

    A folder that is no store is left alone.
    """
    fresh = path.with_name(f".{path.name}.tmp")
    shutil.rmtree(fresh, ignore_errors=True)
    yield fresh
    if path.exists():
        if any(path.iterdir()) and not (path / "zarr.json").exists():
            raise Error(f"{path} is a folder, and no Zarr store. Choose another name.")
        shutil.rmtree(path)
    fresh.rename(path)


class ZarrStore:
    """The counterpart of `ClassicStore`. The attribute `frames` counts the whole frames."""

    def __init__(self, path: Path, template: Record) -> None:
        self.path, self.template, self.zarr = path, template, require("zarr")
        self.streamed = [name for name, v in template.variables.items() if v.dims[0] == "time"]

    def create(self) -> None:
        with replacing_store(self.path) as fresh:
            own = {**self.template.stored_attrs(), "frames": 0}
            group = self.zarr.create_group(fresh, attributes=own)
            for name, (dims, data, attrs) in self.template.variables.items():
                frame = (1024 if name == "time" else 1, *data.shape[1:])
                chunks = frame if name in self.streamed else "auto"
                options = {"chunks": chunks, "dimension_names": dims, "attributes": attrs}
                group.create_array(name, shape=data.shape, dtype=data.dtype, **options)[...] = data

    def open(self) -> int:
        self.count = trim(self.path)
        self._group = self.zarr.open_group(self.path, mode="r+")
        self._arrays = [self._group[name] for name in self.streamed]
        return self.count

    def append(self, frame: Sequence[np.ndarray]) -> None:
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

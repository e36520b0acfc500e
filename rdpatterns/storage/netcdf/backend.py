"""Classic NetCDF files as xarray Datasets whose arrays are read when they are used.

SciPy's reader, which xarray would take, garbles names beyond ASCII, and fails on CDF-5 and on
frames of 2 GiB. Importing this module imports xarray.
"""

from __future__ import annotations

import mmap
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import AbstractDataStore, BackendArray, CachingFileManager
from xarray.backends.locks import SerializableLock
from xarray.core import indexing

from .header import Entry, read_header


class _Array(BackendArray):
    def __init__(self, file: ClassicFile, entry: Entry) -> None:
        self.file, self.entry = file, entry
        self.shape, self.dtype = file.header.shape(entry), entry.dtype.newbyteorder("=")

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        entry, stride = self.entry, self.file.header.record_size
        with self.file.lock, self.file.manager.acquire_context() as file:
            if 0 in self.shape:
                whole = np.empty(self.shape, entry.dtype)
            elif entry.streamed and len(self.shape) == 1:
                # A memory map would bring in 64 kB or more of every frame, for one number.
                parts = []
                for index in range(self.shape[0]):
                    file.seek(entry.offset + index * stride)
                    parts.append(file.read(entry.size))
                whole = np.frombuffer(b"".join(parts), entry.dtype)
            else:
                strides = [entry.dtype.itemsize]
                for length in self.shape[:0:-1]:
                    strides.insert(0, strides[0] * length)
                strides[0] = stride if entry.streamed else strides[0]
                content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                steps = strides if self.shape else None
                whole = np.ndarray(self.shape, entry.dtype, content, entry.offset, steps)
            chosen = indexing.NumpyIndexingAdapter(whole).oindex[indexing.OuterIndexer(key)]
            return np.array(chosen, self.dtype)


class ClassicFile(AbstractDataStore):
    """The frames that the file had when it was opened."""

    def __init__(self, path: Path) -> None:
        self.manager: Any = CachingFileManager(open, str(path.absolute()), mode="rb")
        self.lock = SerializableLock()
        with self.manager.acquire_context() as file:
            self.header = read_header(file)

    def get_variables(self) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(e.dims, indexing.LazilyIndexedArray(_Array(self, e)), e.attrs)
            for name, e in self.header.variables.items()
        }

    def get_attrs(self) -> dict[str, Any]:
        return self.header.attrs

    def get_encoding(self) -> dict[str, Any]:
        return {"unlimited_dims": {dim for dim, length in self.header.dims.items() if not length}}

    def close(self) -> None:
        self.manager.close()

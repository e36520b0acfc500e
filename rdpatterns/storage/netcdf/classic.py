"""NetCDF files that grow frame by frame, and are whole at every moment.

HDF5, under NetCDF-4, can be left unreadable by a process that dies. The classic format (CDF-2) is a
header, the fixed arrays, and then one record per frame. A frame is appended and flushed, and only
then counted in the header. The attributes that change stand first, padded to a set length within
the file's first page, so that updating them is one write that cannot be torn.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error
from ..paths import not_resumable, replacing, size_text
from ..record import CHANGING, Record, Variable, storable
from .header import MAGIC, TYPES, attribute, integers, padded, read_header, text

_PAGE = 4096
_SPARE = 512  # bytes behind the run file, for a resumed run to change its end or its stop
_MAX_VARIABLE = 2**32 - 4
_MAX_FRAME = 2**31 - 1  # SciPy, and so plain xarray, cannot read a larger record
_TAIL = b"rdpatterns checkpoint"


def _bytes(array: np.ndarray) -> bytes:
    return padded(np.asarray(array, array.dtype.newbyteorder(">")).tobytes())


def _as_characters(name: str, variable: Variable) -> Variable:
    """The format has no strings. Each becomes a row of bytes, which xarray joins again."""
    dims, data, attrs = variable
    if data.dtype.kind != "U":
        return variable
    rows = np.char.encode(data)[..., None].view("S1")
    return Variable((*dims, f"{name}_characters"), rows, {**attrs, "_Encoding": "utf-8"})


def is_own_file(path: Path) -> bool:
    """Whether a file has the first page that a run gives it, and no other tool's history."""
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            return False
        header = read_header(file)
    return (
        tuple(header.attrs)[: len(CHANGING)] == CHANGING
        and header.attr_ends[CHANGING[-1]] == _PAGE
        and "history" not in header.attrs
    )


class ClassicStore:
    """A run's file. `template` is its record with no frames; variables along time are records."""

    def __init__(self, path: Path, template: Record) -> None:
        variables = {name: _as_characters(name, v) for name, v in template.variables.items()}
        self.path, self.template = path, (template := Record(template.attrs, variables))
        self.dims = {"time": 0}
        self.streamed = [name for name, v in template.variables.items() if v.streamed]
        sizes = {}
        for name, (dims, data, _) in template.variables.items():
            self.dims |= zip(dims, data.shape, strict=True)
            size = data.itemsize * math.prod(data.shape[name in self.streamed :])
            sizes[name] = size + -size % 4
        self._sizes, self.record_size = sizes, sum(sizes[name] for name in self.streamed)
        if self.record_size > _MAX_FRAME:
            raise Error(
                f"One frame takes {size_text(self.record_size)}, and in a NetCDF file it must be "
                "below 2 GiB to be read back. Write to a .zarr instead."
            )
        if sizes[largest := max(sizes, key=sizes.__getitem__)] > _MAX_VARIABLE:
            raise Error(f"{largest} is above NetCDF's limit of 4 GiB. Write to a .zarr instead.")

    def _front(self, count: int, changing: Mapping[str, Any], others: int) -> bytes:
        """The first page: the frame count, the dimensions, and the attributes that change."""
        head = MAGIC + integers(count, 10, len(self.dims))
        head += b"".join(text(name) + integers(size) for name, size in self.dims.items())
        head += integers(12, len(CHANGING) + others)
        for name in CHANGING[:-1]:
            value = changing[name]
            head += attribute(name, value[:600] if isinstance(value, str) else value)
        room = _PAGE - len(head) - len(attribute(CHANGING[-1], ""))
        # Readers drop the NULs at the end of a text.
        notes = changing[CHANGING[-1]].encode()[:room].decode(errors="ignore").encode()
        return head + attribute(CHANGING[-1], notes.ljust(room, b"\0"))

    def _entry(self, name: str, offset: int) -> bytes:
        dims, data, attrs = self.template.variables[name]
        return b"".join(
            [
                text(name),
                integers(len(dims), *map(list(self.dims).index, dims)),
                integers(12 * bool(attrs), len(attrs)),
                *(attribute(key, storable(value)) for key, value in attrs.items()),
                integers(TYPES[data.dtype.name], self._sizes[name]),
                offset.to_bytes(8),
            ]
        )

    def create(self) -> None:
        attrs = self.template.stored_attrs()
        attrs["run_file"] += "\0" * _SPARE
        order = sorted(self.template.variables, key=self.streamed.__contains__)
        head = self._front(0, attrs, len(attrs) - len(CHANGING))
        head += b"".join(attribute(k, v) for k, v in attrs.items() if k not in CHANGING)
        head += integers(11, len(order))
        offset = len(head) + sum(len(self._entry(name, 0)) for name in order)
        offsets = {}
        for name in order:
            offsets[name], offset = offset, offset + self._sizes[name]
        # In the record's order: ParaView shows the first field that it finds, and its like.
        head += b"".join(self._entry(name, offsets[name]) for name in self.template.variables)
        with replacing(self.path) as temporary, temporary.open("wb") as file:
            file.write(head)
            for name in order[: -len(self.streamed)]:
                file.write(_bytes(self.template.variables[name].data))
            file.flush()
            os.fsync(file.fileno())

    def open(self) -> int:
        """Open it for more frames, and return how many it has."""
        with self.path.open("rb") as file:
            header = read_header(file)
        streamed = {name: entry for name, entry in header.variables.items() if entry.streamed}
        found = [(name, entry.dims, entry.dtype.name) for name, entry in streamed.items()]
        own = self.template.variables
        wanted = [(name, own[name].dims, own[name].data.dtype.name) for name in self.streamed]
        if found != wanted or list(header.dims.items()) != list(self.dims.items()):
            raise not_resumable(self.path)
        self._file = self.path.open("r+b", buffering=0)
        self.count, self._others = header.records, len(header.attrs) - len(CHANGING)
        self._start = min(entry.offset for entry in streamed.values())
        return self.count

    def frame(self, index: int) -> Iterator[np.ndarray]:
        """The stored values of the streamed variables, flat."""
        self._file.seek(self._start + index * self.record_size)
        for name in self.streamed:
            dtype = self.template.variables[name].data.dtype
            values = np.fromfile(
                self._file, dtype.newbyteorder(">"), self._sizes[name] // dtype.itemsize
            )
            yield values.astype(dtype)

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]

    def append(self, frame: Sequence[np.ndarray]) -> None:
        """Add the values of the streamed variables. They count once `commit` returns."""
        offset = self._start + self.count * self.record_size
        for name, values in zip(self.streamed, frame, strict=True):
            self._write(offset, _bytes(values))
            offset += self._sizes[name]
        self.count += 1

    def commit(self, changing: Mapping[str, Any], durable: bool) -> None:
        """Count the frames so far. If `durable`, they reach the disk before the count does."""
        if durable:
            os.fsync(self._file.fileno())
        self._write(0, self._front(self.count, changing, self._others))

    def revise(self, name: str, new: str) -> None:
        """Change a text attribute in place."""
        self._file.seek(_PAGE)
        key = text(name) + integers(2)
        self._file.seek(_PAGE + self._file.read(2**24).index(key) + len(key))
        room = int.from_bytes(self._file.read(4))
        if len(data := new.encode()) > room:
            raise Error(f"{self.path} has no room for the changed {name}. Use a shorter title.")
        self._write(self._file.tell(), data.ljust(room, b"\0"))

    def read_tail(self) -> bytes | None:
        """The checkpoint behind the last frame of a finished run.

        Other readers never look there.
        """
        self._file.seek(self._start + self.count * self.record_size)
        return self._file.readall() if self._file.read(len(_TAIL)) == _TAIL else None

    def write_tail(self, checkpoint: bytes | None) -> bool:
        end = self._start + self.count * self.record_size
        self._file.truncate(end)
        if checkpoint:
            self._write(end, _TAIL + checkpoint)
            os.fsync(self._file.fileno())
        return True

    def close(self) -> None:
        self._file.close()

"""NetCDF files that grow frame by frame, and are whole at every moment.

HDF5, under NetCDF-4, can be left unreadable by a process that dies. The classic format (CDF-2) is a
header, the fixed arrays, and then one record per frame. A frame is appended and flushed, and only
then counted in the header. The attributes that change stand first, padded to a set length within
the file's first page, so that updating them is one write that cannot be torn.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Error
from .paths import replacing
from .record import CHANGING, Record, storable

_TYPES = {"int8": 1, "int32": 4, "float32": 5, "float64": 6}
_PAGE = 4096
_MAX_VARIABLE = 2**32 - 4
_TAIL = b"rdpatterns checkpoint"


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _text(data: bytes) -> bytes:
    return _integers(len(data)) + _padded(data)


def _attribute(name: str, value: Any) -> bytes:
    if isinstance(value, int) and abs(value) >= 2**31:
        value = str(value)
    if isinstance(value, str | bytes):
        return (
            _text(name.encode())
            + _integers(2)
            + _text(value.encode() if isinstance(value, str) else value)
        )
    number = np.array(value, ">i4" if isinstance(value, int) else ">f8")
    return _text(name.encode()) + _integers(_TYPES[number.dtype.name], 1) + number.tobytes()


def _bytes(array: np.ndarray) -> bytes:
    return _padded(np.asarray(array, array.dtype.newbyteorder(">")).tobytes())


class ClassicStore:
    """A run's file. `template` is its record with no frames; variables along time are records."""

    def __init__(self, path: Path, template: Record) -> None:
        self.path, self.template = path, template
        self.dims = {"time": 0} | {
            d: n
            for dims, data, _ in template.variables.values()
            for d, n in zip(dims, data.shape, strict=True)
        }
        self.streamed = [name for name, v in template.variables.items() if v.dims[0] == "time"]
        sizes = {
            name: -(-v.data.itemsize * int(np.prod(v.data.shape[name in self.streamed :])) // 4) * 4
            for name, v in template.variables.items()
        }
        if max(sizes.values()) > _MAX_VARIABLE:
            raise Error(
                "One frame of a species is above NetCDF's limit of 4 GB. Write to a .zarr instead."
            )
        self._sizes, self.record_size = sizes, sum(sizes[name] for name in self.streamed)

    def _front(self, count: int, changing: Mapping[str, Any], others: int) -> bytes:
        """The first page: the frame count, the dimensions, and the attributes that change."""
        dims = b"".join(_text(name.encode()) + _integers(size) for name, size in self.dims.items())
        head = (
            b"CDF\x02"
            + _integers(count, 10, len(self.dims))
            + dims
            + _integers(12, len(CHANGING) + others)
        )
        for name in CHANGING[:-1]:
            head += _attribute(
                name, changing[name][:600] if isinstance(changing[name], str) else changing[name]
            )
        room = _PAGE - len(head) - len(_attribute(CHANGING[-1], ""))
        # Readers drop the NULs at the end of a text.
        notes = changing[CHANGING[-1]].encode()[:room].decode(errors="ignore").encode()
        return head + _attribute(CHANGING[-1], notes.ljust(room, b"\0"))

    def create(self) -> None:
        attrs = self.template.stored_attrs()
        steady = b"".join(_attribute(k, v) for k, v in attrs.items() if k not in CHANGING)
        order = sorted(self.template.variables, key=self.streamed.__contains__)

        def header(offset: int) -> bytes:
            text = (
                self._front(0, attrs, len(attrs) - len(CHANGING))
                + steady
                + _integers(11, len(order))
            )
            for name in order:
                dims, data, own = self.template.variables[name]
                text += _text(name.encode()) + _integers(
                    len(dims), *map(list(self.dims).index, dims)
                )
                text += _integers(12 * bool(own), len(own)) + b"".join(
                    _attribute(k, storable(v)) for k, v in own.items()
                )
                text += _integers(_TYPES[data.dtype.name], self._sizes[name]) + struct.pack(
                    ">Q", offset
                )
                offset += self._sizes[name]
            return text

        with replacing(self.path) as temporary, temporary.open("wb") as file:
            file.write(header(len(header(0))))
            for name in order[: -len(self.streamed)]:
                file.write(_bytes(self.template.variables[name].data))
            file.flush()
            os.fsync(file.fileno())

    def open(self) -> int:
        """Open it for more frames, and return how many it has."""
        self._file = self.path.open("r+b", buffering=0)
        page = self._file.read(_PAGE)
        (self.count,) = struct.unpack(">I", page[4:8])
        before = 16 + sum(len(_text(name.encode())) + 4 for name in self.dims)
        self._others = struct.unpack(">I", page[before + 4 : before + 8])[0] - len(CHANGING)
        self._start = self._first_record()
        return self.count

    def _first_record(self) -> int:
        """Walk the header to the offset of the first variable along time."""
        file = self._file
        file.seek(_PAGE)

        def number() -> int:
            return int.from_bytes(file.read(4))

        def skip(count: int) -> None:
            file.seek(count + -count % 4, os.SEEK_CUR)

        def attributes(count: int) -> None:
            for _ in range(count):
                skip(number())
                skip({1: 1, 2: 1, 4: 4, 5: 4, 6: 8}[number()] * number())

        attributes(self._others)
        for _ in range((number(), number())[1]):
            skip(number())
            dims = [number() for _ in range(number())]
            attributes((number(), number())[1])
            offset = int.from_bytes(file.read(16)[8:])
            if dims[0] == 0:
                return offset
        raise Error(f"{self.path} has no frames to add to.")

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

    def revise(self, name: str, old: str, new: str) -> None:
        """Change a text attribute in place. It must keep its length."""
        self._file.seek(0)
        place = self._file.read(_PAGE + 2**24).find(_attribute(name, old))
        if place >= 0 and len(new.encode()) == len(old.encode()):
            self._write(place, _attribute(name, new))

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

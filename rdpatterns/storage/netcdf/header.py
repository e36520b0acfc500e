"""The header of a classic NetCDF file. It is written as CDF-2, and read as CDF-1, 2 or 5."""

from __future__ import annotations

import math
import os
import struct
from typing import IO, Any, NamedTuple

import numpy as np

MAGIC = b"CDF\x02"
TYPES = {"int8": 1, "bytes8": 2, "int32": 4, "float32": 5, "float64": 6}
_CODES = ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")
_DTYPES = {number: np.dtype(f">{code}") for number, code in enumerate(_CODES, 1)}


def integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def text(data: str | bytes) -> bytes:
    data = data.encode() if isinstance(data, str) else data
    return integers(len(data)) + padded(data)


def attribute(name: str, value: Any) -> bytes:
    if isinstance(value, int) and abs(value) >= 2**31:
        value = str(value)
    if isinstance(value, str | bytes):
        return text(name) + integers(2) + text(value)
    number = np.array(value, ">i4" if isinstance(value, int) else ">f8")
    return text(name) + integers(TYPES[number.dtype.name], 1) + number.tobytes()


class Entry(NamedTuple):
    """A variable. One that is `streamed` has a part of `size` bytes in each record."""

    dims: tuple[str, ...]
    attrs: dict[str, Any]
    dtype: np.dtype
    offset: int
    size: int
    streamed: bool


class Header(NamedTuple):
    magic: bytes
    records: int
    record_size: int
    dims: dict[str, int]  # the one that counts the records has length 0
    attrs: dict[str, Any]
    attr_ends: dict[str, int]  # where each attribute ends in the file
    variables: dict[str, Entry]

    def shape(self, entry: Entry) -> tuple[int, ...]:
        return tuple(self.dims[dim] or self.records for dim in entry.dims)


def _decoded(data: bytes) -> str:
    """The format asks for UTF-8, and SciPy writes names in Latin-1."""
    try:
        return data.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return data.rstrip(b"\0").decode("latin-1")


def read_header(file: IO[bytes]) -> Header:
    """Raises ValueError or LookupError if the file is not whole."""
    file.seek(0)
    if (magic := file.read(4)) not in (b"CDF\x01", MAGIC, b"CDF\x05"):
        raise ValueError("not classic NetCDF")
    wide = 8 if magic[3] == 5 else 4
    records = int.from_bytes(file.read(wide), signed=True)
    length = os.fstat(file.fileno()).st_size  # after the count, since a run may be adding frames

    def take(count: int) -> bytes:
        if file.tell() + count > length:
            raise ValueError("the header is cut short")
        return file.read(count + -count % 4)[:count]

    def number(width: int = wide) -> int:
        return int.from_bytes(take(width))

    def name() -> str:
        return _decoded(take(number()))

    def items() -> range:
        _tag, count = number(4), number()
        return range(count)

    def attributes() -> tuple[dict[str, Any], dict[str, int]]:
        found: dict[str, Any] = {}
        ends = {}
        for _ in items():
            key, dtype = name(), _DTYPES[number(4)]
            data, ends[key] = take(dtype.itemsize * number()), file.tell()
            if dtype.kind == "S":
                found[key] = data if key == "_FillValue" else _decoded(data)
            else:
                values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))
                found[key] = values[0] if len(values) == 1 else values
        return found, ends

    dims = {name(): number() for _ in items()}
    (attrs, ends), variables = attributes(), {}
    for _ in items():
        key, own = name(), tuple(list(dims)[number()] for _ in range(number()))
        described, dtype, _size = attributes()[0], _DTYPES[number(4)], number()
        size = dtype.itemsize * math.prod(dims[dim] or 1 for dim in own)
        offset, streamed = number(4 if magic[3] == 1 else 8), bool(own) and not dims[own[0]]
        variables[key] = Entry(own, described, dtype, offset, size, streamed)
    parts = [entry for entry in variables.values() if entry.streamed]
    stride = sum(entry.size + -entry.size % 4 * (len(parts) > 1) for entry in parts)
    if records < 0:  # the writer left them uncounted
        records = (length - parts[0].offset) // stride if parts else 0
    for entry in variables.values():
        last = entry.offset + entry.streamed * (records - 1) * stride
        if last + entry.size > length and (records or not entry.streamed):
            raise ValueError("the data are cut short")
    return Header(magic, records, stride, dims, attrs, ends, variables)

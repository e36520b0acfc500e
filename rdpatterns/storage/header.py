"""The header of a classic NetCDF file (CDF-2): its encoding, and where it puts the frames."""

from __future__ import annotations

import os
import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

MAGIC = b"CDF\x02"
TYPES = {"int8": 1, "int32": 4, "float32": 5, "float64": 6}
_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8}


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


class Streamed(NamedTuple):
    """A variable with a part in each record."""

    attributes: int
    type: int
    size: int
    offset: int


class Header(NamedTuple):
    records: int
    attributes: int
    streamed: dict[bytes, Streamed]


def read_header(file: IO[bytes]) -> Header:
    def number(width: int = 4) -> int:
        if len(data := file.read(width)) < width:
            raise ValueError("the header is cut short")
        return int.from_bytes(data)

    def name() -> bytes:
        length = number()
        return file.read(length + -length % 4)[:length]

    def items() -> range:
        _tag, count = number(), number()
        return range(count)

    def skip_attributes() -> int:
        for _ in (found := items()):
            name()
            length = _WIDTHS[number()] * number()
            file.seek(length + -length % 4, os.SEEK_CUR)
        return len(found)

    file.seek(len(MAGIC))
    records, lengths = number(), [(name(), number())[1] for _ in items()]
    header = Header(records, skip_attributes(), {})
    for _ in items():
        key, dims = name(), [number() for _ in range(number())]
        variable = Streamed(skip_attributes(), number(), number(), number(8))
        if dims and lengths[dims[0]] == 0:
            header.streamed[key] = variable
    return header


def run_header(path: Path) -> Header | None:
    """The header of a file that holds its times as a run writes them, or else None."""
    with path.open("rb") as file:
        header = read_header(file) if file.read(len(MAGIC)) == MAGIC else None
    time = header.streamed.get(b"time") if header else None
    return header if time and time[:3] == (0, TYPES["float64"], 8) else None


def read_times(path: Path, header: Header) -> np.ndarray:
    """The times of a run's frames. A memory map would bring in 64 kB or more of every frame."""
    stride = sum(variable.size for variable in header.streamed.values())
    first, times = header.streamed[b"time"].offset, np.empty(header.records)
    with path.open("rb", buffering=0) as file:
        for index in range(header.records):
            file.seek(first + index * stride)
            (times[index],) = np.frombuffer(file.read(8), ">f8")
    return times

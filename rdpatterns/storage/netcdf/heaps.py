"""A check on NetCDF-4 files, without which a damaged one can hang the process.

HDF5's global heaps have no checksum, and its reader never ends if an entry in one has length zero.
"""

from __future__ import annotations

import re
import struct
from typing import IO

_HEAP = re.compile(rb"GCOL\x01\0\0\0(.{8})", re.DOTALL)
_ENTRY = struct.Struct("<H6xQ")
_SEARCHED = 2**24  # bytes; writers put the heaps of names and attributes near the front


def check_heaps(file: IO[bytes]) -> None:
    """Raises ValueError if a heap cannot be walked to its end."""
    file.seek(0)
    data, end = file.read(_SEARCHED), 0
    while heap := _HEAP.search(data, end):
        at = heap.end()
        end = max(at, min(heap.start() + int.from_bytes(heap[1], "little"), len(data)))
        while at + _ENTRY.size <= end:
            index, size = _ENTRY.unpack_from(data, at)
            if not 0 < (step := _ENTRY.size + size + -size % 8 if index else size) < 2**63:
                raise ValueError("a global heap is damaged")
            at += step

"""The mesh formats that meshio lacks or reads only in part: OBJ, PLY and VTK's POLYDATA.

Each reader gives the points (n, 2 or 3), and the faces as arrays (m, k) of indices into them.
"""

from __future__ import annotations

import codecs
import re
from pathlib import Path

import numpy as np

from ....errors import Error, located
from ....tomlfile import read_text
from .faces import by_size
from .files import MAX_TEXT_BYTES

Surface = tuple[np.ndarray, list[np.ndarray]]

_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8", "vtktypeint32": "i4", "vtktypeint64": "i8", "long": "i8"},
}


def read_obj(path: Path) -> Surface:
    """Wavefront OBJ. Only the statements v and f count."""
    points: list[list[float]] = []
    faces, lines, carried = [], [], ""
    text = read_text(path, MAX_TEXT_BYTES)
    with located(str(path)):
        for number, line in enumerate(text.split("\n"), 1):
            line, carried = carried + line.partition("#")[0].rstrip(), ""
            if line.endswith("\\") and line.lower().split()[0] in ("v", "f"):
                carried = line[:-1] + " "
                continue
            key, *words = line.lower().replace("−", "-").split() or [""]
            try:
                if key == "v":
                    x, y, *rest = (float(word.replace(",", ".")) for word in words[:3])
                    points.append([x, y, *rest])
                    if len(points[-1]) != len(points[0]):
                        raise ValueError
                elif key == "f":
                    face = [int(word.partition("/")[0]) for word in words]
                    if len(face) < 3 or 0 in face or min(face) < -len(points):
                        raise ValueError
                    faces.append([i - 1 if i > 0 else i + len(points) for i in face])
                    lines.append(number)
            except ValueError:
                form = {
                    "v": "a vertex. Write three numbers, as in 'v 0 1.5 2'",
                    "f": "a face. Write three or more vertices, counted from 1, as in 'f 1 2 3'",
                }
                raise Error(f"Line {number}: '{line[:60]}' is not {form[key]}.") from None
        for number, face in zip(lines, faces, strict=True):
            if max(face) >= len(points):
                raise Error(
                    f"Line {number} uses vertex {max(face) + 1}, but there are only "
                    f"{len(points)}. Export the mesh again."
                )
    return np.array(points), by_size(faces)


class _Numbers:
    """The numbers of a file's body, in order. `order` is "<" or ">" if binary, and "" if text."""

    def __init__(self, body: bytes, order: str) -> None:
        self.order, self.at = order, 0
        self.data = np.frombuffer(body, np.uint8) if order else np.array(body.split(), float)

    def width(self, kind: str) -> int:
        return np.dtype(_TYPES.get(kind, kind)).itemsize if self.order else 1

    def decode(self, raw: np.ndarray, kind: str) -> np.ndarray:
        dtype = np.dtype(_TYPES.get(kind, kind)).newbyteorder(">" if self.order == ">" else "<")
        return np.ascontiguousarray(raw).view(dtype) if self.order else raw

    def take(self, kind: str, count: int) -> np.ndarray:
        start, self.at = self.at, self.at + count * self.width(kind)
        if not start <= self.at <= len(self.data):
            raise EOFError
        return self.decode(self.data[start : self.at], kind)


def _ply_row(numbers: _Numbers, properties: list[list[str]]) -> list[np.ndarray]:
    return [
        numbers.take(words[-2], int(numbers.take(words[1], 1)[0]) if words[0] == "list" else 1)
        for words in properties
    ]


def _ply_element(
    numbers: _Numbers, count: int, properties: list[list[str]]
) -> dict[str, np.ndarray | list[np.ndarray]]:
    """The rows of each property. They are read at once if all are as long as the first."""
    start, names = numbers.at, [words[-1] for words in properties]
    first = _ply_row(numbers, properties)
    end = start + count * (numbers.at - start)
    if end <= len(numbers.data):
        table, alike = numbers.data[start:end].reshape(count, -1), True
        columns: list[np.ndarray] = []
        for words, values in zip(properties, first, strict=True):
            if words[0] == "list":
                sizes, table = np.hsplit(table, [numbers.width(words[1])])
                alike &= bool((sizes == sizes[0]).all())
            raw, table = np.hsplit(table, [len(values) * numbers.width(words[-2])])
            columns.append(numbers.decode(raw, words[-2]))
        if alike:
            numbers.at = end
            return dict(zip(names, columns, strict=True))
    rows = [first, *(_ply_row(numbers, properties) for _ in range(count - 1))]
    return {name: [row[i] for row in rows] for i, name in enumerate(names)}


def read_ply(path: Path) -> Surface:
    """Stanford PLY, text or binary, with any further elements and properties."""
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    head, body = re.split(rb"(?m)^end_header[ \r]*\n", data, maxsplit=1)
    order, elements = "", list[tuple[str, int, list[list[str]]]]()
    for key, *words in filter(None, map(str.split, head.decode("latin-1").lower().split("\n"))):
        if key == "format":
            order = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}[words[0]]
        elif key == "element":
            elements.append((words[0], int(words[1]), []))
        elif key == "property":
            elements[-1][2].append(words)
    numbers = _Numbers(body, order)
    found = {name: _ply_element(numbers, n, kinds) for name, n, kinds in elements if n and kinds}
    points = np.hstack([found["vertex"][axis] for axis in "xyz" if axis in found["vertex"]])
    if "face" not in found:
        return points, []
    faces = found["face"]["vertex_index" if "vertex_index" in found["face"] else "vertex_indices"]
    return points, [faces] if isinstance(faces, np.ndarray) else by_size(f.tolist() for f in faces)


def read_polydata(path: Path) -> Surface:
    """Legacy VTK with DATASET POLYDATA, text or binary: its polygons and triangle strips."""
    _, _, encoding, data = path.read_bytes().split(b"\n", 3)
    binary = encoding.strip().upper() == b"BINARY"

    def section(name: bytes, start: int = 0) -> re.Match[bytes] | None:
        return re.compile(rb"(?i)\b" + name + rb" +(\w+) *(\w*)[ \r]*\n").search(data, start)

    def numbers(heading: re.Match[bytes] | None, count: int, kind: bytes) -> np.ndarray:
        if heading is None:
            raise EOFError
        body = data[heading.end() :]
        body = body if binary else b" ".join(body.split(None, count)[:count])
        return _Numbers(body, ">" if binary else "").take(kind.decode().lower(), count)

    def cells(name: bytes) -> list[list[int]]:
        if not (heading := section(name)):
            return []
        count, size = int(heading[1]), int(heading[2])
        if (offsets := section(b"OFFSETS", heading.end())) is not None:  # since version 5.1
            ends = numbers(offsets, count, offsets[1]).astype(int)
            listed = section(b"CONNECTIVITY", offsets.end())
            corners = numbers(listed, size, listed[1] if listed else b"").astype(int)
            return [cell.tolist() for cell in np.split(corners, ends[1:-1])]
        flat, at, found = numbers(heading, size, b"int").astype(int).tolist(), 0, []
        for _ in range(count):
            found.append(flat[at + 1 : at + 1 + flat[at]])
            at += 1 + max(flat[at], 0)
        return found

    if not (heading := section(b"POINTS")):
        raise EOFError
    points, faces = numbers(heading, 3 * int(heading[1]), heading[2]), cells(b"POLYGONS")
    for strip in cells(b"TRIANGLE_STRIPS"):
        turns = ([strip[i + i % 2], strip[i + 1 - i % 2], c] for i, c in enumerate(strip[2:]))
        faces += [face for face in turns if len(set(face)) == 3]
    return points.reshape(-1, 3), by_size(faces)

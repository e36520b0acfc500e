"""A network from a CSV file: a list of its links, or its matrix."""

from __future__ import annotations

import math
import os
import re

import numpy as np

from ....csvfile import cell_number, csv_rows
from ....errors import Error
from ....notes import Note, tell
from .files import existing_file, naming

Name = str | int
Links = list[tuple[Name, Name, float]]
Matrix = tuple[np.ndarray, list[Name] | None]
_Rows = list[tuple[int, list[str]]]

_ENDS = [("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("von", "nach")]
_ENDS += [("source", "destination"), ("origin", "destination"), ("start", "end")]
#: These head the columns only if no link uses them as names.
_SHORT_ENDS = [("node1", "node2"), ("nodea", "nodeb"), ("u", "v"), ("i", "j"), ("v1", "v2")]
_WEIGHTS = ("weight", "weights", "w", "strength", "coupling", "rate", "value", "gewicht")
_LABELS = ("", "id", "index", "label", "name", "type", "key")
_HEADER = "Put the header source,target,weight above a list of links."


def read_links(path: str | os.PathLike[str]) -> Links | Matrix:
    """The links (from, to, weight) in a CSV file, or its square matrix and that one's names.

    A weight is 1 unless it is given. The names are ints if all are whole numbers, and else text.
    """
    file = existing_file(path)
    with naming(file):
        rows, comma = csv_rows(file, wide=True)
        rows = _table(rows)
        if columns := _columns(rows):
            return _links(rows[1:], columns, comma)
        if (matrix := _matrix(rows, comma)) is not None:
            return matrix
        if _has_header(rows, comma):
            rows = rows[1:]
        for line, row in rows:
            if any(row[3:]):
                raise Error(
                    f"Line {line} has {len(row)} values, too many for a link (from, to, weight), "
                    f"and the {len(rows)} rows do not make a square matrix. {_HEADER}"
                )
        weighted = any(any(row[2:]) for _, row in rows)
        first, later = rows[0][1][:2], {cell for _, row in rows[1:] for cell in row}
        if not weighted and later and not later & {*first} and _whole(first[0]) is None:
            wording = (
                "The first row, {names}, is taken as a link. If it is a header, write from,to."
            )
            tell(Note(wording, {"names": ",".join(first)}))
        return _links(rows, [0, 1, 2][: 2 + weighted], comma)


def _key(cell: str) -> str:
    """A heading without its case, its punctuation, its unit, or an ending as in from_id."""
    return re.sub(r"(?<=.)(node|id)+$", "", re.sub(r"[(\[].*|[\W_]", "", cell.casefold()))


def _table(rows: _Rows) -> _Rows:
    """The rows without titles, a row of units, or empty columns at the sides, all of one width."""
    headers = (i for i, (_, row) in enumerate(rows[:10]) if _ends(row, _ENDS))
    filled = (i for i, (_, row) in enumerate(rows) if sum(map(bool, row)) > 1)
    start = next(headers, next(filled, None))
    if start is None:
        where = f"Line {rows[0][0]} has only one value" if rows else "It holds no links"
        raise Error(f"{where}. Write one link on each line, as in a,b,1.5.")
    rows = [(line, row) for line, row in rows[start:] if row != ["```"]]  # pasted from Markdown
    if rows[1:] and all(re.fullmatch(r"-*|[\[(].*[\])]", cell) for cell in rows[1][1]):
        del rows[1]
    used = {i for _, row in rows for i, cell in enumerate(row) if cell}
    first, end = min(used), max(used) + 1
    return [(line, (row + [""] * (end - len(row)))[first:end]) for line, row in rows]


def _ends(row: list[str], pairs: list[tuple[str, str]]) -> list[int] | None:
    keys = [_key(cell) for cell in row]
    return next(([keys.index(a), keys.index(b)] for a, b in pairs if {a, b} <= {*keys}), None)


def _columns(rows: _Rows) -> list[int] | None:
    """The columns of from, to and any weight, if the first row names them."""
    line, header = rows[0]
    ends = _ends(header, _ENDS + _SHORT_ENDS)
    if not ends:
        return None
    below = {row[i] for _, row in rows[1:] for i in {0, *ends} if row != header}
    if below & {header[i] for i in ends}:
        return None
    others = {i: _key(cell) for i, cell in enumerate(header) if i not in ends}
    if any(cell_number(header[i], True) is not None for i, key in others.items() if key):
        return None  # a link with its weight
    weights = [i for name in _WEIGHTS for i, key in others.items() if key == name]
    if not weights:
        weights = [
            i
            for i, key in others.items()
            if (key not in _LABELS or (not key and i > max(ends)))
            and any(row[i] and cell_number(row[i], True) is not None for _, row in rows[1:])
        ]
        if len(weights) > 1:
            names = " and ".join(f"'{header[i]}'" for i in weights)
            raise Error(f"Line {line}: {names} may each be the weight. Call one of them weight.")
        if weights and header[weights[0]]:
            wording = "The column '{name}' is taken as the weight: a larger one couples more."
            tell(Note(wording, {"name": header[weights[0]]}))
    return ends + weights[:1]


def _has_header(rows: _Rows, comma: bool) -> bool:
    """Whether the first row is all text, and stands above a column of numbers."""
    header, body = rows[0][1], [row for _, row in rows[1:]]
    if not body or any(cell and cell_number(cell, comma) is not None for cell in header):
        return False
    if {*header[:2]} & {cell for row in body for cell in row[:2]}:
        return False
    return any(
        name and all(row[i] and cell_number(row[i], comma) is not None for row in body)
        for i, name in enumerate(header[:3])
    )


def _weight(cell: str, line: int, comma: bool) -> float:
    value = cell_number(cell, comma)
    if value is None or not math.isfinite(value):
        fault = f"'{cell[:40]}' is not a finite number" if cell else "a weight is missing"
        raise Error(f"Line {line}: {fault}. Give every weight as a number, with 0 for no link.")
    return value


def _whole(cell: str) -> int | None:
    """The whole number that a name spells. One with leading zeros, such as a postcode, is text."""
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,30})([.,]0*)?", cell):
        return int(re.split("[.,]", cell)[0])
    if re.fullmatch(r"\d\.\d+[eE]\+\d\d", cell) and float(cell).is_integer():  # numpy.savetxt
        return int(float(cell))
    return None


def _names(cells: list[str]) -> list[Name]:
    numbers = {cell: number for cell in set(cells) if (number := _whole(cell)) is not None}
    return [numbers[cell] for cell in cells] if len(numbers) == len(set(cells)) else [*cells]


def _links(rows: _Rows, columns: list[int], comma: bool) -> Links:
    if not rows:
        raise Error("It has a header but no links. Write one on each line, as in a,b,1.5.")
    ends, weights = [], []
    for line, row in rows:
        for cell in (row[i] for i in columns[:2]):
            if not cell:
                raise Error(f"Line {line} names fewer than two nodes. Give both ends of the link.")
            if re.fullmatch(r"[-+]?\d*[.,]\d+(e.\d+)?", cell) and _whole(cell) is None:
                raise Error(
                    f"Line {line}: '{cell}' cannot name a node. Use text or whole numbers, and "
                    "name the columns source, target and weight if they are in another order."
                )
            ends.append(cell)
        weights.append(_weight(row[columns[2]], line, comma) if columns[2:] else 1.0)
    names = _names(ends)
    return list(zip(names[::2], names[1::2], weights, strict=True))


def _matrix(rows: _Rows, comma: bool) -> Matrix | None:
    """The matrix and its names, or None if the rows are not laid out as one."""
    top, side = rows[0][1], [row[0] for _, row in rows]

    def is_text(cell: str) -> bool:
        return cell_number(cell, comma) is None

    def values(body: _Rows, start: int) -> np.ndarray:
        return np.array(
            [[_weight(cell, line, comma) for cell in row[start:]] for line, row in body]
        )

    def named(cells: list[str]) -> list[Name]:
        if len(set(cells) - {""}) < len(cells):
            raise Error(
                f"Line {rows[0][0]}: a name is missing or repeated. Give each node its own."
            )
        return _names(cells)

    height, width = len(rows), len(top)
    if height == width > 2:
        heads = top[1:] if top[-1] else top[:-1]  # R leaves out the corner
        if {*heads} != {*side[1:]}:
            spelling = {name.casefold(): name for name in side[1:]}
            heads = [spelling.get(name.casefold(), name) for name in heads]
        alike = sorted(heads) == sorted(side[1:])
        cornered = not top[0] or is_text(top[0])
        # Three rows of three may be links, whose second column holds names too.
        if alike and cornered and (width > 3 or not top[0] or not is_text(rows[1][1][1])):
            return values(rows[1:], 1)[:, [heads.index(n) for n in side[1:]]], named(side[1:])
        if alike and width > 3 and len(set(heads)) == len(heads) and _counts_up(heads):
            raise Error(
                f"Line {rows[0][0]} may hold the nodes' numbers or weights. Empty its first cell "
                "if it holds numbers, or else put names above the columns."
            )
        if cornered and (width > 3 or not top[0]) and all(map(is_text, heads)):
            named(side[1:])
            line, name = next((n, row[0]) for n, row in rows[1:] if row[0] not in heads)
            raise Error(
                f"Line {line}: '{name}' is not among the names above the columns. "
                f"Use the same names along both sides of a matrix. {_HEADER}"
            )
    if height + 1 == width > 2 and all(map(is_text, side)) and not any(map(is_text, top[1:])):
        return values(rows, 1), named(side)
    headed = height == width + 1 and (all(map(is_text, top)) or (width > 3 and _counts_up(top)))
    body = rows[headed:]
    if len(body) != width or (width < 4 and not _small_matrix(body, comma)):
        return None
    return values(body, 0), named(top) if headed else None


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _small_matrix(rows: _Rows, comma: bool) -> bool:
    """Whether two rows of two cells, or three of three, are a matrix and not links."""
    table = np.array([[cell_number(cell, comma) for cell in row] for _, row in rows], float)
    if np.isnan(table).any():
        return False
    pairs = {frozenset(pair) for pair in table[:, :2].tolist() if pair[0] != pair[1]}
    if len(pairs) < len(table) or (table[:, :2] != table[:, :2].round()).any():
        return not table.diagonal().any() or bool((table == table.T).all())
    if table.diagonal().any():
        return False
    raise Error(
        f"Lines {rows[0][0]} to {rows[-1][0]} may be links or a matrix. {_HEADER} "
        "Put names along both sides of a matrix."
    )

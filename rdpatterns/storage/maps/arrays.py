"""Arrays from files: NetCDF, .npy, a CSV table, a GeoTIFF or a greyscale image.

An image or a CSV table is read as a map: its first row is the top, where y is largest. A .npy array
has the axes (z, y, x), each rising, as results have. NetCDF is placed by its coordinates.
"""

from __future__ import annotations

import os
import re
import struct
import tokenize
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...csvfile import cell_number, csv_rows
from ...errors import Error, located, suggest
from ...formulas.parser import constant
from ...model.parameters import file_table
from ..results import open_stored
from .rasters import read_picture, read_tiff

#: How the decoders fail on a damaged file.
_DAMAGE = (
    *(OSError, ValueError, TypeError, EOFError, LookupError, RuntimeError, ArithmeticError),
    *(SyntaxError, struct.error, tokenize.TokenError, zlib.error),
)


def _heading_rows(rows: list[list[str]], decimal_comma: bool) -> int:
    """How many rows stand above the numbers: a title, names, units."""
    count = 0
    for index, row in enumerate(rows):
        found = [cell_number(cell, decimal_comma) for cell in row if cell]
        if 2 * found.count(None) < len(found) or any(cell[:1] == "#" != cell for cell in row):
            break
        # With a number in it and as many cells as the data, it is a row of data with a mistake.
        if found.count(None) == len(found) or len(found) != sum(map(bool, rows[-1])):
            count = index + 1
    return count


def read_table(path: Path, named: bool = False) -> tuple[list[str], np.ndarray]:
    """The last line of text above a CSV file's numbers, and the numbers.

    An empty cell is NaN, unless the columns are `named` values, which must all be there.
    """
    with located(str(path)):
        rows, decimal_comma = csv_rows(path, named)
        count, header = _heading_rows([row for _, row in rows], decimal_comma), list[str]()
        for _, row in rows[:count]:
            units = all(re.fullmatch(r"-*|[\[(].*[\])]", cell) for cell in row)
            header = header if units else row
        rows = rows[count:]
        if not rows:
            raise Error("It holds no numbers.")
        # Spreadsheets pad with empty columns on either side.
        used = [i for _, row in rows for i, cell in enumerate(row) if cell]
        used += [i for i, name in enumerate(header) if name and named]
        first, last, values = min(used), max(used), []
        for line, row in rows:
            if len(row) <= last:
                raise Error(
                    f"Line {line} has {len(row)} values, and another has {last + 1}. Fill it up."
                )
            values.append([cell_number(cell, decimal_comma) for cell in row[first : last + 1]])
            if None in values[-1]:
                cell = row[first + values[-1].index(None)]
                raise Error(
                    f"Line {line}: '{cell[:40]}' is not a number. Keep only numbers below the "
                    "title."
                )
            if named and np.isnan(np.array(values[-1])).any():
                raise Error(f"Line {line} has an empty cell. Give every member all its values.")
    return header[first : last + 1], np.array(values, float)


def read_columns(path: Path) -> dict[str, np.ndarray]:
    """The columns of a CSV file, by the names above them."""
    header, rows = read_table(path, named=True)
    if len(set(header) - {""}) != rows.shape[1]:
        raise Error(f"{path} needs a row above its numbers with a different name for each column.")
    return dict(zip(header, rows.T, strict=True))


def _variable(path: Path, name: str | None, fallback: str | None) -> Any:
    with open_stored(path, dates=False) as dataset:
        # Neither a projection nor the bounds of a coordinate is a map.
        bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
        names = [str(k) for k, v in dataset.data_vars.items() if v.ndim and k not in bounds]
        name = name or (names[0] if len(names) == 1 else fallback)
        if name not in names:
            raise Error(
                f'Name one variable of {path}, as in {{file = "...", variable = "K"}}. '
                f"{suggest(name, names)}"
            )
        return dataset[name].load()


def read_array(source: Any, name: str | None = None) -> Any:
    """The array in a file: a path, or a table with file, and optionally variable and range.

    `range` gives the values that 0 and 1, or black and white, stand for.
    """
    options = file_table(source) if isinstance(source, Mapping) else {"file": source}
    # Unlike Path, os.path takes an unknown ~user and a name that is too long for no file.
    path = Path(os.path.expanduser(str(options.get("file", "")).strip()))
    if not (os.path.isfile(path) or (os.path.isdir(path) and path.suffix.lower() == ".zarr")):
        raise Error(f"There is no file '{path}'. Check the path.")
    suffix = path.suffix.lower()
    try:
        if suffix in (".nc", ".nc4", ".zarr"):
            values = _variable(path, options.get("variable"), name)
        elif suffix == ".npy":
            values = np.load(path, allow_pickle=False).astype(float, casting="same_kind")
        elif suffix in (".csv", ".tsv", ".txt"):
            values = np.flipud(read_table(path)[1])
        else:
            values = np.flipud((read_tiff if suffix in (".tif", ".tiff") else read_picture)(path))
    except MemoryError:
        raise Error(
            f"{path} is damaged, or too large for memory. Save it again, or smaller."
        ) from None
    except _DAMAGE:
        raise Error(
            f"{path} cannot be read as a {suffix} file of numbers. Save it again."
        ) from None
    ends = options.get("range", (0, 1))
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise Error("range needs two values: those of black and of white, as in [0.5, 2].")
    low, high = (constant(end, "range") for end in ends)
    return low + (high - low) * values

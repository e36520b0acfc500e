"""The cells of CSV files, as spreadsheets and people save them."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

from .errors import Error
from .tomlfile import read_text

MAX_CSV_BYTES = 500_000_000
_MISSING = ("", "na", "nan", "n/a", "#n/a", "null")
_SPACING = re.compile(r"(?<=\d)\s(?=\d{3}(?!\d))|(?<=[-+−])\s+")  # as in - 12 000
_COMMENT = re.compile(r"\s*(sep=|#(?!N/A|[^\s,;]+[!?]))")  # but not a spreadsheet's #DIV/0!


def cell_number(cell: str, decimal_comma: bool) -> float | None:
    """The number in a cell: NaN if it is marked as missing, and None if it is text."""
    text = _SPACING.sub("", cell.strip()).replace("−", "-")
    if text.lower() in _MISSING:
        return math.nan
    text = text.replace(",", ".") if decimal_comma else text
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else None


def _one_column(lines: list[str], named: bool) -> bool:
    """Whether lines such as 1,5 are single numbers, and not pairs of whole ones."""
    body = [line.strip() for line in lines if line.strip()]
    numeric = [bool(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line)) for line in body]
    if True not in numeric or not all(numeric[(first := numeric.index(True)) :]):
        return False
    one_name = named and first > 0 and "," not in body[first - 1]
    return one_name or any(re.search(r",0\d", line) for line in body[first:])


def csv_rows(
    path: Path, named: bool = False, wide: bool = False
) -> tuple[list[tuple[int, list[str]]], bool]:
    """The rows that hold anything, with their line numbers, and whether a comma marks decimals.

    `named` says that there is a header, and `wide` that there are at least two columns.
    """
    lines = read_text(path, MAX_CSV_BYTES).split("\n")
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    body = [line for line in lines if line.strip()][-200:]
    body = body[len(body) > 1 :]  # a title line says nothing about the separator
    counts = {mark: sum(mark in re.sub('"[^"]*"', "", line) for line in body) for mark in ";\t|,"}
    separator = next((mark for mark, count in counts.items() if 2 * count > len(body)), " ")
    separator = ";" if separator == "," and not wide and _one_column(lines, named) else separator
    cleaned = (" ".join(line.split()) if separator == " " else line for line in lines)
    try:
        reader = csv.reader(cleaned, delimiter=separator, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise Error(f"It cannot be read as CSV: {error}.") from None
    rows = [(line, row) for line, row in rows if any(row)]
    cells = [cell for _, row in rows for cell in row if cell_number(cell, True) is not None]
    commas = [cell for cell in cells if "," in cell]
    if commas and (
        any("." in cell for cell in cells)
        or all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", c) for c in commas)
    ):
        raise Error(
            f"The comma in '{commas[0]}' may mark decimals or thousands. "
            "Save the file with decimal points, and without thousands separators."
        )
    return rows, bool(commas)

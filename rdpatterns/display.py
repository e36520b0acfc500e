"""Results that print well in a terminal and in a notebook, and turn into JSON."""

from __future__ import annotations

import html
import importlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar


def show(value: Any, digits: int = 10) -> str:
    """A number, or a collection of numbers, as short text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        if value.imag:
            return f"{value.real + 0:.{digits}g}{value.imag:+.{digits}g}i"
        value = value.real
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value + 0:.{digits}g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {show(item, digits)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(show(item, digits) for item in value)
    return "" if value is None else str(value)


def jsonable(value: Any) -> Any:
    """Plain data that strict JSON holds. NaN becomes null, and infinity the text "inf"."""
    if hasattr(value, "to_dict"):
        value = value.to_dict()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        return jsonable({"real": value.real, "imag": value.imag})
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return value


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def text(self) -> str:
        cells = [list(self.header)] if self.header else []
        cells += [[show(cell) for cell in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join(("  " + "  ".join(map(str.ljust, r, widths))).rstrip() for r in cells)

    def markdown(self) -> str:
        rows = [self.header, ["---"] * len(self.header), *self.rows]
        cells = ([show(cell).replace("|", r"\|") for cell in row] for row in rows)
        return "\n".join(f"| {' | '.join(row)} |" for row in cells)

    def html(self) -> str:
        def row(cells: Iterable[Any], tag: str) -> str:
            inner = (
                f'<{tag} style="text-align:left">{html.escape(show(c))}</{tag}>' for c in cells
            )
            return f"<tr>{''.join(inner)}</tr>"

        head = row(self.header, "th") if self.header else ""
        return f"<table>{head}{''.join(row(cells, 'td') for cells in self.rows)}</table>"


Block = str | Table


class Printable:
    """A result that is shown as paragraphs and tables."""

    def blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(b if isinstance(b, str) else b.text() for b in self.blocks())

    def _repr_html_(self) -> str:
        blocks = self.blocks()
        return "".join(
            f"<p>{html.escape(b)}</p>" if isinstance(b, str) else b.html() for b in blocks
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


class Drawable(Printable):
    """A result with a figure. `drawn_by` names the package's function that draws it."""

    drawn_by: ClassVar[str]

    def plot(self, path: Any = None, **options: Any) -> Any:
        """Draw it, and save the figure if there is a `path`."""
        return getattr(importlib.import_module(__package__), self.drawn_by)(self, path, **options)

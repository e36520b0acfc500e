"""What all figures share."""

from __future__ import annotations

import io
import itertools
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from ..errors import Error, suggest
from ..formulas.tokens import GREEK_LETTERS
from ..storage.paths import IMAGE_SUFFIXES, PathLike, check_output, replacing

#: Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442")
BLUE, ORANGE, GREEN, RED, PURPLE = COLOURS[:5]
#: The endings that name a rate, or a part of a complex field.
_PARTS = {
    "t": r"\partial_t {}",
    "real": r"\mathrm{{Re}}\,{}",
    "imag": r"\mathrm{{Im}}\,{}",
    "modulus": "|{}|",
    "phase": r"\arg\,{}",
}


class _Figure(Figure):
    """A figure outside pyplot, which still shows in a notebook."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def new_figure(width: float, height: float, managed: bool = False) -> Figure:
    """An empty figure. A `managed` one belongs to pyplot if that is in use, so `plt.show` works."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": "constrained"}
    if managed and "matplotlib.pyplot" in sys.modules and "ipykernel" not in sys.modules:
        return sys.modules["matplotlib.pyplot"].figure(**options)
    figure = _Figure(**options)
    FigureCanvasAgg(figure)
    return figure


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Save the figure if there is a path."""
    if path is not None:
        with replacing(check_output(path, IMAGE_SUFFIXES)) as temporary:
            figure.savefig(temporary, dpi=200)
    return figure


def plain(text: object) -> str:
    """A user's text, kept from being read as matplotlib's mathematics."""
    return str(text).replace("$", r"\$")


def symbol(name: object) -> str:
    """A name as an axis label: italic, with Greek letters and subscripts where it has them."""
    text = str(name)
    field, _, part = text.rpartition("_")
    if part in _PARTS and (inner := symbol(field)).startswith("$"):
        return f"${_PARTS[part].format(inner[1:-1])}$"
    stem = text.rstrip("0123456789")
    if stem in GREEK_LETTERS:
        head = GREEK_LETTERS[stem]
    elif len(stem) == 1 and stem.isascii() and stem.isalpha():
        head = stem
    else:
        return plain(text)
    return f"${head}_{{{text[len(stem) :]}}}$" if stem != text else f"${head}$"


def colour_map(name: str) -> Colormap:
    if name not in matplotlib.colormaps:
        raise Error(f"Unknown colour map '{name}'. {suggest(name, matplotlib.colormaps)}")
    return matplotlib.colormaps[name].with_extremes(bad="0.88")


def runs(labels: Sequence[Any] | np.ndarray) -> Iterator[tuple[Any, slice]]:
    """Each label of a row of stretches, with the points that its unbroken run covers."""
    start = 0
    for name, run in itertools.groupby(labels):
        end = start + len(list(run))
        yield name, slice(start, end + 1)
        start = end


def as_dataset(result: Any, *kinds: str) -> Any:
    """That of a result of one of these kinds, unless it is one already."""
    data = (
        result
        if hasattr(result, "attrs") or not hasattr(result, "to_dataset")
        else result.to_dataset()
    )
    if getattr(data, "attrs", {}).get("kind") not in kinds:
        raise Error(
            f"This figure needs a {' or a '.join(kinds)}, and was given {type(result).__name__}."
        )
    return data


def side_legend(axes: Any, first: Sequence[Any] = ()) -> None:
    """A legend to the right of the axes, with each label once."""
    handles = {item.get_label(): item for item in (*first, *axes.get_legend_handles_labels()[0])}
    if handles:
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
        axes.legend(handles=list(handles.values()), frameon=False, fontsize="small", **place)

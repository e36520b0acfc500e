"""One self-contained HTML page about a model and its run. All text in it is escaped."""

from __future__ import annotations

import base64
import functools
import io
import re
import string
from collections.abc import Callable, Iterable, Iterator
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from ..display import Printable, Table, show
from ..model.latex import equation_sides
from ..model.model import Model
from ..version import __version__
from .fields import chosen_fields, scene, value_range
from .movie import pictures
from .typeset import as_address

if TYPE_CHECKING:
    import xarray as xr

    from ..studies.findings import Findings

_MOST_FRAMES = 61
_MOST_FIELDS = 4
_LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{2,}(?:e[-+]?\d+)?")


def _image(write: Callable[[io.BytesIO], Any], kind: str, text: str, attributes: str = "") -> str:
    write(buffer := io.BytesIO())
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img src="data:image/{kind};base64,{data}" alt="{escape(text)}"{attributes}>'


def _figure(figure: Figure, text: str) -> str:
    width = f' width="{round(figure.get_figwidth() * 96)}"'
    return _image(lambda file: figure.savefig(file, format="png", dpi=150), "png", text, width)


def _four_digits(text: str) -> str:
    return _LONG_NUMBER.sub(lambda number: f"{float(f'{float(number[0]):.4g}'):g}", text)


def _formula(latex: str) -> str:
    if not (address := as_address(latex)):
        return f"<pre>{escape(latex)}</pre>"
    return f'<img src="{address}" alt="{escape(latex)}" class="formula">'


def _scrolling(table: Table) -> str:
    return f'<div class="wide">{table.html()}</div>'


def _rounded(result: Printable) -> str:
    """As it prints, with numbers of four digits."""
    return "".join(
        _paragraphs([_four_digits(block)])
        if isinstance(block, str)
        else _scrolling(
            Table(block.header, [[_four_digits(show(c)) for c in row] for row in block.rows])
        )
        for block in result.blocks()
    )


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def _model(model: Model) -> str:
    info, values = model.info, {**model.given, **dict.fromkeys(model.arrays, "an array")}
    rows = [
        [name, show(values.get(name)), info.meanings.get(name)]
        for name in (*model.species, *values)
    ]
    table = Table(
        ["name", "value", "meaning"][: 2 + bool(info.meanings)],
        [r[: 2 + bool(info.meanings)] for r in rows if any(r[1:])],
    )
    equations = "".join(_formula(f"{left} = {right}") for left, right in equation_sides(model))
    source = f"Source: {info.citation}." if info.citation else ""
    return (
        _paragraphs([info.description])
        + equations
        + (_scrolling(table) if table.rows else "")
        + _paragraphs([source])
    )


def _conditions(result: Any) -> str:
    rows = [[c.meaning, show(c.value, 4), c.holds] for c in result.conditions]
    return "".join(_formula(_four_digits(line)) for line in result.latex_lines()) + _scrolling(
        Table(["condition", "left side", "holds"], rows)
    )


def _frames(run: xr.Dataset, field: xr.DataArray) -> Iterator[str]:
    view = scene(run, [field], [value_range(field)], "viridis", None)
    view.moving[0].set_alpha(0)  # the page has the title and the time
    for pixels, time in zip(pictures(view, len(field), 120), field.time.values, strict=True):
        write = functools.partial(Image.fromarray(pixels[30:]).save, format="JPEG", quality=82)
        yield _image(write, "jpeg", f"t = {time:.4g}")


def _player(run: xr.Dataset) -> str:
    """Each field is a picture of its own, so that a phone can show them one above the other."""
    picks = np.unique(np.linspace(0, run.sizes["time"] - 1, _MOST_FRAMES).round().astype(int))
    columns = [
        _frames(run, field) for field in chosen_fields(run.isel(time=picks), None)[:_MOST_FIELDS]
    ]
    last = len(picks) - 1
    frames = (
        f"<div{' hidden' * (i < last)}>{''.join(row)}</div>"
        for i, row in enumerate(zip(*columns, strict=True))
    )
    return (
        f'<div id="frames">{"".join(frames)}</div><p class="controls"><button '
        'id="play">Play</button>'
        f'<input id="slider" type="range" min="0" max="{last}" value="{last}" aria-label="time">'
        '<output id="time"></output></p>'
    )


def _solver(run: xr.Dataset) -> str:
    attrs = run.attrs
    summary = f"Solved by {attrs['method']} with {attrs['stepper']}, in {attrs['steps']:,} steps."
    return _paragraphs(
        [f"{summary} Status: {attrs['status']}.", *map(_four_digits, attrs["notes"].splitlines())]
    )


def _portrait(result: Any) -> str:
    return _figure(
        result.plot(view="projections" if len(result.window) > 2 else "auto"),
        "The phase portrait",
    ) + _rounded(result.cycles)


_SECTIONS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "dispersion": (
        "Dispersion relation",
        lambda r: _figure(r.plot(), "The growth rate") + _rounded(r),
    ),
    "conditions": ("Turing conditions", _conditions),
    "pattern": ("Measured pattern", lambda results: "".join(map(_rounded, results))),
    "prediction": ("Predicted pattern", _rounded),
    "equilibria": ("Equilibria", _rounded),
    "portrait": ("Phase portrait", _portrait),
    "run": ("Simulation", _solver),
}


def page(findings: Findings) -> str:
    """The HTML for what was found."""
    file, run = findings.file, findings.parts.get("run")
    sections = [("model", "Model", _model(file.model) + _paragraphs(findings.notes))]
    for key, (title, render) in _SECTIONS.items():
        reason = f'<p class="omitted">Left out. {escape(findings.omitted.get(key, ""))}</p>'
        sections.append(
            (key, title, render(findings.parts[key]) if key in findings.parts else reason)
        )
    text = file.model.to_toml() if run is None else run.attrs["run_file"]
    advice = 'Each "array" is in the run\'s dataset: give that to rdpatterns run instead.' * (
        '"array"' in text
    )
    sections.append(("run-file", "Run file", f"<pre>{escape(text)}</pre>{_paragraphs([advice])}"))
    body = "\n".join(
        f'<section id="{key}"><h2>{title}</h2>{inner}</section>' for key, title, inner in sections
    )
    template = string.Template(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.substitute(
        title=escape(file.title or file.model.name or file.name),
        player="" if run is None else _player(run),
        verdict=escape(findings.verdict()),
        contents="".join(
            f'<a href="#{key}">{title}</a>'
            for key, title, _ in sections
            if key not in findings.omitted
        ),
        body=body,
        version=__version__,
    )

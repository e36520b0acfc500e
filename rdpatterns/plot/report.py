"""One self-contained HTML page about a model and its run. All text in it is escaped."""

from __future__ import annotations

import base64
import functools
import io
import re
import string
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import mathtext
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from PIL import Image

from ..display import Table, show
from ..model.latex import equation_sides
from ..model.model import Model
from ..version import __version__
from .fields import chosen_fields, scene, value_range
from .movie import pictures

if TYPE_CHECKING:
    import xarray as xr

    from ..studies.findings import Findings

_MOST_FRAMES = 61
#: A pair of brackets around nothing tall. Mathtext would shrink them to the height of an x.
_LOW_BRACKETS = re.compile(r"\\left((?:(?!\\left|\\right|\\d?frac|\\int|\\sqrt).)*)\\right")


def _image(write: Callable[[io.BytesIO], Any], kind: str, text: str, attributes: str = "") -> str:
    write(buffer := io.BytesIO())
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img src="data:image/{kind};base64,{data}" alt="{escape(text)}"{attributes}>'


def _figure(figure: Figure, text: str) -> str:
    width = f' width="{round(figure.get_figwidth() * 96)}"'
    return _image(lambda file: figure.savefig(file, format="png", dpi=150), "png", text, width)


def _formula(latex: str) -> str:
    """Typeset as outlines, which need no font and no script."""
    font, source = FontProperties(size=14, math_fontfamily="cm"), latex.replace(r"\frac", r"\dfrac")
    while (lower := _LOW_BRACKETS.sub(r"\1", source)) != source:
        source = lower
    try:
        return _image(
            lambda f: mathtext.math_to_image(f"${source}$", f, font, format="svg"),
            "svg+xml",
            latex,
            ' class="formula"',
        )
    except (ValueError, RecursionError):
        return f"<pre>{escape(latex)}</pre>"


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
        + (table.html() if table.rows else "")
        + _paragraphs([source])
    )


def _conditions(result: Any) -> str:
    rows = [[c.meaning, show(c.value, 6), c.holds] for c in result.conditions]
    return (
        "".join(map(_formula, result.latex_lines()))
        + Table(["condition", "left side", "holds"], rows).html()
    )


def _player(run: xr.Dataset) -> str:
    picks = np.unique(np.linspace(0, run.sizes["time"] - 1, _MOST_FRAMES).round().astype(int))
    fields = chosen_fields(run.isel(time=picks), None)
    view = scene(run, fields, [value_range(field) for field in fields], "viridis", None)
    times, attrs, last = fields[0].time.values, run.attrs, len(picks) - 1
    frames = (
        _image(
            functools.partial(Image.fromarray(pixels).save, format="JPEG", quality=88),
            "jpeg",
            f"t = {time:.6g}",
            " hidden" * int(time != times[-1]),
        )
        for pixels, time in zip(pictures(view, len(picks), 100), times, strict=True)
    )
    summary = (
        f"Solved by {attrs['method']} with {attrs['stepper']}, in {attrs['steps']:,} steps. "
        f"Status: {attrs['status']}."
    )
    return (
        f'<div id="frames">{"".join(frames)}</div><p class="controls"><button '
        'id="play">Play</button>'
        f'<input id="slider" type="range" min="0" max="{last}" value="{last}" aria-label="time">'
        f'<output id="time"></output></p>{_paragraphs([summary, *attrs["notes"].splitlines()])}'
    )


def _portrait(result: Any) -> str:
    return (
        _figure(
            result.plot(view="projections" if len(result.window) > 2 else "auto"),
            "The phase portrait",
        )
        + result.cycles._repr_html_()
    )


_SECTIONS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "equilibria": ("Equilibria", lambda result: result._repr_html_()),
    "conditions": ("Turing conditions", _conditions),
    "dispersion": (
        "Dispersion relation",
        lambda r: r._repr_html_() + _figure(r.plot(), "The growth rate"),
    ),
    "portrait": ("Phase portrait", _portrait),
    "prediction": ("Predicted pattern", lambda result: result._repr_html_()),
    "pattern": ("Measured pattern", lambda results: "".join(r._repr_html_() for r in results)),
    "run": ("Simulation", _player),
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
        title=escape(file.title or file.model.name or file.name), body=body, version=__version__
    )

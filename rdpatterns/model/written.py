"""Any model as the text of its equations, and the model of such a text after an edit."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..formulas.tokens import canonical
from .model import Model

_CONSTANT = re.compile(
    r"^[ \t]*([^\W\d]\w*)[ \t]*=[ \t]*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[ \t]*$",
    re.MULTILINE,
)


def _factor(source: Any) -> str:
    text = str(source).removesuffix(".0") if isinstance(source, float) else str(source)
    return "" if text == "1" else f"{text}*" if re.fullmatch(r"[\w.]+", text) else f"({text})*"


def _movement(model: Model, name: str, dimensions: int) -> Iterator[str]:
    row = model.diffusion.get(name, {})
    for other, d in (row if isinstance(row, Mapping) else {name: row}).items():
        if isinstance(d, list):
            yield from (
                f" + d{axis}({_factor(one)}{other}_{axis})"
                for axis, one in zip("xyz", d, strict=False)
            )
        elif not model.parse(d, "").names <= model.parameters.keys():
            yield f" + div({_factor(d)}grad({other}))"
        elif d != 0:
            yield f" + {_factor(d)}Δ{other}"
    for other, chi in model.taxis.get(name, {}).items():
        yield f" - div({_factor(chi)}{name}*grad({other}))"
    velocity = model.advection.get(name, [])
    for axis, one in zip(
        "xyz"[:dimensions], velocity if isinstance(velocity, list) else [velocity], strict=False
    ):
        yield f" - d{axis}({_factor(one)}{name})" * (one != 0)


def as_text(model: Model, dimensions: int = 3) -> str:
    """One line for each species. Noise that was given apart stays apart."""
    if model.equations:
        return "\n".join(line.strip() for line in model.equations.strip().splitlines())
    return "\n".join(
        f"{name}_t = {model.reactions[name]}{''.join(_movement(model, name, dimensions))}"
        for name in model.species
    )


def edited(model: Model, text: str) -> Model:
    """With other equations. A line such as `k = 2` adds a parameter."""
    added = {m[1]: float(m[2]) for m in _CONSTANT.finditer(text) if not re.search(r"_t+$", m[1])}
    text = _CONSTANT.sub(lambda m: "" if m[1] in added else m[0], text)
    given = {**model.given, **{canonical(name): value for name, value in added.items()}}
    options: dict[str, Any] = {"equations": text, "name": model.name, "calculus": model.calculus}
    new = Model(parameters=given, **options)
    options["nonnegative"] = [name for name in model.nonnegative if name in new.species]
    if "noise" not in (model.equations or ""):
        options["noise"] = {name: g for name, g in model.noise.items() if name in new.species}
    return Model(parameters=given, **options)

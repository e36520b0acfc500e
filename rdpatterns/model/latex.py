"""A model's equations in LaTeX, as they were typed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from ..formulas.expression import ZERO, Expr, name
from ..formulas.parser import parse
from ..formulas.symbolic import latex
from .parameters import COORDINATES


class Written(Protocol):
    """What typesetting reads of a `Model`."""

    species: tuple[str, ...]
    reactions: Mapping[str, str | float]
    diffusion: Mapping[str, Any]
    advection: Mapping[str, Any]
    taxis: Mapping[str, Any]
    noise: Mapping[str, str | float]
    parameters: Mapping[str, float]
    given: Mapping[str, Any]

    def parse(self, source: object, where: str) -> Expr: ...


def equation_sides(model: Written) -> list[tuple[str, str]]:
    """The left and right side of each equation in LaTeX, with derived parameters by name."""

    def read(source: object) -> Expr:
        return parse(source, [*model.species, *model.given], COORDINATES)

    def factor(source: Any) -> str:
        if isinstance(source, list):
            return rf"\left({', '.join(latex(read(item)) for item in source)}\right)"
        text = latex(tree := read(source))
        return (
            rf"\left({text}\right)\,"
            if tree.op in ("add", "neg") or text[0] == "-"
            else rf"{text}\," * (text != "1")
        )

    sides = []
    for species in model.species:
        own = latex(name(species))
        right = latex(read(model.reactions[species]))
        row = model.diffusion.get(species, {})
        for other, d in (row if isinstance(row, Mapping) else {species: row}).items():
            target = latex(read(other))
            if not isinstance(d, list) and model.parse(d, "").names <= model.parameters.keys():
                right += rf" + {factor(d)}\Delta {target}" * (read(d) is not ZERO)
            else:
                matrix = r"\mathrm{diag}" * isinstance(d, list)
                right += rf" + \nabla\cdot\left({matrix}{factor(d)}\nabla {target}\right)"
        for other, chi in model.taxis.get(species, {}).items():
            right += rf" - \nabla\cdot\left({factor(chi)}{own}\,\nabla {latex(read(other))}\right)"
        if species in model.advection:
            right += rf" - \nabla\cdot\left({factor(model.advection[species])}{own}\right)"
        if species in model.noise:
            right += rf" + {factor(model.noise[species])}\xi_{{{own}}}"
        sides.append((rf"\partial_t {own}", right))
    return sides


def model_latex(model: Written) -> str:
    rows = r" \\ ".join(f"{left} &= {right}" for left, right in equation_sides(model))
    return rf"\begin{{aligned}} {rows} \end{{aligned}}"

"""A model's equations in LaTeX, as they were typed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..formulas.expression import ZERO, Expr, name
from ..formulas.parser import parse
from ..formulas.symbolic import latex
from .equations.latex import typed_sides
from .parameters import COORDINATES
from .specification import Specification


def equation_sides(model: Specification) -> list[tuple[str, str]]:
    """The left and right side of each equation in LaTeX, with derived parameters by name."""

    def read(source: object) -> Expr:
        return parse(source, [*model.species, *model.given], COORDINATES)

    stratonovich = model.transport.stratonovich
    if model.equations:
        noise = {species: read(source) for species, source in model.noise.items()}
        return typed_sides(model.equations, model.typed, tuple(model.given), noise, stratonovich)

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
            amplitude = factor(model.noise[species])
            sense = r"\circ " * bool(amplitude and stratonovich)
            right += rf" + {amplitude}{sense}\xi_{{{own}}}"
        sides.append((rf"\partial_t {own}", right))
    return sides


def model_latex(model: Specification) -> str:
    rows = r" \\ ".join(f"{left} &= {right}" for left, right in equation_sides(model))
    return rf"\begin{{aligned}} {rows} \end{{aligned}}"

"""The lines of a system in LaTeX."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping, Sequence

from ...formulas import expression as ex
from ...formulas.expression import ZERO, Expr
from ...formulas.pde.notation import subscripts
from ...formulas.pde.typeset import DERIVATIVE, Piece, derivative, typeset
from ...formulas.symbolic import latex
from .statements import outline

_NOISE = ex.name("<noise>")  # that of the table, which no name of a user hides


def _symbol(name: str) -> str:
    return latex(ex.name(name))


def _rate(field: str, order: int) -> str:
    return f"{derivative('t' * order)} {_symbol(field)}"


def typed_sides(
    text: str,
    typed: Sequence[tuple[Expr, Expr]],
    declared: tuple[str, ...],
    noise: Mapping[str, Expr],
    stratonovich: bool,
) -> list[tuple[str, str]]:
    """The two sides of each line. `noise` holds the amplitudes that were given in a table."""
    found = outline(text, declared)
    names = {
        f"{field}_{'t' * order}": Piece(_rate(field, order), DERIVATIVE)
        for field, highest in found.orders.items()
        for order in range(1, highest + 1)
    }
    lines = list(zip(found.statements, typed, strict=True))
    defined = {s.name: right for s, (_, right) in lines if s.kind == "definition"}
    needs = {name: tree.names & defined.keys() for name, tree in defined.items()}
    for name in graphlib.TopologicalSorter(needs).static_order():
        body = typeset(defined[name], names)
        names[name] = Piece(_symbol(name), vector=body.vector, acts=body.acts)
    taken = {*declared, *found.fields, *defined}

    def side(tree: Expr, field: str) -> str:
        symbol = r"\dot{W}" if "xi" in taken else r"\xi"
        white = Piece(symbol + f"_{{{_symbol(field)}}}" if field else symbol, noise=True)
        own = {_NOISE.value: white} | ({} if "noise" in taken else {"noise": white})
        return typeset(tree, names | own, stratonovich).text

    sides, amplitudes = [], dict(noise)
    for statement, (left, right) in lines:
        field = statement.name if statement.kind == "rate" else ""
        # The table adds to the rate itself, which is the right side only if it stands alone.
        if field and left is ex.name(rate := f"{field}_{'t' * statement.order}"):
            species = field if statement.order == 1 else f"{field}_t"
            if rate not in right.names and species in amplitudes:
                terms = right.args if right.op == "add" else (right,)
                right = ex.add(*terms, amplitudes.pop(species) * _NOISE)
        sides.append((side(left, field), side(right, field)))
    for species, amplitude in amplitudes.items():
        if amplitude is not ZERO:
            field, _, order = subscripts(species)
            rate = _rate(field, order + 1) if order else _rate(species, 1)
            sides.append((rf"\mathrm{{noise\ in}}\ {rate}", side(amplitude * _NOISE, species)))
    return sides

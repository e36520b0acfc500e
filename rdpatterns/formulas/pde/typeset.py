"""A side of an equation in LaTeX, as it was typed. Its factors are grouped as in `lowering`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from .. import expression as ex
from ..expression import Expr
from ..symbolic import latex_of

_SIGNS = {"Δ": r"\Delta", "∇": r"\nabla", "div": r"\nabla\cdot"}
#: How firmly a piece holds together.
SUM, PRODUCT, DERIVATIVE, POWER, ATOM = range(5)


class Piece(NamedTuple):
    """LaTeX for a scalar or a `vector`. If it `acts`, it is an operator that gives one."""

    text: str
    rank: int = ATOM
    vector: bool = False
    acts: bool = False
    noise: bool = False

    def within(self, rank: int) -> str:
        """In brackets, unless it is at least so firm."""
        loose = self.rank < rank or self.text[0] == "-"
        return rf"\left({self.text}\right)" if loose else self.text


def derivative(letters: str) -> str:
    counts = ((letter, len(list(run))) for letter, run in itertools.groupby(letters))
    return "".join(rf"\partial_{letter}" + f"^{{{n}}}" * (n > 1) for letter, n in counts)


def _applied(sign: Piece, operand: Piece) -> Piece:
    rank = DERIVATIVE if operand.rank == DERIVATIVE else ATOM
    text = f"{sign.within(POWER)} {operand.within(POWER if operand.acts else rank)}"
    return Piece(text, PRODUCT if operand.acts else DERIVATIVE, sign.vector, operand.acts)


def _product(factors: list[Piece], stratonovich: bool) -> Piece:
    done: list[Piece] = []
    for factor in reversed(factors):
        if not (factor.acts and done):
            done.append(factor)
            continue
        operand = done.pop()
        while factor.text == _SIGNS["div"] and done and not (operand.vector or operand.acts):
            operand = _product([operand, done.pop()], stratonovich)
        done.append(_applied(factor, operand))
    if len(done) == 1:
        return done[0]
    done.reverse()
    if stratonovich:
        done.sort(key=lambda piece: piece.noise)
    text, vector = "", False
    for piece, after in itertools.zip_longest(done, done[1:]):
        # What follows a derivative must not seem to stand under it.
        open_ended = piece.rank == DERIVATIVE and after and not (piece.vector and after.vector)
        signed = not text and piece.text[0] == "-" and piece.rank > SUM and not open_ended
        nested = piece.rank == PRODUCT and (after or piece.vector or piece.acts)
        part = piece.text if signed else piece.within(POWER if open_ended or nested else PRODUCT)
        dotted = (vector and piece.vector) or part[0].isdigit()
        joint = r" \circ " if stratonovich and piece.noise else r" \cdot " if dotted else r"\,"
        text, vector = text + joint * bool(text) + part, vector != piece.vector
    return Piece(text, PRODUCT, vector, done[-1].acts)


def typeset(tree: Expr, names: Mapping[str, Piece], stratonovich: bool = False) -> Piece:
    """`names` holds those that are no plain scalar symbol: rates, noise, vectors and operators."""

    done: dict[Expr, Piece] = {}

    def rule(node: Expr, args: list[Piece]) -> Piece:
        texts = [arg.text for arg in args]
        match node.op:
            case "name" if node.value in names:
                return names[node.value]
            case "operator":
                sign = _SIGNS.get(node.value) or derivative(node.value)
                return Piece(sign, POWER if "^" in sign else ATOM, node.value == "∇", acts=True)
            case "i":
                return Piece(r"\mathrm{i}")
            case "distance":
                return Piece(r"\left|\mathbf{x}\right|")
            case "vector":
                return Piece(rf"\left({', '.join(texts)}\right)", vector=True)
            case "call":
                text = rf"{texts[0]}\left({', '.join(texts[1:])}\right)"
                return Piece(text, vector=args[0].vector)
            case "add":
                terms = [a.within(PRODUCT) if a.rank == SUM else a.text for a in args]
                text = " + ".join(terms).replace("+ -", "- ")
                return Piece(text, SUM, any(a.vector for a in args), any(a.acts for a in args))
            case "neg":
                return args[0]._replace(text="-" + args[0].within(PRODUCT), rank=PRODUCT)
            case "mul" if node.args[0].op == "neg" and args[0].acts:
                rest = _product([done[node.args[0].args[0]], *args[1:]], stratonovich)
                return rest._replace(text="-" + rest.text, rank=PRODUCT)
            case "mul":
                return _product(args, stratonovich)
            case "div":
                return Piece(latex_of(node, texts), POWER, args[0].vector, args[0].acts)
            case "pow":
                return Piece(f"{{{args[0].within(ATOM)}}}^{{{texts[1]}}}", POWER, acts=args[0].acts)
            case "inner":
                return Piece(r" \cdot ".join(arg.within(DERIVATIVE) for arg in args), PRODUCT)
            case "abs":
                return Piece(rf"\left|{texts[0]}\right|")
            case "conj":
                return Piece(rf"\overline{{{texts[0]}}}")
            case "re" | "im":
                return Piece(rf"\mathrm{{{node.op.title()}}}\left({texts[0]}\right)")
            case "mean":
                return Piece(rf"\left\langle {texts[0]} \right\rangle")
            case "integral":
                inner = args[0].within(PRODUCT)
                return Piece(rf"\int_\Omega {inner}\,\mathrm{{d}}\mathbf{{x}}", DERIVATIVE)
            case "convolve":
                return Piece(rf"\left({args[0].within(POWER)} \ast {args[1].within(POWER)}\right)")
            case "delay":
                what = texts[0] if node.args[0].op == "name" else rf"\left[{texts[0]}\right]"
                return Piece(rf"{what}\left(t - {args[1].within(PRODUCT)}\right)")
        text = latex_of(node, texts)
        several = node.op == "number" and "cdot" in text
        return Piece(text, SUM if node.op in ex.COMPARISONS else PRODUCT if several else ATOM)

    for node in ex.walk((tree,)):
        done[node] = rule(node, [done[arg] for arg in node.args])
    return done[tree]

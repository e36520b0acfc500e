"""The Turing conditions of a two-species model, in symbols."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from ...display import Block, Printable, Table, show
from ...errors import Error
from ...formulas.symbolic import to_sympy
from ...model.model import Model, as_model
from ...storage.record import Record, describe
from ..roots.chains import solution_chains
from ..waves.characteristic import require_diffusion
from .dispersion import choose

if TYPE_CHECKING:
    import xarray as xr

_MOST_TERMS, _MOST_DEGREE = 1000, 40  # of a polynomial that is factored


def _text(expression: Any) -> str:
    return str(expression).replace("**", "^")


@dataclass(frozen=True)
class Condition:
    """`expression` > 0, or < 0 if `sign` is "<". `value` is at the model's parameters."""

    meaning: str
    expression: Any
    sign: str
    value: float

    @property
    def holds(self) -> bool:
        return bool(self.value < 0 if self.sign == "<" else self.value > 0)

    @property
    def text(self) -> str:
        return f"{_text(self.expression)} {self.sign} 0"

    @property
    def latex(self) -> str:
        return f"{sympy.latex(self.expression)} {self.sign} 0"


@dataclass(frozen=True, repr=False)
class TuringConditions(Printable):
    """The four conditions that together give a Turing instability.

    `definitions` maps J11 to J22, and the species if the equilibrium has a closed form, to SymPy
    expressions. If it has one, the conditions are in the parameters alone.
    """

    model: Model
    definitions: dict[str, Any]
    conditions: list[Condition]

    def blocks(self) -> list[Block]:
        rows = [[c.meaning, c.text, show(c.value, 6), c.holds] for c in self.conditions]
        return [
            "Turing conditions, with the species at their equilibrium values:",
            Table([], [[f"{name} = {_text(value)}"] for name, value in self.definitions.items()]),
            Table(["meaning", "condition", "left side", "holds"], rows),
        ]

    def latex_lines(self) -> list[str]:
        named = (
            (sympy.latex(sympy.Symbol(n)), sympy.latex(v)) for n, v in self.definitions.items()
        )
        return [*(f"{n} = {v}" for n, v in named), *(c.latex for c in self.conditions)]

    def latex(self) -> str:
        return "\\begin{gathered}\n" + " \\\\\n".join(self.latex_lines()) + "\n\\end{gathered}"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def to_dict(self) -> dict[str, Any]:
        keys = ("meaning", "text", "latex", "value", "holds")
        return {
            "definitions": {name: _text(value) for name, value in self.definitions.items()},
            "conditions": [{key: getattr(c, key) for key in keys} for c in self.conditions],
        }

    def to_dataset(self) -> xr.Dataset:
        record = Record({**describe(self.model), "definitions": self.to_dict()["definitions"]})
        for key in ("meaning", "text", "latex", "value", "holds"):
            record.add(key, ("condition",), [getattr(c, key) for c in self.conditions])
        return record.to_dataset()


def _expanded_size(expression: Any) -> tuple[int, int]:
    """Upper bounds on the terms and the degree of an expression, once it is multiplied out."""
    if expression.is_Pow and expression.exp.is_Rational:
        (terms, degree), power = _expanded_size(expression.base), abs(expression.exp.p)
        return math.comb(terms + min(power, _MOST_DEGREE) - 1, terms - 1), degree * power
    if not (expression.is_Add or expression.is_Mul):
        return 1, int(not expression.is_Number)
    counts, degrees = zip(*map(_expanded_size, expression.args), strict=True)
    return (sum(counts), max(degrees)) if expression.is_Add else (math.prod(counts), sum(degrees))


def _factored(expression: Any) -> Any | None:
    """The expression in factors, or None if it is too large for that to be quick."""
    bases = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(sympy.together(expression)))
    sizes = (_expanded_size(base) for base in bases if base.is_Add)
    if any(terms > _MOST_TERMS or degree > _MOST_DEGREE for terms, degree in sizes):
        return None
    try:
        return sympy.factor(expression)
    except sympy.PolynomialError:
        return None


def _closed_form(model: Model) -> dict[Any, Any]:
    """The one equilibrium with no absent species, if it is rational in the parameters."""
    chains = solution_chains(model.kinetics, frozenset(), False) or []
    solutions = []
    for chain in chains:
        solution: dict[Any, Any] = {}
        for unknown, value in chain:
            if isinstance(value, list) or (formula := _factored(value.subs(solution))) is None:
                return {}
            solution[unknown] = formula
        solutions += (
            [solution] if all(v != 0 and not v.has(sympy.zoo) for v in solution.values()) else []
        )
    return solutions[0] if len(solutions) == 1 else {}


def _entry(reaction: Any, own: Any, by: Any, present: bool) -> Any:
    """∂f/∂u. For f = u·g with u ≠ 0 it is u·∂g/∂u, as g vanishes at the equilibrium."""
    if by == own and present and reaction.subs(own, 0) == 0:
        per_capita = sympy.Add(*(term / own for term in sympy.Add.make_args(reaction)))
        return own * sympy.diff(per_capita, own)
    return sympy.diff(reaction, by)


def turing_conditions(model: Model | str, at: Any = None) -> TuringConditions:
    """The conditions for a Turing instability of two species, as text and LaTeX.

    `at` picks the equilibrium for the numbers that stand beside them.
    """
    model = as_model(model, ordinary=False)
    require_diffusion(
        model, "The closed-form Turing conditions", "The dispersion relation gives the verdict."
    )
    if len(model.species) != 2:
        raise Error(
            "The closed-form Turing conditions are for two species. The dispersion relation gives "
            "the verdict for any number."
        )
    state = choose(model, at)[0].state
    species, reactions = sympy.symbols(model.species), to_sympy(model.kinetics.reactions)
    solution = _closed_form(model) if all(state.values()) else {}
    j = sympy.Matrix(
        2,
        2,
        lambda r, c: _entry(reactions[r], species[r], species[c], state[model.species[r]] != 0),
    )
    d = sympy.Matrix(2, 2, to_sympy(model.diffusion_trees))

    def tidy(expression: Any) -> Any:
        expression = expression.subs(solution)
        factored = _factored(expression)
        return expression if factored is None else min(factored, expression, key=sympy.count_ops)

    entries = {f"J{r + 1}{c + 1}": tidy(j[r, c]) for r in range(2) for c in range(2)}

    def sides(m: Any, tidy: Any = lambda expression: expression) -> list[Any]:
        det = tidy(m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])
        mixed = d[1, 1] * m[0, 0] + d[0, 0] * m[1, 1] - d[0, 1] * m[1, 0] - d[1, 0] * m[0, 1]
        return [
            m[0, 0] + m[1, 1],
            det,
            mixed,
            mixed**2 - 4 * (d[0, 0] * d[1, 1] - d[0, 1] * d[1, 0]) * det,
        ]

    shown = entries.values() if solution else sympy.symbols(list(entries))
    symbolic = sides(sympy.Matrix(2, 2, list(shown)), tidy)
    numbers = {sympy.Symbol(k): v for k, v in {**model.parameters, **state}.items()}
    jacobian = model.kinetics.jacobian(np.array(list(state.values())), model.parameters)
    values = [float(sympy.sympify(side).subs(numbers)) for side in sides(jacobian)]
    cause = "transport destabilises" if model.transport.crossed else "the inhibitor spreads faster"
    meanings = ("trace J < 0", "det J > 0", cause, "the band is not empty")
    definitions = {**{str(name): solution[name] for name in species if solution}, **entries}
    return TuringConditions(
        model, definitions, list(map(Condition, meanings, symbolic, "<>>>", values))
    )

"""The statements of a claim: what they may mention, and whether they are true."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.linear.regimes import UNDECIDED, VERDICTS
from ..analysis.waves.characteristic import ordinary
from ..errors import Error, located
from ..formulas import expression as ex
from ..formulas.derivative import differentiate, magnitude
from ..formulas.expression import COMPARISONS, LOGIC, Expr
from ..formulas.parser import parse
from ..formulas.tokens import valid_name
from ..model.model import Model

#: Properties of an equilibrium that are true or false, and numbers that belong to it.
FLAGS = (
    *("stable", "unstable", "turing", "wave", "hopf", "turing_hopf"),
    *("kinetically_stable", "kinetically_unstable", "saddle", "node", "focus"),
    *("stable_node", "stable_focus", "unstable_node", "unstable_focus"),
)
BAND = ("k1_squared", "k2_squared")
COUNT = "positive_equilibria"
_PHRASES = re.compile(
    "|".join(
        rf"\b{word.replace('_', '[ _–-]')}\b" for word in sorted((*FLAGS, COUNT), key=len)[::-1]
    ),
    re.IGNORECASE,
)
_LARGEST_DETERMINANT = 6


def fact(name: str) -> str:
    """The name under which a fact is held in a tree. No name of a user can clash with it."""
    return f"<{name}>"


def not_ordinary(model: Model, word: str) -> Error:
    cause = "a constraint" if model.algebraic else "a delay"
    return Error(
        f"'{word}' has no meaning with {cause}: uniform states then obey no ordinary differential "
        "equation. Use words such as stable, hopf or kinetically_stable."
    )


def facts(eigenvalues: np.ndarray, verdict: np.ndarray, band: np.ndarray) -> dict[str, np.ndarray]:
    """The flags and the band, from the kinetic eigenvalues and an index into VERDICTS."""
    real, spiral = eigenvalues.real, (eigenvalues.imag != 0).any(-1)
    sink, source = (real < 0).all(-1), (real > 0).all(-1)
    flags = {name.replace("-", "_"): verdict == i for i, name in enumerate(VERDICTS)}
    flags |= {
        "unstable": ~flags["stable"],
        "kinetically_stable": sink,
        "kinetically_unstable": (real > 0).any(-1),
        "saddle": (real > 0).any(-1) & (real < 0).any(-1),
    }
    for shape, has_it in (("node", ~spiral), ("focus", spiral)):
        flags[shape] = (sink | source) & has_it
        flags[f"stable_{shape}"], flags[f"unstable_{shape}"] = sink & has_it, source & has_it
    known = {name: np.where(verdict == UNDECIDED, np.nan, flag) for name, flag in flags.items()}
    known |= dict(zip(BAND, np.moveaxis(band, -1, 0), strict=True))
    return {fact(name): value for name, value in known.items()}


@dataclass(frozen=True)
class Statement:
    text: str
    tree: Expr

    def comparisons(self) -> list[Expr]:
        """The comparisons that the statement joins with and, or and not."""

        def under(node: Expr) -> list[Expr]:
            if node.op in LOGIC:
                return [found for arg in node.args for found in under(arg)]
            return [node] if node.op in COMPARISONS else []

        return under(self.tree)


class Language:
    """The names that a claim about one model may use.

    With `sampled` states a species' name stands for its sampled value. Otherwise it stands, as
    u_eq always does, for its value at the equilibrium.
    """

    def __init__(self, model: Model, define: Mapping[str, Any], sampled: bool) -> None:
        species, size = model.species, len(model.species)
        self.model, self.own = model, [*species, *model.given]
        resting = {name: ex.name(fact(name + "_eq")) for name in species}
        entries = [ex.substitute(slope, resting) for slope in model.kinetics.jacobian_entries]
        rows = [entries[i * size : (i + 1) * size] for i in range(size)]
        names = {f"{name}_eq": tree for name, tree in resting.items()}
        for i, j in np.ndindex(size, size):
            names[f"J{i + 1}{'_' * (size > 9)}{j + 1}"] = rows[i][j]
        names["trace"] = names["tr"] = ex.add(*(rows[i][i] for i in range(size)))
        if size <= _LARGEST_DETERMINANT:
            names["det"] = names["determinant"] = ex.determinant(rows)
        self._refused = set() if ordinary(model) else {n for n in names if not n.endswith("_eq")}
        self._refused -= set(self.own)
        names |= {name: ex.name(fact(name)) for name in (*FLAGS, *BAND, COUNT)}
        self._here = {} if sampled else resting
        self.names = {name: tree for name, tree in names.items() if name not in self.own}
        self.names |= {
            name: ex.substitute(tree, self._here) for name, tree in model.definitions.items()
        }
        self.names |= self._here
        for name in species:
            self._add_rate(name, ex.name(name))
        for key, source in define.items():
            if (name := valid_name(key, "definition")) in self.own:
                raise Error(f"define.{name}: the model has that name already. Choose another.")
            self.names[name] = self.read(source, f"define.{name}")
            self.own.append(name)
            self._refused.discard(name)
            if sampled:
                self._add_rate(name, self.names[name])

    def _add_rate(self, name: str, tree: Expr) -> None:
        rows = zip(self.model.species, self.model.kinetics.reactions, strict=True)
        rate = ex.add(*(differentiate(tree, species) * reaction for species, reaction in rows))
        if not ordinary(self.model) and f"d{name}_dt" not in self.own:
            self._refused.add(f"d{name}_dt")
        self.names.setdefault(f"d{name}_dt", ex.substitute(rate, self._here))

    def read(self, source: object, where: str) -> Expr:
        def spelled(match: re.Match[str]) -> str:
            return match[0] if match[0] in self.own else re.sub("[ –-]", "_", match[0].lower())

        text = _PHRASES.sub(spelled, source) if isinstance(source, str) else source
        with located(where):
            tree = parse(text, self.own, self.names)
            if refused := tree.names & self._refused:
                raise not_ordinary(self.model, min(refused))
            return ex.substitute(tree, self.names)

    def statements(self, sources: Sequence[str] | str, where: str) -> tuple[Statement, ...]:
        if not isinstance(sources, str | list | tuple):
            raise Error(f'{where} must be a list of statements, as in ["q > b*alpha", "turing"].')
        result = []
        for i, source in enumerate([sources] if isinstance(sources, str) else sources, 1):
            tree = self.read(source, f"{where}, statement {i}")
            flag = tree.op == "name" and tree.value in map(fact, FLAGS)
            if not (flag or tree.op in (*COMPARISONS, *LOGIC)):
                raise Error(
                    f"{where}: '{source}' is a number, and not a statement. Compare it, as in "
                    f"'{source} > 0', or use one of: {', '.join(FLAGS)}."
                )
            result.append(Statement(" ".join(source.split()), tree))
        return tuple(result)


Evaluate = Callable[[Sequence[Expr]], list[Any]]


def truth(tree: Expr, evaluate: Evaluate, tolerance: float) -> Any:
    """1 where a statement holds, 0 where it fails, and NaN where it is undefined.

    Two sides count as equal if they differ by less than `tolerance` times the size of their terms.
    """
    if tree.op in LOGIC:
        parts = [truth(arg, evaluate, tolerance) for arg in tree.args]
        if tree.op == "not":
            return 1 - parts[0]
        decisive = float(tree.op == "or")
        return np.where(
            (parts[0] == decisive) | (parts[1] == decisive), decisive, (parts[0] + parts[1]) / 2
        )
    if tree.op not in COMPARISONS:
        return np.asarray(evaluate([tree])[0], float)
    left, right = tree.args
    gap, size = (
        np.asarray(v, float) for v in evaluate([left - right, magnitude(left) + magnitude(right)])
    )
    gap = np.where(abs(gap) <= tolerance * np.where(np.isfinite(size), size, 0), 0, gap)
    return np.where(np.isnan(gap), np.nan, COMPARISONS[tree.op](gap, 0))

"""The model: reactions, diffusion and parameters, typed once."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import Error, located, notify, suggest
from .expression import ZERO, Expr, evaluate, substitute
from .info import Info
from .kinetics import Kinetics, Values
from .parser import MAX_DEPTH, interval, parse
from .tokens import valid_name
from .tomlfile import dump_toml, table

MAX_SPECIES = 100

Formula = str | float


def _by_name(items: object, what: str, title: str) -> dict[str, Any]:
    entries = table({} if items is None else items, title)
    named = {valid_name(key, what): value for key, value in entries.items()}
    if len(named) < len(entries):
        raise Error(f"Two names in {title} are spellings of the same {what}. Remove one.")
    return named


def _plain(source: Any, tree: Expr) -> Formula:
    return source if isinstance(source, str) else tree.value


def _expand(definitions: dict[str, Expr]) -> dict[str, Expr]:
    """Write each definition in terms of names that are not themselves defined."""
    needs = {name: tree.names & definitions.keys() for name, tree in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise Error(
            f"Parameters are defined in a circle: {' -> '.join(map(repr, error.args[1]))}. "
            "Give one of them a number."
        ) from None
    expanded: dict[str, Expr] = {}
    for name in order:
        expanded[name] = substitute(definitions[name], expanded)
        if expanded[name].depth > MAX_DEPTH:
            raise Error(f"'{name}' is defined more deeply than the limit of {MAX_DEPTH} steps.")
    return expanded


class Model:
    """A reaction-diffusion system u_t = f(u; p) + D Δu. Immutable.

    Args:
        reactions: The reaction term of each species, as text.
        diffusion: The diffusivity of each species, a number or a formula in the parameters.
            A species left out does not diffuse.
        parameters: Numbers, or formulas in other parameters and in the species.
        nonnegative: True, or a list of species, if negative values have no meaning. Negative
            equilibria are then left out, and fractional powers are safe near zero.
        name: A title for tables and figures.
        info: The citation and the meanings of the names.
    """

    species: tuple[str, ...]
    reactions: Mapping[str, Formula]
    diffusion: Mapping[str, Formula]
    #: The value of every parameter that is a constant, derived ones included.
    parameters: Mapping[str, float]
    #: Each parameter as it was given.
    given: Mapping[str, Formula]
    #: The parameters that are formulas, expanded down to species and free parameters.
    definitions: Mapping[str, Expr]
    kinetics: Kinetics
    diffusivity_trees: tuple[Expr, ...]
    name: str
    info: Info

    def __init__(
        self,
        reactions: Mapping[str, Formula],
        diffusion: Mapping[str, Formula] | None = None,
        parameters: Mapping[str, Formula] | None = None,
        *,
        nonnegative: bool | Iterable[str] = False,
        name: str = "",
        info: Info | None = None,
    ) -> None:
        reactions = _by_name(reactions, "species", "reactions")
        if not 1 <= len(reactions) <= MAX_SPECIES:
            raise Error(
                f"A model needs 1 to {MAX_SPECIES} species, each with a reaction, as in "
                f'u = "u*(1 - u)". This one has {len(reactions)}.'
            )
        self._set(species=tuple(reactions), name=str(name), info=info or Info())
        self._read_parameters(_by_name(parameters, "parameter", "parameters"))
        diffusion = _by_name(diffusion, "species", "diffusion")
        self.check_species(diffusion, "diffusion")
        trees = {s: self.parse(text, f"reactions.{s}") for s, text in reactions.items()}
        spread = {s: self.parse(text, f"diffusion.{s}") for s, text in diffusion.items()}
        self._set(
            reactions={s: _plain(reactions[s], tree) for s, tree in trees.items()},
            diffusion={s: _plain(diffusion[s], tree) for s, tree in spread.items()},
            kinetics=Kinetics(self.species, tuple(trees.values()), self._signed(nonnegative)),
            diffusivity_trees=tuple(spread.get(s, ZERO) for s in self.species),
        )
        self._check_diffusion()

    def _set(self, **fields: Any) -> None:
        for key, value in fields.items():
            self.__dict__[key] = MappingProxyType(value) if isinstance(value, dict) else value

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError("A Model is immutable. Use with_parameters to get a changed copy.")

    def _read_parameters(self, given: dict[str, Any]) -> None:
        if both := [name for name in given if name in self.species]:
            raise Error(f"'{both[0]}' is both a species and a parameter. Rename one of them.")
        trees = {}
        for name, source in given.items():
            with located(f"parameters.{name}"):
                trees[name] = parse(source, [*self.species, *given])
        definitions = _expand({name: tree for name, tree in trees.items() if tree.names})
        values = {n: float(evaluate([t], {})[0]) for n, t in trees.items() if not t.names}
        for name, tree in definitions.items():
            if tree.names <= values.keys():
                values[name] = float(evaluate([tree], values)[0])
                if not math.isfinite(values[name]):
                    raise Error(f"parameters.{name}: '{given[name]}' has no finite value.")
        self._set(
            given={name: _plain(source, trees[name]) for name, source in given.items()},
            definitions=definitions,
            parameters={name: values[name] for name in given if name in values},
        )

    def _signed(self, nonnegative: object) -> tuple[str, ...]:
        if isinstance(nonnegative, bool):
            return self.species if nonnegative else ()
        if isinstance(nonnegative, str) or not isinstance(nonnegative, Iterable):
            raise Error(f"nonnegative must be true, false or a list of species: {nonnegative!r}.")
        names = [valid_name(name, "species") for name in nonnegative]
        self.check_species(names, "nonnegative")
        return tuple(name for name in self.species if name in names)

    def _check_diffusion(self) -> None:
        for species, tree in zip(self.species, self.diffusivity_trees, strict=True):
            if used := sorted(tree.names - self.parameters.keys()):
                raise Error(
                    f"diffusion.{species} depends on '{used[0]}'. "
                    "Use numbers and constant parameters only."
                )
        for species, value in zip(self.species, self.diffusivities, strict=True):
            if not 0 <= value < math.inf:
                raise Error(f"diffusion.{species} is {value:g}. It must be zero or positive.")
        if self.info.rescaled_from and self.diffusivities.any():
            notify(
                f"{self.name} is {self.info.rescaled_from} with time rescaled by a factor that "
                "depends on the state. That does not commute with diffusion, so this is a "
                f"different PDE. For spatial runs use {self.info.rescaled_from}."
            )

    def check_species(self, names: Iterable[str], where: str) -> None:
        for name in names:
            if name not in self.species:
                raise Error(f"{where}: '{name}' is not a species. {suggest(name, self.species)}")

    def parameter_name(self, name: str) -> str:
        """The canonical spelling of one of this model's parameters."""
        key = valid_name(name, "parameter")
        if key not in self.given:
            raise Error(f"The model has no parameter '{name}'. {suggest(key, self.given)}")
        return key

    def parse(self, source: object, where: str, extra: Iterable[str] = ()) -> Expr:
        """Read a formula in this model's names, with derived parameters written out."""
        with located(where):
            tree = parse(source, [*self.species, *self.given, *extra])
        return substitute(tree, self.definitions)

    @property
    def nonnegative(self) -> tuple[str, ...]:
        return self.kinetics.nonnegative

    @property
    def diffusivities(self) -> np.ndarray:
        """The diffusivity of each species."""
        return np.array(evaluate(self.diffusivity_trees, self.parameters), dtype=float)

    @property
    def diffusion_trees(self) -> tuple[Expr, ...]:
        """The entries of the diffusion matrix D, row by row."""
        pairs = np.ndindex(len(self.species), len(self.species))
        return tuple(self.diffusivity_trees[i] if i == j else ZERO for i, j in pairs)

    def diffusion_matrix(self, state: np.ndarray, values: Values) -> np.ndarray:
        """D at states shaped (..., species)."""
        return self.kinetics.square(self.kinetics.at(self.diffusion_trees, state, values))

    def freeing(self, name: str) -> tuple[Model, str]:
        """A model in which `name` is a free parameter, and its spelling there.

        A derived parameter is cut loose from its formula. "diffusion.u" becomes the parameter that
        is u's diffusivity; if there is none, a new one, d_u.
        """
        section, _, species = str(name).rpartition(".")
        if section == "diffusion":
            self.check_species([species := valid_name(species, "species")], "diffusion")
            tree = self.diffusivity_trees[index := self.species.index(species)]
            others = (*self.kinetics.reactions, *np.delete(np.array(self.diffusivity_trees), index))
            if tree.op == "name" and not any(tree.value in other.names for other in others):
                return self, tree.value
            key = f"d_{species}"
            while key in (*self.given, *self.species):
                key += "_"
            parameters = {**self.given, key: self.diffusivities[index]}
            return self.replace(
                parameters=parameters, diffusion={**self.diffusion, species: key}
            ), key
        key = self.parameter_name(str(name).removeprefix("parameters."))
        if key not in self.parameters:
            raise Error(f"'{key}' is a formula in the species, and cannot be varied.")
        return (
            self.with_parameters(**{key: self.parameters[key]}) if key in self.definitions else self
        ), key

    def plane(self, ranges: object) -> tuple[Model, dict[str, tuple[float, float]]]:
        """A model in which two parameters are free, and their ranges."""
        model, spans = self, {}
        for given, span in table(ranges, "ranges").items():
            model, name = model.freeing(given)
            spans[name] = interval(span, f"The range of {given}")
        if len(spans) != 2:
            raise Error('Give the ranges of two parameters, as in {"s": (1, 4), "q": (0, 1)}.')
        return model, spans

    def out_of_range(self) -> list[str]:
        """The conditions in the model's documentation that its parameters do not meet."""
        conditions = {
            text: self.parse(text, f"about.valid.{key}") for key, text in self.info.valid.items()
        }
        usable = {
            text: tree for text, tree in conditions.items() if tree.names <= self.parameters.keys()
        }
        return [text for text, tree in usable.items() if not evaluate([tree], self.parameters)[0]]

    @classmethod
    def named(cls, name: str, /, **parameters: Formula) -> Model:
        """A model of the catalogue, with any of its parameters changed."""
        from .catalogue import load

        model = load(name).with_parameters(**parameters)
        if unmet := model.out_of_range():
            notify(
                f"The parameters are outside the valid range of {model.name}: {', '.join(unmet)}."
            )
        return model

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Model:
        """The model of a model file or a run file."""
        from .catalogue import from_file

        return from_file(path)

    def with_parameters(self, /, **changes: Formula) -> Model:
        """A copy with other parameter values. Compiled solvers are reused."""
        if not changes:
            return self
        named = {self.parameter_name(name): value for name, value in changes.items()}
        return self.replace(parameters={**self.given, **named})

    def with_diffusion(self, /, **diffusivities: Formula) -> Model:
        """A copy in which the named species have other diffusivities."""
        return self.replace(diffusion={**self.diffusion, **diffusivities})

    def replace(self, **arguments: Any) -> Model:
        """A copy with some of the constructor's arguments replaced."""
        return Model(**{**self.to_dict(), "info": self.info, **arguments})

    def to_dict(self) -> dict[str, Any]:
        """The keys and tables of a model file, which are also the constructor's arguments."""
        return {
            "name": self.name,
            "nonnegative": self.nonnegative == self.species or list(self.nonnegative) or False,
            "reactions": dict(self.reactions),
            "diffusion": dict(self.diffusion),
            "parameters": dict(self.given),
        }

    def to_toml(self) -> str:
        return dump_toml(self.to_dict())

    def _key(self) -> tuple[Any, ...]:
        return self.kinetics, self.diffusivity_trees, frozenset(self.parameters.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.to_dict(), self.info)

    def __repr__(self) -> str:
        lines = [f"Model {self.name}".strip()]
        for species, tree in zip(self.species, self.diffusivity_trees, strict=True):
            spread = self.diffusion.get(species)
            factor = f"({spread})" if tree.op == "add" else spread
            term = "" if tree is ZERO else f" + {factor} Δ{species}"
            lines.append(f"  {species}_t = {self.reactions[species]}{term}")
        if self.given:
            shown = (v if isinstance(v, str) else f"{v:.10g}" for v in self.given.values())
            lines.append("  " + ", ".join(map("{} = {}".format, self.given, shown)))
        return "\n".join(lines)

    def latex(self) -> str:
        """The equations as a LaTeX `aligned` block."""
        from .symbolic import model_latex

        return model_latex(self)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def _restore(arguments: dict[str, Any], info: Info) -> Model:
    return Model(**arguments, info=info)


def as_model(model: object) -> Model:
    """A `Model`, or the catalogue entry that a text names."""
    if isinstance(model, str):
        return Model.named(model)
    if not isinstance(model, Model):
        raise Error(f"Expected an rd.Model or the name of one, not {model!r:.60}.")
    return model

"""The model: reactions, diffusion and parameters, typed once."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ..display import show
from ..errors import Error, located, no_more_keywords, notify, suggest
from ..formulas.expression import ZERO, Expr, evaluate, substitute
from ..formulas.parser import interval, parse
from ..formulas.tokens import valid_name
from ..tomlfile import dump_toml, plain, table
from .files import catalogue_file, file_arguments
from .info import Info
from .kinetics import Kinetics, Values
from .parameters import COORDINATES, known_parameter, read_parameters
from .transport import MOVEMENT, Transport, read_transport

MAX_SPECIES = 100

Formula = str | float


def _by_name(items: object, what: str, title: str) -> dict[str, Any]:
    entries = table({} if items is None else items, title)
    named = {valid_name(key, what): value for key, value in entries.items()}
    if len(named) < len(entries):
        raise Error(f"Two names in {title} are spellings of the same {what}. Remove one.")
    return named


class Model:
    """A reaction-diffusion system, u_t = f + ∇·(D ∇u - a u) + g ξ. Immutable.

    Formulas may use the species, the parameters, the coordinates x, y, z and the time t.

    Args:
        reactions: f, for each species.
        diffusion: D, for each species: a number or a formula; a list with one for each axis; or a
            dict with one for each species, for cross-diffusion. A species left out does not
            diffuse.
        parameters: Numbers, formulas, or arrays over the cells and files that hold them.
        nonnegative: True, or a list of species, if negative values have no meaning. Negative
            equilibria are then left out, and fractional powers are safe near zero.
        advection: a, for each species: a list with one velocity for each axis.
        taxis: For each species, what it moves up the gradient of, and its sensitivity χ, as in
            {"u": {"v": "chi"}}. That adds the flux χ u ∇v. v is a species or a parameter.
        noise: g, for each species. ξ is white in space and time, in Itô's sense.
        name: A title for tables and figures.
        info: The citation and the meanings of the names.
    """

    species: tuple[str, ...]
    reactions: Mapping[str, Formula]
    diffusion: Mapping[str, Any]
    advection: Mapping[str, Any]
    taxis: Mapping[str, Any]
    noise: Mapping[str, Formula]
    #: The value of every parameter that is a constant, derived ones included.
    parameters: Mapping[str, float]
    #: Each parameter as it was given.
    given: Mapping[str, Any]
    #: The parameters that are formulas, expanded down to species and free parameters.
    definitions: Mapping[str, Expr]
    #: The parameters that are arrays or files.
    arrays: Mapping[str, Any]
    kinetics: Kinetics
    transport: Transport
    name: str
    info: Info

    def __init__(
        self,
        reactions: Mapping[str, Formula],
        diffusion: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        nonnegative: bool | Iterable[str] = False,
        advection: Mapping[str, Any] | None = None,
        taxis: Mapping[str, Mapping[str, Formula]] | None = None,
        noise: Mapping[str, Formula] | None = None,
        name: str = "",
        info: Info | None = None,
        **unknown: object,
    ) -> None:
        no_more_keywords(unknown, Model.__init__)
        reactions = _by_name(reactions, "species", "reactions")
        if not 1 <= len(reactions) <= MAX_SPECIES:
            raise Error(
                f"A model needs 1 to {MAX_SPECIES} species, each with a reaction, as in "
                f'u = "u*(1 - u)". This one has {len(reactions)}.'
            )
        self._set(species=tuple(reactions), name=str(name), info=info or Info())
        sources = _by_name(parameters, "parameter", "parameters")
        self._set(**vars(read_parameters(sources, self.species)))
        tables = {}
        for title, entries in zip(MOVEMENT, (diffusion, advection, taxis, noise), strict=True):
            tables[title] = _by_name(entries, "species", title)
            self.check_species(tables[title], title)
        trees = tuple(self.parse(text, f"reactions.{s}") for s, text in reactions.items())
        self._set(
            kinetics=Kinetics(self.species, trees, self._signed(nonnegative)),
            transport=read_transport(self.species, self.given, self.parse, tables),
            **plain({"reactions": reactions, **tables}),
        )
        self._check_diffusion()

    def _set(self, **fields: Any) -> None:
        for key, value in fields.items():
            self.__dict__[key] = MappingProxyType(value) if isinstance(value, dict) else value

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError("A Model is immutable. Use with_parameters to get a changed copy.")

    def _signed(self, nonnegative: object) -> tuple[str, ...]:
        if isinstance(nonnegative, bool):
            return self.species if nonnegative else ()
        if isinstance(nonnegative, str) or not isinstance(nonnegative, Iterable):
            raise Error(f"nonnegative must be true, false or a list of species: {nonnegative!r}.")
        names = [valid_name(name, "species") for name in nonnegative]
        self.check_species(names, "nonnegative")
        return tuple(name for name in self.species if name in names)

    def _check_diffusion(self) -> None:
        for axis in range(self.transport.axes):
            for species, tree in zip(self.species, self.transport.own(axis), strict=True):
                known = tree.names <= self.parameters.keys()
                if known and not 0 <= (value := evaluate([tree], self.parameters)[0]) < math.inf:
                    raise Error(f"diffusion.{species} is {value:g}. It must be zero or positive.")
        if self.info.rescaled_from and set(self.diffusion_trees) != {ZERO}:
            notify(
                f"{self.name} is {self.info.rescaled_from} with time rescaled by a factor that "
                "depends on the state. That does not commute with diffusion, so this is a "
                f"different PDE. For spatial runs use {self.info.rescaled_from}."
            )

    @property
    def equilibrium_names(self) -> dict[str, str]:
        """The names such as u_eq that a formula may use, each with its species."""
        return {f"{s}_eq": s for s in self.species if f"{s}_eq" not in self.given}

    def check_species(self, names: Iterable[str], where: str) -> None:
        for name in names:
            if name not in self.species:
                raise Error(f"{where}: '{name}' is not a species. {suggest(name, self.species)}")

    def parameter_name(self, name: str) -> str:
        """The canonical spelling of one of this model's parameters."""
        return known_parameter(name, self.given)

    def parse(self, source: object, where: str, extra: Iterable[str] = ()) -> Expr:
        """Read a formula in this model's names, with derived parameters written out."""
        with located(where):
            tree = parse(source, [*self.species, *self.given, *extra], COORDINATES)
        return substitute(tree, self.definitions)

    @property
    def grids(self) -> Mapping[str, Any]:
        """Another name for `arrays`."""
        return self.arrays

    @property
    def nonnegative(self) -> tuple[str, ...]:
        return self.kinetics.nonnegative

    @functools.cached_property
    def coordinates(self) -> frozenset[str]:
        """Those of x, y, z and t that the formulas use."""
        trees = (*self.kinetics.reactions, *self.transport.trees())
        return frozenset().union(*(tree.names for tree in trees)) - {*self.species, *self.given}

    @property
    def uniform(self) -> bool:
        """Whether it is the same everywhere and at all times."""
        return not (self.coordinates or self.arrays)

    @property
    def diffusivities(self) -> np.ndarray:
        """Each species' own diffusivity along x, or NaN where it is no constant."""
        trees = self.transport.own()
        values = {name: self.parameters.get(name, np.nan) for tree in trees for name in tree.names}
        return np.array(evaluate(trees, values), dtype=float)

    @property
    def diffusion_trees(self) -> tuple[Expr, ...]:
        """The entries of the diffusion matrix D along x, row by row."""
        return self.transport.matrix()

    def diffusion_matrix(self, state: np.ndarray, values: Values, axis: int = 0) -> np.ndarray:
        """D at states shaped (..., species)."""
        return self.kinetics.square(self.kinetics.at(self.transport.matrix(axis), state, values))

    def freeing(self, name: str) -> tuple[Model, str]:
        """A model in which `name` is a free parameter, and its spelling there.

        A derived parameter is cut loose from its formula. "diffusion.u" becomes the parameter that
        is u's diffusivity; if there is none, a new one, d_u.
        """
        section, _, species = str(name).rpartition(".")
        if section == "diffusion":
            self.check_species([species := valid_name(species, "species")], "diffusion")
            tree = self.transport.own()[index := self.species.index(species)]
            if np.isnan(self.diffusivities[index]) or self.transport.axes > 1:
                raise Error(f"{name} is not one constant. Vary a parameter in its formula.")
            users = [
                t
                for t in (*self.kinetics.reactions, *self.transport.trees())
                if tree.names & t.names
            ]
            if tree.op == "name" and len(users) == 1:
                return self, tree.value
            key = f"d_{species}"
            while key in (*self.given, *self.species):
                key += "_"
            parameters = {**self.given, key: self.diffusivities[index]}
            row = self.diffusion.get(species)
            own = {**row, species: key} if isinstance(row, Mapping) else key
            return self.replace(
                parameters=parameters, diffusion={**self.diffusion, species: own}
            ), key
        key = self.parameter_name(str(name).removeprefix("parameters."))
        if key not in self.parameters:
            raise Error(f"'{key}' is no constant, and so cannot be varied.")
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
    def named(cls, name: str, /, **parameters: Any) -> Model:
        """A model of the catalogue, with any of its parameters changed."""
        model = load(name).with_parameters(**parameters)
        if unmet := model.out_of_range():
            notify(
                f"The parameters are outside the valid range of {model.name}: {', '.join(unmet)}."
            )
        return model

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Model:
        """The model of a model file or a run file."""
        arguments = file_arguments(path)
        with located(str(path)):
            return Model(**arguments)

    def with_parameters(self, /, **changes: Any) -> Model:
        """A copy with other parameter values. Compiled solvers are reused."""
        if not changes:
            return self
        named = {self.parameter_name(name): value for name, value in changes.items()}
        return self.replace(parameters={**self.given, **named})

    def with_diffusion(self, /, **diffusivities: Any) -> Model:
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
            **{title: dict(getattr(self, title)) for title in MOVEMENT},
            "parameters": dict(self.given),
        }

    def to_toml(self) -> str:
        """The text of a model file. An array stands as the word "array"."""
        return dump_toml(self.to_dict())

    def _key(self) -> tuple[Any, ...]:
        arrays = frozenset((name, id(source)) for name, source in self.arrays.items())
        return self.kinetics, self.transport, frozenset(self.parameters.items()), arrays

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.to_dict(), self.info)

    def __repr__(self) -> str:
        lines = [f"Model {self.name}".strip()]
        for species in self.species:
            spread = self.diffusion.get(species, 0)
            constant = not np.isnan(self.diffusivities[self.species.index(species)])
            simple = constant and not isinstance(spread, Mapping | list)
            factor = (
                f"({spread})"
                if isinstance(spread, str) and not spread.isidentifier()
                else show(spread)
            )
            term = f" + {factor} Δ{species}" if simple and spread else ""
            lines.append(f"  {species}_t = {self.reactions[species]}{term}")
            for title in MOVEMENT[simple:]:
                if isinstance(entry := getattr(self, title).get(species), Mapping):
                    way = "up" if title == "taxis" else "down"
                    entry = [f"{show(rate)} {way} ∇{other}" for other, rate in entry.items()]
                if entry is not None:
                    lines.append(f"    {title}: {show(entry)}")
        if self.given:
            arrays = {name: "an array" for name, source in self.arrays.items() if np.ndim(source)}
            lines.append("  " + show({**self.given, **arrays}))
        return "\n".join(lines)

    def latex(self) -> str:
        """The equations as a LaTeX `aligned` block."""
        from .latex import model_latex  # which imports SymPy

        return model_latex(self)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def _restore(arguments: dict[str, Any], info: Info) -> Model:
    return Model(**arguments, info=info)


@functools.cache
def _entry(path: Path) -> Model:
    return Model.from_file(path)


def load(name: str) -> Model:
    """A model of the catalogue."""
    return _entry(catalogue_file(name))


def as_model(model: object, uniform: bool = True) -> Model:
    """A `Model`, or the catalogue entry that a text names. With `uniform`, it must not vary."""
    if isinstance(model, str):
        return Model.named(model)
    if not isinstance(model, Model):
        raise Error(f"Expected an rd.Model or the name of one, not {model!r:.60}.")
    if uniform and not model.uniform:
        raise Error(
            "This needs a model that is the same everywhere and at all times, and this one "
            f"depends on {', '.join(sorted({*model.coordinates, *model.arrays}))}. Give those one "
            "value each, as parameters."
        )
    return model

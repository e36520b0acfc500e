"""The model: reactions, diffusion and parameters, typed once."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ..display import show
from ..errors import Error, choice, located, no_more_keywords, notify, suggest
from ..formulas.expression import ZERO, Expr, evaluate, substitute
from ..formulas.parser import interval, parse
from ..formulas.pde.operators import VOLUME
from ..formulas.text import to_text
from ..formulas.tokens import valid_name
from ..tomlfile import dump_toml, plain, table
from .equations.system import Space, from_equations, ill_posed, warn_of_products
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
    """A system of `equations`, or u_t = f + ∇·(D ∇u - a u) + g ξ given in its parts. Immutable.

    Formulas may use the species, the parameters, the coordinates x, y, z and the time t.

    Args:
        equations: The system as a paper writes it, one equation to a line, in place of reactions,
            diffusion, advection and taxis. On the left stands u_t, u_tt, 0 for a constraint, or a
            name to define. On the right there may be Δ, ∇, div, grad, dot, dx, u_xx, mean,
            integral, convolve(kernel, u), delay(u, tau), the imaginary unit i, and noise.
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
        noise: g, for each species. ξ is white in space and time.
        calculus: "ito" or "stratonovich": the sense in which the noise is meant.
        dimensions, volume: Those of the space, for the analysis of `convolve` and `integral`
            without a box. A box overrides them.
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
    #: The rates at a state that is uniform and steady. For a constraint, the side that is zero.
    kinetics: Kinetics
    transport: Transport
    #: The text of the equations. It is empty for a model that was given in its parts.
    equations: str
    #: The two sides of each of those lines, as trees.
    typed: tuple[tuple[Expr, Expr], ...]
    #: The fields such as A, whose species are A_real and A_imag.
    complex_fields: tuple[str, ...]
    #: For each species of second order in time, the species that is its rate.
    velocities: Mapping[str, str]
    space: Space
    name: str
    info: Info

    def __init__(
        self,
        reactions: Mapping[str, Formula] | None = None,
        diffusion: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        equations: str | Iterable[str] | None = None,
        nonnegative: bool | Iterable[str] = False,
        advection: Mapping[str, Any] | None = None,
        taxis: Mapping[str, Mapping[str, Formula]] | None = None,
        noise: Mapping[str, Formula] | None = None,
        calculus: str = "ito",
        dimensions: int | None = None,
        volume: float | str | None = None,
        name: str = "",
        info: Info | None = None,
        **unknown: object,
    ) -> None:
        no_more_keywords(unknown, Model.__init__)
        if isinstance(reactions, str) and "=" in reactions and equations is None:
            reactions, equations = None, reactions
        given = zip(MOVEMENT, (diffusion, advection, taxis, noise), strict=True)
        tables = {title: _by_name(entries, "species", title) for title, entries in given}
        sources = _by_name(parameters, "parameter", "parameters")
        self._set(name=str(name), info=info or Info(), space=Space.read(dimensions, volume))
        self._set(equations="", typed=(), complex_fields=(), velocities={})
        if equations is None:
            trees, transport = self._from_parts(reactions, tables, sources)
        else:
            trees, transport = self._from_equations(equations, reactions, tables, sources)
        sense = choice(str(calculus).replace("ô", "o"), ("ito", "stratonovich"), "calculus")
        self._set(
            kinetics=Kinetics(self.species, trees, self._signed(nonnegative)),
            transport=dataclasses.replace(transport, stratonovich=sense == "stratonovich"),
        )
        self._check_diffusion()

    def _count_species(self, species: Iterable[str]) -> None:
        self._set(species=tuple(species))
        if not 1 <= len(self.species) <= MAX_SPECIES:
            raise Error(
                f"A model needs 1 to {MAX_SPECIES} species, each with an equation, as in "
                f'equations = "u_t = Δu + u*(1 - u)", or a reaction, as in u = "u*(1 - u)". '
                f"This one has {len(self.species)}."
            )

    def _transport(self, tables: Mapping[str, Mapping[str, Any]]) -> Transport:
        for title, entries in tables.items():
            self.check_species(entries, title)
        transport = read_transport(self.species, self.given, self.parse, tables)
        self._set(**plain(tables))
        return transport

    def _from_parts(
        self, reactions: object, tables: dict[str, Any], sources: dict[str, Any]
    ) -> tuple[tuple[Expr, ...], Transport]:
        reactions = _by_name(reactions, "species", "reactions")
        self._count_species(reactions)
        self._set(**vars(read_parameters(sources, self.species)))
        trees = tuple(self.parse(text, f"reactions.{s}") for s, text in reactions.items())
        warn_of_products(reactions, self.given)
        self._set(reactions=plain(reactions))
        return trees, self._transport(tables)

    def _from_equations(
        self, equations: object, reactions: object, tables: dict[str, Any], sources: dict[str, Any]
    ) -> tuple[tuple[Expr, ...], Transport]:
        parts = {"reactions": reactions, **tables, "noise": None}
        if both := [title for title, entries in parts.items() if entries]:
            raise Error(f"A model with equations has its {both[0]} in them. Remove {both[0]}.")
        system = from_equations(equations, sources)
        self._count_species(system.equations.sides)
        self._set(**vars(system.parameters), equations=system.text, typed=system.equations.typed)
        self._set(complex_fields=system.equations.complex_fields)
        self._set(velocities=system.equations.velocities)
        trees, transport = system.on(self.space, self._transport(tables).noise)
        self._set(**system.tables(trees, transport))
        return trees, transport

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
                    if self.equations:
                        raise ill_posed(self.equations, species, 2, value)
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
        names = frozenset().union(*(tree.names for tree in trees))
        return names - {*self.species, *self.given, VOLUME.value}

    @property
    def calculus(self) -> str:
        return "stratonovich" if self.transport.stratonovich else "ito"

    @property
    def algebraic(self) -> tuple[str, ...]:
        """The species that a constraint gives."""
        return self.transport.general.algebraic if self.transport.general else ()

    @property
    def dimensions(self) -> int:
        """Those of the space in which kernels and derivatives along an axis are meant."""
        return self.space.chosen(self.transport, self.parameters)

    def in_space(self, dimensions: int, volume: float | None = None) -> Model:
        """The model on a domain of so many dimensions and this size, where those matter."""
        if not (self.equations and self.space.matters(self.typed)):
            return self
        if self.space == Space(dimensions, volume):
            return self
        return self.replace(dimensions=dimensions, volume=volume)

    def refuse_general(self, what: str, fix: str = "") -> None:
        """For what knows only reactions and a diffusion matrix."""
        if general := self.transport.general:
            raise Error(f"{what} cannot treat {' or '.join(general.features)}. {fix}".strip())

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
        self.refuse_general("An analysis by the diffusion matrix")
        return self.transport.matrix()

    def diffusion_matrix(self, state: np.ndarray, values: Values, axis: int = 0) -> np.ndarray:
        """D at states shaped (..., species)."""
        self.refuse_general("An analysis by the diffusion matrix")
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
            if self.equations:
                return self.in_parts(f"Vary a parameter in the equation of {species}.").freeing(
                    name
                )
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
        model = self.in_parts("Change a parameter in the equations.")
        return model.replace(diffusion={**self.diffusion, **diffusivities})

    def in_parts(self, fix: str = "") -> Model:
        """The same model, given by its reactions, diffusion, advection, taxis and noise."""
        if not self.equations:
            return self
        self.refuse_general("A model in parts", fix)
        if any(self.transport.taxis) or self.complex_fields or self.velocities:
            raise Error(f"This model can only be written as equations. {fix}".strip())
        parts = {
            title: dict(getattr(self, title)) for title in ("reactions", "diffusion", "advection")
        }
        amplitudes = zip(self.species, self.transport.noise, strict=True)
        noise = {name: to_text(tree) for name, tree in amplitudes if tree is not ZERO}
        return self.replace(equations=None, dimensions=None, volume=None, noise=noise, **parts)

    def replace(self, **arguments: Any) -> Model:
        """A copy with some of the constructor's arguments replaced."""
        return Model(**{**self.to_dict(), "info": self.info, **arguments})

    def to_dict(self) -> dict[str, Any]:
        """The keys and tables of a model file, which are also the constructor's arguments."""
        titles = ("noise",) if self.equations else ("reactions", *MOVEMENT)
        optional = {"equations": self.equations, **vars(self.space)}
        optional["calculus"] = self.calculus * self.transport.stratonovich
        return {
            "name": self.name,
            "nonnegative": self.nonnegative == self.species or list(self.nonnegative) or False,
            **{key: value for key, value in optional.items() if value},
            **{title: dict(getattr(self, title)) for title in titles},
            "parameters": dict(self.given),
        }

    def to_toml(self) -> str:
        """The text of a model file. An array stands as the word "array"."""
        return dump_toml(self.to_dict())

    def _key(self) -> tuple[Any, ...]:
        arrays = frozenset((name, id(source)) for name, source in self.arrays.items())
        space = self.space if self.transport.general else None
        return self.kinetics, self.transport, frozenset(self.parameters.items()), arrays, space

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.to_dict(), self.info)

    def __repr__(self) -> str:
        lines = [f"Model {self.name}".strip()]
        lines += [f"  {line}" for line in self.equations.splitlines() if line]
        lines += [f"  noise: {show(dict(self.noise))}"] if self.equations and self.noise else []
        for species in () if self.equations else self.species:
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


def as_model(model: object, uniform: bool = True, ordinary: bool | None = None) -> Model:
    """A `Model`, or the catalogue entry that a text names.

    With `uniform`, it must not vary. With `ordinary`, which follows that by default, its uniform
    states must obey ordinary differential equations.
    """
    if isinstance(model, str):
        model = Model.named(model)
    if not isinstance(model, Model):
        raise Error(f"Expected an rd.Model or the name of one, not {model!r:.60}.")
    if uniform and not model.uniform:
        raise Error(
            "This needs a model that is the same everywhere and at all times, and this one "
            f"depends on {', '.join(sorted({*model.coordinates, *model.arrays}))}. Give those one "
            "value each, as parameters."
        )
    if uniform and any(VOLUME.value in tree.names for tree in model.kinetics.reactions):
        raise Error(
            "The analysis of integral(...) needs the size of the domain. Give the model a volume, "
            "or write V*mean(...) with a parameter V."
        )
    features = model.transport.general.features if model.transport.general else []
    beyond = [name for name in features if name in ("a delay", "a constraint")]
    if beyond and (uniform if ordinary is None else ordinary):
        raise Error(
            f"This follows ordinary differential equations, and cannot treat {beyond[0]}. Use "
            "dispersion or onsets for stability, or simulate the model on one cell."
        )
    return model

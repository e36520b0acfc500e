"""A model's arguments: read into trees, checked, and written out again."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import Error, choice, located, no_more_keywords, notify, suggest
from ..formulas.expression import ZERO, Expr, evaluate, substitute
from ..formulas.parser import parse
from ..formulas.tokens import valid_name
from ..tomlfile import dump_toml, plain, table
from .equations.system import Space, from_equations, ill_posed, warn_of_products
from .info import Info
from .kinetics import Kinetics
from .parameters import COORDINATES, read_parameters
from .transport import MOVEMENT, Transport, read_transport

MAX_SPECIES = 100

Formula = str | float


def _by_name(items: object, what: str, title: str) -> dict[str, Any]:
    entries = table({} if items is None else items, title)
    named = {valid_name(key, what): value for key, value in entries.items()}
    if len(named) < len(entries):
        raise Error(f"Two names in {title} are spellings of the same {what}. Remove one.")
    return named


class Specification:
    """What a `Model` holds. That class describes the arguments."""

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
        no_more_keywords(unknown, Specification.__init__)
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
        if self.info.rescaled_from and set(self.transport.matrix()) != {ZERO}:
            notify(
                f"{self.name} is {self.info.rescaled_from} with time rescaled by a factor that "
                "depends on the state. That does not commute with diffusion, so this is a "
                f"different PDE. For spatial runs use {self.info.rescaled_from}."
            )

    def check_species(self, names: Iterable[str], where: str) -> None:
        for name in names:
            if name not in self.species:
                raise Error(f"{where}: '{name}' is not a species. {suggest(name, self.species)}")

    def parse(self, source: object, where: str, extra: Iterable[str] = ()) -> Expr:
        """Read a formula in this model's names, with derived parameters written out."""
        with located(where):
            tree = parse(source, [*self.species, *self.given, *extra], COORDINATES)
        return substitute(tree, self.definitions)

    @property
    def nonnegative(self) -> tuple[str, ...]:
        return self.kinetics.nonnegative

    @property
    def calculus(self) -> str:
        return "stratonovich" if self.transport.stratonovich else "ito"

    @property
    def diffusivities(self) -> np.ndarray:
        """Each species' own diffusivity along x, or NaN where it is no constant."""
        trees = self.transport.own()
        values = {name: self.parameters.get(name, np.nan) for tree in trees for name in tree.names}
        return np.array(evaluate(trees, values), dtype=float)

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
        return isinstance(other, Specification) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

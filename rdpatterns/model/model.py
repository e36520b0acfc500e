"""The model: what can be asked of it, and its changed copies."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Error, located, notify
from ..formulas.expression import ZERO, Expr, evaluate
from ..formulas.parser import interval
from ..formulas.pde.operators import VOLUME
from ..formulas.text import to_text
from ..formulas.tokens import valid_name
from ..tomlfile import table
from .equations.system import Space
from .files import catalogue_file, file_arguments
from .info import Info
from .kinetics import Values
from .parameters import known_parameter
from .specification import Specification
from .summary import summary


class Model(Specification):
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

    @property
    def equilibrium_names(self) -> dict[str, str]:
        """The names such as u_eq that a formula may use, each with its species."""
        return {f"{s}_eq": s for s in self.species if f"{s}_eq" not in self.given}

    def parameter_name(self, name: str) -> str:
        """The canonical spelling of one of this model's parameters."""
        return known_parameter(name, self.given)

    @property
    def grids(self) -> Mapping[str, Any]:
        """Another name for `arrays`."""
        return self.arrays

    @functools.cached_property
    def coordinates(self) -> frozenset[str]:
        """Those of x, y, z and t that the formulas use."""
        trees = (*self.kinetics.reactions, *self.transport.trees())
        names = frozenset().union(*(tree.names for tree in trees))
        return names - {*self.species, *self.given, VOLUME.value}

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
                parts = self.in_parts(f"Vary a parameter in the equation of {species}.")
                return parts.freeing(name)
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
        return model.replace(diffusion={**model.diffusion, **diffusivities})

    def in_parts(self, fix: str = "") -> Model:
        """The same model, given by its reactions, diffusion, advection, taxis and noise."""
        if not self.equations:
            return self
        self.refuse_general("A model in parts", fix)
        if any(self.transport.taxis) or self.complex_fields or self.velocities:
            raise Error(f"This model can only be written as equations. {fix}".strip())
        if self.space.matters(self.typed) and not self.space.dimensions:
            raise Error(
                "In parts, a derivative along one axis would act along all. Give the model its "
                f"dimensions, as in dimensions = 1. {fix}".strip()
            )
        # Derived parameters must stay by name, or to change one would no longer change the model.
        named = {
            name: self.parameters.get(name, np.ones(1))
            for name, tree in self.definitions.items()
            if tree.names.isdisjoint(self.species)
        }
        free = self.with_parameters(**named)
        free.refuse_general("A model in parts", fix)
        parts = {key: dict(getattr(free, key)) for key in ("reactions", "diffusion", "advection")}
        amplitudes = zip(self.species, free.transport.noise, strict=True)
        parts["noise"] = {name: to_text(tree) for name, tree in amplitudes if tree is not ZERO}
        inlined = self.definitions.keys() - named.keys()
        parts["parameters"] = {k: v for k, v in self.given.items() if k not in inlined}
        return self.replace(equations=None, dimensions=None, volume=None, **parts)

    def replace(self, **arguments: Any) -> Model:
        """A copy with some of the constructor's arguments replaced."""
        return Model(**{**self.to_dict(), "info": self.info, **arguments})

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.to_dict(), self.info)

    def __repr__(self) -> str:
        return summary(self)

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

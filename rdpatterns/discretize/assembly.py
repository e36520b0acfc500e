"""From a model and a domain to a system."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import Error
from ..formulas import expression as ex
from ..formulas.pde.operators import VOLUME, flattened
from ..model.equations.kernels import kernel_at
from ..model.kinetics import Kinetics
from ..model.model import Model
from ..model.transport import Transport
from ..space.domain import Domain
from ..space.shapes.shape import Shape
from ..space.waves import mirrored_basis
from .cells import CellSystem
from .general.convolution import multipliers
from .general.fluxes import check_radial
from .general.links import check_terms
from .growth import Stretch
from .habitat import Habitat, Walls, read_growth, read_habitat, read_layout, read_walls
from .scheme import DIFFERENCES, SPECTRAL, Scheme, mass_name
from .system import Numbers

History = tuple[tuple[ex.Expr, ...], Mapping[str, np.ndarray]]


def on_domain(model: Model, domain: Domain, mask: np.ndarray | None = None) -> Model:
    """The model in the domain's dimensions, and with its size if it has cells."""
    if model.equations:
        if getattr(domain, "radial", None):
            check_radial(model.typed)
        model = model.in_space(domain.dimensions, domain.volume(mask) if domain.shape else None)
    if isinstance(domain, Shape):
        check_terms(model, domain)
    return model


def check_names(model: Model, domain: Domain) -> None:
    for name in (*model.species, *model.arrays):
        if name in (*domain.axes, "time") or (name == "mask" and domain.mask is not None):
            raise Error(
                f"'{name}' has the name of a coordinate of the result, which is ambiguous in "
                "space. Rename it, to u or v for instance."
            )
    transport, count = model.transport, len(domain.axes)
    if transport.axes not in (1, count) or any(
        len(a) not in (0, count) for a in transport.advection
    ):
        raise Error(
            f"The {getattr(domain, 'kind', 'box')} has {count} axes. Give advection, and any "
            "list in diffusion, one entry for each."
        )


def lifted(model: Model) -> tuple[Transport, dict[str, float]]:
    """The transport with a parameter for each diffusivity that is a plain number, and all values.

    Those can then change without recompiling.
    """
    values = dict(model.parameters)

    def named(tree: ex.Expr, key: str) -> ex.Expr:
        if tree.op != "number" or not tree.value:
            return tree
        values[key] = tree.value
        return ex.name(key)

    matrix = tuple(
        tuple(
            tuple(named(d, f"<D {i} {j} {a}>") for a, d in enumerate(e)) for j, e in enumerate(row)
        )
        for i, row in enumerate(model.transport.diffusion)
    )
    return replace(model.transport, diffusion=matrix), values


def _no_equilibrium() -> Mapping[str, float]:
    raise Error("A boundary names an equilibrium. Give its value as a number.")


def _kinetics(model: Model, transport: Transport) -> Kinetics:
    """Those at a uniform state, in which a constraint's field stands still."""
    if not (general := transport.general):
        return model.kinetics
    flat = (flattened(t, lambda k: mass_name(general.kernels.index(k))) for t in general.terms)
    rows = zip(model.species, general.local, flat, strict=True)
    trees = tuple(ex.ZERO if name in general.algebraic else f + g for name, f, g in rows)
    return replace(model.kinetics, reactions=trees)


def _structure(model: Model, domain: Domain, walls: Walls) -> tuple[Kinetics, Transport, Walls]:
    transport, kinetics = lifted(model)[0], model.kinetics
    if (growth := read_growth(model, domain)) is not None:
        if model.velocities:
            raise Error("A box with growth cannot take a second derivative in time. Remove one.")
        places = [axis for axis in domain.axes if axis not in model.given]
        stretch = Stretch(growth, domain.dimensions, places)
        transport, walls = stretch.transport(transport), stretch.walls(walls)
        if not transport.general:
            reactions = stretch.reactions(kinetics.reactions, model.species, ())
            return replace(kinetics, reactions=reactions), transport, walls
    return _kinetics(model, transport), transport, walls


def kernel_numbers(scheme: Scheme, values: Mapping[str, Any], spacing: np.ndarray) -> Numbers:
    """The multipliers of the kernels, and the integral of each by its name."""
    general, basis = scheme.transport.general, mirrored_basis(scheme.layout)
    kernels = general.kernels if general else ()
    masses = (kernel_at(tree, values, len(spacing)).mass for tree in kernels)
    return {
        "kernels": tuple(multipliers(tree, values, basis, spacing) for tree in kernels),
        "parameters": {mass_name(i).value: mass for i, mass in enumerate(masses)},
    }


def values_of(
    model: Model, domain: Domain, scheme: Scheme, mask: np.ndarray | None
) -> Callable[[Mapping[str, float]], Numbers]:
    """Any changed parameters to the numbers that follow from the parameters."""
    own, real = lifted(model)[1], np.dtype(scheme.precision).type
    if general := scheme.transport.general:
        own[VOLUME.value] = domain.volume(mask)

    def numbers(changes: Mapping[str, float]) -> Numbers:
        values, kernels = {**own, **changes}, list[np.ndarray]()
        if general and general.kernels:
            found = kernel_numbers(scheme, values, domain.measures(mask, float)["spacing"])
            values, kernels = values | found["parameters"], found["kernels"]
        result: Numbers = {"parameters": {name: real(value) for name, value in values.items()}}
        return result | ({"kernels": tuple(k.astype(real) for k in kernels)} if general else {})

    return numbers


def with_values(system: CellSystem, old: Model, new: Model, domain: Domain) -> CellSystem:
    """The system of one model, with the parameters' values of another."""
    same = lifted(old)[0] == lifted(new)[0] and old.arrays.keys() == new.arrays.keys()
    if not (same and (new.transport.general or old.kinetics == new.kinetics)):
        raise Error("Only numbers can change in a live run. For a formula, start a new one.")
    found = values_of(new, domain, system.scheme, system.numbers["mask"])({})
    found["parameters"] = {name: found["parameters"][name] for name in system.numbers["parameters"]}
    return CellSystem(system.scheme, {**system.numbers, **found})


def discretize(
    model: Model,
    domain: Domain,
    method: str = DIFFERENCES,
    *,
    habitat: Habitat | None = None,
    walls: Walls | None = None,
    precision: str = "float64",
    seed: int = 0,
    history: History | None = None,
) -> CellSystem:
    """The model on the domain's cells, with its numbers on the host.

    `history` has a tree for each species with a delay, and the arrays that those name.
    """
    habitat = habitat or read_habitat(model, domain)
    check_names(model := on_domain(model, domain, habitat.mask), domain)
    real, (past, arrays) = np.dtype(precision).type, history or ((), {})
    scheme = Scheme(
        *_structure(model, domain, walls or read_walls(model, domain, _no_equilibrium)),
        read_layout(model, domain),
        frozenset(),
        tuple((name, frames.shape) for name, (_, frames) in habitat.series.items()),
        method,
        precision,
        growing=read_growth(model, domain) is not None,
        history=past,
    )
    found = values_of(model, domain, scheme, habitat.mask)({})
    used = frozenset().union(*(tree.names for tree in scheme.trees())) - set(model.species)
    scheme = replace(scheme, varying=used.difference(found["parameters"]))
    if method == SPECTRAL and scheme.obstacle:
        raise Error(f"The spectral method cannot handle {scheme.obstacle}.")
    if not scheme.transport.general:
        found["parameters"] = {k: v for k, v in found["parameters"].items() if k in used}
    numbers: dict[str, Any] = {
        **found,
        "fields": {k: array.astype(real) for k, array in habitat.fields.items() if k in used},
        "series": {k: (times, v.astype(real)) for k, (times, v) in habitat.series.items()},
        "history": {name: np.asarray(array, real) for name, array in arrays.items()},
        "key": np.random.SeedSequence([seed, 1]).generate_state(2),
        "mask": habitat.mask,
        **domain.measures(habitat.mask, real),
    }
    return CellSystem(scheme, numbers)

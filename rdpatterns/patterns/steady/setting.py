"""A model on a domain, checked and set up for the search for its steady states."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...discretize.assembly import on_domain, values_of
from ...discretize.cells import CellSystem
from ...discretize.habitat import Habitat, read_walls
from ...discretize.scheme import DIFFERENCES
from ...discretize.system import Numbers
from ...errors import Error
from ...formulas.expression import ZERO, evaluate
from ...model.model import Model, as_model
from ...model.parameters import is_array
from ...notes import Note, tell
from ...solve.machine import check_memory
from ...solve.options import read_settings
from ...solve.running.template import add_axes, check_free, field_attrs
from ...solve.setup.constraints import consistent
from ...solve.setup.initial import earlier_box, earlier_run, sources
from ...solve.setup.middle import Middle
from ...solve.setup.problem import chosen_box, on_cells, run_file_of
from ...solve.setup.resolution import resolution_warning
from ...solve.setup.selection import usual_program
from ...solve.stepping.compiled import own_config
from ...space.box import Box, Region, as_region
from ...storage.record import Record, describe
from .problem import Stationary
from .symmetries import conserved_masses, symmetries

if TYPE_CHECKING:
    import xarray as xr

_COPIES = 300  # of the state, in the bases of the linear solvers
_CELLS = {1: 256, 2: 64, 3: 24}


@contextlib.contextmanager
def steady_work() -> Iterator[None]:
    """The matrices are small or thin, so threads of BLAS would only wait for each other."""
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded by now.

    with own_config(), threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield


def steady_model(model: Model | str, what: str) -> Model:
    """One whose steady states and their stability these methods can find."""
    model = as_model(model, uniform=False)
    if model.transport.general and model.transport.general.delays:
        raise Error(
            f"{what} cannot treat a delay, which changes a pattern's stability. Write u for "
            "delay(u, tau) to get the same steady states, and simulate to see if they last."
        )
    if model.transport.noisy:
        tell(Note("The noise is left out."))
    return model


@dataclass(frozen=True)
class Setting:
    """`system` has the method that `simulate` would take, and `fields` is the guess."""

    model: Model
    box: Region
    habitat: Habitat
    system: CellSystem
    fields: np.ndarray
    middle: Middle

    @property
    def method(self) -> str:
        return self.system.scheme.method

    def problem(self, parameter: str = "", span: tuple[float, ...] = ()) -> Stationary:
        """With its symmetries and masses, and any parameter free to vary over a span."""
        motions = symmetries(self.model, self.box, self.system, self.fields)
        problem = Stationary(self.system, self.fields, motions)
        if parameter:
            problem.numbers_at = self.varying(parameter)
            problem.value, problem.unit = self.model.parameters[parameter], span[1] - span[0]
        if not problem.size:
            raise Error("Nothing is free to change: constraints and walls give every value.")
        problem.masses = conserved_masses(problem, span)
        return problem

    def varying(self, parameter: str) -> Callable[[float], Numbers]:
        """A value of a free parameter to the numbers that follow from it."""
        model, scheme = on_domain(self.model, self.box, self.habitat.mask), self.system.scheme
        derived = {n: t for n, t in model.definitions.items() if n in model.parameters}
        numbers = values_of(model, self.box, scheme, self.habitat.mask)
        used = self.system.numbers["parameters"]

        def numbers_at(value: float) -> Numbers:
            changes = {parameter: value}
            changes |= zip(
                derived, evaluate(derived.values(), {**model.parameters, **changes}), strict=True
            )
            found = numbers(changes)
            return found | {"parameters": {name: found["parameters"][name] for name in used}}

        return numbers_at

    def check_varied(self, parameter: str, span: tuple[float, float]) -> None:
        """Refuse a parameter that would do nothing, or change what must stay."""
        model, box = self.model, self.box
        names = {
            parameter,
            *(n for n, tree in model.definitions.items() if parameter in tree.names),
        }
        if box.mask is not None and not is_array(box.mask):
            mask = model.parse(box.mask, "mask", box.lengths())
            if parameter in mask.names:
                raise Error(
                    f"The mask depends on {parameter}, and it must stay. Vary another parameter."
                )
        general = self.system.scheme.transport.general
        trees = (*self.system.scheme.trees(), *(general.kernels if general else ()))
        if not any(names & tree.names for tree in trees):
            raise Error(f"The equations do not depend on {parameter}. Vary another parameter.")
        for value in span:
            model.with_parameters(**{parameter: value})
        asked: list[bool] = []
        read_walls(model, box, lambda: asked.append(True) or self.middle.equilibrium.state)  # type: ignore[func-returns-value]
        if asked:
            state = self.middle.equilibrium.vector
            other = self.middle.uniform_model.with_parameters(
                **{parameter: np.interp(0.37, [0, 1], span)}
            )
            kinetics, values = other.kinetics, other.parameters
            if not (
                abs(kinetics.rates(state, values))
                <= 1e-9 * kinetics.at(kinetics.magnitudes, state, values)
            ).all():
                raise Error(
                    f"boundary: it names the equilibrium, which moves with {parameter}. Write its "
                    "value as a formula in the parameters."
                )

    def resolution_note(self, fields: np.ndarray) -> Note | None:
        if self.system.scheme.masked:
            return None
        frames = {
            name: [0 * field, field]
            for name, field, spreads in zip(self.model.species, fields, self.spreading, strict=True)
            if spreads and np.ptp(field) > 1e-5 * abs(field).max()
        }
        return resolution_warning(frames, self.box, self.method) if frames else None

    @property
    def spreading(self) -> np.ndarray:
        """Per species, whether it must be smooth."""
        transport = self.system.scheme.transport
        own = [d is not ZERO for d in transport.own()]
        return np.logical_or(own, transport.general.orders if transport.general else False)

    def record(self, kind: str, model: Model | None = None, **attrs: Any) -> Record:
        """The attributes and coordinates of a result."""
        model = model or self.model
        run_file = run_file_of(model, self.box, {"run": {"method": self.method}})
        own = {"kind": kind, "box": self.box.to_dict(), "method": self.method, "run_file": run_file}
        record = Record({**describe(model), **own, **attrs})
        add_axes(record, self.box)
        for name in model.arrays:
            record.add(name, self.box.dims, self.habitat.fields[name])
        if self.habitat.mask is not None:
            record.add("mask", self.box.dims, self.habitat.mask.astype(np.int8))
        return record

    def add_fields(
        self, record: Record, fields: np.ndarray, dim: str = "", prefix: str = ""
    ) -> None:
        """One variable for each species. With `dim`, the fields have that axis first."""
        mask, dims = self.habitat.mask, (*[dim] * bool(dim), *self.box.dims)
        for name, field in zip(
            self.model.species, np.moveaxis(fields, int(bool(dim)), 0), strict=True
        ):
            values = field if mask is None else np.where(mask, field, np.nan)
            record.add(prefix + name, dims, values, **field_attrs(self.box))

    def dataset(self, fields: np.ndarray, model: Model | None = None) -> xr.Dataset:
        self.add_fields(record := self.record("steady pattern", model), fields)
        return record.to_dataset()


def _earlier_method(initial: Any) -> str:
    with earlier_run(initial) as run:
        differences = run is not None and run.attrs.get("method") == DIFFERENCES
    return DIFFERENCES if differences else "auto"


def _held_values(model: Model, box: Region | None) -> dict[str, float]:
    """The species that walls hold at one constant value, with that value."""
    try:
        walls = read_walls(model, box, lambda: Middle(model).equilibrium.state) if box else ()
    except Error:
        return {}
    held = {}
    for name, row in zip(model.species, walls, strict=False):
        trees = {side.value for pair in row for side in pair if side.kind == "dirichlet"}
        if len(trees) == 1 and next(iter(trees)).names <= model.parameters.keys():
            held[name] = float(evaluate(trees, model.parameters)[0])
    return held


def _uniform_guess(model: Model, box: Region | None, middle: Middle) -> Mapping[str, float]:
    """An equilibrium that suits the walls, or the usual one, or else the walls' values."""
    held = _held_values(model, box)
    state = np.array([held.get(name, 0.0) for name in model.species])
    if middle.at is None and model.uniform and len(held) == len(state) and not model.algebraic:
        kinetics = (on_domain(model, box) if box else model).kinetics
        if (abs(kinetics.rates(state, model.parameters)) < 1e-14).all():
            return held
    if middle.at is not None or not held:
        return {}
    try:
        Middle(model, None, box).relation()
    except Error:
        return dict(zip(model.species, state.tolist(), strict=True))
    return {}


def setting_of(
    model: Model, box: Region | None, initial: Any = None, at: Any = None, method: str = "auto"
) -> Setting:
    """The arguments are those of `simulate`. What `initial` leaves out is uniform."""
    settings = read_settings(end=1, method=method, perturbation=0)
    if settings.method == "auto" and initial is not None:
        settings = replace(settings, method=_earlier_method(initial))
    box = earlier_box(initial) if box is None else as_region(box)
    given, middle = sources(model, initial), Middle(model, at)
    given = given or dict(_uniform_guess(model, box, middle))
    try:
        box = chosen_box(box, initial, given, middle, settings.method)
    except Error:
        if not (isinstance(box, Box) and not box.cells and given):
            raise
        box = chosen_box(box.with_cells(_CELLS[box.ndim]), initial, given, middle, settings.method)
        tell(Note("No cells were given. Chose {box}.", {"box": str(box)}))
    if box.growth is not None:
        raise Error("A box with growth has no steady state. Leave out growth.")
    check_free((*model.species, *model.arrays), box)
    size = 8 * np.prod(box.shape, dtype=float) * len(model.species)
    check_memory(_COPIES * size, f"A steady state on {box}", "Use fewer cells.")
    system, habitat, fields = on_cells(box, given, middle, settings)
    if "t" in system.scheme.varying or habitat.series:
        raise Error(
            "The model or its boundary changes in time, and so has no steady state. Replace t by "
            "a parameter."
        )
    quiet = replace(system.scheme.transport, noise=(ZERO,) * len(fields))
    system = CellSystem(replace(system.scheme, transport=quiet), system.numbers)
    fields = consistent(system.scheme, system.numbers, fields)
    scheme = usual_program(model, system, habitat, fields, settings)[0].scheme
    return Setting(
        model, box, habitat, CellSystem(scheme, system.numbers), np.array(fields), middle
    )

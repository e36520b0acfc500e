"""Everything about a run that is settled before its first step."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ...discretize.assembly import check_names, discretize, on_domain
from ...discretize.cells import CellSystem
from ...discretize.general.fluxes import check_walls
from ...discretize.habitat import Habitat, check_growth, read_habitat, read_walls
from ...discretize.scheme import Scheme
from ...errors import Error
from ...formulas.expression import ZERO
from ...model.model import Model, as_model
from ...model.parameters import is_array
from ...notes import Note, collecting, tell
from ...space.box import Box, Region, as_region
from ...space.sampling import box_of, cells_of
from ...tomlfile import dump_toml
from ..machine import check_device_memory, check_memory, find_device, read_device
from ..options import OPTIONS, Settings, read_settings
from . import resolution
from .constraints import consistent
from .initial import earlier_box, earlier_shape, initial_fields, read_history, sources
from .middle import Middle
from .selection import Plan, planned

WORKING_COPIES = 24  # of the state, at most, while stepping


@dataclass(frozen=True)
class Problem:
    model: Model
    box: Region
    habitat: Habitat
    settings: Settings
    plan: Plan
    fields: list[np.ndarray]
    initial: dict[str, Any]  # the formulas that were given, and "array" for each array
    at: dict[str, float] | None  # the equilibrium, if one was used
    notes: list[Note]
    title: str
    device: str

    @functools.cached_property
    def times(self) -> np.ndarray:
        return self.settings.times()

    @property
    def frame_bytes(self) -> int:
        return sum(field.nbytes for field in self.fields)

    def tell(self, note: Note) -> None:
        """Add a note to the result, and warn of it, once."""
        tell(note, self.notes)

    def run_file(self) -> str:
        """The run as TOML. "array" stands for an array that the result holds."""
        values = {**self.settings.to_dict(), "at": self.at}
        run = {name: values[name] for name, option in OPTIONS.items() if option.stored}
        return run_file_of(self.model, self.box, {"initial": self.initial, "run": run}, self.title)


def run_file_of(model: Model, box: Region, tables: Mapping[str, Any], title: str = "") -> str:
    """A model, its domain and more tables as TOML, with "array" for each array."""
    own, domain = model.to_dict(), box.to_dict()
    own["parameters"] |= dict.fromkeys(model.arrays, "array")
    domain |= {"mask": "array"} if is_array(box.mask) else {}
    return dump_toml({"title": title or None, **own, "box": domain, **tables})


def _check_devices(settings: Settings, device: str, box: Region) -> None:
    if settings.devices == 1:
        return
    if not isinstance(box, Box):
        raise Error(f"A {box.kind} cannot be split over devices. Leave out devices.")
    available = len(jax.devices(find_device(device).platform))
    if settings.devices > available:
        raise Error(
            f"devices = {settings.devices}, and JAX has {available}. For several CPU devices, set "
            "JAX_NUM_CPU_DEVICES before starting Python."
        )
    if box.shape[0] % settings.devices:
        raise Error(
            f"The cells along {box.dims[0]} must be a multiple of devices = {settings.devices}."
        )


def _complete_box(
    box: Region | None, given: Mapping[str, Any], middle: Middle, method: str
) -> Region:
    """A box with cells: the one given, that of the arrays, or one that suits the model."""
    values = (*given.values(), *middle.model.arrays.values())
    arrays = [value for value in values if is_array(value)]
    box = next(filter(None, map(box_of, arrays)), None) if box is None else as_region(box)
    if not isinstance(box, Box | None):
        for note in box.notes:
            tell(note)
        return box
    if arrays and box is None:
        raise Error("An array needs a box, which gives it a size. Pass rd.Box(size, cells).")
    if box is not None and not box.cells:
        cells = next(filter(None, (cells_of(a, box) for a in (*arrays, box.mask))), None)
        box = box.with_cells(cells) if cells else box
    if box is None or not box.cells:
        model = middle.model
        if model.equations and model.space.matters(model.typed):  # it may not hold in any space
            middle = Middle(model, middle.at, box)
        relation = middle.relation()
        if box is None and model.equations and model.space.matters(model.typed):
            side = resolution.choose_box(relation, None, method)[0].size[0]
            box = Box([side] * model.dimensions)
        box, note = resolution.choose_box(relation, box, method)
        tell(note)
    return box


def _fit_in_memory(
    model: Model, box: Region, settings: Settings, device: str, in_memory: bool, runs_here: bool
) -> Settings:
    """The settings with their default frames, if there is room for the work and for those."""
    values = math.prod(map(float, box.cells)) * len(model.species)
    frame_bytes = values * np.dtype(settings.precision).itemsize
    copies, what = WORKING_COPIES if runs_here else 1, f"The grid of {box}"
    if runs_here:
        check_device_memory(copies * frame_bytes / settings.devices, what, find_device(device))
    check_memory(copies * frame_bytes, what, "Use fewer cells.")
    settings = settings.with_default_frames(frame_bytes)
    if in_memory:
        count = len(settings.times())
        fix = "Increase save_every, or give out, to write them to a file as they come."
        check_memory((copies + count) * frame_bytes, f"{count:,} frames", fix)
    return settings


def _first_fields(
    box: Region, habitat: Habitat, given: Mapping[str, Any], middle: Middle, settings: Settings
) -> list[np.ndarray]:
    """The initial state, with a warning if its noise would grow into waves that are too short."""
    model = middle.model
    fields = initial_fields(model, box, habitat, given, lambda: middle.equilibrium.state, settings)
    missing = set(model.species) - {*given, *model.algebraic, *model.velocities.values()}
    noisy = missing and middle.equilibrium.jacobian is not None
    if noisy and (note := resolution.band_warning(middle.relation(), box, settings.method)):
        tell(note)
    with np.errstate(over="ignore"):
        return [np.ascontiguousarray(field, settings.precision) for field in fields]


def _drift_at_walls(model: Model, scheme: Scheme) -> list[Note]:
    """A paper that writes u_x may mean no gradient where it says Neumann, and not no flux."""
    if not re.search(r"_\{?[xyz]\b|∂|\bd[xyz]\(", model.equations):
        return []
    wording = (
        "At a zero-flux wall the drift of {u} is stopped too, so mass piles up there. For a wall "
        'with no gradient, which lets it pass, use boundary = "outflow".'
    )
    rows = zip(model.species, scheme.transport.advection, scheme.walls, strict=True)
    return [
        Note(wording, {"u": name})
        for name, velocity, walls in rows
        if any(
            a is not ZERO and pair[0].kind == "neumann"
            for a, pair in zip(velocity, walls, strict=False)
        )
    ]


def _as_stored(source: Any) -> str | float:
    return "array" if is_array(source) else source if isinstance(source, str) else float(source)


def chosen_box(
    box: Region | None, initial: Any, given: Mapping[str, Any], middle: Middle, method: str
) -> Region:
    """The domain with its cells, checked against the model."""
    if box is None and (before := earlier_box(initial)) and before.boundary != Box(1).boundary:
        tell(
            Note("With no box, the walls have zero flux. To keep the earlier run's, give its box.")
        )
    box = earlier_shape(initial) if box is None else box
    if not isinstance(box, Box | None):  # before any analysis, which would name a lesser cause
        on_domain(middle.model, as_region(box))
    box = _complete_box(box, given, middle, method)
    check_names(on_domain(middle.model, box), box)
    return box


def _idle_axes(model: Model, box: Region) -> list[Note]:
    """Equations for a line, in a plane."""
    transport = on_domain(model, box).transport
    if not model.equations or transport.general or transport.axes < 2:
        return []
    idle = [a for i, a in enumerate(box.axes) if set(transport.matrix(i)) == {ZERO}]
    wording = "Nothing diffuses along {axes}. For diffusion in all directions, write Δu for u_xx."
    return [Note(wording, {"axes": " or ".join(idle)})] * bool(idle)


def on_cells(
    box: Region, given: Mapping[str, Any], middle: Middle, settings: Settings
) -> tuple[CellSystem, Habitat, list[np.ndarray]]:
    """The model on the cells, and its initial state."""
    model, habitat = middle.model, read_habitat(middle.model, box)
    middle.box, middle.habitat = box, habitat
    walls = read_walls(model, box, lambda: middle.equilibrium.state)
    fields = _first_fields(box, habitat, given, middle, settings)
    history = read_history(
        model, box, habitat, given, lambda: middle.equilibrium.state, settings, fields
    )
    system = discretize(
        model,
        box,
        habitat=habitat,
        walls=walls,
        precision=settings.precision,
        seed=settings.seed,
        history=history,
    )
    for note in (
        check_walls(system.scheme) + _drift_at_walls(model, system.scheme) + _idle_axes(model, box)
    ):
        tell(note)
    return system, habitat, fields


def pose(
    model: Model | str,
    box: Region | None,
    initial: Any = None,
    at: Any = None,
    title: str = OPTIONS["title"].default,
    device: str = OPTIONS["device"].default,
    in_memory: bool = True,
    runs_here: bool = True,
    traced: bool = False,
    **options: Any,
) -> Problem:
    """Check the arguments of a run, and fill in what was left out.

    If it is `traced`, the initial state only stands in for one to come.
    """
    model, settings = as_model(model, uniform=False), read_settings(**options)
    (find_device if runs_here else read_device)(device)
    with collecting() as notes:
        given, middle = sources(model, initial), Middle(model, at)
        box = chosen_box(box, initial, given, middle, settings.method)
        check_growth(model, box, settings.end)
        _check_devices(settings, device, box)
        settings = _fit_in_memory(model, box, settings, device, in_memory, runs_here)
        system, habitat, fields = on_cells(box, given, middle, settings)
        fields = fields if traced else consistent(system.scheme, system.numbers, fields)
        plan = planned(model, system, habitat, fields, settings)
        if plan.scheme.method != system.scheme.method and not traced:
            fields = consistent(plan.scheme, system.numbers, fields)
        for note in plan.notes:
            tell(note)
        state = middle.equilibrium.state if middle.used else None
    return Problem(
        model=model,
        box=box,
        habitat=habitat,
        settings=replace(settings, dt=plan.dt),
        plan=plan,
        fields=fields,
        initial={name: _as_stored(source) for name, source in given.items()},
        at=state,
        notes=notes,
        title=str(title),
        device=device,
    )

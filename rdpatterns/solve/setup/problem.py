"""Everything about a run that is settled before its first step."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ...discretize.assembly import check_names
from ...discretize.habitat import Habitat, read_habitat, read_walls
from ...errors import Error
from ...model.model import Model, as_model
from ...model.parameters import is_array
from ...notes import Note, collecting, tell
from ...space.box import Box, as_box
from ...space.sampling import box_of, cells_of
from ...tomlfile import dump_toml
from ..machine import check_device_memory, check_memory, find_device, read_device
from ..options import OPTIONS, Settings, read_settings
from . import resolution
from .initial import initial_fields, sources
from .middle import Middle
from .selection import Plan, planned

WORKING_COPIES = 24  # of the state, at most, while stepping


@dataclass(frozen=True)
class Problem:
    model: Model
    box: Box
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
        model, box = self.model.to_dict(), self.box.to_dict()
        model["parameters"] |= dict.fromkeys(self.model.arrays, "array")
        box |= {"mask": "array"} if is_array(self.box.mask) else {}
        values = {**self.settings.to_dict(), "at": self.at}
        run = {name: values[name] for name, option in OPTIONS.items() if option.stored}
        tables = {**model, "box": box, "initial": self.initial, "run": run}
        return dump_toml({"title": self.title or None, **tables})


def _check_devices(settings: Settings, device: str, box: Box) -> None:
    if settings.devices == 1:
        return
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


def _complete_box(box: Box | None, given: Mapping[str, Any], middle: Middle, method: str) -> Box:
    """A box with cells: the one given, that of the arrays, or one that suits the model."""
    values = (*given.values(), *middle.model.arrays.values())
    arrays = [value for value in values if is_array(value)]
    box = next(filter(None, map(box_of, arrays)), None) if box is None else as_box(box)
    if arrays and box is None:
        raise Error("An array needs a box, which gives it a size. Pass rd.Box(size, cells).")
    if box is not None and not box.cells:
        cells = next(filter(None, (cells_of(a, box) for a in (*arrays, box.mask))), None)
        box = box.with_cells(cells) if cells else box
    if box is None or not box.cells:
        box, note = resolution.choose_box(middle.relation(), box, method)
        tell(note)
    return box


def _fit_in_memory(
    model: Model, box: Box, settings: Settings, device: str, in_memory: bool, runs_here: bool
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
    box: Box, habitat: Habitat, given: Mapping[str, Any], middle: Middle, settings: Settings
) -> list[np.ndarray]:
    """The initial state, with a warning if its noise would grow into waves that are too short."""
    model = middle.model
    fields = initial_fields(model, box, habitat, given, lambda: middle.equilibrium.state, settings)
    noisy = len(given) < len(model.species) and middle.equilibrium.jacobian is not None
    if noisy and (note := resolution.band_warning(middle.relation(), box, settings.method)):
        tell(note)
    with np.errstate(over="ignore"):
        return [np.ascontiguousarray(field, settings.precision) for field in fields]


def _as_stored(source: Any) -> str | float:
    return "array" if is_array(source) else source if isinstance(source, str) else float(source)


def pose(
    model: Model | str,
    box: Box | None,
    initial: Any = None,
    at: Any = None,
    title: str = OPTIONS["title"].default,
    device: str = OPTIONS["device"].default,
    in_memory: bool = True,
    runs_here: bool = True,
    **options: Any,
) -> Problem:
    """Check the arguments of a run, and fill in what was left out."""
    model, settings = as_model(model, uniform=False), read_settings(**options)
    (find_device if runs_here else read_device)(device)
    with collecting() as notes:
        given, middle = sources(model, initial), Middle(model, at)
        box = _complete_box(box, given, middle, settings.method)
        check_names(model, box)
        _check_devices(settings, device, box)
        settings = _fit_in_memory(model, box, settings, device, in_memory, runs_here)
        habitat = read_habitat(model, box)
        middle.box, middle.habitat = box, habitat
        walls = read_walls(model, box, lambda: middle.equilibrium.state)
        fields = _first_fields(box, habitat, given, middle, settings)
        plan = planned(model, box, habitat, walls, fields, settings)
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

"""Everything about a run that is settled before its first step."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ...analysis.equilibria import Equilibrium
from ...analysis.linear.dispersion import choose, relation_at
from ...discretize.assembly import check_names
from ...discretize.habitat import Habitat, averaged, read_habitat, read_walls
from ...errors import Error, Notice, ResolutionWarning, notify
from ...model.model import Model, as_model
from ...model.parameters import is_array
from ...notes import Note
from ...space.box import Box, as_box
from ...space.sampling import box_of, cells_of
from ...tomlfile import dump_toml
from ..machine import check_device_memory, check_memory, find_device, read_device
from ..options import Settings, read_settings
from . import resolution
from .initial import initial_fields, sources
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
    notes: list[str]
    title: str
    device: str

    @functools.cached_property
    def times(self) -> np.ndarray:
        return self.settings.times()

    @property
    def frame_bytes(self) -> int:
        return sum(field.nbytes for field in self.fields)

    def tell(self, note: Note | str, category: type[Notice] = Notice) -> None:
        """Add a note to the result, and warn of it, once."""
        note = str(note)
        if note and note not in self.notes:
            self.notes.append(note)
            notify(note, category)

    def run_file(self) -> str:
        """The run as TOML. "array" stands for an array that the result holds."""
        model, box = self.model.to_dict(), self.box.to_dict()
        model["parameters"] |= dict.fromkeys(self.model.arrays, "array")
        box |= {"mask": "array"} if is_array(self.box.mask) else {}
        run = {**self.settings.to_dict(), "verify": None, "at": self.at}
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


def pose(
    model: Model | str,
    box: Box | None,
    initial: Any = None,
    at: Any = None,
    title: str = "",
    device: str = "auto",
    in_memory: bool = True,
    runs_here: bool = True,
    **options: Any,
) -> Problem:
    """Check the arguments of a run, and fill in what was left out."""
    model, settings = as_model(model, uniform=False), read_settings(**options)
    (find_device if runs_here else read_device)(device)
    given, notes, habitat = sources(model, initial), [], None

    def tell(note: Note | str, category: type[Notice] = Notice) -> None:
        if note := str(note):
            notes.append(note)
            notify(note, category)

    @functools.cache
    def equilibrium() -> Equilibrium:
        chosen, remark = choose(averaged(model, box, habitat), at)
        tell(remark)
        tell(
            ""
            if model.uniform
            else "The equilibrium is that of the box's middle at t = 0, with each array at its "
            f"mean: {chosen!r}."
        )
        return chosen

    def relation() -> Any:
        return relation_at(averaged(model, box, habitat), equilibrium())

    arrays = [value for value in (*given.values(), *model.arrays.values()) if is_array(value)]
    box = next(filter(None, map(box_of, arrays)), None) if box is None else as_box(box)
    if arrays and box is None:
        raise Error("An array needs a box, which gives it a size. Pass rd.Box(size, cells).")
    if box is not None and not box.cells:
        cells = next(filter(None, (cells_of(a, box) for a in (*arrays, box.mask))), None)
        box = box.with_cells(cells) if cells else box
    if box is None or not box.cells:
        box, remark = resolution.choose_box(relation(), box, settings.method)
        tell(remark)
    check_names(model, box)
    _check_devices(settings, device, box)
    frame_bytes = (
        math.prod(map(float, box.cells))
        * len(model.species)
        * np.dtype(settings.precision).itemsize
    )
    copies, what = WORKING_COPIES if runs_here else 1, f"The grid of {box}"
    if runs_here:
        check_device_memory(copies * frame_bytes / settings.devices, what, find_device(device))
    check_memory(copies * frame_bytes, what, "Use fewer cells.")
    settings = settings.with_default_frames(frame_bytes)
    if in_memory:
        count = len(settings.times())
        fix = "Increase save_every, or give out, to write them to a file as they come."
        check_memory((copies + count) * frame_bytes, f"{count:,} frames", fix)
    habitat = read_habitat(model, box)
    walls = read_walls(model, box, lambda: equilibrium().state)
    fields = initial_fields(model, box, habitat, given, lambda: equilibrium().state, settings)
    with np.errstate(over="ignore"):
        fields = [np.ascontiguousarray(field, settings.precision) for field in fields]
    used = at is not None or equilibrium.cache_info().currsize
    if used and len(given) < len(model.species) and equilibrium().jacobian is not None:
        tell(resolution.band_warning(relation(), box, settings.method), ResolutionWarning)
    plan = planned(model, box, habitat, walls, fields, settings)
    settings = replace(settings, dt=plan.dt)
    for note in plan.notes:
        tell(note)
    formulas = {
        k: "array" if is_array(v) else v if isinstance(v, str) else float(v)
        for k, v in given.items()
    }
    state = equilibrium().state if used else None
    return Problem(
        model,
        box,
        habitat,
        settings,
        plan,
        fields,
        formulas,
        state,
        notes,
        str(title),
        device,
    )

"""Everything about a run that is settled before its first step."""

from __future__ import annotations

import functools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.dispersion import Dispersion, choose, relation_at
from ..errors import Error, ResolutionWarning, notify
from ..model.model import Model, as_model
from ..model.tomlfile import dump_toml
from ..space.box import Box, as_box
from ..space.sampling import box_of
from ..storage.paths import size_text
from . import grid
from .compiled import find_device
from .initial import initial_fields, is_formula, sources
from .settings import Settings, read_settings
from .system import Scheme

_WORKING_COPIES = 24  # of the state, at most, while stepping


@dataclass(frozen=True)
class Problem:
    model: Model
    box: Box
    settings: Settings
    times: np.ndarray
    fields: list[np.ndarray]
    formulas: dict[str, Any]  # the initial state as given, or empty if any of it was an array
    at: dict[str, float] | None  # the equilibrium, if one was used
    notes: list[str]
    title: str
    device: str

    @property
    def scheme(self) -> Scheme:
        s = self.settings
        return Scheme(
            self.model.kinetics, self.box.shape, s.method, s.stepper, not s.dt, s.precision
        )

    @property
    def result_bytes(self) -> int:
        return len(self.times) * sum(field.nbytes for field in self.fields)

    def run_file(self) -> str:
        run = {**self.settings.to_dict(), "at": self.at}
        tables = {"box": self.box.to_dict(), "initial": self.formulas, "run": run}
        return dump_toml({"title": self.title or None, **self.model.to_dict(), **tables})


def memory_limit() -> float:
    """The bytes of memory that this process may use."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    return min(limits)


def _check_memory(needed: float, what: str, fix: str) -> None:
    if needed > (limit := memory_limit()):
        raise Error(
            f"{what} would need {size_text(needed)} of memory; the limit on this machine is "
            f"{size_text(limit)}. {fix}"
        )


def _check_names(model: Model, box: Box) -> None:
    for name in model.species:
        if name in (*box.axes, "time"):
            raise Error(
                f"The species '{name}' has the name of a coordinate of the result, which is "
                "ambiguous in space. Rename the species, to u or v for instance."
            )


def pose(
    model: Model | str,
    box: Box | None,
    initial: Any = None,
    at: Any = None,
    title: str = "",
    device: str = "auto",
    **options: Any,
) -> Problem:
    """Check the arguments of a run, and fill in what was left out."""
    model, settings = as_model(model), read_settings(**options)
    find_device(device)
    given, notes = sources(model, initial), []

    def tell(note: str, *category: Any) -> None:
        if note:
            notes.append(note)
            notify(note, *category)

    @functools.cache
    def equilibrium() -> Any:
        chosen, remark = choose(model, at)
        tell(remark)
        return chosen

    def relation() -> Dispersion:
        return relation_at(model, equilibrium())

    arrays = [value for value in given.values() if not is_formula(value)]
    box = next(filter(None, map(box_of, arrays)), None) if box is None else as_box(box)
    if arrays and box is None:
        raise Error(
            "An initial array needs a box, which gives it a size. Pass rd.Box(size, cells)."
        )
    if box is not None and not box.cells and arrays and np.ndim(arrays[0]) == box.ndim:
        box = box.with_cells(np.shape(arrays[0])[::-1])
    if box is None or not box.cells:
        box, remark = grid.choose_box(relation(), box, settings.method)
        tell(remark)
    _check_names(model, box)
    real = np.dtype(settings.precision)
    frame_bytes = math.prod(map(float, box.cells)) * len(model.species) * real.itemsize
    _check_memory(_WORKING_COPIES * frame_bytes, f"The grid of {box}", "Use fewer cells.")
    times = settings.times(frame_bytes)
    needed = (_WORKING_COPIES + len(times)) * frame_bytes
    _check_memory(needed, f"{len(times):,} frames", "Increase save_every.")
    fields = initial_fields(
        model, box, given, lambda: equilibrium().state, settings.seed, settings.perturbation
    )
    used = at is not None or equilibrium.cache_info().currsize
    if used and len(given) < len(model.species) and equilibrium().jacobian is not None:
        tell(grid.band_warning(relation(), box, settings.method), ResolutionWarning)
    formulas = (
        {} if arrays else {k: v if isinstance(v, str) else float(v) for k, v in given.items()}
    )
    with np.errstate(over="ignore"):
        fields = [np.ascontiguousarray(field, real) for field in fields]
    state = equilibrium().state if used else None
    return Problem(model, box, settings, times, fields, formulas, state, notes, title, device)

"""Everything about a run that is settled before its first step."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ..analysis.equilibria import Equilibrium
from ..analysis.linear.dispersion import choose, relation_at
from ..errors import Error, Notice, ResolutionWarning, notify
from ..formulas import expression as ex
from ..model.model import Model, as_model
from ..model.parameters import is_array
from ..space.box import Box, as_box
from ..space.sampling import box_of, cells_of
from ..tomlfile import dump_toml
from . import grid
from .habitat import Habitat, Walls, averaged, read_habitat, read_walls
from .initial import initial_fields, sources
from .machine import check_device_memory, check_memory, find_device, read_device
from .scheme import Scheme
from .selection import Probe, noise_step, select
from .settings import DEFAULT_RTOL, Settings, read_settings
from .system import Numbers

WORKING_COPIES = 24  # of the state, at most, while stepping


@dataclass(frozen=True)
class Problem:
    model: Model
    box: Box
    habitat: Habitat
    settings: Settings
    scheme: Scheme
    numbers: Numbers
    fields: list[np.ndarray]
    rate: float  # of the fastest kinetics at the start
    longest_step: float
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

    def tell(self, note: str, category: type[Notice] = Notice) -> None:
        """Add a note to the result, and warn of it, once."""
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


def _check_names(model: Model, box: Box) -> None:
    for name in (*model.species, *model.arrays):
        if name in (*box.axes, "time") or (name == "mask" and box.mask is not None):
            raise Error(
                f"'{name}' has the name of a coordinate of the result, which is ambiguous in "
                "space. Rename it, to u or v for instance."
            )
    transport = model.transport
    if transport.axes not in (1, box.ndim) or any(
        len(a) not in (0, box.ndim) for a in transport.advection
    ):
        raise Error(
            f"The box has {box.ndim} axes. Give advection, and any list in diffusion, one entry "
            "for each."
        )


def _positive(
    model: Model, habitat: Habitat, fields: list[np.ndarray], tell: Any
) -> tuple[str, ...]:
    """The non-negative species that their own reactions keep so."""
    kept = []
    for i, name in enumerate(model.species):
        if name in model.nonnegative:
            stride = tuple(slice(None, None, max(1, n // 16)) for n in fields[0].shape)
            values = {**habitat.at_start(), **dict(zip(model.species, fields, strict=True))}
            values = {k: np.broadcast_to(v, fields[0].shape)[stride] for k, v in values.items()}
            (rate,) = ex.evaluate(
                [model.kinetics.guarded[i]], {**values, **model.parameters, name: 0.0}
            )
            if np.any(np.isfinite(rate) & (rate < 0)):
                tell(
                    f"The reaction of {name} is negative at {name} = 0, so nothing can keep it "
                    "non-negative."
                )
            else:
                kept.append(name)
    return tuple(kept)


def _lay_out(
    model: Model, box: Box, habitat: Habitat, walls: Walls, settings: Settings
) -> tuple[Scheme, Numbers]:
    real, values = np.dtype(settings.precision).type, dict(model.parameters)

    def lifted(tree: ex.Expr, key: str) -> ex.Expr:
        """A diffusivity that is a plain number becomes a parameter, so it can change freely."""
        if tree.op != "number" or not tree.value:
            return tree
        values[key] = tree.value
        return ex.name(key)

    rows = enumerate(model.transport.diffusion)
    matrix = tuple(
        tuple(
            tuple(lifted(d, f"<D {i} {j} {a}>") for a, d in enumerate(e)) for j, e in enumerate(row)
        )
        for i, row in rows
    )
    scheme = Scheme(
        model.kinetics,
        replace(model.transport, diffusion=matrix),
        walls,
        box.shape,
        frozenset(),
        tuple((name, frames.shape) for name, (_, frames) in habitat.series.items()),
        masked=habitat.mask is not None,
        precision=settings.precision,
        devices=settings.devices,
    )
    used = frozenset().union(*(tree.names for tree in scheme.trees())) - set(model.species)
    numbers = {
        "parameters": {name: real(value) for name, value in values.items() if name in used},
        "fields": {
            name: array.astype(real) for name, array in habitat.fields.items() if name in used
        },
        "series": {
            name: (times, frames.astype(real)) for name, (times, frames) in habitat.series.items()
        },
        "spacing": np.array(box.spacing, real),
        "mask": habitat.mask,
        "key": np.random.SeedSequence([settings.seed, 1]).generate_state(2),
    }
    return replace(scheme, varying=used.difference(values)), numbers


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

    def tell(note: str, category: type[Notice] = Notice) -> None:
        if note:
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
        box, remark = grid.choose_box(relation(), box, settings.method)
        tell(remark)
    _check_names(model, box)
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
        tell(grid.band_warning(relation(), box, settings.method), ResolutionWarning)
    scheme, numbers = _lay_out(model, box, habitat, walls, settings)
    scheme = replace(scheme, positive=_positive(model, habitat, fields, tell))
    probe = Probe(scheme, numbers, fields, 0.0, settings.end)
    probe.check_diffusivities()
    scheme, remarks = select(scheme, settings, probe)
    for remark in remarks:
        tell(remark)
    if scheme.transport.noisy and settings.verify:
        raise Error(
            "verify cannot be used with noise, as other steps and cells draw other random numbers. "
            "Verify the model without its noise, or compare statistics over seeds."
        )
    if scheme.transport.noisy and settings.dt is None:
        settings = replace(settings, dt=noise_step(probe, settings))
        tell(f"Noise takes fixed steps. Chose dt = {settings.dt:g}.")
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
        scheme,
        numbers,
        fields,
        probe.rate,
        probe.longest_step(settings.rtol or DEFAULT_RTOL),
        formulas,
        state,
        notes,
        str(title),
        device,
    )

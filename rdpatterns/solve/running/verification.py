"""How far a run is from the true solution: repeat it with shorter steps, and on a finer grid."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...discretize.system import Fields
from ...display import show
from ...errors import Error, Notice
from ...model.parameters import is_array
from ...notes import Note
from ...space.box import Box
from ...space.refinement import coarsened, refined
from ...space.shapes.mesh import Mesh
from ..options import DEFAULT_RTOL, Settings
from ..setup.problem import Problem, pose
from ..steppers import STEPPERS
from ..stepping.integrator import Integrator

_TIGHTER, _SHORTER = 100, 5  # on rtol, and on dt: a stencil's limit falls by 4 on the finer grid
_SEGMENTS, _NUDGE = 16, 1e-4
_ERRORS = "Verified at t = {time:.6g}. Time error: {in_time}. Space error: {in_space}."
_CHAOS = (
    "The pattern is chaotic, or is still leaving an unstable state: nearby solutions part at a "
    "rate of {rate:.2g} or more. Smaller steps and cells only put off the time at which the "
    "details go wrong, so rely on its statistics."
)
UNVERIFIED = "The run could not be verified, as a repeat of it failed: {cause}"
#: The notes that hold for one end of a run only.
WORDINGS = (_ERRORS, _CHAOS, UNVERIFIED)


@dataclass(frozen=True)
class Verification:
    """The errors of a run's last frame, per species, as a share of its variation in space.

    `separation` is the rate at which nearby solutions part, in the second half of the run.
    """

    time: float
    time_error: dict[str, float]
    space_error: dict[str, float]
    chaotic: bool
    separation: float

    def notes(self) -> list[Note]:
        errors = {"in_time": show(self.time_error, 2), "in_space": show(self.space_error, 2)}
        chaos = [Note(_CHAOS, {"rate": self.separation})] if self.chaotic else []
        return [Note(_ERRORS, {"time": self.time, **errors}), *chaos]


def distance(field: np.ndarray, exact: np.ndarray) -> float:
    """‖field - exact‖₂ / ‖exact - mean‖₂. In a nearly uniform field, means count by their size."""
    gap, size = (field - exact).astype(float), math.sqrt(np.nanmean(exact.astype(float) ** 2))
    spread = max(np.nanstd(exact, dtype=float), min(1e5 * np.finfo(exact.dtype).eps, 1e-3) * size)
    for_mean = spread if spread > 1e-3 * size else size
    return math.hypot(np.nanstd(gap) / spread, np.nanmean(gap) / for_mean) if size else 0.0


def _masked(run: Integrator) -> list[np.ndarray]:
    mask = run.problem.habitat.mask
    return [field if mask is None else np.where(mask, field, np.nan) for field in run.fields]


def _tighter(settings: Settings, method: str, end: float) -> Settings:
    rtol = max((settings.rtol or DEFAULT_RTOL) / _TIGHTER, 1e-14)
    steps: Any = {"dt": settings.dt / _SHORTER} if settings.dt else {"rtol": rtol}
    return replace(
        settings,
        method=method,
        end=end,
        stop=None,
        verify=False,
        save_every=end,
        save_at=None,
        **steps,
    )


def _posed(
    problem: Problem, settings: Settings, finer: Callable[..., Any] | None, mesh: Mesh | None = None
) -> Integrator:
    """The problem with other settings, and with `finer` on twice the cells, or on that `mesh`."""
    model, box, habitat = problem.model, problem.box, problem.habitat
    initial: dict[str, Any] = dict(zip(model.species, problem.fields, strict=True))
    arrays: dict[str, Any] = {name: habitat.fields.get(name) for name in model.arrays}
    mask: Any = habitat.mask
    if finer:
        initial = {name: finer(field) for name, field in initial.items()}
    for name in model.transport.general.delayed if model.transport.general else ():
        if re.search(r"\bt\b", str(text := problem.initial.get(name))):  # the history
            if "noise" in str(text):
                raise Error("A history with both t and noise in it has no form on a finer grid.")
            initial[name] = text
    if finer:
        for name, text in problem.initial.items():
            if text != "array" and "noise" not in str(text):
                initial[name] = text
        for axis in range(box.ndim * (mask is not None)):
            mask = mask.repeat(2, axis)
        mask = box.mask if isinstance(box.mask, str) and not is_array(box.mask) else mask
    for name in model.arrays:
        if name in habitat.series:
            import xarray as xr

            times, frames = habitat.series[name]
            frames = np.stack([finer(f, False) for f in frames]) if finer else frames
            arrays[name] = xr.DataArray(frames, {"time": times}, ("time", *box.dims))
        elif finer:
            arrays[name] = finer(arrays[name], False)
    if isinstance(box, Box):
        box = box.replace(cells=[n * (2 if finer else 1) for n in box.cells], mask=mask)
    options = {"at": problem.at, "device": problem.device, **settings.to_dict()}
    return Integrator(pose(model.with_parameters(**arrays), mesh or box, initial, **options))


def _nudge(problem: Problem, fields: Fields) -> list[np.ndarray]:
    """A random change that leaves plateaus flat, and populations non-negative."""
    rng, nudges = np.random.default_rng(0), []
    for name, field in zip(problem.model.species, fields, strict=True):
        size = sum(abs(field - np.roll(field, 1, axis)) for axis in range(field.ndim))
        nudge = size * rng.uniform(-1, 1, field.shape) if np.ptp(field) else field
        limit = abs(field) if name in problem.model.nonnegative else np.inf
        nudges.append(np.clip(nudge, -limit, limit))
    return nudges


def _separations(run: Integrator, twin: Integrator, end: float) -> np.ndarray:
    """Advance a run, and return the logarithm of a small change's growth at even times.

    A twin carries the change, and is brought back near the run each time (Benettin's method).
    """

    def apart(fields: Fields) -> float:
        return max(map(distance, fields, _masked(run)))

    logarithms, change = [0.0], None
    for until in np.linspace(0, end, _SEGMENTS + 1)[1:].tolist():
        change = change or _nudge(run.problem, run.fields)
        before = apart([u + d for u, d in zip(run.fields, change, strict=True)]) or _NUDGE
        scale = min(_NUDGE / before, 1e3)
        twin.set_fields([u + scale * d for u, d in zip(run.fields, change, strict=True)])
        run.advance(until)
        twin.advance(until)
        after = apart(twin.fields)
        logarithms.append(logarithms[-1] + math.log(max(after, 1e-3 * _NUDGE) / _NUDGE))
        change = [a - b for a, b in zip(twin.fields, run.fields, strict=True)] if after else None
    return np.array(logarithms)


def verified(run: Integrator) -> Verification:
    """Judge the fields that a run has now."""
    problem, scheme, fields, end = run.problem, run.scheme, _masked(run), float(run.clock.t)
    settings = _tighter(problem.settings, scheme.method, end)
    box, spectral = problem.box, scheme.method == "spectral"
    kinds = box.kinds(problem.model.species)[::-1] if isinstance(box, Box) else ()
    mesh, pairs = box.refined() if isinstance(box, Mesh) else (None, None)

    def finer(field: np.ndarray, smooth: bool = spectral) -> np.ndarray:
        if mesh:
            return np.append(field, field[pairs].mean(1))
        return refined(field.astype(float), kinds, smooth and field.min() != 0)

    def coarser(field: np.ndarray) -> np.ndarray:
        return coarsened(field, kinds, spectral) if kinds else field[: box.shape[0]]

    with warnings.catch_warnings(action="ignore", category=Notice):
        tight, twin = (_posed(problem, settings, None) for _ in range(2))
        growth = _separations(tight, twin, end)
        fine = _posed(problem, settings, finer, mesh) if box.ndim else tight  # a network is exact
        fine.advance(end)
    # Each comparison is with a run that has a known share of the error itself.
    in_time = 1 / (1 - _SHORTER ** -STEPPERS[run.stepper].order) if settings.dt else 1
    staircase = problem.box.ndim > 1 and getattr(scheme.layout, "edged", False)  # of first order
    in_space, quarter = 1 if spectral else 2 if staircase else 4 / 3, _SEGMENTS // 4
    rows = list(zip(problem.model.species, fields, _masked(tight), _masked(fine), strict=True))
    # The size of a change swings along a cycle, so whole quarters of the run are compared.
    chaotic = growth[-quarter:].min() > growth[: 2 * quarter + 1][quarter:].max() + 1.5
    return Verification(
        end,
        {name: in_time * distance(u, better) for name, u, better, _ in rows},
        {name: in_space * distance(u, coarser(v)) for name, _, u, v in rows},
        bool(chaotic and growth[-1] > growth[-1 - quarter] + 0.5),
        float(growth[-1] - growth[2 * quarter]) / (end / 2),
    )

"""The settings of a run, checked and completed."""

from __future__ import annotations

import math
import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..errors import Error, choice, whole_number
from ..formulas.parser import constant, positive
from ..tomlfile import table
from .machine import agreed
from .steppers import STEPPERS

METHODS = ("spectral", "finite-difference")
MAX_FRAMES = 1_000_000
MAX_STEPS = 1e10
DEFAULT_RTOL = 1e-4
_STOPS = {"steady": 1e-3, "extinction": 1e-6, "wall_time": None}
_DEFAULT_INTERVALS = 20
_DEFAULT_BYTES = 200e6  # fewer frames are saved by default if they would take more than this


def intervals_in(span: float, longest: float) -> int:
    """The fewest intervals that cover a span. Round-off adds none."""
    return max(1, math.ceil(span / longest - 1e-9))


@dataclass(frozen=True)
class Settings:
    """The [run] table of a run file."""

    end: float
    save_every: float | None
    save_at: tuple[float, ...] | None
    method: str
    stepper: str
    rtol: float | None
    dt: float | None
    precision: str
    seed: int
    perturbation: float
    stop: dict[str, float] | None
    devices: int
    verify: bool

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def with_default_frames(self, frame_bytes: float) -> Settings:
        if self.save_every or self.save_at is not None:
            return self
        intervals = min(max(_DEFAULT_BYTES // frame_bytes, 1), _DEFAULT_INTERVALS)
        return replace(self, save_every=self.end / intervals)

    def times(self) -> np.ndarray:
        """The times of the frames: 0, those that were asked for, and the end."""
        if self.save_every is None:
            return np.unique([0.0, *(self.save_at or ()), self.end])
        count = intervals_in(self.end, self.save_every)
        # Rounding makes 3 × 0.1 the 0.3 that a user would select.
        return np.array([*(float(f"{i * self.save_every:.15g}") for i in range(count)), self.end])


def read_stop(source: Any) -> dict[str, float]:
    """A name, a list of names, or a table of names and thresholds."""
    if isinstance(source, str):
        pairs = (part.partition("=") for part in source.split(","))
        source = {name.strip(): value if sign else True for name, sign, value in pairs}
    elif isinstance(source, list | tuple):
        source = dict.fromkeys(map(str, source), True)
    result = {}
    for name, value in table(source or {}, "stop", _STOPS).items():
        if value is True and name == "wall_time":
            raise Error('Give the wall time in seconds, as in stop = {"wall_time": 3600}.')
        if value is not False:
            result[name] = positive(_STOPS[name] if value is True else value, f"stop.{name}")
    return result


def _stepper(stepper: object, method: str, fixed: bool) -> str:
    name = choice(stepper, ("auto", *STEPPERS), "stepper")
    if name == "auto":
        return name
    if method == "spectral" and not STEPPERS[name].spectral:
        raise Error(f"The stepper '{name}' works on a stencil. Use method = \"finite-difference\".")
    if fixed and not STEPPERS[name].fixed:
        raise Error(f"The stepper '{name}' chooses its own steps. Remove dt, or use 'etdrk4'.")
    if not fixed and not STEPPERS[name].adaptive:
        raise Error(f"The stepper '{name}' takes fixed steps. Give dt, or use 'rkc'.")
    return name


def _frames(end: float, save_every: Any, save_at: Any) -> tuple[Any, Any]:
    if save_at is None:
        every = None if save_every is None else positive(save_every, "save_every")
        count, times = end / (every or end), None
    elif save_every is not None:
        raise Error("Give either save_every or save_at, and not both.")
    else:
        several = isinstance(save_at, Sequence | np.ndarray) and not isinstance(save_at, str)
        save_at = save_at if several else [save_at]
        every, count = None, len(save_at)
        times = tuple(constant(time, "save_at") for time in save_at[: MAX_FRAMES + 1])
        if not all(0 <= time <= end for time in times):
            raise Error(f"Every time in save_at must lie between 0 and end = {end:g}.")
    if count > MAX_FRAMES:
        raise Error(f"That is {count:.3g} frames; the limit is {MAX_FRAMES:,}. Save less often.")
    return every, times


def read_settings(
    end: Any = None,
    save_every: Any = None,
    save_at: Any = None,
    method: Any = "auto",
    stepper: Any = "auto",
    rtol: Any = None,
    dt: Any = None,
    precision: Any = "float64",
    seed: Any = 0,
    perturbation: Any = 0.01,
    stop: Any = None,
    devices: Any = 1,
    verify: Any = False,
) -> Settings:
    if end is None:
        raise Error("The run needs an end time. Add end = 100, say (under [run] in a run file).")
    end = positive(end, "end")
    precision = choice(
        getattr(precision, "__name__", precision), ("float64", "float32"), "precision"
    )
    if dt is not None:
        dt = positive(dt, "dt")
        if rtol is not None:
            raise Error(
                "Give either rtol, for adaptive steps, or dt, for fixed ones, and not both."
            )
        if end / dt > MAX_STEPS:
            raise Error(f"That is {end / dt:.3g} steps; the limit is {MAX_STEPS:g}. Increase dt.")
    elif rtol is not None:
        rtol = positive(rtol, "rtol")
        if not 1e-14 <= rtol <= 0.1:
            raise Error(f"rtol must lie between 1e-14 and 0.1, not {rtol:g}.")
    method = choice(method, ("auto", *METHODS), "method")
    stepper = _stepper(stepper, method, fixed=dt is not None)
    seed = secrets.randbits(32) if seed is None else whole_number(seed, "seed")
    seed = agreed(seed, devices := whole_number(devices, "devices", 1)) if seed < 2**63 else seed
    if seed >= 2**63:
        raise Error("The seed must be below 2^63.")
    if (perturbation := constant(perturbation, "perturbation")) < 0:
        raise Error(f"perturbation must be zero or positive, not {perturbation:g}.")
    frames = _frames(end, save_every, save_at)
    return Settings(
        end,
        *frames,
        method,
        stepper,
        rtol,
        dt,
        precision,
        seed,
        perturbation,
        read_stop(stop) or None,
        devices,
        choice(verify, ("true", "false"), "value of verify") == "true",
    )

"""The options of a run, declared once, and the settings that are read from them.

The keywords of `simulate` and `sweep`, the keys of [run] and of `--set`, and the stored run file
all follow from `OPTIONS`. Run files are read without JAX, so this module imports it only on use.
"""

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Self, TypedDict

import numpy as np

from ..errors import Error, KeywordError, choice, suggest, whole_number
from ..formulas.parser import constant, positive
from ..model.assignments import read_list, read_state
from ..storage.paths import PathLike
from ..tomlfile import table

if TYPE_CHECKING:
    import xarray as xr

    from ..analysis.equilibria import Equilibrium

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
    """The options that have a reader, checked and completed."""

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

    def with_default_frames(self, frame_bytes: float) -> Self:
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


def _stop(source: Any, _: str) -> dict[str, float] | None:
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
    return result or None


def _end(value: Any, name: str) -> float:
    if value is None:
        raise Error("The run needs an end time. Add end = 100, say (under [run] in a run file).")
    return positive(value, name)


def _positive_or_none(value: Any, name: str) -> float | None:
    return None if value is None else positive(value, name)


def _check_frames(count: float) -> None:
    if count > MAX_FRAMES:
        raise Error(f"That is {count:.3g} frames; the limit is {MAX_FRAMES:,}. Save less often.")


def _times(value: Any, name: str) -> tuple[float, ...] | None:
    if value is None:
        return None
    several = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
    _check_frames(len(times := value if several else [value]))
    return tuple(constant(time, name) for time in times)


def _method(value: Any, name: str) -> str:
    return choice(value, ("auto", *METHODS), name)


def _stepper(value: Any, name: str) -> str:
    from .steppers import STEPPERS

    return choice(value, ("auto", *STEPPERS), name)


def _tolerance(value: Any, name: str) -> float | None:
    if (rtol := _positive_or_none(value, name)) and not 1e-14 <= rtol <= 0.1:
        raise Error(f"{name} must lie between 1e-14 and 0.1, not {rtol:g}.")
    return rtol


def _precision(value: Any, name: str) -> str:
    return choice(getattr(value, "__name__", value), ("float64", "float32"), name)


def _seed(value: Any, name: str) -> int:
    if (seed := secrets.randbits(32) if value is None else whole_number(value, name)) >= 2**63:
        raise Error("The seed must be below 2^63.")
    return seed


def _not_negative(value: Any, name: str) -> float:
    if (number := constant(value, name)) < 0:
        raise Error(f"{name} must be zero or positive, not {number:g}.")
    return number


def _count(value: Any, name: str) -> int:
    return whole_number(value, name, 1)


def _switch(value: Any, name: str) -> bool:
    return choice(value, ("true", "false"), f"value of {name}") == "true"


@dataclass(frozen=True)
class Option:
    """All that is declared of one option, beside its name and its type."""

    default: Any
    meaning: str  # for `help`; {steppers} stands for their names
    #: From the value and the name to a field of `Settings`. Without one, the option is checked
    #: where it is used, as that takes the model, the machine or the disk.
    read: Callable[[Any, str], Any] | None = None
    from_text: Callable[[str], Any] = str  # for --set
    rival: str | None = None  # the option that this one takes the place of
    in_run_table: bool = True  # whether it is a key of [run] and of --set
    stored: bool = True  # whether it stands under [run] in a result's run file
    may_change: bool = False  # whether a resumed run may differ from what is stored
    in_sweeps: bool = True  # whether `sweep` hands it to each member


def _of_the_call(meaning: str) -> Option:
    """A switch that says how to go about a run, and is no part of it."""
    return Option(False, meaning, in_run_table=False, stored=False, in_sweeps=False)


class Keywords(TypedDict, total=False):
    """The options that `simulate` takes by keyword only.

    A stored run file lists them in this order, and a stored sweep is recognised by that text.
    """

    save_every: Annotated[
        "float | str | None",
        Option(
            None,
            "The time between frames. By default there are 21, or fewer on a large grid.",
            _positive_or_none,
            rival="save_at",
        ),
    ]
    save_at: Annotated[
        "Sequence[float] | None",
        Option(
            None,
            "The times of the frames, in place of `save_every`. 0 and `end` are always saved.",
            _times,
            read_list,
            rival="save_every",
        ),
    ]
    method: Annotated[
        "str",
        Option(
            "auto",
            '"spectral" or "finite-difference". "auto" takes the best that applies.',
            _method,
        ),
    ]
    stepper: Annotated[
        "str", Option("auto", '{steppers}. "auto" takes the best that applies.', _stepper)
    ]
    rtol: Annotated[
        "float | None",
        Option(
            None,
            "The error allowed per step, relative to the part of the state that varies. "
            f"The default is {DEFAULT_RTOL:g}.",
            _tolerance,
            rival="dt",
        ),
    ]
    dt: Annotated[
        "float | None",
        Option(
            None,
            "A fixed step, in place of `rtol`. It is shortened to divide the time between frames.",
            _positive_or_none,
            rival="rtol",
        ),
    ]
    precision: Annotated["str", Option("float64", '"float64" or "float32".', _precision)]
    seed: Annotated[
        "int | None",
        Option(
            0, "The seed of the noise. With None, one is drawn and stored in the result.", _seed
        ),
    ]
    perturbation: Annotated[
        "float",
        Option(
            0.01, "The amplitude of the default noise, relative to the equilibrium.", _not_negative
        ),
    ]
    stop: Annotated[
        "str | Sequence[str] | Mapping[str, float | bool] | None",
        Option(
            None,
            'When to end early: "steady", "extinction", or a dict of those and "wall_time" with '
            "their thresholds. The result's `stop_reason` says which applied.",
            _stop,
            may_change=True,
        ),
    ]
    devices: Annotated[
        "int", Option(1, "How many devices to split the grid over.", _count, may_change=True)
    ]
    initial: Annotated[
        "Mapping[str, Any] | xr.Dataset | PathLike | None",
        Option(
            None,
            "For each species a number, an array with the axes (z, y, x), a file, or a formula in "
            "the coordinates, Lx, Ly, Lz, the parameters, u_eq (the equilibrium value of u) and "
            "noise (uniform between -1 and 1, per cell). Or an earlier run, or its file, to start "
            "from its last frame. A species left out starts at its equilibrium plus noise.",
            stored=False,  # it has a table of its own
        ),
    ]
    at: Annotated[
        "Equilibrium | Mapping[str, float] | None",
        Option(
            None, "The equilibrium meant by all that, if there are several.", from_text=read_state
        ),
    ]
    device: Annotated[
        "str",
        Option(
            "auto",
            '"cpu", "gpu", or "gpu:1" for one of several. "auto" takes a GPU if JAX has one.',
            stored=False,
        ),
    ]
    verify: Annotated[
        "bool",
        Option(
            False,
            "Whether to repeat the run with a tighter tolerance and on a finer grid, and report "
            "its time error and space error, in a note and in the attribute `verification`.",
            _switch,
            stored=False,
        ),
    ]
    title: Annotated[
        "str", Option("", "A heading for figures and movies.", in_run_table=False, stored=False)
    ]
    out: Annotated[
        "PathLike | None",
        Option(
            None,
            "A .nc file or a .zarr store, to which the frames are written as they come.",
            stored=False,
            in_sweeps=False,
        ),
    ]
    force: Annotated["bool", _of_the_call("Whether `out` may replace a file that exists.")]
    resume: Annotated[
        "bool",
        _of_the_call("Whether to go on with the run in `out`, or to extend it to a later `end`."),
    ]
    progress: Annotated["bool", _of_the_call("Whether to show a progress bar on standard error.")]


OPTIONS: dict[str, Option] = {
    "end": Option(None, "The last time. Required.", _end, may_change=True),
    **{name: hint.__metadata__[0] for name, hint in Keywords.__annotations__.items()},
}
RUN_KEYS = tuple(name for name, option in OPTIONS.items() if option.in_run_table)


def check_keywords(given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise KeywordError(f"Unknown keyword '{name}'. {suggest(name, known)}")


def overridden(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The options with changes, each of which also removes its rival."""
    dropped = {OPTIONS[name].rival for name in changes if name in OPTIONS}
    return {**{name: value for name, value in options.items() if name not in dropped}, **changes}


def _check_steps(settings: Settings) -> None:
    from .steppers import STEPPERS

    name, dt = settings.stepper, settings.dt
    if dt and settings.rtol:
        raise Error("Give either rtol, for adaptive steps, or dt, for fixed ones, and not both.")
    if dt and (count := settings.end / dt) > MAX_STEPS:
        raise Error(f"That is {count:.3g} steps; the limit is {MAX_STEPS:g}. Increase dt.")
    if name == "auto":
        return
    if settings.method == "spectral" and not STEPPERS[name].spectral:
        raise Error(f"The stepper '{name}' works on a stencil. Use method = \"finite-difference\".")
    if dt and not STEPPERS[name].fixed:
        raise Error(f"The stepper '{name}' chooses its own steps. Remove dt, or use 'etdrk4'.")
    if not dt and not STEPPERS[name].adaptive:
        raise Error(f"The stepper '{name}' takes fixed steps. Give dt, or use 'rkc'.")


def _check_times(settings: Settings) -> None:
    end = settings.end
    if settings.save_at is not None and settings.save_every is not None:
        raise Error("Give either save_every or save_at, and not both.")
    if not all(0 <= time <= end for time in settings.save_at or ()):
        raise Error(f"Every time in save_at must lie between 0 and end = {end:g}.")
    _check_frames(end / (settings.save_every or end))


def read_settings(**given: Any) -> Settings:
    """Read each option that has a reader, and check them against each other."""
    from .machine import agreed

    readers = {name: option.read for name, option in OPTIONS.items() if option.read}
    check_keywords(given, list(readers))
    settings = Settings(
        **{
            name: read(given.get(name, OPTIONS[name].default), name)
            for name, read in readers.items()
        }
    )
    _check_steps(settings)
    _check_times(settings)
    return replace(settings, seed=agreed(settings.seed, settings.devices))

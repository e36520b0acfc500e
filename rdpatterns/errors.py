"""The errors and warnings that a user can cause, and helpers to word them."""

from __future__ import annotations

import contextlib
import difflib
import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


class Error(Exception):
    """A mistake in the input. The message names the cause and the fix."""


class ExpressionError(Error):
    """Text that cannot be read as mathematics."""


class KeywordError(Error, TypeError):
    """A keyword argument that a function does not have."""


class SimulationError(Error):
    """A run that could not reach its end. `run` holds the frames made until then.

    `cause` is what went wrong, without the message's word on where the frames are.
    """

    def __init__(
        self, message: str, load: Callable[[], xr.Dataset] | None = None, cause: str = ""
    ) -> None:
        super().__init__(message)
        self._load, self.cause = load, cause or message

    @property
    def run(self) -> xr.Dataset | None:
        return self._load() if self._load else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self),)


class Notice(UserWarning):
    """A choice made on the user's behalf, or a caveat on a result."""


class ResolutionWarning(Notice):
    """The grid is too coarse for the solution."""


HUSHED = ContextVar("hushed", default=False)


def notify(message: str, category: type[Notice] = Notice) -> None:
    """Issue a warning that points at the first caller outside this package."""
    if HUSHED.get():
        return
    inside, frame, level = (str(Path(__file__).parent), contextlib.__file__), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known name and the list of all of them."""
    names = list(known)
    folded = {other.casefold(): other for other in reversed(names)}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    guess = f"Did you mean '{folded[close[0]]}'? " if close else ""
    shown = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"{guess}Known: {shown}." if names else "None is defined."


def pick_species(name: str | None, known: Sequence[str]) -> str:
    """One of the known species. By default the first."""
    if name and name not in known:
        raise Error(f"There is no species '{name}'. {suggest(name, known)}")
    return name or known[0]


def no_more_keywords(unknown: Mapping[str, object], function: Callable[..., Any]) -> None:
    """Refuse the keywords that a function collected in **unknown."""
    for name in unknown:
        known = [n for n in inspect.signature(function).parameters if n not in ("self", "unknown")]
        raise KeywordError(f"Unknown keyword '{name}'. {suggest(name, known)}")


def choice(value: object, options: Iterable[str], what: str) -> str:
    """The option that `value` spells, whatever its case and its word separator."""
    names = list(options)
    key = str(value).strip().casefold().replace("_", "-").replace(" ", "-")
    for name in names:
        if name.casefold().replace("_", "-").replace(" ", "-") == key:
            return name
    raise Error(f"Unknown {what} '{value}'. {suggest(value, names)}")


def whole_number(value: object, what: str, least: int = 0) -> int:
    """`value` as an int. Floats and text are accepted when they hold a whole number."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        if int(value) >= least:
            return int(value)
    elif isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if number >= least and number.is_integer():
            return int(number)
    raise Error(f"{what} must be a whole number of at least {least}, not {value!r}.")


@contextmanager
def located(where: str) -> Iterator[None]:
    """Prefix the message of an error raised in the block with the place it refers to."""
    try:
        yield
    except Error as error:
        error.args = (f"{where}: {error}" if where else str(error),)
        raise

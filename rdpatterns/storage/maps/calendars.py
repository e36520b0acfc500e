"""The times of an array's frames, as numbers on the model's clock."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from ...errors import Error
from ...notes import Note, tell

_SECONDS = {
    **dict.fromkeys(("day", "d"), 86400.0),
    **dict.fromkeys(("hour", "hr", "h"), 3600.0),
    **dict.fromkeys(("minute", "min"), 60.0),
    **dict.fromkeys(("second", "sec", "s"), 1.0),
    **{"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9},
}
_OTHERWISE = "To count otherwise, give the time coordinate as plain numbers."
_DURATIONS = "An array's times are durations, so t counts {unit}. " + _OTHERWISE
_DATES = "An array's times are dates, so t counts {unit} from {start}. " + _OTHERWISE
_LATE_START = "t counts {units}, so an array's first frame holds until t = {start:g}."


def _decoded(time: Any) -> np.ndarray:
    """Dates and durations, in the unit of the file that they came from, or else in days."""
    values, unit = time.values, str(time.encoding.get("units", "")).lower().partition(" ")[0]
    if (length := _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))) is None:
        unit, length = "days", _SECONDS["day"]
    if values.dtype.kind == "m" or isinstance(values[0], datetime.timedelta):
        tell(Note(_DURATIONS, {"unit": unit}))
    else:
        tell(Note(_DATES, {"unit": unit, "start": str(values.min())}))
        values = values - values.min()
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s") / length
    return np.array([span.total_seconds() for span in values]) / length


def model_times(time: Any, from_file: bool) -> np.ndarray:
    """With a calendar, t = 0 is the first date. Numbers in a DataArray are taken as they are."""
    units = str(time.attrs.get("units", ""))
    if time.dtype.kind not in "iuf":
        try:
            times = _decoded(time) if time.dtype.kind in "mMO" else np.array([np.nan])
        except (TypeError, AttributeError):
            times = np.array([np.nan])
    else:
        times = np.asarray(time, float)
        if " since " in units and from_file:
            start = f"the first, which is {times.min():.10g} {units}"
            tell(Note(_DATES, {"unit": units.split()[0], "start": start}))
            times = times - times.min()
        elif " since " in units and times.min() > 0:
            tell(Note(_LATE_START, {"units": units, "start": times.min()}))
    if not np.isfinite(times).all():
        raise Error("Give its time coordinate as dates, or as numbers in the model's unit of time.")
    return times

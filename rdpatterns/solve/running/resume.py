"""Check that a run is the one that a stored result began."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error
from ...notes import Note
from ...storage.outcome import Outcome, Reason, read_notes, read_outcome
from ...storage.paths import not_resumable
from ...storage.record import Record
from ...storage.results import is_streamed, open_result
from ..options import OPTIONS
from . import verification

_MAY_CHANGE = ("title", "name", *(f"run.{name}" for name, o in OPTIONS.items() if o.may_change))
#: The keys of `stop` that would stop a resumed run again at once.
_LASTING = {Reason.STEADY: "steady", Reason.EXTINCTION: "extinction"}


@dataclass(frozen=True)
class EarlierRun:
    """What a stored run says of itself."""

    path: Path
    run_file: str
    times: np.ndarray
    notes: list[Note]  # those that still hold when it goes on
    outcome: Outcome
    verified: bool

    @classmethod
    def read(cls, path: Path) -> EarlierRun:
        with open_result(path) as dataset:
            described = {"stop_reason", "run_file", "notes"} <= dataset.attrs.keys()
            if not (described and "time" in dataset.indexes and is_streamed(path)):
                raise not_resumable(path)
            times = dataset["time"].values.copy()
            if times.dtype != float or times[:1].any() or not (np.diff(times) > 0).all():
                raise not_resumable(path)
            return cls(
                path,
                dataset.attrs["run_file"],
                times,
                read_notes(dataset.attrs["notes"], without=verification.WORDINGS),
                read_outcome(dataset.attrs["stop_reason"]),
                bool(dataset.attrs.get("verification")),
            )

    def settled(self, stop: dict[str, float]) -> Outcome | None:
        """The reason for which it stopped, if the same condition still applies."""
        key, earlier = _LASTING.get(self.outcome.reason, ""), tomllib.loads(self.run_file)["run"]
        same = key in stop and stop[key] == earlier.get("stop", {}).get(key)
        return self.outcome if same else None

    def completed(self, options: dict[str, Any]) -> dict[str, Any]:
        """The keywords of a run, with the choices that the stored one made for those left open."""
        tables, options = tomllib.loads(self.run_file), dict(options)
        # Only a run with noise has a dt chosen for it.
        noisy = "noise" in tables or re.search(r"\bnoise\b", tables.get("equations", ""))
        for name in ("save_every", "seed", *(["dt"] if noisy else [])):
            option = OPTIONS[name]
            replaced = option.rival and options.get(option.rival) is not None
            if options.get(name, option.default) is None and not replaced:
                options[name] = tables["run"].get(name)
        return options

    def check(self, template: Record, first_frame: dict[str, np.ndarray], end: float) -> None:
        old, new = (
            dict(_flat(tomllib.loads(text))) for text in (self.run_file, template.attrs["run_file"])
        )
        changes = [
            f"  {key}: stored {old.get(key, '(not given)')}, now {new.get(key, '(not given)')}"
            for key in {**old, **new}
            if not key.startswith(_MAY_CHANGE)
            and str(old.get(key)).replace(" ", "") != str(new.get(key)).replace(" ", "")
        ]
        with open_result(self.path) as dataset:
            arrays = {k: v.data for k, v in template.variables.items() if not v.streamed}
            arrays |= first_frame if len(self.times) else {}
            for name, values in () if changes else arrays.items():
                if name not in dataset.variables:
                    raise not_resumable(self.path)
                initial = name in first_frame
                stored = dataset[name][0] if initial else dataset[name]
                if not np.array_equal(stored.values, values, equal_nan=values.dtype.kind == "f"):
                    changes.append(f"  {name}: its {'initial ' * initial}array differs")
        if changes:
            raise Error(
                f"Cannot resume {self.path}, which was run with other settings:\n"
                + "\n".join(changes)
                + "\nChange them back, or start a new run from its last frame, with initial."
            )
        if len(self.times) and end < self.times[-1]:
            raise Error(
                f"{self.path} has reached t = {self.times[-1]:g} already. Give a later end."
            )


def _flat(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        yield from (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
        )

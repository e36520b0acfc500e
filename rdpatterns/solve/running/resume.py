"""Check that a run is the one that a stored result began."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error
from ...storage.paths import not_resumable
from ...storage.record import Record
from ...storage.results import is_streamed, open_result

_MAY_CHANGE = ("title", "name", "run.end", "run.stop", "run.devices")


@dataclass(frozen=True)
class Stored:
    """What a stored run says of itself."""

    path: Path
    run_file: str
    times: np.ndarray
    notes: list[str]
    stop_reason: str
    verified: bool

    @classmethod
    def read(cls, path: Path) -> Stored:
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
                dataset.attrs["notes"].splitlines(),
                dataset.attrs["stop_reason"],
                bool(dataset.attrs.get("verification")),
            )

    def settled(self, stop: dict[str, float]) -> str:
        """The reason for which it stopped, if the same condition still applies."""
        key, earlier = self.stop_reason.partition(" ")[0], tomllib.loads(self.run_file)["run"]
        same = key in stop and stop[key] == earlier.get("stop", {}).get(key)
        return self.stop_reason if same else ""

    def completed(self, options: dict[str, Any]) -> dict[str, Any]:
        """The keywords of a run, with the choices that the stored one made for those left open."""
        run, options = tomllib.loads(self.run_file)["run"], dict(options)
        for key, rival in (("save_every", "save_at"), ("dt", "rtol"), ("seed", "seed")):
            chosen = key != "dt" or "[noise]" in self.run_file
            if (
                chosen
                and options.get(key, 0 if key == "seed" else None) is None
                and options.get(rival) is None
            ):
                options[key] = run.get(key)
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
            arrays = {k: v.data for k, v in template.variables.items() if v.dims[0] != "time"}
            arrays |= first_frame if len(self.times) else {}
            for name, values in () if changes else arrays.items():
                if name not in dataset.variables:
                    raise not_resumable(self.path)
                initial = name in first_frame
                stored = dataset[name][0] if initial else dataset[name]
                if not np.array_equal(stored.values, values, equal_nan=True):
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

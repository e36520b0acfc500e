"""Reasons to end a run early: a steady pattern, extinction, or the wall clock."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence

import numpy as np

from ...storage.outcome import Outcome, Reason

_CHECKS_PER_DOUBLING = 8


class Watch:
    """Looks at the fields at times that grow geometrically from `time_scale`.

    Steps end at those times, so they do not depend on the run's end, which may be moved later.
    Nothing counts as steady before `earliest`.
    """

    def __init__(
        self,
        stop: Mapping[str, float],
        species: Sequence[str],
        fields: Sequence[np.ndarray],
        time_scale: float,
        earliest: float,
    ) -> None:
        self.stop, self.species, self.time_scale = stop, species, time_scale
        self.earliest = earliest
        self.deadline = time.monotonic() + stop.get("wall_time", np.inf)
        #: What a resumed run needs: the largest values so far, and the state that may be steady.
        self.memory = {
            "peaks": np.array([np.nanmax(abs(f)) for f in fields]),
            "since": np.zeros(()),
        }
        if "steady" in stop:
            self.memory["reference"] = np.array(fields)

    def next_check(self, t: float) -> float:
        if not self.stop.keys() & {"steady", "extinction"}:
            return np.inf
        count = np.floor(_CHECKS_PER_DOUBLING * np.log2(1 + t / self.time_scale) + 1e-6) + 1
        return float(self.time_scale * (2 ** (count / _CHECKS_PER_DOUBLING) - 1))

    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    def _steady(self, t: float, fields: Sequence[np.ndarray]) -> bool:
        """Whether, since t/2, each species has moved by less than the threshold of its pattern."""
        rows = zip(fields, self.memory["reference"], self.memory["peaks"], strict=True)
        for now, before, peak in rows:
            size, spread = np.nanmax(abs(now)), np.nanstd(now)
            # Anything above round-off may yet grow, so only less than that counts as uniform.
            flat = spread <= min(1e4 * np.finfo(now.dtype).eps, 1e-5) * size or size < 1e-9 * peak
            allowed = self.stop["steady"] * (1e-4 * max(size, 1e-4 * peak) if flat else spread)
            if np.sqrt(np.nanmean((now - before) ** 2)) > allowed:
                self.memory |= {"reference": np.array(fields), "since": np.array(t)}
                return False
        return bool(t >= max(2 * self.memory["since"], self.earliest))

    def outcome(self, t: float, fields: Sequence[np.ndarray]) -> Outcome | None:
        """Why to stop now. None to go on."""
        highest = np.array([np.nanmax(abs(field)) for field in fields])
        peaks = self.memory["peaks"] = np.maximum(self.memory["peaks"], highest)
        gone = np.array(self.species)[highest < self.stop.get("extinction", 0) * peaks]
        if len(gone):
            return Outcome(Reason.EXTINCTION, tuple(gone.tolist()))
        return Outcome(Reason.STEADY) if "steady" in self.stop and self._steady(t, fields) else None

"""Run the members of a sweep, on threads or on a Dask cluster.

Members are ordinary runs, so each has its own steps and equals the single run to the bit. They
share one compiled loop, which releases Python's lock: threads keep every core busy.
"""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import Error, SimulationError
from ..model.model import Model
from ..solve import machine
from ..solve.problem import WORKING_COPIES, pose
from ..solve.run import Run
from ..space.box import Box
from ..storage import chunked
from ..storage.members import Member
from .measure import measure_pattern

if TYPE_CHECKING:
    import xarray as xr

SUMMARY = {
    "status": "",
    "notes": "",
    "reached": 0.0,
    "pattern": "",
    "wavelength": math.nan,
    "amplitude": math.nan,
}
# Setting up is thousands of short NumPy calls. Two threads in it would trade Python's lock at each.
_setting_up = threading.Lock()


@dataclass(frozen=True)
class Job:
    """What all members share."""

    model: Model
    box: Box
    times: np.ndarray
    precision: str
    options: dict[str, Any]

    def threads(self) -> int:
        """Two for each core, so that one can step while the other waits for Python's lock."""
        values = len(self.model.species) * math.prod(self.box.shape)
        needed = (WORKING_COPIES + 2 * len(self.times)) * values * np.dtype(self.precision).itemsize
        return int(max(1, min(2 * machine.cores(), machine.memory() / 2 / needed)))

    def __call__(
        self, values: Mapping[str, float], cancelled: threading.Event | None = None
    ) -> Member:
        """Run one member. Whatever a user can get wrong about it ends up in its status."""

        def report(*_: object) -> None:
            if cancelled and cancelled.is_set():
                raise CancelledError

        parameters = {name: value for name, value in values.items() if name in self.model.given}
        options: dict[str, Any] = self.options | {
            name: values[name] for name in values.keys() - parameters
        }
        try:
            with _setting_up:
                problem = pose(self.model.with_parameters(**parameters), self.box, **options)
            run = Run(problem, None, None).execute(report)[0]()
        except Error as error:
            kept = error.run if isinstance(error, SimulationError) else None
            return self._member(kept, f"failed: {error}" if kept is None else kept.attrs["status"])
        reason = run.attrs["stop_reason"]
        return self._member(run, "complete" if reason == "end" else f"stopped: {reason}")

    def _member(self, run: xr.Dataset | None, status: str) -> Member:
        shape = (len(self.times), *self.box.shape)
        member: Member = {**SUMMARY, "status": status}
        member |= {f"field {s}": np.full(shape, np.nan, self.precision) for s in self.model.species}
        if run is None:
            return member
        slots = np.arange(run.sizes["time"])
        if status.startswith("stopped"):
            slots[-1] = -1  # the last frame always holds the outcome
        for name in self.model.species:
            member[f"field {name}"][slots] = run.variables[name].values
        member |= {"notes": run.attrs["notes"], "reached": float(run.variables["time"].values[-1])}
        if self.box.ndim == 2 and min(self.box.cells) > 3 and not status.startswith("failed"):
            found = measure_pattern(run)
            member |= {"pattern": found.kind, "wavelength": found.wavelength}
            member |= {"amplitude": found.amplitude}
        return member


def finished(
    job: Job, waiting: Mapping[int, dict[str, float]], client: Any, workers: int | None
) -> Iterator[tuple[int, Member]]:
    """Each member as it is done."""
    if client is None:
        pool, cancelled = ThreadPoolExecutor(workers or job.threads()), threading.Event()
        try:
            futures = {pool.submit(job, values, cancelled): i for i, values in waiting.items()}
            yield from ((futures.pop(done), done.result()) for done in as_completed(futures))
        finally:
            cancelled.set()  # so that Ctrl-C does not wait for long members
            pool.shutdown(cancel_futures=True)
        return
    distributed = chunked.require("distributed")
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError) as error:
                raise Error(f"Cannot reach a Dask scheduler at {client}: {error}") from None
        # The job travels with each task, so the loss of a worker loses nothing that another needs.
        tasks = {client.submit(job, values, pure=False): index for index, values in waiting.items()}
        stack.callback(client.cancel, list(tasks))
        for task in distributed.as_completed(list(tasks), loop=client.loop):
            yield tasks.pop(task), task.result()
            task.release()

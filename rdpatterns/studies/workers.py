"""Run the members of a sweep, on threads or on a Dask cluster.

Members are ordinary runs, so each has its own steps and equals the single run to the bit. They
share one compiled loop, which releases Python's lock: threads keep every core busy.
"""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import Error, SimulationError, whole_number
from ..model.model import Model
from ..solve.simulate import simulate
from ..space.box import Box
from ..storage import chunked
from ..storage.members import Member
from .measure import measure_pattern

SUMMARY = {
    "status": "",
    "notes": "",
    "reached": 0.0,
    "pattern": "",
    "wavelength": math.nan,
    "amplitude": math.nan,
}


@dataclass(frozen=True)
class Job:
    """What all members share."""

    model: Model
    box: Box
    times: np.ndarray
    precision: str
    options: dict[str, Any]

    def __call__(self, values: Mapping[str, float]) -> Member:
        """Run one member. Whatever a user can get wrong about it ends up in its status."""
        model, parameters, run = self.model, dict(values), None
        options = {**self.options, "seed": parameters.pop("seed", self.options["seed"])}
        member: Member = {
            f"field {s}": np.full((len(self.times), *self.box.shape), np.nan, self.precision)
            for s in model.species
        }
        member |= SUMMARY
        try:
            run = simulate(model.with_parameters(**parameters), self.box, **options)
            reason = run.attrs["stop_reason"]
            member["status"] = "complete" if reason == "end" else f"stopped: {reason}"
        except Error as error:
            run = error.run if isinstance(error, SimulationError) else None
            member["status"] = run.attrs["status"] if run is not None else f"failed: {error}"
        if run is not None:
            slots = np.arange(run.sizes["time"])
            if member["status"].startswith("stopped"):
                slots[-1] = -1  # the last frame always holds the outcome
            for name in model.species:
                member[f"field {name}"][slots] = run[name].values
            member |= {"notes": run.attrs["notes"], "reached": float(run["time"][-1])}
            if (
                self.box.ndim == 2
                and min(self.box.cells) > 3
                and not member["status"].startswith("failed")
            ):
                pattern = measure_pattern(run)
                member |= {
                    "pattern": pattern.kind,
                    "wavelength": pattern.wavelength,
                    "amplitude": pattern.amplitude,
                }
        return member


def finished(
    job: Job, waiting: Mapping[int, dict[str, float]], client: Any, workers: int | None
) -> Iterator[tuple[int, Member]]:
    """Each member as it is done."""
    if client is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        pool = ThreadPoolExecutor(cores if workers is None else whole_number(workers, "workers", 1))
        try:
            futures = {pool.submit(job, values): index for index, values in waiting.items()}
            yield from ((futures.pop(done), done.result()) for done in as_completed(futures))
        finally:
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

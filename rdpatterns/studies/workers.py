"""Run the members of a sweep, on threads or on a Dask cluster.

Members are ordinary runs, so each has its own steps and equals the single run to the bit. They
share one compiled loop, which releases Python's lock: threads keep every core busy.
"""

from __future__ import annotations

import contextlib
import math
import operator
import pickle
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..errors import Error, ResolutionWarning, SimulationError
from ..model.model import Model
from ..notes import Note
from ..patterns.measure import measure_pattern
from ..solve import machine
from ..solve.running.run import Run
from ..solve.running.verification import Verification
from ..solve.setup.problem import WORKING_COPIES, pose
from ..space.box import Region
from ..space.labels import growth_names
from ..storage import chunked
from ..storage.members import Member, MemberNote
from ..storage.outcome import Outcome, Reason, Status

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
#: With `verify`, these too. The errors are those of the worst species.
VERIFIED = {"time_error": math.nan, "space_error": math.nan, "chaotic": False}
_KILLED = Outcome(
    Reason.FAILURE,
    cause="Its worker died, and again when it had one to itself. It may need more memory than a "
    "worker has: see the workers' logs.",
)
_OUT_OF_MEMORY = Outcome(
    Reason.FAILURE, cause="It ran out of memory. Use fewer cells, or fewer members at once."
)
# Setting up is thousands of short NumPy calls. Two threads in it would trade Python's lock at each.
_setting_up = threading.Lock()
_alone = threading.Lock()  # held by a member that must have its worker to itself


@dataclass(frozen=True)
class Job:
    """What all members share."""

    model: Model
    box: Region
    times: np.ndarray
    precision: str
    options: dict[str, Any]
    notes: tuple[Note, ...] = ()  # on the maps, which were read once for all members

    @property
    def blank_summary(self) -> dict[str, Any]:
        """The variables that each member has, with the values of one that did not run."""
        return SUMMARY | (VERIFIED if self.options.get("verify") else {})

    @property
    def frames(self) -> dict[str, tuple[tuple[int, ...], str]]:
        """The shape and the type of each array that a member has along time."""
        field = (len(self.times), *self.box.shape), self.precision
        sizes = dict.fromkeys(growth_names(self.box), (self.times.shape, "float64"))
        return {**sizes, **dict.fromkeys(self.model.species, field)}

    def threads(self) -> int:
        """Two for each core, so that one can step while the other waits for Python's lock."""
        values = len(self.model.species) * math.prod(self.box.shape)
        frame = values * np.dtype(self.precision).itemsize
        device = machine.find_device(self.options.get("device", "auto"))
        room = min(
            machine.memory() / (WORKING_COPIES + 2 * len(self.times)),
            machine.device_memory(device) / WORKING_COPIES,
        )
        return int(max(1, min(2 * machine.cores(), room / 2 / frame)))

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
        notes: list[Note] = []
        try:
            with _setting_up:
                problem = pose(self.model.with_parameters(**parameters), self.box, **options)
            notes = problem.notes
            notes[:0] = self.notes
            done = Run(problem, None, None).execute(report)
            run = done.dataset()
        except SimulationError as error:
            return self._member(Outcome(Reason.FAILURE, cause=error.cause), error.run, notes)
        except Error as error:
            return self._member(Outcome(Reason.FAILURE, cause=str(error)))
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            return self._member(_OUT_OF_MEMORY)
        return self._member(done.outcome, run, notes, done.verification)

    def killed(self) -> Member:
        """What stands for a member that takes its worker down."""
        return self._member(_KILLED)

    def _member(
        self,
        outcome: Outcome,
        run: xr.Dataset | None = None,
        notes: Sequence[Note] = (),
        verification: Verification | None = None,
    ) -> Member:
        summary = self.blank_summary | {"status": outcome.member_text()}
        fields = {name: np.full(shape, np.nan, real) for name, (shape, real) in self.frames.items()}
        if run is None:
            return Member(summary, fields, [])
        slots = np.arange(run.sizes["time"])
        if outcome.status is Status.STOPPED:
            slots[-1] = -1  # the last frame always holds the outcome
        for name, frames in fields.items():
            frames[slots] = run.variables[name].values
        summary |= {"notes": run.attrs["notes"], "reached": float(run.variables["time"].values[-1])}
        enough = min(self.box.cells) > 3 and math.prod(self.box.cells) >= 16
        if self.box.ndim == 2 and enough and outcome.status is not Status.FAILED:
            found = measure_pattern(run)
            summary |= {"pattern": found.kind, "wavelength": found.wavelength}
            summary |= {"amplitude": found.amplitude}
        if verification:
            summary |= {
                "time_error": max(verification.time_error.values()),
                "space_error": max(verification.space_error.values()),
                "chaotic": verification.chaotic,
            }
        kept = [MemberNote(str(n), n.wording, n.category is ResolutionWarning) for n in notes]
        return Member(summary, fields, kept)


@dataclass(frozen=True)
class _Watched:
    """A job whose members are marked at the scheduler for as long as they run.

    Dask starts the tasks of a dead worker again, several times, and then blames them all. A mark
    that is still there tells that a member was running then, before it takes another worker down.
    """

    job: Job

    def __call__(self, values: Mapping[str, float], name: str, alone: bool) -> Member | None:
        mark = chunked.require("distributed").Event(name)
        with _alone if alone else contextlib.nullcontext():
            if mark.is_set():
                return None
            mark.set()
            try:
                return self.job(values)
            finally:
                mark.clear()


def _on_cluster(
    job: Job, waiting: Mapping[int, dict[str, float]], client: Any
) -> Iterator[tuple[int, Member]]:
    """Members that lose their worker run again at the end, with a worker to themselves."""
    distributed = chunked.require("distributed")
    content = chunked.require("cloudpickle").dumps(_Watched(job))
    tasks: dict[Any, int] = {}

    def send() -> Any:
        # As a task, the job is sent once, and the scheduler keeps it. Scattered data would be lost
        # with the workers that hold it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(pickle.loads, content, key=f"job-{uuid.uuid4().hex}")

    shared, left, alone = send(), set(waiting), False
    try:
        while before := len(left):
            shared = send() if shared.status == "error" else shared
            for index in sorted(left):
                key = f"member-{uuid.uuid4().hex}"
                call = operator.call, shared, waiting[index], f"running {key}", alone
                tasks[client.submit(*call, key=key)] = index
            for task in distributed.as_completed(list(tasks), loop=client.loop):
                try:
                    member = task.result()
                except distributed.KilledWorker:
                    member = None
                task.release()
                index = tasks.pop(task)
                if member is None:
                    mark = distributed.Event(f"running {task.key}", client)
                    member = job.killed() if alone and mark.is_set() else None
                    mark.clear()
                if member is not None:
                    left.remove(index)
                    yield index, member
            if alone and len(left) == before:
                raise Error(
                    "The workers die before a member starts. See their logs: they may need more "
                    "memory. With out, the same call goes on with the missing members."
                )
            alone = True
    except ImportError as error:
        raise Error(
            f"A worker cannot load the sweep: {error}. Install this version of rdpatterns there."
        ) from None
    except CancelledError:
        raise Error(
            "The cluster dropped the sweep: it was closed, restarted or cut off. With out, the "
            "same call goes on with the missing members."
        ) from None
    finally:
        if client.status == "running":
            client.cancel([*tasks, shared])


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
        elif not hasattr(client, "submit"):
            raise Error(
                "client must be a Dask client, as from cluster.get_client(), or the address of a "
                f"scheduler. It is {client!r:.60}."
            )
        yield from _on_cluster(job, waiting, client)

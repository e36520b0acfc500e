"""One run from start to finish: its frames, its stops, and its judgement of itself."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ...errors import Error, ResolutionWarning, SimulationError
from ...formulas.expression import ZERO
from ...model.model import Model
from ...notes import Note
from ...space.box import Region
from ...storage.outcome import RUNNING, Outcome, Reason
from ...storage.paths import PathLike, check_output, locked
from ...storage.results import SUFFIXES
from ...storage.writer import Checkpoint, InMemory, OnDisk, destination
from ..machine import agreed
from ..setup.problem import Problem, pose
from ..setup.resolution import resolution_warning
from ..stepping.integrator import Integrator
from .resume import EarlierRun
from .stopping import Watch
from .template import check_free, empty_result, sizes_at
from .verification import UNVERIFIED, Verification, verified

if TYPE_CHECKING:
    import xarray as xr

_UNDERSHOOT = 1e-4  # of a species' largest value
_CHECKPOINT_FRAMES = 7  # its size, at most
_UNDERSHOOTS = (
    "{species} undershoots: it falls to {share:.2g} times its largest value. Use more cells, or "
    'method = "finite-difference".'
)
Report = Callable[..., None]


@dataclass(frozen=True)
class Finished:
    """A run that has reached its end, or a stop."""

    dataset: Callable[[], xr.Dataset]
    outcome: Outcome
    summary: dict[str, Any]  # the attributes that changed as it went
    verification: Verification | None = None


class _Progress:
    """A run under way."""

    def __init__(self, problem: Problem, report: Report) -> None:
        self.problem, self.report, self.integrator = problem, report, Integrator(problem)
        scale = 1 / max(problem.plan.rate, 100 / problem.times[1])
        earliest = 20 / max(problem.plan.rate, 100 / problem.settings.end)
        stop, species = problem.settings.stop or {}, problem.model.species
        self.watch = Watch(stop, species, self.fields(), scale, earliest)
        self.judged: list[list[np.ndarray]] = [problem.fields]  # the frames to judge the grid by
        scheme = problem.plan.scheme
        watched = problem.model.nonnegative if scheme.stiff else scheme.positive
        self.extremes = dict.fromkeys(watched, (0.0, 0.0))
        self.last_regular: Checkpoint | None = None

    def fields(self) -> list[np.ndarray]:
        mask = self.problem.habitat.mask
        return [u if mask is None else np.where(mask, u, np.nan) for u in self.integrator.fields]

    def changing(self, outcome: Outcome) -> dict[str, Any]:
        clock, scheme = self.integrator.clock, self.integrator.scheme
        return {
            "status": outcome.status_text(),
            "stop_reason": outcome.reason_text(),
            "end": self.problem.settings.end,
            "method": scheme.method,
            "stepper": self.integrator.stepper,
            "steps": int(clock.steps),
            "rejected_steps": int(clock.rejected),
            "evaluations": int(clock.evaluations),
            "notes": "\n".join(dict.fromkeys(map(str, self.problem.notes))),
        }

    def checkpoint(self) -> Checkpoint:
        return {
            **self.integrator.checkpoint(),
            **{f"watch_{k}": v for k, v in self.watch.memory.items()},
        }

    def restore(self, saved: Checkpoint) -> None:
        self.integrator.restore(saved)
        self.watch.memory |= {k[6:]: v for k, v in saved.items() if k.startswith("watch_")}

    def out_of_time(self) -> bool:
        timed = "wall_time" in self.watch.stop
        return timed and bool(agreed(self.watch.out_of_time(), self.problem.settings.devices))

    def _leg(self, until: float, remark: str) -> Outcome | None:
        """Go to the next frame. Returns the reason for stopping, if there is one."""

        def proceed(t: float) -> bool:
            self.report(t, remark)
            return not self.out_of_time()

        while (t := self.integrator.clock.t) < until:
            check = self.watch.next_check(t)
            self.integrator.advance(min(until, check), proceed)
            t = self.integrator.clock.t
            if t == check and (stop := self.watch.outcome(float(t), self.fields())):
                return stop
            if t < self.problem.settings.end and self.out_of_time():
                return Outcome(Reason.WALL_TIME)
        return None

    def frames(self, writer: InMemory | OnDisk, saved_until: float) -> Outcome:
        """Make and save all frames, and return the reason for stopping."""
        times, every = self.problem.times, self.problem.settings.save_every
        on_disk = isinstance(writer, OnDisk)
        uneven = every is not None and not math.isclose(times[-1] - times[-2], every, rel_tol=1e-6)
        for index in range(int(np.searchsorted(times, self.integrator.clock.t)), len(times)):
            stop = self._leg(times[index], f"{writer.count} frames saved" * on_disk)
            t, fields = float(self.integrator.clock.t), self.fields()
            if t > saved_until:
                frame = [np.array(t), *sizes_at(self.problem.model, self.problem.box, t), *fields]
                writer.add(frame, self.changing(RUNNING), self.checkpoint)
            self.report(t, f"{writer.count} frames saved" * on_disk)
            for name, field in zip(self.problem.model.species, fields, strict=True):
                if name in self.extremes:
                    low, high = self.extremes[name]
                    self.extremes[name] = min(low, np.nanmin(field)), max(high, np.nanmax(field))
            if index and (stop or index in (len(times) // 2, len(times) - 1)):
                self.judged.append(self.integrator.fields)
            if stop:
                return stop
            # A longer run would not stop at this one's end, so it must go on from the frame before.
            if on_disk and uneven and index == len(times) - 2:
                self.last_regular = self.checkpoint()
        return Outcome(Reason.END)

    def judge(self) -> None:
        problem, integrator, scheme = self.problem, self.integrator, self.integrator.scheme
        if not (scheme.masked or scheme.transport.noisy) and len(self.judged) > 1:
            species, general = problem.model.species, scheme.transport.general
            moving = [d is not ZERO for d in scheme.transport.own()]
            moving = list(np.logical_or(moving, general.orders if general else False))
            frames = {
                name: [frame[i] for frame in self.judged]
                for i, name in enumerate(species)
                if moving[i]
            }
            if note := resolution_warning(frames, problem.box, scheme.method):
                problem.tell(note)
        for name, (low, high) in self.extremes.items():
            if high > 0 and (share := low / high) < -_UNDERSHOOT:
                facts = {"species": name, "share": share}
                problem.tell(Note(_UNDERSHOOTS, facts, ResolutionWarning))
        if note := integrator.runaway():
            problem.tell(note)

    def verify(self) -> Verification | None:
        """Whatever goes wrong here, the run itself stands."""
        try:
            found = verified(self.integrator)
        except Error as error:
            self.problem.tell(Note(UNVERIFIED, {"cause": str(error)}))
            return None
        for note in found.notes():
            self.problem.tell(note)
        return found


def _record_verification(writer: InMemory | OnDisk, found: Verification | None) -> None:
    text = json.dumps(asdict(found), ensure_ascii=False) if found else ""
    # A NetCDF file that began without verify has no room for it. Its notes tell the same.
    with contextlib.suppress(ValueError, Error):
        writer.revise("verification", text)


@dataclass
class Run:
    """A run that is checked and ready, and holds the lock on its file."""

    problem: Problem
    path: Path | None
    earlier: EarlierRun | None

    def __post_init__(self) -> None:
        model, box = self.problem.model, self.problem.box
        check_free((*model.species, *model.arrays), box)

    def execute(self, report: Report) -> Finished:
        """Run to the end, or to a stop."""
        problem, progress = self.problem, _Progress(self.problem, report)
        template, saved_until = empty_result(problem, progress.integrator), -1.0
        template.attrs |= progress.changing(RUNNING)
        if earlier := self.earlier:
            earlier.check(
                template,
                dict(zip(problem.model.species, progress.fields(), strict=True)),
                problem.settings.end,
            )
            problem.notes[:0], saved_until = earlier.notes, earlier.times.max(initial=-1)
        try:
            with destination(self.path, template, len(problem.times), bool(earlier)) as writer:
                if earlier and isinstance(writer, OnDisk):
                    if checkpoint := writer.last_checkpoint():
                        progress.restore(checkpoint)
                    writer.revise("run_file", template.attrs["run_file"])
                if problem.settings.verify or (earlier and earlier.verified):
                    _record_verification(writer, None)
                return self._finish(progress, writer, saved_until)
        except OSError as error:
            raise Error(
                f"Cannot write {self.path}: {error.strerror}. The frames saved so far are safe. "
                "Make room, and go on with --resume (resume=True)."
            ) from None

    def _finish(
        self, progress: _Progress, writer: InMemory | OnDisk, saved_until: float
    ) -> Finished:
        settings = self.problem.settings
        try:
            settled = self.earlier.settled(settings.stop or {}) if self.earlier else None
            outcome = settled or progress.frames(writer, saved_until)
        except SimulationError as error:
            writer.finish(progress.changing(Outcome(Reason.FAILURE, cause=str(error))), None)
            kept = f"are saved in {self.path}" if self.path else "are in this error's .run"
            raise SimulationError(
                f"{error} The {writer.count} frames so far {kept}.", writer.dataset, str(error)
            ) from None
        except KeyboardInterrupt:
            writer.finish(progress.changing(Outcome(Reason.INTERRUPT)), None)
            raise
        progress.judge()
        regular = progress.last_regular if outcome.reason is Reason.END else None
        summary = progress.changing(outcome)
        writer.finish(summary, (lambda: regular) if regular else progress.checkpoint)
        if not settings.verify or outcome.reason is Reason.WALL_TIME:
            return Finished(writer.dataset, outcome, summary)
        _record_verification(writer, found := progress.verify())
        writer.finish(summary := progress.changing(outcome), None)
        summary = {**summary, "verification": asdict(found) if found else None}
        return Finished(writer.dataset, outcome, summary, found)


@contextlib.contextmanager
def prepare(
    model: Model | str,
    box: Region | None,
    out: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    **options: Any,
) -> Iterator[Run]:
    """Check everything about a run that can be checked before its first step."""
    if out is None:
        if resume:
            raise Error("To resume, name the file of the earlier run, with out or -o.")
        yield Run(pose(model, box, **options), None, None)
        return
    if jax.process_count() > 1 and options.get("devices", 1) != 1:
        raise Error(
            "out cannot be used on several hosts, as each would write the file. Leave it out, and "
            "save the result in one of the processes."
        )
    path = check_output(out, SUFFIXES)
    with locked(path):
        if path.exists() and not (force or resume):
            raise Error(
                f"{path} exists. Choose another name, go on with it by --resume (resume=True), "
                "or replace it by --force (force=True)."
            )
        earlier = EarlierRun.read(path) if resume and path.exists() else None
        problem = pose(
            model, box, in_memory=False, **(earlier.completed(options) if earlier else options)
        )
        frames = len(problem.times) - (len(earlier.times) if earlier else 0)
        check_output(path, SUFFIXES, size=(frames + 2 * _CHECKPOINT_FRAMES) * problem.frame_bytes)
        yield Run(problem, path, earlier)

"""How a run ended, as a value, and the words for it in a result.

A file holds only the words. The readers here are the one place that turns them back into values.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from ..notes import Note


class Status(Enum):
    RUNNING = "running"
    COMPLETE = "complete"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


class Reason(Enum):
    """Why a run is not going on."""

    NONE = ""
    END = "end"
    STEADY = "steady"
    EXTINCTION = "extinction"
    WALL_TIME = "wall time"
    INTERRUPT = "interrupt"
    FAILURE = "failure"


_STATUS = {
    Reason.NONE: Status.RUNNING,
    Reason.END: Status.COMPLETE,
    Reason.STEADY: Status.STOPPED,
    Reason.EXTINCTION: Status.STOPPED,
    Reason.WALL_TIME: Status.STOPPED,
    Reason.INTERRUPT: Status.INTERRUPTED,
    Reason.FAILURE: Status.FAILED,
}


@dataclass(frozen=True)
class Outcome:
    reason: Reason
    extinct: tuple[str, ...] = ()  # the species, after an extinction
    cause: str = ""  # of a failure

    @property
    def status(self) -> Status:
        return _STATUS[self.reason]

    def reason_text(self) -> str:
        """A run's attribute `stop_reason`."""
        return self.reason.value + (f" of {', '.join(self.extinct)}" if self.extinct else "")

    def status_text(self) -> str:
        """A run's attribute `status`."""
        return self.status.value + (f": {self.cause}" if self.status is Status.FAILED else "")

    def member_text(self) -> str:
        """The `status` of a sweep's member, which has no `stop_reason` beside it."""
        return self.status_text() + f": {self.reason_text()}" * (self.status is Status.STOPPED)


RUNNING = Outcome(Reason.NONE)


def read_status(text: object) -> Status | None:
    """From the `status` of a run or of a member. None if other software wrote it."""
    return {status.value: status for status in Status}.get(str(text).partition(":")[0])


def read_outcome(stop_reason: str) -> Outcome:
    """From a run's `stop_reason`. The cause of a failure is not in it."""
    name, _, species = stop_reason.partition(" of ")
    reason = {reason.value: reason for reason in Reason}.get(name, Reason.NONE)
    return Outcome(reason, tuple(species.split(", ")) if species else ())


def read_notes(text: str, without: Iterable[str]) -> list[Note]:
    """From a run's `notes`, leaving out those of some wordings, each known by its opening."""
    openings = tuple(wording.partition("{")[0] for wording in without)
    return [Note.verbatim(line) for line in text.splitlines() if not line.startswith(openings)]

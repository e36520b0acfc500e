"""Why a curve ends."""

from __future__ import annotations

from enum import Enum
from typing import Any


class Reason(Enum):
    """The base of the reasons that each kind of curve declares.

    Attributes:
        template: Its words, with a place for the subject.
        natural: Whether the curve is complete there, so that nothing has been missed.
        singular: Whether test functions may vary on any scale close to such an end.
    """

    def __init__(self, template: str, natural: bool = False, singular: bool = False) -> None:
        self.template, self.natural, self.singular = template, natural, singular


class Stop(Reason):
    """The reasons that any curve can have."""

    CLOSED = "closed", True
    NO_CONVERGENCE = "Newton's method does not converge, however short the step"
    STALLED = "the steps stay too short to make progress"
    STEP_LIMIT = "stopped at the limit of {} steps"


class End(str):
    """A reason and its subject, such as an unknown's name. As a string, it is their words."""

    reason: Reason
    subject: Any

    def __new__(cls, reason: Reason, subject: Any = None) -> End:
        end = super().__new__(cls, reason.template.format(subject))
        end.reason, end.subject = reason, subject
        return end

    def __reduce__(self) -> tuple[Any, ...]:
        return End, (self.reason, self.subject)

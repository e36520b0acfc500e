import pytest

from rdpatterns.storage.outcome import Outcome, Reason, read_outcome, read_status


@pytest.mark.parametrize(
    ("outcome", "status", "reason", "member"),
    [
        (Outcome(Reason.NONE), "running", "", "running"),
        (Outcome(Reason.END), "complete", "end", "complete"),
        (Outcome(Reason.WALL_TIME), "stopped", "wall time", "stopped: wall time"),
        (
            Outcome(Reason.EXTINCTION, ("u", "of")),
            "stopped",
            "extinction of u, of",
            "stopped: extinction of u, of",
        ),
        (Outcome(Reason.INTERRUPT), "interrupted", "interrupt", "interrupted"),
        (Outcome(Reason.FAILURE, cause="u: NaN"), "failed: u: NaN", "failure", "failed: u: NaN"),
    ],
)
def test_the_words_for_an_outcome_are_read_back(outcome, status, reason, member):
    assert (outcome.status_text(), outcome.reason_text(), outcome.member_text()) == (
        status,
        reason,
        member,
    )
    assert read_status(status) is read_status(member) is outcome.status
    assert read_outcome(reason) == Outcome(outcome.reason, outcome.extinct)

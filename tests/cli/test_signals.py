import subprocess
import sys

import pytest

SIGNALLED = """
import gc, signal, sys, time
from rdpatterns.cli import signals
signals.install()

def once(*_):
    gc.callbacks.clear()
    signal.raise_signal(signal.SIGTERM)

try:
    {}
    for _ in range(3000):
        time.sleep(0.01)
except KeyboardInterrupt:
    sys.exit(130)
"""


# The signal comes just as the threading module takes a lock back.
RELOCKING = """
import signal, sys, threading
def trace(frame, event, _):
    if frame.f_code.co_name == "_acquire_restore":
        sys.settrace(None)
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, frame)
sys.settrace(trace)
threading.Event().wait(0.001)
threading.Event().wait()
"""
MOMENTS = ["gc.callbacks.append(once); gc.collect()", "import touchy", "exec(open('lock').read())"]


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_signal_at_an_awkward_moment_is_put_off_and_not_lost(here, moment):
    module = "import signal\nsignal.raise_signal(signal.SIGTERM)\nprint('whole')"
    (here / "touchy.py").write_text(module)
    (here / "lock").write_text(RELOCKING)
    command = [sys.executable, "-c", SIGNALLED.format(moment)]
    child = subprocess.run(command, capture_output=True, timeout=60)
    assert (child.returncode, child.stderr) == (130, b"")
    assert (b"whole" in child.stdout) == ("import" in moment)

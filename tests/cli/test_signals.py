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


@pytest.mark.parametrize("moment", ["gc.callbacks.append(once); gc.collect()", "import touchy"])
def test_a_signal_at_an_awkward_moment_is_put_off_and_not_lost(here, moment):
    module = "import signal\nsignal.raise_signal(signal.SIGTERM)\nprint('whole')"
    (here / "touchy.py").write_text(module)
    child = subprocess.run([sys.executable, "-c", SIGNALLED.format(moment)], capture_output=True)
    assert (child.returncode, child.stderr) == (130, b"")
    assert (b"whole" in child.stdout) == ("import" in moment)

"""What a shared virtual machine does to timings."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_SPIN = """
import os
os.sched_setaffinity(0, [{core}])
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
while os.getppid() == {parent}:
    pass
"""


def ticks() -> np.ndarray:
    """The processor time so far that was used, and that the host withheld. Zeros off Linux."""
    if not (path := Path("/proc/stat")).exists():
        return np.zeros(2)
    user, nice, system, *_, stolen = map(int, path.read_text().split()[1:9])
    return np.array([user + nice + system, stolen])


@contextlib.contextmanager
def awake() -> Iterator[None]:
    """Keep each core busy at idle priority, which any other thread displaces at once.

    A busy host takes a halted virtual core away, and is slow to give it back. Code that waits for
    other threads between short kernels, as XLA's does, then gets one core in place of two.
    """
    scripts = (_SPIN.format(core=core, parent=os.getpid()) for core in os.sched_getaffinity(0))
    spinners = [subprocess.Popen([sys.executable, "-c", script]) for script in scripts]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()

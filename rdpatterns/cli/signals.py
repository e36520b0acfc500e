"""Ctrl-C, and a scheduler's SIGTERM, as a KeyboardInterrupt that is never lost."""

from __future__ import annotations

import signal
import sys
import threading
import traceback
from types import FrameType
from typing import Any


def _again() -> None:
    timer = threading.Timer(0.02, signal.raise_signal, [signal.SIGTERM])
    timer.daemon = True
    timer.start()


def _interrupt(number: int, frame: FrameType | None) -> None:
    # An extension module that is stopped halfway through its import can crash the process.
    if any("<frozen importlib" in f.f_code.co_filename for f, _ in traceback.walk_stack(frame)):
        _again()
    else:
        raise KeyboardInterrupt


def _unraisable(event: Any) -> None:
    """Python drops an exception in a callback of the garbage collector, and JAX has one."""
    if isinstance(event.exc_value, KeyboardInterrupt):
        _again()
    else:
        sys.__unraisablehook__(event)


def install() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = _unraisable

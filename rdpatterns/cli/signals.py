"""Ctrl-C, and a scheduler's SIGTERM, as a KeyboardInterrupt that is never lost."""

from __future__ import annotations

import linecache
import re
import signal
import sys
import threading
import traceback
from types import FrameType
from typing import Any

_WAITING = re.compile(r"(waiter|if lock)\.acquire\(|handle\.join\(")


def _resend() -> None:
    if hasattr(signal, "pthread_kill"):  # which also wakes a main thread that waits for a lock
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        signal.raise_signal(signal.SIGTERM)


def _again() -> None:
    timer = threading.Timer(0.02, _resend)
    timer.daemon = True
    timer.start()


def _fragile(frame: FrameType | None) -> bool:
    """Whether an exception here would do damage.

    An extension module that is stopped halfway through its import can crash the process. The
    threading module survives one only where it waits: elsewhere it loses track of its locks.
    """
    if frame and frame.f_globals is vars(threading):
        line = linecache.getline(frame.f_code.co_filename, frame.f_lineno or 0)
        if not _WAITING.search(line):
            return True
    return any("<frozen importlib" in f.f_code.co_filename for f, _ in traceback.walk_stack(frame))


def _interrupt(number: int, frame: FrameType | None) -> None:
    if not _fragile(frame):
        raise KeyboardInterrupt
    _again()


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

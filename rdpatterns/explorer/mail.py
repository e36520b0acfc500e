"""Between threads: only the newest message or job of each kind waits, so nothing can pile up."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any

Message = dict[str, Any]
_IN_FLIGHT = 2  # frames that a viewer may not have drawn yet


class Worker:
    """A thread that does the newest job under each key, in the order in which they fall due."""

    def __init__(self, name: str) -> None:
        self._jobs: dict[str, tuple[float, Callable[[], object]]] = {}
        self._changed, self.closed = threading.Condition(), False
        self._thread = threading.Thread(target=self._work, name=f"rdpatterns {name}", daemon=True)
        self._thread.start()

    def put(self, key: str, job: Callable[[], object], delay: float = 0.0) -> None:
        with self._changed:
            waiting = self._jobs.get(key, (float("inf"),))[0]
            due = time.monotonic() + delay
            self._jobs[key] = due if delay else min(due, waiting), job
            self._changed.notify()

    def _next(self) -> Callable[[], object] | None:
        with self._changed:
            while not self.closed:
                key = min(self._jobs, key=lambda key: self._jobs[key][0], default=None)
                if key is not None and (wait := self._jobs[key][0] - time.monotonic()) <= 0:
                    return self._jobs.pop(key)[1]
                self._changed.wait(None if key is None else wait)
        return None

    def _work(self) -> None:
        while job := self._next():
            job()

    def close(self, wait: float = 0.0) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify()
        with contextlib.suppress(RuntimeError):  # it closes itself
            self._thread.join(wait)


class Viewer:
    """A page or a widget. A frame is held back until it has drawn the last but one."""

    def __init__(self, send: Callable[[Message, bytes], object]) -> None:
        self._send, self._sender, self._lock = send, Worker("sender"), threading.Lock()
        self._held: tuple[Message, bytes] | None = None
        self._sent = self._drawn = 0

    @property
    def ready(self) -> bool:
        return self._sent - self._drawn < _IN_FLIGHT and not self._sender.closed

    def post(self, message: Message, data: bytes = b"") -> None:
        if message["type"] == "frame":
            with self._lock:
                self._held = None if self.ready else (message, data)
                if self._held:
                    return
                self._sent += 1
                message = {**message, "number": self._sent}
        self._sender.put(
            str(message.get("key", message["type"])), lambda: self._deliver(message, data)
        )

    def _deliver(self, message: Message, data: bytes) -> None:
        try:
            self._send(message, data)
        except Exception:  # however the link broke, this viewer is gone
            self.close()

    def drawn(self, number: int) -> None:
        with self._lock:
            self._drawn, held = min(max(self._drawn, number), self._sent), self._held
        if held:
            self.post(*held)

    def close(self) -> None:
        self._sender.close()

"""The messages of a session, and the work beside its run that makes most of them."""

from __future__ import annotations

import copy
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from ..display import jsonable
from ..errors import Error
from ..notes import unheard
from . import theory
from .live import Live
from .mail import Message, Viewer, Worker
from .pictures import Picture

_SETTLE = 0.5  # seconds without a change, before the map is made anew


def explained(error: Exception) -> str:
    if isinstance(error, Error):
        return str(error)
    traceback.print_exception(error)
    return f"rdpatterns failed with {type(error).__name__}: {error}"


class Board:
    """The newest message of each type, which a new viewer gets at once."""

    def __init__(self) -> None:
        self.viewers: list[Viewer] = []
        self._pinned: dict[str, tuple[Message, bytes]] = {}
        self._lock = threading.Lock()

    def post(self, kind: str, content: dict[str, Any], data: bytes = b"", pin: bool = True) -> None:
        message = {"type": kind, **jsonable(content)}
        with self._lock:
            self._pinned |= {kind: (message, data)} if pin else {}
            for viewer in self.viewers:
                viewer.post(message, data)

    def join(self, viewer: Viewer) -> None:
        with self._lock:
            self.viewers = [*(other for other in self.viewers if other is not viewer), viewer]
            for message, data in self._pinned.values():
                viewer.post(message, data)

    def leave(self, viewer: Viewer) -> None:
        with self._lock:
            self.viewers = [other for other in self.viewers if other is not viewer]
        viewer.close()


class Panels:
    """What follows a slider has a thread of its own, and so never waits for a map or a movie."""

    def __init__(self, board: Board) -> None:
        self.board, self.quick, self.slow = board, Worker("analysis"), Worker("maps and files")
        self._mapped: object = None
        self._state: dict[str, float] | None = None
        self._next_spectrum = 0.0

    def _job(self, kind: str, work: Callable[[], dict[str, Any]]) -> Callable[[], None]:
        def job() -> None:
            try:
                with unheard():
                    content = work()
            except Exception as error:
                content = {"error": explained(error)}
            self.board.post(kind, content)

        return job

    def model(self, live: Live) -> None:
        self.slow.put(
            "typeset", self._job("typeset", lambda: theory.typeset_panel(live.model)), 0.3
        )
        self._mapped = self._state = None

    def parameters(self, live: Live, ranges: theory.Ranges, mark: float) -> None:
        """`ranges` are those of the map, and `mark` tells the page which change this follows."""
        file = live.file

        def relation(near: Any) -> dict[str, Any]:
            content, self._state = theory.dispersion_panel(file, near)
            return content | {"id": mark}

        # To follow the last equilibrium is quick. Once the slider rests, all are searched again.
        self.quick.put("dispersion", self._job("dispersion", lambda: relation(self._state)))
        self.quick.put("all equilibria", self._job("dispersion", lambda: relation(None)), _SETTLE)
        others = {
            name: value
            for name, value in theory.free_parameters(file.model).items()
            if name not in ranges
        }
        if self._mapped != (wanted := (list(ranges.items()), others)):
            self._mapped = wanted
            self.board.post("regimes", {"axes": list(ranges), "ranges": list(ranges.values())})

            def work() -> dict[str, Any]:
                found = theory.regime_panel(file, ranges)
                return found if self._mapped is wanted else {**found, "stale": True}

            self.slow.put("regimes", self._job("regimes", work), _SETTLE)

    def fields(self, live: Live, picture: Picture, species: str, now: bool) -> None:
        """The spectrum takes a twentieth of the time at most, unless it is wanted `now`."""
        if not now and time.monotonic() < self._next_spectrum:
            return
        self._next_spectrum, still = time.monotonic() + 5, copy.copy(live)

        def work() -> dict[str, Any]:
            started = time.thread_time()
            try:
                return theory.spectrum_panel(still, picture, species)
            finally:
                self._next_spectrum = time.monotonic() + min(
                    max(0.25, 20 * (time.thread_time() - started)), 5
                )

        self.quick.put("spectrum", self._job("spectrum", work), 0.1 * now)

    def close(self) -> None:
        for worker in (self.quick, self.slow):
            worker.close(5)

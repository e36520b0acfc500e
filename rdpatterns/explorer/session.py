"""One live run with its viewers. All that changes the run happens on the session's own thread."""

from __future__ import annotations

import atexit
import collections
import copy
import functools
import re
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import Error, pick_species
from ..formulas.tokens import GREEK_LETTERS
from ..model.written import as_text, edited
from ..notes import unheard
from ..studies.runfile import PRESETS, RunFile, load_run, presets
from . import saving, theory
from .commands import checked
from .live import Live
from .mail import Message, Viewer
from .panels import Board, Panels, explained
from .pictures import BoxPicture, Picture, encoded, picture_of

_PERIOD, _STEPPING = 1 / 30, 0.018  # seconds between frames, and of those for the solver
_MOST_STROKES = 64


def _spot(text: str, message: str) -> int | None:
    """Where in the text the caret of an error's excerpt points."""
    if not (shown := re.search(r"\n    (.*)\n    ( *)\^", message)):
        return None
    start = "".join(c if c.isprintable() else " " for c in text).find(shown[1])
    return None if start < 0 else start + len(shown[2])


class Session:
    """It steps only while some viewer is ready for a frame. `ranges` are those of some sliders."""

    live: Live
    picture: Picture
    _unanalysed: bool
    _limits: tuple[float, float] | None

    def __init__(self, file: RunFile, ranges: theory.Ranges | None = None) -> None:
        self.board, self._wake, self._closed = Board(), threading.Event(), False
        self._waiting: dict[object, Callable[[], None]] = {}
        self._strokes = collections.deque[Message](maxlen=_MOST_STROKES)
        self.playing, self.speed, self._mark, self._failure = True, 1.0, 0.0, ""
        with unheard():
            live = Live(file)
        self.panels, self.ranges, self.plane, self.species = (
            Panels(self.board),
            dict(ranges or {}),
            list(ranges or ())[:2],
            "",
        )
        self._adopt(live, new_model=True)
        self._frame()
        self._thread = threading.Thread(target=self._run, name="rdpatterns explorer", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def receive(self, viewer: Viewer, source: object) -> None:
        """From any thread. Of several messages that would undo each other, the last counts."""
        try:
            message = checked(source)
        except Error as error:
            viewer.post({"type": "refused", "text": str(error)})
            return
        kind = message["type"]
        if kind == "hello":
            viewer.drawn(2**53)
            self.board.join(viewer)
        elif kind == "drawn":
            viewer.drawn(int(message["number"]))
        elif kind == "paint":
            self._strokes.append(message)
        elif kind == "save":
            self._waiting[kind, message["kind"]] = functools.partial(
                self._save, viewer, message["kind"]
            )
        elif kind != "set" or message["name"] in self.ranges:
            self._waiting[kind, kind == "set" and message["name"]] = functools.partial(
                getattr(self, f"_{kind}"), message
            )
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        atexit.unregister(self.close)
        self._thread.join(30)
        self.panels.close()
        for viewer in self.board.viewers:
            self.board.leave(viewer)

    def _run(self) -> None:
        due = 0.0
        with unheard(), np.errstate(all="ignore"):
            while not self._closed:
                self._wake.clear()
                changed = self._obey()
                wanted = self.playing and any(viewer.ready for viewer in self.board.viewers)
                if stepping := wanted and (changed or time.monotonic() >= due):
                    due = time.monotonic() + _PERIOD
                    self._step(_STEPPING / 4 if changed else _STEPPING)
                if changed or stepping:
                    self._frame()
                    if self._unanalysed:
                        self._analyse()
                    self.panels.fields(self.live, self.picture, self.species, now=not self.playing)
                else:
                    self._wake.wait(max(due - time.monotonic(), 0) if wanted else None)

    def _obey(self) -> bool:
        jobs = [self._waiting.pop(key) for key in list(self._waiting)] + [self._paint] * bool(
            self._strokes
        )
        for job in jobs:
            try:
                job()
            except Exception as error:
                self.board.post("refused", {"text": explained(error)}, pin=False)
                self._tell_state()
        return bool(jobs)

    def _step(self, seconds: float) -> None:
        notes = len(self.live.problem.notes)
        try:
            self.live.advance(self.speed, seconds)
        except Exception as error:
            self.playing, self._failure = False, explained(error)
        if self._failure or len(self.live.problem.notes) != notes:
            del self.live.problem.notes[:-8]
            self._tell_state()

    def _frame(self) -> None:
        pixels = self.picture.pixels(self.live.named()[self.species])
        data, self._limits = encoded(pixels, self._limits if self.playing else None)
        content = {
            "t": self.live.t,
            "shape": pixels.shape,
            "limits": self._limits,
            "id": self._mark,
        }
        self.board.post("frame", content | self.picture.describe(), data)

    def _tell_state(self) -> None:
        values = theory.free_parameters(self.live.model)
        sliders = [
            {"name": name, "value": value, "range": self.ranges[name]}
            for name, value in values.items()
        ]
        own = {
            "playing": self.playing,
            "failure": self._failure,
            "species": self.species,
            "id": self._mark,
        }
        self.board.post(
            "state",
            {**own, "parameters": sliders, "notes": [*map(str, self.live.problem.notes[-3:])]},
        )

    def _analyse(self) -> None:
        self._unanalysed = False
        values, known = theory.free_parameters(self.live.model), self.ranges
        self.ranges = {
            name: known.get(name) or theory.slider_range(value) for name, value in values.items()
        }
        for name, (low, high) in self.ranges.items():
            if not low <= (value := values[name]) <= high:
                self.ranges[name] = (
                    min(low, 1.5 * value, value / 2),
                    max(high, 1.5 * value, value / 2),
                )
        if len(self.plane) < 2 or not set(self.plane) <= set(values):
            self.plane = theory.usual_plane(self.live.model)
        self.panels.parameters(
            self.live, {name: self.ranges[name] for name in self.plane}, self._mark
        )
        self._tell_state()

    def _adopt(self, live: Live, new_model: bool = False) -> None:
        self.live, self._limits, model = live, None, live.model
        self.playing, self._failure = self.playing or bool(self._failure), ""
        self.species = self.species if self.species in model.species else model.species[0]
        if new_model or isinstance(self.picture, BoxPicture):
            earlier, self.picture = getattr(self, "picture", None), picture_of(live.problem)
            if (
                isinstance(earlier, BoxPicture)
                and isinstance(self.picture, BoxPicture)
                and not new_model
            ):
                self.picture.axis, self.picture.place = earlier.axis, earlier.place
        if new_model:
            inks = {
                name: float(f"{2 * np.max(field):.2g}") or 1.0
                for name, field in live.named().items()
            }
            content: Message = {
                "title": live.file.title or model.name or live.file.name,
                "domain": str(live.problem.box),
            }
            content |= {
                "letters": GREEK_LETTERS,
                "equations": as_text(model, len(live.problem.box.axes)),
            }
            more = {
                "inks": inks,
                "meanings": model.info.meanings,
                "presets": presets(),
                **self.picture.describe(),
            }
            self.board.post(
                "model",
                content | more,
                b"" if self.picture.shade is None else self.picture.shade.tobytes(),
            )
            self.panels.model(live)
        self._analyse()

    def _play(self, message: Message) -> None:
        if message["on"] and self._failure:  # from the last fields that were sound
            self._adopt(Live(self.live.file, self.live.named()))
        self.playing = message["on"]
        self._tell_state()

    def _reset(self, message: Message) -> None:
        self._adopt(Live(self.live.file))

    def _speed(self, message: Message) -> None:
        self.speed, self.live.until = message["factor"], self.live.t

    def _set(self, message: Message) -> None:
        self._mark, change = message["id"], {message["name"]: float(message["value"])}
        if self._failure:
            self.live.file = replace(
                self.live.file, model=self.live.model.with_parameters(**change)
            )
        elif (live := self.live.with_parameters(change)) is not self.live:
            self._adopt(live)
        self._unanalysed = True  # the picture comes first

    def _show(self, message: Message) -> None:
        self.species, self._limits = pick_species(message["species"], self.live.model.species), None
        if isinstance(self.picture, BoxPicture):
            self.picture = copy.copy(self.picture)  # the analysis may be reading the old one
            self.picture.axis, self.picture.place = message["axis"], message["place"]
        self._tell_state()

    def _plane(self, message: Message) -> None:
        self.plane = [message["across"], message["up"]]
        self._analyse()

    def _paint(self) -> None:
        fields, strokes = (
            self.live.named(),
            [self._strokes.popleft() for _ in range(len(self._strokes))],
        )
        for stroke in strokes:
            if stroke["value"] < 0 and self.species in self.live.model.nonnegative:
                raise Error(f"{self.species} cannot be negative. Give the brush another value.")
            share = self.picture.brush(stroke["x"], stroke["y"], stroke["radius"])
            fields[self.species] = (1 - share) * fields[self.species] + share * stroke["value"]
        self.live.set_fields(list(fields.values()))

    def _prepare(self, make: Callable[[], Live], text: str | None = None) -> None:
        """On another thread, while the old model runs on."""

        def job() -> None:
            try:
                with unheard():
                    live = make()
            except Exception as error:
                words = explained(error)
                kind = "refused" if text is None else "mistake"
                self.board.post(kind, {"text": words, "spot": _spot(text or "", words)}, pin=False)
                return

            def adopt() -> None:
                if text is None:
                    self.ranges, self.plane, self.playing = {}, [], True
                self._adopt(live, new_model=True)

            self._waiting["adopt"] = adopt
            self._wake.set()

        self.panels.quick.put("model", job)

    def _equations(self, message: Message) -> None:
        old = self.live
        self._prepare(lambda: old.with_model(edited(old.model, message["text"])), message["text"])

    def _preset(self, message: Message) -> None:
        self._prepare(lambda: Live(load_run(PRESETS / f"{message['name']}.toml")))

    def _save(self, viewer: Viewer, kind: str) -> None:
        self.live.remember()
        still, species, picture, slices = copy.copy(self.live), self.species, self.picture, None
        still.history = copy.copy(still.history)
        if isinstance(picture, BoxPicture) and picture.box.ndim == 3:
            places = picture.box.centres()[axis := "xyz"[picture.axis]]
            slices = {axis: float(places[min(int(picture.place * len(places)), len(places) - 1)])}

        def job() -> None:
            try:
                with unheard():
                    for name, data in saving.files(still, kind, species, slices).items():
                        viewer.post(
                            {"type": "file", "key": kind + name.rpartition(".")[2], "name": name},
                            data,
                        )
            except Exception as error:
                viewer.post({"type": "refused", "text": explained(error)})

        self.panels.slow.put(f"save {kind}", job)

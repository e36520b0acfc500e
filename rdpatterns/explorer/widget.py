"""The explorer in a notebook. It talks through the kernel, and so needs no server."""

from __future__ import annotations

from typing import Any

import anywidget

from ..model.model import Model
from .mail import Viewer
from .server import STATIC, script
from .session import Session


class Explorer(anywidget.AnyWidget):
    """`model` and `dataset()` give what is on the screen, and `close()` ends the run."""

    _esm = script() + (STATIC / "widget.js").read_text("utf-8")
    _css = (STATIC / "explorer.css").read_text("utf-8")

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        viewer = Viewer(lambda message, data: self.send(message, [data]))
        self.on_msg(lambda _, message, __: session.receive(viewer, message))

    @property
    def model(self) -> Model:
        return self._session.live.model

    def dataset(self) -> Any:
        """The fields as they are now. They can be the `initial` of a run."""
        from .saving import dataset_of

        live = self._session.live
        return dataset_of(live, [(live.t, live.fields)])

    def close(self) -> None:
        if session := getattr(self, "_session", None):
            session.close()
        super().close()

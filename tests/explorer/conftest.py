import queue
import time

import pytest

from rdpatterns.explorer.mail import Viewer
from rdpatterns.explorer.session import Session


class Page:
    """What a browser does with a session, without the browser."""

    def __init__(self, file):
        self.session, self.inbox, self.last = Session(file), queue.Queue(), {}
        self.viewer = Viewer(lambda message, data: self.inbox.put({**message, "data": data}))
        self.send("hello")

    def send(self, what, **fields):
        self.session.receive(self.viewer, {"type": what, **fields})

    def until(self, kind, holds=lambda message: True, fresh=False):
        if fresh:
            self.last.pop(kind, None)
        deadline = time.monotonic() + 90
        while not (kind in self.last and holds(self.last[kind])):
            assert time.monotonic() < deadline
            message = self.inbox.get(timeout=90)
            self.last[message["type"]] = message
            if message["type"] == "frame":
                self.send("drawn", number=message["number"])
            assert message["type"] != "refused" or kind == "refused", message["text"]
        return self.last[kind]

    def pause(self):
        self.send("play", on=False)
        self.until("state", lambda state: not state["playing"])

    def save(self, kind):
        self.send("save", kind=kind)
        file = self.until("file", fresh=True)
        with open(file["name"], "wb") as stream:
            stream.write(file["data"])
        return file["name"]


@pytest.fixture
def opened(here):
    pages = []
    yield lambda file: pages.append(Page(file)) or pages[-1]
    for page in pages:
        page.session.close()

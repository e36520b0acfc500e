"""The page and its socket, for this machine's user alone.

Any web site can make a browser call 127.0.0.1. So each request must carry the token, name this
server as its Host, which defeats a rebound DNS name, and come from no other Origin.
"""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import logging
import secrets
import socket
import threading
import time
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import parse_qs

from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.sync.server import ServerConnection, serve

from ..errors import Error
from .mail import Message, Viewer

if TYPE_CHECKING:
    from .session import Session

STATIC = Path(__file__).with_name("static")
MOST_BYTES = 32_768  # in one message
_RATE, _BURST, _MOST_VIEWERS = 300, 600, 8  # messages a second, and at once


def script() -> str:
    return "\n".join(
        (STATIC / name).read_text("utf-8") for name in ("charts.js", "field.js", "explorer.js")
    )


def _page() -> tuple[str, str]:
    """The HTML, and the policy under which nothing but its own script and style count."""
    parts = {
        "script": script() + (STATIC / "page.js").read_text("utf-8"),
        "style": (STATIC / "explorer.css").read_text("utf-8"),
    }
    html, policy = (
        (STATIC / "page.html").read_text("utf-8"),
        "default-src 'none'; img-src data:; frame-ancestors 'none'",
    )
    for tag, text in parts.items():
        html = html.replace(f"></{tag}>", f">{text}</{tag}>", 1)
        digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        policy += f"; {tag}-src 'sha256-{digest}'"
    return html, policy


def packed(message: Message, data: bytes) -> bytes:
    """The length of the JSON in four bytes, the JSON, and the data."""
    head = json.dumps(message).encode()
    return len(head).to_bytes(4, "little") + head + data


class Server:
    """It listens at once. A page that comes before the session waits for it."""

    def __init__(self, port: int = 0) -> None:
        try:
            listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise Error(
                f"Cannot listen on port {port}: {error}. Choose another, or 0 for any."
            ) from None
        self.port, self._token = listener.getsockname()[1], secrets.token_urlsafe(24)
        self.address = f"http://127.0.0.1:{self.port}/?token={self._token}"
        self._session: Session | None = None
        self._started, self._connections = threading.Event(), set[ServerConnection]()
        (quiet := logging.Logger("rdpatterns explorer")).addHandler(logging.NullHandler())
        self._server = serve(
            self._attend,
            sock=listener,
            process_request=self._admit,
            max_size=MOST_BYTES,
            compression=None,
            close_timeout=1,
            server_header=None,
            logger=quiet,
        )
        threading.Thread(
            target=self._server.serve_forever, name="rdpatterns server", daemon=True
        ).start()

    def start(self, session: Session) -> None:
        self._session = session
        self._started.set()

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        hosts, (path, _, query) = request.headers.get_all("Host"), request.path.partition("?")
        if hosts not in ([f"127.0.0.1:{self.port}"], [f"localhost:{self.port}"]):
            return connection.respond(
                HTTPStatus.FORBIDDEN, "Use the address that rdpatterns printed.\n"
            )
        if request.headers.get_all("Origin") not in ([], [f"http://{hosts[0]}"]):
            return connection.respond(
                HTTPStatus.FORBIDDEN, "Other pages may not use this server.\n"
            )
        if not secrets.compare_digest(
            parse_qs(query).get("token", [""])[0].encode("utf-8", "replace"), self._token.encode()
        ):
            return connection.respond(
                HTTPStatus.FORBIDDEN,
                "Use the whole address that rdpatterns printed, with its token.\n",
            )
        if path == "/live":
            full = len(self._connections) >= _MOST_VIEWERS
            return (
                connection.respond(HTTPStatus.SERVICE_UNAVAILABLE, "Too many pages are open.\n")
                if full
                else None
            )
        if path != "/":
            return connection.respond(HTTPStatus.NOT_FOUND, "There is only the one page.\n")
        html, policy = _page()
        response = connection.respond(HTTPStatus.OK, html)
        del response.headers["Content-Type"]
        response.headers.update(
            {
                "Content-Type": "text/html; charset=utf-8",
                "Content-Security-Policy": f"{policy}; connect-src ws://{hosts[0]}",
                "Referrer-Policy": "no-referrer",
                "X-Content-Type-Options": "nosniff",
                "Cache-Control": "no-store",
            }
        )
        return response

    def _attend(self, connection: ServerConnection) -> None:
        self._started.wait()
        if not (session := self._session):
            return
        viewer = Viewer(lambda message, data: connection.send(packed(message, data)))
        allowance, last = float(_BURST), time.monotonic()
        self._connections.add(connection)
        try:
            with contextlib.suppress(ConnectionClosed):
                for text in connection:
                    allowance, last = (
                        min(_BURST, allowance + _RATE * ((now := time.monotonic()) - last)) - 1,
                        now,
                    )
                    if allowance < 0:
                        connection.close(1008, "Too many messages.")
                        break
                    try:
                        message = json.loads(text)
                    except (ValueError, RecursionError):
                        message = None
                    session.receive(viewer, message)
        finally:
            self._connections.discard(connection)
            session.board.leave(viewer)

    def close(self) -> None:
        self._started.set()
        for connection in list(self._connections):
            connection.close()
        self._server.shutdown()
        if self._session:
            self._session.close()

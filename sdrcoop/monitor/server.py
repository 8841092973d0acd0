"""The web server: loopback only, with one WebSocket for each open page.

The server sends a page one beat at a time, and the page answers each. So nothing queues up for a slow page,
and one that has frozen or lost its connection is noticed.
"""

import asyncio
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal, Self

import msgspec
from tornado import httpserver, web, websocket

from sdrcoop.errors import InputError
from sdrcoop.monitor.assets import load_assets
from sdrcoop.monitor.permit import STALL_S, Permit
from sdrcoop.monitor.view import Source, Status, View

_BEAT_S = 0.25
_MAX_REQUEST_BYTES = 4096
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
"""With any port, since an ssh tunnel's may differ from ours."""
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self' data:; "  # plotly 6 tries an image of its own as it loads
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class _Command(msgspec.Struct, forbid_unknown_fields=True):
    do: Literal["answer", "transmit", "stop", "choose"]
    choices: Mapping[str, str] = {}


class _Beat(msgspec.Struct):
    status: Status
    control: Literal["none", "denied", "allowed"]
    """Whether this page may transmit. It is "none" for a run, where no page can."""
    view: View | None
    """None if the page has it already."""


class Server:
    """Binds at once, and serves from a thread of its own during its `with` block.

    Args:
        source: What to show.
        permit: What the page's Transmit button grants. None makes the page read-only.
        port: 0 takes a free one.
    """

    def __init__(self, source: Source, permit: Permit | None, port: int = 0) -> None:
        self.source, self.permit = source, permit
        self.assets = load_assets()
        self.token = secrets.token_urlsafe(24)
        self.pages: set[_Page] = set()
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"cannot serve on port {port}: {cause}. Choose another with --port.") from None
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}/" + (f"?token={self.token}" if permit else "")
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="server", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join()

    async def _serve(self) -> None:
        application = web.Application(
            [("/live", _Page, {"server": self}), ("/(.*)", _File, {"server": self})],
            websocket_max_message_size=_MAX_REQUEST_BYTES,
            log_function=lambda handler: None,  # a log of requests would hold the token
        )
        http = httpserver.HTTPServer(
            application, max_body_size=_MAX_REQUEST_BYTES, idle_connection_timeout=60
        )
        http.add_sockets([self._socket])
        try:
            while not self._stopping.is_set():
                for page in list(self.pages):
                    page.beat()
                await asyncio.sleep(_BEAT_S)
        finally:
            http.stop()
            for page in list(self.pages):
                page.drop()
            await http.close_all_connections()
            await asyncio.sleep(0.05)  # for the pages to answer that they close


class _Guarded(web.RequestHandler):
    """Refuses a foreign Host, which is how DNS rebinding shows, and a request from another site's page."""

    def initialize(self, server: Server) -> None:
        self.server = server

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        host, origin = self.request.headers.get("Host", ""), self.request.headers.get("Origin")
        if not _OWN_HOST.fullmatch(host):
            self._refuse(403, "Open this page as 127.0.0.1 or localhost. From another computer, use ssh -L.")
        elif origin is not None and origin.lower() != f"http://{host.lower()}":
            self._refuse(403, "Requests from other pages are refused.")

    def _refuse(self, status: int, reason: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(reason)


class _File(_Guarded):
    def get(self, path: str) -> None:
        if path not in self.server.assets:
            self._refuse(404, "There is no such page.")
            return
        kind, content = self.server.assets[path]
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.write(content)


class _Page(_Guarded, websocket.WebSocketHandler):
    def open(self, *args: str, **kwargs: str) -> None:
        given = self.request.query_arguments.get("token", [b""])[-1]
        has_token = secrets.compare_digest(given, self.server.token.encode())
        self._permit = self.server.permit if has_token else None
        """Only a page with the token can reach it."""
        self._shown: View | None = None
        self._asked: float | None = None
        self.server.pages.add(self)
        self.set_nodelay(True)
        if self._permit:
            self._permit.hear(self)

    def beat(self) -> None:
        if self._asked is not None:
            if time.monotonic() - self._asked > STALL_S:
                self.drop()
            return
        source = self.server.source
        view, shown = source.view, self._shown
        self._shown, self._asked = view, time.monotonic()
        beat = _Beat(
            source.status(),
            "allowed" if self._permit else "denied" if self.server.permit else "none",
            None if view is shown else view,
        )
        with suppress(websocket.WebSocketClosedError):
            sent = self.write_message(msgspec.json.encode(beat))
            sent.add_done_callback(lambda sent: sent.cancelled() or sent.exception())  # `on_close` follows

    def on_message(self, message: str | bytes) -> None:
        if self not in self.server.pages:
            return  # it was held up on its way, and the page has been given up since
        try:
            command = msgspec.json.decode(message, type=_Command)
        except (msgspec.MsgspecError, UnicodeError):
            self.drop()
            return
        if command.do == "answer":
            self._asked = None
            if self._permit:
                self._permit.hear(self)
        elif command.do == "stop" and self.server.permit:
            self.server.permit.revoke()  # anyone who sees the page may silence the radios
        elif command.do == "transmit" and self._permit:
            self._permit.grant(self)
        elif command.do == "choose" and (self._permit or not self.server.permit):
            self.server.source.choose(command.choices)

    def drop(self) -> None:
        self.on_close()
        self.close()

    def on_close(self) -> None:
        self.server.pages.discard(self)
        if self.server.permit:
            self.server.permit.leave(self)

"""Serving the page on loopback, from the user's own process."""

from __future__ import annotations

import contextlib
import json
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from bpsdn.view.playback import Playback
from emulation.errors import LabError
from emulation.options import WATCH_PORT
from topologies.errors import InputError

Inject = Callable[[dict[str, Any]], None]

_SCRIPT = "text/javascript"
_ASSETS = {
    "/": ("bpsdn.view", "page.html", "text/html"),
    "/page.css": ("bpsdn.view", "page.css", "text/css"),
    **{
        f"/{name}.js": ("bpsdn.view", f"{name}.js", _SCRIPT)
        for name in ("page", "network", "charts", "sessions", "routes", "common")
    },
    "/plotly.js": ("plotly", "package_data/plotly.min.js", _SCRIPT),
}
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
_LOOPBACK_NAMES = ("127.0.0.1", "localhost")
_LONGEST_EVENT_BYTES = 10_000
_POLL_S = 0.4
_LINGER_S = 3.0
"""How long each open page is given to fetch the end of a run."""


class Viewer(ThreadingHTTPServer):
    """It takes its port at once, so that a port in use is refused before a lab has started."""

    def __init__(self, port: int | None) -> None:
        self.token = secrets.token_urlsafe(16)
        self.waiting_tabs: dict[str, float] = {}
        """When each that has not yet been told of the end last asked."""
        self._opening, self._playback = threading.Lock(), list[Playback]()
        try:
            super().__init__(("127.0.0.1", WATCH_PORT if port is None else port), _Request)
        except (OSError, OverflowError) as error:
            if port is not None:
                message = f"cannot serve on port {port}: {error}; choose another --port"
                raise InputError(message) from None
            super().__init__(("127.0.0.1", 0), _Request)  # The usual port is taken.
        self.address = f"http://127.0.0.1:{self.server_port}/?token={self.token}"

    @contextlib.contextmanager
    def showing(self, folder: Path, inject: Inject | None = None) -> Iterator[None]:
        """With `inject`, the page can change the lab."""
        self._folder, self.inject = folder, inject
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield
            ended_at = time.monotonic()
            while time.monotonic() < _LINGER_S + min(
                max([0, *self.waiting_tabs.values()]), ended_at
            ):
                time.sleep(_POLL_S / 4)
        finally:
            self.shutdown()
            self.server_close()

    def playback(self) -> Playback:
        """Of the result that the folder holds now."""
        with self._opening:
            if not self._playback or self._playback[0].is_replaced():
                self._playback = [Playback(self._folder)]
            return self._playback[0]


class _Request(BaseHTTPRequestHandler):
    server: Viewer
    timeout = 30

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def log_message(self, *_: Any) -> None:
        """Requests are not logged, since that would garble the run's own output."""

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        if url.path in _ASSETS:
            package, name, kind = _ASSETS[url.path]
            self._answer(HTTPStatus.OK, (files(package) / name).read_bytes(), kind)
        elif url.path == "/stage":
            self._guarded(
                lambda: self.server.playback().stage() | {"controls": bool(self.server.inject)}
            )
        elif url.path == "/frames":
            query = dict(parse_qsl(url.query))
            if (answer := self._guarded(lambda: self._frames(query))) and answer["ended"]:
                self.server.waiting_tabs.pop(query.get("tab", ""), None)
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"there is no such page")

    def _frames(self, query: dict[str, str]) -> dict[str, Any]:
        """The pause between polls is made here, since a hidden tab's timers may take a minute."""
        self.server.waiting_tabs[query.get("tab", "")] = time.monotonic()
        time.sleep(_POLL_S * ("pause" in query))
        return self.server.playback().frames(max(int(query.get("from", 0)), 0))

    def do_POST(self) -> None:
        inject, same_origin = self.server.inject, f"http://{self.headers['Host']}"
        if not (inject and self.path == "/event" and self.headers["Origin"] == same_origin):
            self._answer(
                HTTPStatus.FORBIDDEN, b"only the page of a `bpsdn shell` can change its lab"
            )
        else:
            self._guarded(lambda: inject(self._event()))

    def _event(self) -> dict[str, Any]:
        if not 0 < (length := int(self.headers["Content-Length"] or 0)) <= _LONGEST_EVENT_BYTES:
            raise InputError("an event is a short JSON object")
        event = json.loads(self.rfile.read(length))
        if not (isinstance(event, dict) and event.keys() & {"link", "session"}) or "at" in event:
            raise InputError("the page can change only a link or a session, and only now")
        return event

    def _guarded(self, work: Callable[[], Any]) -> Any:
        """Sends what `work` gives and returns it, if the request has the token.

        The Host header is checked too, against DNS rebinding.
        """
        token = (self.headers["Authorization"] or "").removeprefix("Bearer ").encode()
        local = (self.headers["Host"] or "").partition(":")[0] in _LOOPBACK_NAMES
        if not (local and secrets.compare_digest(token, self.server.token.encode())):
            self._answer(HTTPStatus.FORBIDDEN, b"open the whole address that bpsdn printed")
            return None
        try:
            body = json.dumps(answer := work(), separators=(",", ":"))
        except (InputError, LabError, ValueError, RecursionError) as error:
            self._answer(HTTPStatus.BAD_REQUEST, str(error).encode(errors="replace"))
            return None
        self._answer(HTTPStatus.OK, body.encode(), "application/json")
        return answer

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Referrer-Policy", "same-origin")
        self.end_headers()
        self.wfile.write(body)

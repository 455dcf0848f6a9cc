"""The page's process: a Bokeh server on a socket that it inherits, and whom it answers."""

import ipaddress
import logging
import os
import socket
import sys
from collections.abc import Mapping
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform, RequestHandler

from testbed.live.page import Feed, LivePage

HEADERS = {
    "Content-Security-Policy": "frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
}

_LONGEST_MESSAGE = 2**20  # bytes from a browser


def refusal(headers: Mapping[str, str], listen: str) -> str | None:
    """Return why a request is turned down, if it is. `listen` is the host that the user gave."""
    host = headers.get("Host", "").lower()
    if not _ours(host.partition(":")[0], listen):
        return "Open this page by its IP address, or as localhost."
    # An embedded script or image names no origin, but the browser says what it is for.
    foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    embedded = foreign and headers.get("Sec-Fetch-Dest") != "document"
    if embedded or headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
        return "Another web origin may not use this page."
    return None


def _ours(name: str, listen: str) -> bool:
    """Anyone can point a name of theirs at this host (DNS rebinding), but not an IP address."""
    try:
        ipaddress.IPv4Address(name)
    except ValueError:
        return name in ("localhost", listen.lower())
    return True


class _Refusal(RequestHandler):
    """The answer to a request that is turned down."""

    def initialize(self, reason: str) -> None:
        self._explanation = reason

    def prepare(self) -> None:
        self.set_status(403)
        self.finish(self._explanation)


class _Headers(OutputTransform):
    """The security headers of every answer."""

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(HEADERS)
        return status_code, headers, chunk


class _Site(BokehTornado):
    """Every request passes the guard first, the websocket's too."""

    def __init__(self, feed: Feed, listen: str) -> None:
        def open_page(document: Document) -> None:
            LivePage(document, feed)

        super().__init__(
            Application(FunctionHandler(open_page)),
            # Bokeh's list cannot say "the origin that was dialed", so the guard checks that.
            extra_websocket_origins=["*"],
            websocket_max_message_size_bytes=_LONGEST_MESSAGE,
            include_headers=[],
            include_cookies=[],
            transforms=[_Headers],
        )
        self._listen = listen

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        if reason := refusal(request.headers, self._listen):
            return self.get_handler_delegate(request, _Refusal, {"reason": reason})
        return super().find_handler(request, **kwargs)


def serve(listener: socket.socket, listen: str) -> None:
    requests = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not get into the pipe
    logging.basicConfig(level=logging.ERROR, format="the page: %(message)s")
    site = _Site(Feed(os.fdopen(0, "rb"), requests), listen)
    loop, http = IOLoop.current(), HTTPServer(site, max_body_size=_LONGEST_MESSAGE)
    listener.setblocking(False)
    http.add_socket(listener)
    BaseServer(loop, site, http).start()
    loop.start()


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2])

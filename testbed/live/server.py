"""The page's process: a Bokeh server on a socket that it inherits."""

import logging
import os
import socket
import sys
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

from testbed.live import guard
from testbed.live.feed import Feed
from testbed.live.page import Page

_LONGEST_MESSAGE = 2**20  # bytes from a browser


class _Refusal(RequestHandler):
    def initialize(self, reason: str) -> None:
        self._explanation = reason

    def prepare(self) -> None:
        self.set_status(403)
        self.finish(self._explanation)


class _Headers(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(guard.HEADERS)
        return status_code, headers, chunk


class _Site(BokehTornado):
    """Every request passes the guard first, the websocket's too."""

    def __init__(self, feed: Feed, listen: str) -> None:
        def open_page(document: Document) -> None:
            Page(document, feed)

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
        if reason := guard.refusal(request.headers, self._listen):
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

"""The page's process as the run sees it: two pipes, of which the run waits for neither.

States go down as pickles. Requests come up as lines of JSON, since that process faces the network.
"""

import asyncio
import errno
import json
import os
import pickle
import socket
import threading
from asyncio.subprocess import Process
from contextlib import ExitStack, suppress
from typing import Self

from intercell.errors import RunError
from intercell.transport.addresses import Address
from testbed.live.state import KEYS, Request, State
from testbed.running.engines import Say
from testbed.running.supervisor import Child, supervising

_MOST_RESTARTS = 3
_POLL_S = 0.03


class PageProcess:
    """The process that serves the page, on a socket that it inherits."""

    def __init__(self, address: Address, say: Say) -> None:
        self._say, self._listener = say, _listen(address)
        host = "127.0.0.1" if address.host == "0.0.0.0" else address.host
        self.url = f"http://{host}:{self._listener.getsockname()[1]}/"
        self._lock, self._deaths = threading.Lock(), 0
        self._state: State | None = None
        self._request: Request = {}
        # The user's own Bokeh settings could fetch scripts from elsewhere.
        unwanted, descriptor = ("BOKEH_", "INTERCELL_SECRET"), self._listener.fileno()
        inherited = {key: text for key, text in os.environ.items() if not key.startswith(unwanted)}
        self.child = Child(
            "the page's process",
            ["testbed.live.server", str(descriptor), address.host],
            inherited | {"BOKEH_RESOURCES": "server"},
            _MOST_RESTARTS,
            self._talk,
            [descriptor],
        )

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._listener)
            self._supervisor, _ = stack.enter_context(supervising(self.child))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def publish(self, state: State) -> None:
        """Offer a state. It replaces any that the page has not taken yet."""
        self._state = state
        for name, how in self._supervisor.deaths():
            self._deaths += 1
            if self._deaths > _MOST_RESTARTS:
                raise RunError(f"{name} keeps ending: it {how}")
            self._say(f"{name} has ended and is started again; reload the page")

    def take_request(self) -> Request:
        with self._lock:
            request, self._request = self._request, {}
        return request

    async def _talk(self, process: Process) -> None:
        sending = asyncio.create_task(self._send(process))
        try:
            while process.stdout and not process.stdout.at_eof():
                with suppress(ValueError, TypeError, RecursionError):  # too long, or no request
                    asked = json.loads(await process.stdout.readline())
                    with self._lock:
                        self._request |= {key: asked[key] for key in KEYS if key in asked}
        finally:
            sending.cancel()

    async def _send(self, process: Process) -> None:
        sent = None
        with suppress(OSError):
            while process.stdin:
                if self._state is not sent:
                    process.stdin.write(pickle.dumps(sent := self._state))
                    await process.stdin.drain()
                await asyncio.sleep(_POLL_S)


def _listen(address: Address) -> socket.socket:
    """Bind here and not in the child, so that a fault is known before anything starts."""
    try:
        return socket.create_server((address.resolved().host, int(address.port)))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise RunError(
                f"port {address.port} is in use, perhaps by another `intercell live`; choose "
                "another with --port"
            ) from None
        cause = os.strerror(error.errno) if error.errno else error
        raise RunError(f"cannot serve the page at {address.host}:{address.port}: {cause}") from None

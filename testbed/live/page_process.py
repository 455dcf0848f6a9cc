"""The page's process as the run sees it: two pipes, of which the run waits for neither.

States go down as pickles. Requests come up as lines of JSON, since that process faces the network.
"""

import errno
import json
import os
import pickle
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Self

from intercell.errors import RunError
from intercell.transport.addresses import Address
from testbed.engines import Say
from testbed.live.state import KEYS, Request, State
from testbed.threads import ONE_THREAD

_MOST_RESTARTS = 3
_LONGEST_REQUEST = 4096  # bytes


class PageProcess:
    """The child ends when its pipe from this process closes, so it is never orphaned."""

    def __init__(self, address: Address, say: Say) -> None:
        self._host, self._say, self._listener = address.host, say, _listen(address)
        host = "127.0.0.1" if address.host == "0.0.0.0" else address.host
        self.url = f"http://{host}:{self._listener.getsockname()[1]}/"
        self._changed = threading.Condition()
        self._state: State | None = None
        self._request: Request = {}
        self._restarts = 0

    def __enter__(self) -> Self:
        try:
            self._spawn()
        except BaseException:
            self._listener.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()  # it has nothing to save, and may be frozen
        self._child.wait()
        self._listener.close()
        with self._changed:
            self._changed.notify_all()

    @property
    def pid(self) -> int:
        return self._child.pid

    def publish(self, state: State) -> None:
        """Offer a state. It replaces any that the page has not taken yet."""
        if self._child.poll() is not None:
            if self._restarts == _MOST_RESTARTS:
                raise RunError(f"the page's process keeps ending (status {self._child.returncode})")
            self._restarts += 1
            self._say("the page's process has ended and is started again; reload the page")
            self._spawn()
        with self._changed:
            self._state = state
            self._changed.notify_all()

    def take_request(self) -> Request:
        with self._changed:
            request, self._request = self._request, {}
        return request

    def _spawn(self) -> None:
        descriptor = self._listener.fileno()
        command = [sys.executable, "-P", "-m", "testbed.live.server", str(descriptor), self._host]
        # The user's own Bokeh settings could fetch scripts from elsewhere.
        unwanted = ("BOKEH_", "INTERCELL_SECRET")
        inherited = {key: text for key, text in os.environ.items() if not key.startswith(unwanted)}
        try:
            child = self._child = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**ONE_THREAD, **inherited, "BOKEH_RESOURCES": "server"},
                pass_fds=[descriptor],
                process_group=0,
            )
        except OSError as error:
            raise RunError(f"cannot start the page's process: {error.strerror}") from None
        threading.Thread(target=self._send, args=(child, child.stdin), daemon=True).start()
        threading.Thread(target=self._receive, args=(child.stdout,), daemon=True).start()

    def _send(self, child: subprocess.Popen[bytes], pipe: IO[bytes]) -> None:
        sent = None
        with suppress(OSError), pipe:
            while child.returncode is None:
                with self._changed:
                    if self._state is sent and child.returncode is None:
                        self._changed.wait()
                        continue
                    sent = self._state
                pickle.dump(sent, pipe)
                pipe.flush()

    def _receive(self, pipe: IO[bytes]) -> None:
        with pipe:
            while line := pipe.readline(_LONGEST_REQUEST):
                with suppress(ValueError, TypeError, RecursionError):
                    asked = json.loads(line)
                    with self._changed:
                        self._request |= {key: asked[key] for key in KEYS if key in asked}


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

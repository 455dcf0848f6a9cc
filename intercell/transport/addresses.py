"""TCP addresses as users write them."""

import ipaddress
import re
import socket
import time
from typing import NamedTuple

from intercell.errors import InputError, RunError

ANY_PORT = "*"


class Address(NamedTuple):
    """A TCP endpoint."""

    host: str
    port: str

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    def resolved(self, patience_s: float = 0.0) -> "Address":
        """Return this address with an IP address for its host, waiting for the name to appear.

        ZeroMQ never gets a name. It would look it up on every reconnect in its one I/O thread, and
        the name of a stopped container would then hold up all of a process's sockets.
        """
        deadline = time.monotonic() + patience_s
        while True:
            try:
                return self._replace(host=socket.gethostbyname(self.host))
            except (OSError, UnicodeError) as error:
                if time.monotonic() >= deadline:
                    raise RunError(f"the host of {self} is unknown: {error}") from None
                time.sleep(0.2)

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.resolved().host).is_loopback


def parse_address(text: str, default_port: str | None = None) -> Address:
    """Read `tcp://HOST:PORT` or `HOST:PORT`, over IPv4; the port may have a default."""
    found = re.fullmatch(r"(?:tcp://)?([A-Za-z0-9][\w.-]*|\*)(?::(\d{1,5}|\*))?", text, re.ASCII)
    port = found and (found[2] or default_port)
    if not found or not port or (port != ANY_PORT and int(port) > 65535):
        raise InputError(f"'{text}' is not an address such as tcp://127.0.0.1:5555")
    return Address("0.0.0.0" if found[1] == "*" else found[1], ANY_PORT if port == "0" else port)

"""Who may connect, and the CURVE key files that say so.

All checks happen in ZeroMQ's handshake, and add nothing to a message.
"""

import hmac
import os
import threading
from pathlib import Path

import zmq
from zmq.utils import z85

from intercell.errors import InputError
from intercell.scenario.backhaul import COORDINATOR
from intercell.transport.addresses import Address

SERVER = "channel-server"

Socket = zmq.Socket[bytes]


def role(node: int) -> str:
    """Return the name of a node's key files."""
    return "coordinator" if node == COORDINATOR else f"station-{node}"


def write_keys(folder: Path, cells: int) -> None:
    """Write ROLE.public and ROLE.secret for the server, the coordinator and each station."""
    if any(folder.glob("*.public")) or any(folder.glob("*.secret")):
        raise InputError(f"{folder} already holds keys; choose another folder, or delete them")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in (SERVER, *map(role, range(COORDINATOR, cells))):
            public, secret = zmq.curve_keypair()
            (folder / f"{name}.public").write_bytes(public + b"\n")
            private = os.open(
                folder / f"{name}.secret", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600
            )
            with open(private, "wb") as file:
                file.write(secret + b"\n")
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from None


def read_key(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            key = file.read(100).strip()
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    if len(key) != 40 or not set(key) <= set(z85.Z85CHARS) or not _decodes(key):
        raise InputError(f"{path} is not a key; `intercell keys` writes them")
    return key


def _decodes(key: bytes) -> bool:
    try:
        zmq.curve_public(key)
    except zmq.ZMQError:
        return False
    return True


class Security:
    """Admits anyone who can reach the port. It listens beyond loopback only if `exposed`."""

    curve = False
    credential = "credentials"

    def __init__(self, exposed: bool = False) -> None:
        self._exposed = exposed
        self.refused = 0  # handshakes

    def check(self, address: Address) -> None:
        """Raise InputError if it is not safe to listen at `address`."""
        if not (self._exposed or address.is_loopback):
            raise InputError(
                f"{address} can be reached from other hosts: pass --keys (see `intercell keys`), "
                "or --insecure on a network that you trust"
            )

    def guard(self, context: zmq.Context[Socket]) -> None:
        """Start checking handshakes. This comes before any bind, or CURVE would admit anyone."""

    def serve(self, socket: Socket) -> None:
        """Prepare a socket that listens."""

    def dial(self, socket: Socket, peer: str) -> None:
        """Prepare a socket that connects to the process with the role `peer`."""


class _Checked(Security):
    """Answers ZeroMQ's authentication requests (RFC 27) from a thread that ends with the context.

    pyzmq's own authenticator would bring an event loop into every process for these few lines.
    """

    def admit(self, credentials: list[bytes]) -> str | None:
        """Return the peer's role, or None to refuse it."""
        raise NotImplementedError

    def guard(self, context: zmq.Context[Socket]) -> None:
        handler = context.socket(zmq.REP)
        handler.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._answer, args=(handler,), daemon=True).start()

    def _answer(self, handler: Socket) -> None:
        try:
            while True:
                version, request, _, _, _, _, *credentials = handler.recv_multipart()
                name = self.admit(credentials)
                self.refused += name is None
                status = b"400" if name is None else b"200"
                handler.send_multipart([version, request, status, b"", (name or "").encode(), b""])
        except zmq.ContextTerminated:
            pass
        finally:  # the context cannot end while one of its sockets is open
            handler.close(linger=0)


class SharedSecret(_Checked):
    """ZeroMQ's PLAIN mechanism, for processes on one host: frames stay unencrypted."""

    credential = "secret"

    def __init__(self, secret: str, exposed: bool = False) -> None:
        super().__init__(exposed)
        self._secret = secret.encode()
        if len(self._secret) > 255:
            raise InputError("INTERCELL_SECRET: must be at most 255 bytes long")

    def admit(self, credentials: list[bytes]) -> str | None:
        return "" if credentials and hmac.compare_digest(credentials[-1], self._secret) else None

    def serve(self, socket: Socket) -> None:
        socket.plain_server = True

    def dial(self, socket: Socket, peer: str) -> None:
        socket.plain_username, socket.plain_password = b"intercell", self._secret


class Keys(_Checked):
    """CURVE. A folder's `.public` files are the allowed keys, each for the role in its name."""

    curve = True
    credential = "key"

    def __init__(self, folder: Path, own_role: str) -> None:
        super().__init__(exposed=True)
        self._folder = folder
        self._secret = read_key(folder / f"{own_role}.secret")
        read_key(folder / f"{SERVER}.public")
        self._roles = {read_key(path): path.stem for path in folder.glob("*.public")}

    def admit(self, credentials: list[bytes]) -> str | None:
        return self._roles.get(z85.encode(credentials[0])) if credentials else None

    def serve(self, socket: Socket) -> None:
        socket.curve_secretkey, socket.curve_server = self._secret, True

    def dial(self, socket: Socket, peer: str) -> None:
        socket.curve_secretkey, socket.curve_publickey = (
            self._secret,
            zmq.curve_public(self._secret),
        )
        socket.curve_serverkey = read_key(self._folder / f"{peer}.public")

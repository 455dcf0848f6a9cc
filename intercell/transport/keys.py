"""CURVE key files: one pair per process, named for its role and cell."""

import os
from pathlib import Path

import zmq
from zmq.utils import z85

from intercell.errors import InputError
from intercell.scenario.backhaul import COORDINATOR

SERVER = "channel-server"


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

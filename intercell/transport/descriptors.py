"""The limit on open files. Past it, ZeroMQ silently fails to connect and to accept."""

import errno
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq

from intercell.errors import RunError

# A TCP connection and the socket's mailbox, which is an eventfd on Linux and a pair elsewhere.
PER_LINE = 2 if sys.platform == "linux" else 3
_OWN = 32  # ZeroMQ's threads, the listener, the air connection, and files
_PLENTY = 4096  # several times what the most cells need


def make_room(who: str, for_peers: int = 0) -> None:
    """Raise the soft limit, and raise RunError if it still leaves too few descriptors for peers."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < min(hard, _PLENTY):
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, _PLENTY), hard))
    if _limit() < _OWN + for_peers:
        raise _shortage(who, str(_OWN + for_peers))


@contextmanager
def shortage_explained(who: str) -> Iterator[None]:
    """For what `make_room` cannot foresee, such as the files that a scheme keeps open."""
    try:
        yield
    except (OSError, zmq.ZMQError) as error:
        if error.errno != errno.EMFILE:
            raise
        raise _shortage(who, "more") from None


def _limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def _shortage(who: str, needed: str) -> RunError:
    return RunError(
        f"{who} needs {needed} open files, and its limit is {_limit()}; raise the hard limit "
        "(`ulimit -Hn` shows it), or use `intercell run --engine inline`"
    )

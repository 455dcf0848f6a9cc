"""The three ways to get an engine: inline, with local child processes, or by waiting for peers."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from channel_server.fleet import Fleet
from channel_server.hub import Hub
from channel_server.memory import Need, check_memory
from channel_server.plan import Plan
from intercell.nodes.engine import Engine
from intercell.nodes.inline import InlineEngine
from intercell.transport.addresses import ANY_PORT, Address
from intercell.transport.descriptors import make_room
from intercell.transport.security import Security, SharedSecret
from intercell.transport.sockets import Sockets
from testbed.launcher import Children

Say = Callable[[str], None]
Connect = Callable[[Plan, Say], AbstractContextManager[Engine]]

_PROCESS_BYTES = 35e6  # of a child's own
_START_S = 0.5  # added to the join deadline per child, since all start at once


@contextmanager
def inline(plan: Plan, say: Say) -> Iterator[InlineEngine]:
    yield InlineEngine()


@contextmanager
def processes(plan: Plan, say: Say) -> Iterator[Fleet]:
    """This process is the channel server. It admits only its children, by a new secret."""
    scenario, cells, secret = plan.scenario, plan.channel.cells, secrets.token_hex(16)
    purpose = f"{cells + 1} processes (--engine inline needs one)"
    check_memory([Need(_PROCESS_BYTES * (cells + 1), "network", purpose)], one_process=False)
    files = scenario.scheme_files
    started = False

    def say_once_started(news: str) -> None:
        if started:
            say(news)

    make_room(f"a run of {cells} cells", 2 * (cells + 1))  # a connection and a pipe for each child
    with Sockets(SharedSecret(secret)) as sockets:
        hub = Hub(sockets, Address("127.0.0.1", ANY_PORT), cells, scenario, say_once_started)
        with (
            Children(hub.address, cells, secret, files, restart=hub.tolerant) as hub.supervisor,
            hub.session(scenario.join_timeout_s + _START_S * cells),
        ):
            started = True
            yield Fleet(hub, say)


@contextmanager
def remote(plan: Plan, say: Say, address: Address, security: Security) -> Iterator[Fleet]:
    make_room("the channel server", plan.channel.cells + 1)
    with Sockets(security) as sockets:
        hub = Hub(sockets, address, plan.channel.cells, plan.scenario, say)
        with hub.session(plan.scenario.join_timeout_s):
            yield Fleet(hub, say)


ENGINES: dict[str, Connect] = {"processes": processes, "inline": inline}

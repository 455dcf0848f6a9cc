"""The ways to get an engine: inline, with local child processes, or by waiting for peers."""

import math
import os
import pickle
import secrets
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

from channel_server.slot_loop import Engine
from intercell.scenario.backhaul import COORDINATOR, node_name
from testbed.planning.memory import Need, check_memory
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine

if TYPE_CHECKING:
    from intercell.transport.addresses import Address
    from intercell.transport.security import Security

Say = Callable[[str], None]
Connect = Callable[[ResolvedScenario, Say], AbstractContextManager[Engine]]

_PROCESS_BYTES = 35e6  # of a child's own
_START_S = 0.5  # added to the join deadline per child, since all start at once


@contextmanager
def inline(resolved: ResolvedScenario, say: Say) -> Iterator[Engine]:
    yield InlineEngine()


@contextmanager
def processes(resolved: ResolvedScenario, say: Say) -> Iterator[Engine]:
    """This process is the channel server. It admits only its children, by a new secret."""
    # Imported here, since the transport needs POSIX and the inline engine does not.
    from channel_server.service import listening
    from intercell.transport.addresses import ANY_PORT, Address
    from intercell.transport.security import SharedSecret
    from intercell.transport.sockets import reserve_descriptors
    from testbed.running.supervisor import Child, supervising

    scenario = resolved.scenario
    cells = resolved.channel.cells
    secret = secrets.token_hex(16)
    purpose = f"{cells + 1} processes (--engine inline needs one)"
    check_memory([Need(_PROCESS_BYTES * (cells + 1), "network", purpose)], one_process=False)
    reserve_descriptors(f"a run of {cells} cells", 3 * (cells + 1))  # connection, pipe, watcher
    environment = os.environ | {"INTERCELL_SECRET": secret, "INTERCELL_SCHEME": ""}
    address = Address("127.0.0.1", ANY_PORT)
    with listening(scenario, cells, lambda _: None, address, SharedSecret(secret)) as engine:
        server = engine.server
        common = ["--air", str(server.address), "--child"]
        common += [f"--scheme={own}" for own in (*scenario.scheme_files, *resolved.classes)]
        handed = pickle.dumps(resolved.classes) if resolved.classes else b""
        roles = {COORDINATOR: ["coordinator"]}
        roles |= {cell: ["bs-agent", "--cell", str(cell)] for cell in range(cells)}
        restarts = math.inf if server.tolerant else 0
        children = [
            Child(
                node_name(node), ["testbed", *role, *common], environment, restarts, handed=handed
            )
            for node, role in roles.items()
        ]
        with supervising(*children) as (supervisor, _):
            server.deaths = supervisor.deaths
            with server.session(scenario.join_timeout_s + _START_S * cells):
                server.say = say
                yield engine


@contextmanager
def serving(
    resolved: ResolvedScenario, say: Say, address: "Address", security: "Security"
) -> Iterator[Engine]:
    """Wait for nodes that others start, and release them at the end."""
    from channel_server.service import listening

    scenario = resolved.scenario
    with (
        listening(scenario, resolved.channel.cells, say, address, security) as engine,
        engine.server.session(scenario.join_timeout_s),
    ):
        yield engine


ENGINES: dict[str, Connect] = {"processes": processes, "inline": inline}

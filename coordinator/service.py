"""The coordinator's process."""

from collections.abc import Sequence

from coordinator.coordinator import Coordinators
from intercell.protocol import air
from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes.registry import Entry
from intercell.signaling.node import NodeConfig
from intercell.transport.exchange import Exchange
from intercell.transport.node_process import Endpoints, serve


def run_coordinator(endpoints: Endpoints) -> None:
    def begin(configs: Sequence[NodeConfig], entry: Entry) -> Coordinators:
        return Coordinators(configs, lambda *_: entry, endpoints.security.curve)

    serve(COORDINATOR, begin, _slot, endpoints)


def _slot(coordinator: Coordinators, tick: air.Tick, exchange: Exchange) -> air.Pong:
    coordinator.start(tick.slot)
    exchange.run(coordinator, tick.step)
    return air.Pong()

"""The coordinator's process. From the air side it takes the clock and nothing else."""

from coordinator.coordinator import Coordinator
from intercell.protocol import air
from intercell.scenario.backhaul import COORDINATOR
from intercell.transport.exchange import Exchange
from intercell.transport.node_process import Endpoints, serve


def run_coordinator(endpoints: Endpoints) -> None:
    serve(COORDINATOR, Coordinator, _slot, endpoints)


def _slot(coordinator: Coordinator, tick: air.Tick, exchange: Exchange) -> None:
    coordinator.start(tick.step, tick.slot)
    exchange.run(coordinator)

"""The coordinator's process. From the air side it takes the clock and nothing else."""

from intercell.nodes.exchange import Exchange
from intercell.nodes.roles import Coordinator
from intercell.nodes.service import Contact, serve
from intercell.protocol import air
from intercell.scenario.backhaul import COORDINATOR


def run_coordinator(contact: Contact) -> None:
    serve(COORDINATOR, Coordinator, _play, contact)


def _play(coordinator: Coordinator, tick: air.Tick, exchange: Exchange) -> None:
    coordinator.start(tick.step, tick.slot)
    exchange.run(coordinator)

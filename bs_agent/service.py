"""The station's process."""

from bs_agent.slot import observe, transmit
from intercell.nodes.exchange import Exchange
from intercell.nodes.roles import Station
from intercell.nodes.service import Contact, serve
from intercell.protocol import air


def run_station(cell: int, contact: Contact) -> None:
    serve(cell, Station, _play, contact)


def _play(station: Station, tick: air.Tick, exchange: Exchange) -> air.Transmission:
    observe(station, tick)
    return transmit(station, affected=exchange.run(station))

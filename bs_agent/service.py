"""The station's process."""

from bs_agent.station import Station
from intercell.protocol import air
from intercell.transport.exchange import Exchange
from intercell.transport.node_process import Endpoints, serve


def run_station(cell: int, endpoints: Endpoints) -> None:
    serve(cell, Station, _slot, endpoints)


def _slot(station: Station, tick: air.Tick, exchange: Exchange) -> air.Tock:
    station.observe(tick.step, tick.slot, tick.measurement(station.setup, station.number))
    affected = exchange.run(station)
    return air.Tock.of(tick.step, station.transmit(), affected)

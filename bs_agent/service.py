"""The station's process: one cell's station, in each of the drops that are played together."""

from collections.abc import Sequence

from bs_agent.station import Stations
from intercell.protocol import air, parts
from intercell.schemes.registry import Entry
from intercell.signaling.node import NodeConfig
from intercell.transport.exchange import Exchange
from intercell.transport.node_process import Endpoints, serve


def run_station(cell: int, endpoints: Endpoints) -> None:
    def begin(configs: Sequence[NodeConfig], entry: Entry) -> Stations:
        return Stations([cell], configs, lambda *_: entry, endpoints.security.curve)

    serve(cell, begin, _slot, endpoints)


def _slot(station: Stations, tick: air.Tick, exchange: Exchange) -> air.Tock:
    measured = parts.measurements(tick, station.ports.config.setup, station.users, station.rows)
    station.observe(tick.slot, measured)
    affected = exchange.run(station, tick.step)
    return parts.tock(tick.step, measured.rows, station.transmit(), affected)

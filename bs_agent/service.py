"""The station's process: a batch of one station."""

import numpy as np

from bs_agent.station import Stations
from intercell.protocol import air
from intercell.protocol.slot import Measurements
from intercell.schemes.registry import Entry
from intercell.signaling.node import NodeConfig
from intercell.transport.exchange import Exchange
from intercell.transport.node_process import Endpoints, serve


def run_station(cell: int, endpoints: Endpoints) -> None:
    def begin(config: NodeConfig, entry: Entry) -> Stations:
        return Stations([cell], [config], lambda *_: entry, endpoints.security.curve)

    serve(cell, begin, _slot, endpoints)


def _slot(station: Stations, tick: air.Tick, exchange: Exchange) -> air.Tock:
    setup, (cell,) = station.ports.config.setup, station.ports.numbers
    measured = Measurements.of(tick.measurement(setup, cell), station.users, station.everyone)
    station.observe(tick.step, tick.slot, measured)
    affected = exchange.run(station)
    sent, rows = station.transmit(), measured.rows
    if not len(rows):
        return air.Tock.of(tick.step, air.Transmission.silence(setup), affected)
    user = np.where(sent.user[0] < 0, -1, rows.place[sent.user[0]])
    efficiency = rows.spread(sent.efficiency, 0, setup.users[cell])
    own = air.Transmission(user, sent.power_w[0], efficiency, bool(sent.fallback[0]))
    return air.Tock.of(tick.step, own, affected)

"""The floor under a slot: the messages of `distributed` on blocking sockets, with no work."""

import multiprocessing
import time

import zmq

GAINS, CAPS, TRANSMISSION = bytes(6450), bytes(205), bytes(850)  # the default scenario's sizes


def _socket(context: zmq.Context, kind: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.rcvtimeo, socket.linger = 30_000, 1000
    return socket


def _station(cell: int, air_port: int, slots: int) -> None:
    with zmq.Context() as context:
        air, inbound, outbound = (_socket(context, k) for k in (zmq.DEALER, zmq.ROUTER, zmq.DEALER))
        air.routing_id = b"station %d" % cell
        air.connect(f"tcp://127.0.0.1:{air_port}")
        air.send(b"%d" % inbound.bind_to_random_port("tcp://127.0.0.1"))
        outbound.connect(f"tcp://127.0.0.1:{int(air.recv())}")
        for _ in range(slots):
            air.recv()
            outbound.send(CAPS)
            inbound.recv_multipart()
            air.send(TRANSMISSION)
        for socket in (air, inbound, outbound):
            socket.close()


def slot_us(slots: int = 2000) -> float:
    """Return the wall time of: gains out to two stations, one exchange, transmissions back."""
    with zmq.Context() as context, _socket(context, zmq.ROUTER) as air:
        port = air.bind_to_random_port("tcp://127.0.0.1")
        spawn = multiprocessing.get_context("spawn")
        stations = [
            spawn.Process(target=_station, args=(n, port, slots), daemon=True) for n in (0, 1)
        ]
        for station in stations:
            station.start()
        first, first_port = air.recv_multipart()
        second, second_port = air.recv_multipart()
        air.send_multipart([first, second_port])
        air.send_multipart([second, first_port])
        began = time.perf_counter()
        for _ in range(slots):
            air.send_multipart([first, GAINS])
            air.send_multipart([second, GAINS])
            air.recv_multipart()
            air.recv_multipart()
        seconds = time.perf_counter() - began
        for station in stations:
            station.join(30)
    return seconds / slots * 1e6

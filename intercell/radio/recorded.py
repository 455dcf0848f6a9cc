"""The channel of a trace."""

from pathlib import Path

from intercell.arrays import Floats
from intercell.errors import InputError
from intercell.radio.channel import Channel, Drop
from intercell.radio.neighbors import coupling, neighbor_graph, reuse_bands
from intercell.scenario import Scenario


def recorded(scenario: Scenario, path: Path) -> Channel:
    from intercell.radio.traces import open_trace  # its file readers are slow to import

    network = scenario.network
    if network.attach is not None:
        raise InputError(
            "network.attach: has no effect with channel.trace, which gives each user's cell"
        )
    trace = open_trace(path, scenario.channel.trace_format)
    strength = coupling(trace.mean_gain, trace.serving)
    graph = neighbor_graph(network.neighbors, strength)

    def gains(first: int, count: int) -> Floats:
        if first >= 0:
            return trace.gains(first, count)
        return trace.gains(0, max(first + count, 1)).take(
            range(first, first + count), 0, mode="clip"
        )

    only_drop = Drop(trace.serving, gains, user_labels=trace.user_labels)
    return Channel(
        cells=trace.cells,
        subcarriers=trace.subcarriers,
        neighbors=graph,
        bands=reuse_bands(network.bands, graph, strength, trace.subcarriers),
        drop=lambda _: only_drop,
        trace_slots=trace.slots,
        cell_labels=trace.cell_labels,
    )

"""The gains of one drop, as every scheme of a run meets them."""

from numbers import Integral

import numpy as np

from intercell.arrays import Floats, Indices
from intercell.errors import InputError
from intercell.radio.channel import Channel, Drop
from intercell.radio.recorded import RecordedChannel
from intercell.radio.source import open_channel
from intercell.scenario.reader import ScenarioSource, load_scenario
from testbed.planning.memory import Need, check_memory


def draw(scenario: ScenarioSource = None, drop: int = 0) -> tuple[Floats, Indices]:
    """Return a drop's linear power gains [slot, user, cell, subcarrier], and each user's cell.

    Slots count as in a run's tables: from the end of the warm-up, or from a trace's first.
    """
    chosen = load_scenario(scenario)
    channel = open_channel(chosen)
    placed = checked_drop(channel, drop, "drop")
    slots = channel.trace_slots or chosen.slots
    shape = (slots, len(placed.serving), channel.cells, channel.subcarriers)
    key = "channel.trace" if channel.trace_slots else "slots"
    check_memory([Need(8 * float(np.prod(shape, dtype=float)), key, "the gains of a drop")])
    gain, first = np.empty(shape), 0
    for block in placed.blocks(0, slots):
        gain[first : first + len(block)] = block
        first += len(block)
    return gain, placed.serving.copy()


def checked_drop(channel: Channel, number: int, argument: str) -> Drop:
    """Return the drop that a user asks for, or raise an InputError that names the `argument`."""
    if not isinstance(number, Integral) or number < 0:
        raise InputError(f"{argument}: must be a whole number from 0, not {number!r}")
    if isinstance(channel, RecordedChannel) and channel.drops and number >= channel.drops:
        held = "is one drop" if channel.drops == 1 else f"has drops 0 to {channel.drops - 1}"
        raise InputError(f"{argument}: this trace {held}")
    return channel.drop(int(number))

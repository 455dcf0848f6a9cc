"""What a scheme's declared messages ask of the backhaul, known before any is sent."""

import math
from collections import Counter
from collections.abc import Iterator

from intercell.errors import InputError
from intercell.scenario import limits
from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes import Scheme
from intercell.schemes.fields import Round
from intercell.signaling.codec import codecs, wire_bytes
from intercell.signaling.node import NodeConfig, receivers_of, station_of
from intercell.signaling.paths import longest_ns, nanoseconds

_LINK_BYTES, _ARRIVAL_BYTES = 3000, 300  # of the Python objects
_LOGGED_BYTES, _LOGGED_FIELD_BYTES = 250, 150  # of the names and numbers beside the values


def exchange_ns(config: NodeConfig, scheme: Scheme) -> int:
    """Return the longest that a slot's rounds take, one after another, on empty queues."""
    quality = config.quality
    return sum(
        max((longest_ns(quality(*link), size) for link, size in _messages(config, own)), default=0)
        for own in scheme.rounds
    )


def overloaded(config: NodeConfig, scheme: Scheme) -> bool:
    """Whether some link gets more full messages in a period than it can carry."""
    load: Counter[tuple[int, int]] = Counter()
    if config.backhaul.timed:
        for declared in scheme.rounds:
            load.update(dict(_messages(config, declared)))
    period_ms = config.signaling.period * config.slot_ms
    capacities = {link: config.quality(*link).capacity_kbps for link in load}
    return any(kbps and 8 * load[link] > kbps * period_ms for link, kbps in capacities.items())


def held_bytes(config: NodeConfig, scheme: Scheme, slots: int) -> float:
    """Return the memory that all links and their messages take in a drop of so many slots."""
    period_ns = config.signaling.period * nanoseconds(config.slot_ms)
    total, growing = 0.0, overloaded(config, scheme)
    for declared in scheme.rounds:
        for link, size in _messages(config, declared):
            flying = 1 + longest_ns(config.quality(*link), size) / period_ns
            queued = slots / config.signaling.period if growing else flying
            total += _LINK_BYTES + size * flying + _ARRIVAL_BYTES * queued
    return total


def most_logged_slots(config: NodeConfig, scheme: Scheme) -> int:
    """Return how many slots are sure to fit the log, were every message sent in full in each."""
    setup, slot_bytes = config.setup, 0
    for declared in scheme.rounds:
        codec_for = codecs(declared, config.signaling, setup)
        for link, size in _messages(config, declared):
            shapes = [shape for shape, _ in codec_for(station_of(*link)).arrays.values()]
            decoded = sum(8 * math.prod(shape) + _LOGGED_FIELD_BYTES for shape in shapes)
            slot_bytes += (
                _LOGGED_BYTES + 2 * len(setup.neighbors[station_of(*link)]) + size + decoded
            )
    return limits.LOG_BYTES // max(slot_bytes, 1)


def value_bits(config: NodeConfig, scheme: Scheme) -> int | None:
    """Return the most bits that a value takes, user indices apart. None if nothing is sent."""
    widths = [
        1 if field.scale == "flag" else config.signaling.bits or declared.bits
        for declared in scheme.rounds
        for field in declared.fields.values()
        if field.scale != "user"
    ]
    return max(widths, default=None)


def _messages(config: NodeConfig, declared: Round) -> Iterator[tuple[tuple[int, int], int]]:
    """Yield (sender, receiver) and the wire bytes of each message of a round."""
    setup = config.setup
    codec_for = codecs(declared, config.signaling, setup)
    for sender in range(COORDINATOR, setup.cells):
        for receiver in receivers_of(sender, declared, setup):
            codec = codec_for(station_of(sender, receiver))
            if codec.message_bytes > limits.MESSAGE_BYTES // 2:
                raise InputError(
                    f"radio.subcarriers: a '{declared.kind}' message of scheme "
                    f"'{config.scheme}' would take {codec.message_bytes:,} bytes, past the limit"
                )
            yield (sender, receiver), wire_bytes(codec.message_bytes)

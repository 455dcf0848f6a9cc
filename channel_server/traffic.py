"""What a scheme's declared messages ask of the backhaul, known before any is sent."""

from collections import Counter
from collections.abc import Iterator

from intercell.errors import InputError
from intercell.protocol.backhaul import Path
from intercell.protocol.codec import codecs, wire_bytes
from intercell.protocol.episode import Episode, receivers, station_of
from intercell.protocol.fields import Round
from intercell.scenario import limits
from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes import Scheme


def exchange_ns(episode: Episode, scheme: Scheme) -> int:
    """Return the longest that a slot's rounds take, one after another, on empty queues."""

    def longest_ns(link: tuple[int, int], size: int) -> int:
        return Path(episode.backhaul.quality(*link), 0, *link).longest_ns(size)

    return sum(
        max((longest_ns(*message) for message in _messages(episode, declared)), default=0)
        for declared in scheme.rounds
    )


def overloaded(episode: Episode, scheme: Scheme) -> bool:
    """Whether some link gets more full messages in a period than it can carry."""
    load: Counter[tuple[int, int]] = Counter()
    for declared in scheme.rounds if episode.backhaul.timed else ():
        load.update(dict(_messages(episode, declared)))
    period_ms = episode.signaling.period * episode.slot_ms
    capacities = {link: episode.backhaul.quality(*link).capacity_kbps for link in load}
    return any(kbps and 8 * load[link] > kbps * period_ms for link, kbps in capacities.items())


def _messages(episode: Episode, declared: Round) -> Iterator[tuple[tuple[int, int], int]]:
    """Yield (sender, receiver) and the wire bytes of each message of a round."""
    setup = episode.setup
    codec_for = codecs(declared, episode.signaling, setup)
    for sender in range(COORDINATOR, setup.cells):
        for receiver in receivers(sender, declared, setup):
            codec = codec_for(station_of(sender, receiver))
            if codec.message_bytes > limits.MESSAGE_BYTES // 2:
                raise InputError(
                    f"radio.subcarriers: a '{declared.kind}' message of scheme "
                    f"'{episode.scheme}' would take {codec.message_bytes:,} bytes, past the limit"
                )
            yield (sender, receiver), wire_bytes(codec.message_bytes)

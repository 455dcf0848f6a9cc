"""Finding a placebo's typical messages on pilot drops, apart from the measured ones."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from channel_server.slot_loop import DropRun, SlotLoop
from intercell.scenario.backhaul import Backhaul
from intercell.schemes.interface import Values
from intercell.signaling.ports import Ports
from intercell.signaling.typical import Link, TypicalMessage, typical_over_drops
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine

_FEWEST_DROPS, _MOST_DROPS = 4, 20
_STATION_SLOTS = 20_000  # that the pilots may take, once there are the fewest
_MOST_SLOTS, _SAMPLES = 500, 50  # of a drop, after its warm-up


def _pilot(resolved: ResolvedScenario, name: str, number: int) -> DropRun:
    """The backhaul is ideal, so that a link's typical message does not depend on what it loses."""
    run = resolved.drop_run(name, number, resolved.channel.drop(number))
    return replace(run, config=run.config.model_copy(update={"backhaul": Backhaul()}))


def pilot_drops(resolved: ResolvedScenario, name: str) -> list[int]:
    run = _pilot(resolved, name, -1)
    slots = run.warm_up + min(resolved.scored_slots, _MOST_SLOTS)
    count = _STATION_SLOTS // (slots * resolved.channel.cells)
    return [-1 - n for n in range(min(max(count, _FEWEST_DROPS), _MOST_DROPS))]


def typical_in_drop(
    resolved: ResolvedScenario,
    name: str,
    number: int,
    advance: Callable[[float], None] = lambda _: None,
) -> list[TypicalMessage]:
    """Play the scheme itself, and return what its nodes typically have from each other.

    `advance` is told the share of the drop that is done.
    """
    run = _pilot(resolved, name, number)
    loop, engine = SlotLoop([run]), InlineEngine()
    slots = min(resolved.scored_slots, _MOST_SLOTS)
    loop.warm_up(engine, lambda: advance(loop.played / (run.warm_up + slots)))
    samples: dict[Link, list[Values]] = defaultdict(list)
    # At random, since even steps could fall in with a scheme's own rhythm.
    sampled = {*np.random.default_rng(0).permutation(slots)[:_SAMPLES].tolist()}
    for place in range(slots):
        (_,) = loop.play(engine, 1)
        advance(loop.played / (run.warm_up + slots))
        if place in sampled:
            for nodes in engine.nodes:
                for link, values in _held(nodes.ports):
                    samples[link].append(values)
    return [
        TypicalMessage.of(link, run.scheme.rounds[link[0]], own) for link, own in samples.items()
    ]


def _held(ports: Ports) -> Iterator[tuple[Link, Values]]:
    """Yield each link's newest message."""
    for number, receivers in enumerate(ports.incoming):
        ends = receivers.ends
        for link in receivers.heard.nonzero()[0].tolist():
            node, place = divmod(link, ends.width)
            (values,) = ends.codec(link).decode([receivers.payload[link]])
            yield (number, ends.peers[node][place], ports.number[node]), values


def find_typical(
    resolved: ResolvedScenario,
    name: str,
    advance: Callable[[float], None] = lambda _: None,
) -> list[TypicalMessage]:
    """Return the messages of a placebo. `advance` is told the share of the work that is done."""
    numbers = pilot_drops(resolved, name)
    drops = list[list[TypicalMessage]]()

    def advance_in_drop(share: float) -> None:
        advance((len(drops) + share) / len(numbers))

    for number in numbers:
        drops.append(typical_in_drop(resolved, name, number, advance_in_drop))
    return typical_over_drops(drops)

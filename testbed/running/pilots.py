"""Pilot drops. They have negative numbers, and are never scored."""

from collections.abc import Callable, Mapping, Sequence

from intercell.results.drops import DropRecord, DropWriter
from intercell.signaling.typical import TypicalMessage
from testbed.planning.batch_size import in_batches
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine
from testbed.running.simulation import Simulation

Advance = Callable[[float], None]  # is told the share of some work that is done


def shortened(resolved: ResolvedScenario, most_slots: int) -> ResolvedScenario:
    """Return it with a drop's warm-up, slots and tail cut alike, to so many slots together."""
    scenario = resolved.scenario
    share = min(most_slots / (scenario.warm_up_slots + scenario.slots + scenario.tail_slots), 1.0)
    return resolved.with_lengths(
        round(share * scenario.warm_up_slots),
        max(round(share * scenario.slots), 1),
        share * scenario.traffic.tail_s,
    )


def play_pilots(
    resolved: ResolvedScenario,
    numbers: Sequence[int],
    advance: Advance = lambda _: None,
    typical: Mapping[str, list[TypicalMessage]] = {},
) -> list[DropRecord]:
    """Return the records of all its schemes on those drops."""
    simulation, records = Simulation(resolved, typical, InlineEngine()), list[DropRecord]()
    for batch in in_batches(numbers, resolved.batch_drops):

        def advance_in_batch(share: float, playing: int = len(batch)) -> None:
            advance((len(records) + playing * share) / len(numbers))

        records.extend(simulation.play([DropWriter(None, n) for n in batch], advance_in_batch))
    return records

"""Pilot drops. They have negative numbers, and are never scored."""

from collections.abc import Callable, Sequence

from intercell.results.drops import DropRecord, DropWriter
from testbed.planning.batch_size import in_batches
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine
from testbed.running.simulation import Simulation

Advance = Callable[[float], None]  # is told the share of some work that is done


def shortened(resolved: ResolvedScenario, slots: int, with_tail: bool = True) -> ResolvedScenario:
    """Return it with a drop's warm-up, slots and tail cut alike, to at most so many together."""
    scenario = resolved.scenario
    whole = scenario.warm_up_slots + scenario.slots + scenario.tail_slots * with_tail
    share = min(slots / whole, 1.0)
    return resolved.with_lengths(
        round(share * scenario.warm_up_slots),
        max(round(share * scenario.slots), 1),
        share * scenario.traffic.tail_s * with_tail,
    )


def play_pilots(
    resolved: ResolvedScenario,
    numbers: Sequence[int],
    advance: Advance = lambda _: None,
) -> list[DropRecord]:
    """Return the records of its schemes on those drops. None is a placebo."""
    simulation = Simulation(resolved, {}, InlineEngine())
    records = list[DropRecord]()
    for batch in in_batches(numbers, resolved.batch_drops):

        def advance_in_batch(share: float, playing: int = len(batch)) -> None:
            advance((len(records) + playing * share) / len(numbers))

        records.extend(simulation.play([DropWriter(None, n) for n in batch], advance_in_batch))
    return records

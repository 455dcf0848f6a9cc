"""Finding the offered load at which `reuse-1` is as busy as a scenario asks.

The mean utilization of a few drops is mostly the luck of their users and files. So pilot drops only
fit the queueing model, on the files that really came. The model then gives the load, over many more
placements with like luck. Its own errors cancel at the load that was played.
"""

import copy
import math

import numpy as np

from channel_server.slot_loop import SlotLoop
from intercell.arrays import Floats
from intercell.results.summary import Found
from intercell.scenario import load_scenario
from intercell.schemes import registry
from testbed.planning.batch_size import in_batches
from testbed.planning.load import QueueModel
from testbed.planning.resolved import ResolvedScenario
from testbed.planning.rivals import Rival
from testbed.running.inline import InlineEngine
from testbed.running.pilots import Advance, shortened

_RULE = "reuse-1"
# Pilot drops hold so many cells, or more where that is still few slots of all their stations.
_PLAYED_CELLS, _CHEAP_SLOTS, _MOST_PLAYED = 160, 400_000, 256
_MODELED_CELLS, _MOST_MODELED = 1200, 600
_QUICK_SLOTS, _MOST_SLOTS = 2000, 8000  # of a quick pilot in all; of another after its warm-up
# The search ends at a step of under this share of the load; the second if steps are not cheap.
_MOST_STEPS, _NEAR, _NEAR_ENOUGH = 6, 0.03, 0.15
_COUNTED_WARM_UP = 0.75  # the share of it whose files still keep the scored slots busy


class _Search:
    """Pilot drops of `reuse-1`, and the models of those and of many more."""

    def __init__(self, pilots: ResolvedScenario, advance: Advance) -> None:
        scenario, channel = pilots.scenario, pilots.channel
        entry = registry.named(_RULE)
        rival = Rival(entry, scenario.signaling, scenario.backhaul, 0.0, {}, frozenset())
        self._pilots = pilots.with_rivals({_RULE: rival})
        self._advance = advance
        fewest = min(math.ceil(_PLAYED_CELLS / channel.cells), 32)
        affordable = _CHEAP_SLOTS // (channel.cells * (scenario.warm_up_slots + scenario.slots))
        self.cheap = affordable >= fewest
        self._played = range(-min(max(fewest, affordable), _MOST_PLAYED), 0)
        modeled = min(
            max(math.ceil(_MODELED_CELLS / channel.cells), 4 * len(self._played)), _MOST_MODELED
        )
        self._few = QueueModel(scenario, channel, self._played)
        self._many = QueueModel(scenario, channel, range(-modeled, 0))

    def step(self, offered_mbps: float, steady: bool) -> float:
        """Play that load, and return a better one.

        Unless queues have time to become `steady`, only the bits that were delivered took time.
        """
        scenario = self._pilots.scenario
        assert scenario.traffic.utilization
        counted_slots = round(_COUNTED_WARM_UP * scenario.warm_up_slots) * steady + scenario.slots
        seconds = counted_slots * scenario.slot_ms / 1000
        files, delivered_bps, busy = self._play(offered_mbps, scenario.slots - counted_slots)
        if not busy:
            return 4 * offered_mbps
        arrived_bps = 8 * scenario.traffic.file_bytes * files / seconds
        self._few.fit_slowness(arrived_bps if steady else delivered_bps, busy)
        self._many.slowness = self._few.slowness
        luck = self._many.luck(offered_mbps, seconds)
        better_mbps = self._many.offered_mbps(scenario.traffic.utilization, luck if steady else 1.0)
        return min(better_mbps, 10 * offered_mbps)  # with few files, luck leaves cells idle at any

    def _play(self, offered_mbps: float, first_counted: int) -> tuple[Floats, Floats, float]:
        """Return the files and the delivered bit/s, both [drop, user], and the utilization."""
        pilots = self._pilots.with_found(Found(offered_mbps=offered_mbps))
        played = self._played
        files, rate_bps = np.zeros((2, len(played), pilots.users))
        slots, busy = pilots.scenario.slots, 0.0
        for places in in_batches(range(len(played)), pilots.batch_drops):
            runs = [
                pilots.drop_run(_RULE, n, pilots.channel.drop(n))
                for n in (played[at] for at in places)
            ]
            loop, engine = SlotLoop(runs), InlineEngine()
            arrivals = np.zeros(len(loop.batch.users))
            all_slots = loop.run.warm_up + slots
            assert loop.queues
            engine.begin(runs)
            for result in loop.play(engine, all_slots):
                self._advance((places[0] + len(places) * loop.played / all_slots) / len(played))
                np.add.at(arrivals, loop.queues.arrivals, float(result.slot >= first_counted))
                if result.slot >= 0:
                    rate_bps[places] += result.user_rate_bps
                    busy += np.count_nonzero(result.power_w) / result.power_w[0].size
            files[places] = arrivals[loop.batch.of_drop]
        return files, rate_bps / slots, float(busy) / (slots * len(played))


def guess_load(resolved: ResolvedScenario, advance: Advance = lambda _: None) -> float:
    """Return a first value, from drops that are too short for their queues to fill."""
    search = _Search(shortened(resolved, _QUICK_SLOTS, with_tail=False), advance)
    return search.step(resolved.scenario.traffic.offered_mbps, steady=False)


def find_load(resolved: ResolvedScenario, advance: Advance = lambda _: None) -> float:
    """Return the Mbit/s a cell, starting from the scenario's, or raise an InputError."""
    scenario, offered_mbps = resolved.scenario, resolved.scenario.traffic.offered_mbps
    pilots = resolved.with_lengths(scenario.warm_up_slots, min(scenario.slots, _MOST_SLOTS), 0.0)
    search, reach, last_move = _Search(pilots, advance), 1.0, 0.0
    for _ in range(_MOST_STEPS):
        move = math.log(search.step(offered_mbps, steady=True) / offered_mbps)
        # Where cells keep each other busy more than the model knows, its steps overshoot.
        reach, last_move = reach / 2 if move * last_move < 0 else reach, move
        offered_mbps = float(f"{offered_mbps * math.exp(reach * move):.3g}")
        if abs(reach * move) < (_NEAR if search.cheap else _NEAR_ENOUGH):
            break
    return offered_mbps


def at_found_load(resolved: ResolvedScenario) -> ResolvedScenario:
    """Return it with the load in place of the utilization, and with the same lengths."""
    scenario = resolved.scenario
    keys: dict[str, float] = {"slots": scenario.slots, "warm_up_slots": scenario.warm_up_slots}
    guessed = resolved.with_found(Found(offered_mbps=guess_load(resolved)))
    keys |= {"traffic.offered_mbps": find_load(guessed), "traffic.tail_s": scenario.traffic.tail_s}
    changed = copy.copy(resolved)
    changed.scenario = load_scenario(scenario, keys)
    return changed

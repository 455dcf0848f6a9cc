"""Finding the offered load at which `reuse-1` is as busy as a scenario asks.

Playing drops until their mean utilization is sure would take thousands of files for each load. So
a few pilot drops only fit the queueing model, on the bits that each user really got. That leaves
out the luck of the arrivals. The model then gives the load, over many more placements.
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
_PLAYED_CELLS, _MOST_PLAYED = 160, 32
_MODELED_CELLS, _MOST_MODELED = 1200, 400
_QUICK_SLOTS, _MOST_SLOTS = 2000, 3000  # of a quick pilot in all; of another after its warm-up
_MOST_STEPS, _NEAR_ENOUGH = 4, 0.1  # a share of the load, within which the fit still holds


def guess_load(resolved: ResolvedScenario, advance: Advance = lambda _: None) -> float:
    """Return a first value, from drops that are too short for their queues to fill."""
    return _fitted_load(shortened(resolved, _QUICK_SLOTS, with_tail=False), 1, advance)


def find_load(resolved: ResolvedScenario, advance: Advance = lambda _: None) -> float:
    """Return the Mbit/s a cell, starting from the scenario's, or raise an InputError."""
    scenario = resolved.scenario
    pilots = resolved.with_lengths(scenario.warm_up_slots, min(scenario.slots, _MOST_SLOTS), 0.0)
    return _fitted_load(pilots, _MOST_STEPS, advance)


def _fitted_load(resolved: ResolvedScenario, steps: int, advance: Advance) -> float:
    scenario, channel = resolved.scenario, resolved.channel
    assert scenario.traffic.utilization
    entry = registry.named(_RULE)
    pilots = resolved.with_rivals(
        {_RULE: Rival(entry, scenario.signaling, scenario.backhaul, 0.0, {}, frozenset())}
    )
    played = range(-min(math.ceil(_PLAYED_CELLS / channel.cells), _MOST_PLAYED), 0)
    modeled = range(-min(math.ceil(_MODELED_CELLS / channel.cells), _MOST_MODELED), 0)
    few, many = (QueueModel(scenario, channel, numbers) for numbers in (played, modeled))
    offered_mbps = scenario.traffic.offered_mbps
    for _ in range(steps):
        delivered_bps, busy = _measured(
            pilots.with_found(Found(offered_mbps=offered_mbps)), played, advance
        )
        if busy.any():
            few.fit_slowness(delivered_bps, busy)
        many.slowness, tried_mbps = few.slowness, offered_mbps
        offered_mbps = many.offered_mbps(scenario.traffic.utilization)
        if abs(offered_mbps / tried_mbps - 1) < _NEAR_ENOUGH:
            break
    return offered_mbps


def _measured(pilots: ResolvedScenario, numbers: range, advance: Advance) -> tuple[Floats, Floats]:
    """Return the delivered bit/s [drop, user], and the share of the band in use [drop, cell]."""
    slots, channel = pilots.scenario.slots, pilots.channel
    rate_bps, busy = np.zeros((len(numbers), pilots.users)), np.zeros((len(numbers), channel.cells))
    for places in in_batches(range(len(numbers)), pilots.batch_drops):
        runs = [pilots.drop_run(_RULE, numbers[at], channel.drop(numbers[at])) for at in places]
        loop, engine = SlotLoop(runs), InlineEngine()
        engine.begin(runs)
        for result in loop.play(engine, loop.run.warm_up + slots):
            advance(
                (places[0] + len(places) * loop.played / (loop.run.warm_up + slots)) / len(numbers)
            )
            if result.slot >= 0:
                rate_bps[places] += result.user_rate_bps
                busy[places] += (result.power_w > 0).mean(2)
    return rate_bps / slots, busy / slots


def at_found_load(resolved: ResolvedScenario) -> ResolvedScenario:
    """Return it with the load in place of the utilization, and with the same lengths."""
    scenario = resolved.scenario
    keys: dict[str, float] = {"slots": scenario.slots, "warm_up_slots": scenario.warm_up_slots}
    guessed = resolved.with_found(Found(offered_mbps=guess_load(resolved)))
    keys |= {"traffic.offered_mbps": find_load(guessed), "traffic.tail_s": scenario.traffic.tail_s}
    changed = copy.copy(resolved)
    changed.scenario = load_scenario(scenario, keys)
    return changed

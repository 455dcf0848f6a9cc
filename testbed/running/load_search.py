"""Finding the offered load at which `reuse-1` is as busy as a scenario asks.

Playing drops until their mean utilization is sure would take thousands of files for each load. So
short pilot drops only fit the queueing model, on the bits that each user really got. That leaves
out the luck of the arrivals. The model then gives the load, over many more placements.
"""

import copy
import math

import numpy as np

from intercell.results.summary import Found
from intercell.scenario import load_scenario
from intercell.schemes import registry
from testbed.planning.load import QueueModel
from testbed.planning.resolved import ResolvedScenario
from testbed.planning.rivals import Rival
from testbed.running.pilots import Advance, play_pilots, shortened

_RULE = "reuse-1"
_PLAYED_CELLS, _MOST_PLAYED, _PLAYED_SLOTS = 160, 32, 3000
_MODELED_CELLS, _MOST_MODELED = 1600, 400
_MOST_STEPS, _NEAR_ENOUGH = 3, 0.08  # a share of the load, within which the fit still holds


def find_load(resolved: ResolvedScenario, advance: Advance = lambda _: None) -> float:
    """Return the Mbit/s a cell, or raise an InputError if no load will do."""
    scenario, channel = resolved.scenario, resolved.channel
    assert scenario.traffic.utilization
    rival = Rival(
        registry.named(_RULE), scenario.signaling, scenario.backhaul, 0.0, {}, frozenset()
    )
    pilots = resolved.with_rivals({_RULE: rival})
    pilots = shortened(
        pilots.with_lengths(scenario.warm_up_slots, scenario.slots, 0.0), _PLAYED_SLOTS
    )
    played = range(-min(math.ceil(_PLAYED_CELLS / channel.cells), _MOST_PLAYED), 0)
    modeled = range(-min(math.ceil(_MODELED_CELLS / channel.cells), _MOST_MODELED), 0)
    few, many = (QueueModel(scenario, channel, numbers) for numbers in (played, modeled))
    offered_mbps = many.offered_mbps(scenario.traffic.utilization)
    for step in range(_MOST_STEPS):
        records = play_pilots(
            pilots.with_found(Found(offered_mbps=offered_mbps)),
            played,
            lambda share, done=step: advance((done + share) / _MOST_STEPS),  # type: ignore[misc]
        )
        totals = [record.schemes[_RULE] for record in records]
        if busy := float(np.mean([own.utilization(channel.subcarriers) for own in totals])):
            few.fit_slowness(np.array([own.user_rate_bps / own.slots for own in totals]), busy)
        many.slowness, tried_mbps = few.slowness, offered_mbps
        offered_mbps = many.offered_mbps(scenario.traffic.utilization)
        if abs(offered_mbps / tried_mbps - 1) < _NEAR_ENOUGH:
            break
    return offered_mbps


def at_found_load(resolved: ResolvedScenario) -> ResolvedScenario:
    """Return it with the load in place of the utilization, and with the same lengths."""
    scenario = resolved.scenario
    keys: dict[str, float] = {"slots": scenario.slots, "warm_up_slots": scenario.warm_up_slots}
    keys |= {"traffic.offered_mbps": find_load(resolved), "traffic.tail_s": scenario.traffic.tail_s}
    changed = copy.copy(resolved)
    changed.scenario = load_scenario(scenario, keys)
    return changed

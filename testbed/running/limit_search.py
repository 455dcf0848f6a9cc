"""Choosing the interference limit of a scheme on pilot drops, apart from the measured ones."""

import numpy as np

from channel_server.slot_loop import SlotLoop, in_step
from intercell.arrays import Floats
from intercell.results.summary import Limit
from testbed.planning.batch_size import in_batches
from testbed.planning.resolved import ResolvedScenario
from testbed.running.inline import InlineEngine

_DROPS, _SLOTS = 20, 2
_OLLA_DROPS, _OLLA_SLOTS = 4, 50  # each needs a long warm-up, and its slots vary by luck
_COARSE_DB = range(-20, 71, 10)
_REFINEMENTS_DB = (5.0, 2.5, 1.25)


def choose_limit(resolved: ResolvedScenario, name: str) -> Limit:
    """Return the scenario's limit or, for "auto", the best on the pilots for this scheme."""
    given = resolved.rivals[name].limit_db
    if not isinstance(given, str):
        return Limit(given, None)
    if not resolved.rivals[name].entry.scheme.keeps_limit:
        return Limit(None, None)
    merit = {float(limit_db): _merit(resolved, name, limit_db) for limit_db in _COARSE_DB}
    for step_db in _REFINEMENTS_DB:
        best_db = max(merit, key=lambda limit_db: merit[limit_db])
        merit |= {db: _merit(resolved, name, db) for db in (best_db - step_db, best_db + step_db)}
    weights = resolved.scenario.scheduler.weights
    objective = "weighted achieved sum rate" if isinstance(weights, list) else "achieved sum rate"
    if weights == "proportional-fair":
        objective = "sum of the logarithms of achieved user rates"
    drops = _OLLA_DROPS if resolved.scenario.link.olla else _DROPS
    return Limit(
        max(merit, key=lambda limit_db: merit[limit_db]), f"{objective} on {drops} pilot drops"
    )


def _merit(resolved: ResolvedScenario, name: str, limit_db: float) -> float:
    scenario = resolved.scenario
    weights = scenario.scheduler.weights
    # A user's mean rate needs a window, and a stale message a whole period.
    slots = scenario.scheduler.window_slots if weights == "proportional-fair" else _SLOTS
    slots = max(slots, min(resolved.rivals[name].signaling.period, scenario.slots))
    slots = max(slots, _OLLA_SLOTS * scenario.link.olla)
    pilots = range(-(_OLLA_DROPS if scenario.link.olla else _DROPS), 0)
    rates_bps: dict[int, Floats] = {}
    for batch in in_batches(pilots, resolved.batch_drops):
        runs = [resolved.drop_run(name, n, resolved.channel.drop(n), limit_db) for n in batch]
        for group in in_step(runs):
            loop, engine = SlotLoop([runs[at] for at in group]), InlineEngine()
            loop.warm_up(engine)
            mean_bps = sum(result.user_rate_bps for result in loop.play(engine, slots)) / slots
            rates_bps |= {
                batch[at]: own for at, own in zip(group, np.asarray(mean_bps), strict=True)
            }
    rate_bps = np.array([rates_bps[number] for number in pilots])
    if weights == "proportional-fair":
        return float(np.log1p(rate_bps).sum())
    return float((rate_bps * (weights if isinstance(weights, list) else 1.0)).sum())

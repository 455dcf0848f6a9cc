"""How long a drop is: its warm-up, its scored slots and its tail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from channel_server.slot_loop import DropRun
from intercell.errors import InputError
from intercell.scenario import Scenario, limits
from intercell.schemes import Scheme
from intercell.signaling.node import NodeConfig
from intercell.signaling.paths import nanoseconds
from testbed.planning.load import Load
from testbed.planning.signaling_load import exchange_ns

_OUTER_LOOP_LOSSES = 15  # that are due at the target while each user's offset settles
_MOST_OUTER_LOOP_SLOTS = 15_000  # what the rarest target needs; it leaves room for other causes
_HIGHEST_LOAD = 0.9  # beyond it the settling time has no useful bound
# Of the rate of each subcarrier's best user with no interference. Uneven powers can add to that.
_HOPELESS_LOAD = 2.0
_TAIL_FILE_TIMES = 10  # the tail ends sooner once the last scored file has


class WarmUp(NamedTuple):
    """The slots before the first scored one."""

    slots: int
    with_files: int  # the last of them, in which files already arrive


def warm_up_of(
    scenario: Scenario, config: NodeConfig, scheme: Scheme, first_scored: int, drawn: bool
) -> WarmUp:
    """Return a scheme's warm-up. A channel that is not `drawn` is a trace, with few slots."""
    # Files start alike for all schemes, and early enough for the outer loop to learn from.
    with_files = max(scenario.warm_up_slots, first_scored, _outer_loop_slots(scenario) * drawn)
    with_files *= scenario.traffic.files
    start_up = scheme.settling_slots + _start_up_slots(scenario, config, scheme) * drawn
    return WarmUp(max(_steady_slots(scenario, config, scheme, start_up), with_files), with_files)


def first_scored_of_trace(scenario: Scenario, runs: Sequence[DropRun], slots: int) -> int:
    """Return the slot from which all schemes are scored: that after the longest warm-up."""
    tail = scenario.tail_slots
    if tail >= slots:
        raise InputError(
            f"traffic.tail_s: its {tail:,} slots leave none of the trace's {slots:,} to score"
        )
    warm_up = {run.name: run.warm_up for run in runs}
    end = slots - tail
    if max(warm_up.values()) >= end:  # schemes then settle on repeats of the first slot
        warm_up = {run.name: _steady_slots(scenario, run.config, run.scheme, 0) for run in runs}
    slowest = max(warm_up, key=lambda name: warm_up[name])
    if warm_up[slowest] >= end:
        and_tail = f" and the {tail} of traffic.tail_s" if tail else ""
        raise InputError(
            f"channel.trace: its {slots} slots leave none to score after the "
            f"{warm_up[slowest]} warm-up slots of scheme '{slowest}'{and_tail}"
        )
    return warm_up[slowest]


def _steady_slots(scenario: Scenario, config: NodeConfig, scheme: Scheme, start_up: int) -> int:
    """Return whole periods for the first messages and reports to arrive, and `start_up` more."""
    period = config.signaling.period
    slot_ns = nanoseconds(config.slot_ms)
    late_ns = exchange_ns(config, scheme) - round(config.backhaul.deadline * slot_ns)
    slots = max(0, -(-late_ns // slot_ns)) + scenario.csi.oldest_slots + start_up
    if slots > limits.WARM_UP_SLOTS:
        raise InputError(
            f"backhaul: scheme '{config.scheme}' would need {slots:,} warm-up slots, and the "
            f"limit is {limits.WARM_UP_SLOTS:,}; lower backhaul.delay_ms, csi.delay_slots or "
            "scheduler.window_slots, or raise backhaul.capacity_kbps"
        )
    slots = period * math.ceil(slots / period) if scheme.rounds else slots
    return max(slots, scenario.warm_up_slots)


def _start_up_slots(scenario: Scenario, config: NodeConfig, scheme: Scheme) -> int:
    """Return the slots in which lost first messages, fair means and rate offsets settle."""
    slots, backhaul = _outer_loop_slots(scenario), config.backhaul
    if backhaul.lossy:
        slots += min(len(scheme.rounds), 2) * (config.signaling.period + backhaul.max_age_slots)
    if scenario.scheduler.weights == "proportional-fair":
        slots += 2 * scenario.scheduler.window_slots
    return slots


def _outer_loop_slots(scenario: Scenario) -> int:
    link = scenario.link
    slots = _OUTER_LOOP_LOSSES / link.target_bler * link.slowdown
    return round(min(slots, _MOST_OUTER_LOOP_SLOTS)) * link.olla


def fitted_to_load(scenario: Scenario, load: Load) -> Scenario:
    """Return the scenario with the lengths that it leaves out raised to what the load needs.

    An M/G/1 queue has the time scale T = ρ·S/(1 − ρ)². As reflected Brownian motion from zero, its
    mean backlog comes within 6 % of the steady one in 2T. A file takes S/(1 − ρ) on average.
    """
    traffic = scenario.traffic
    link = scenario.link
    slot_s = scenario.slot_ms / 1000
    # What no scheme could carry has no steady state that would be worth the wait.
    share = 0.0 if load.least_share > _HOPELESS_LOAD else min(load.share, _HIGHEST_LOAD)
    settling_s = share * load.file_s / (1 - share) ** 2
    waits_s = (1 + link.resend_slots * link.olla) * slot_s
    tail_s = _TAIL_FILE_TIMES * (load.file_s / (1 - share) + waits_s)

    def slots(seconds: float, most: int) -> int:
        # No file stays longer than `drop_after_s`, so a queue remembers little from before that.
        return min(100 * math.ceil(min(seconds, traffic.drop_after_s) / slot_s / 100), most)

    return scenario.with_lengths(
        warm_up_slots=max(slots(2 * settling_s, limits.WARM_UP_SLOTS), scenario.warm_up_slots),
        slots=max(slots(4 * settling_s, limits.DEFAULT_SLOTS), scenario.slots),
        tail_s=round(slots(tail_s, limits.DEFAULT_SLOTS) * slot_s, 9),
    )

"""Some drops on the slot loop and the inline engine, halted wherever the stations are to decide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from bs_agent.all_at_once import AllAtOnce
from channel_server.slot_loop import DropRun, SlotLoop
from intercell.arrays import Floats, Indices
from intercell.radio.channel import Drop
from intercell.scenario import Scenario, limits, load_scenario
from intercell.schemes.policy import Observation, PolicyAdapter, Sizes
from intercell.schemes.registry import Entry
from testbed.learning.rewards import RewardRule, Rewards
from testbed.planning.resolved import ResolvedScenario
from testbed.planning.rivals import Rival
from testbed.running.inline import InlineEngine
from testbed.running.load_search import at_found_load

_NAME = "policy"
_DROPS = 2**31  # so that a drop's number fits any vector environment's integers


class DropSource:
    """A scenario's drops, with agents in place of its schemes.

    A channel holds closures and open files, so a pickle holds the scenario and opens it anew.
    """

    def __init__(self, scenario: Scenario, sizes: Sizes) -> None:
        # Without its scheme classes, which play no part and may not pickle.
        scenario = load_scenario(scenario.model_dump(exclude_unset=True))
        entry = Entry(_NAME, PolicyAdapter, __file__)
        options = sizes.model_dump()
        rival = Rival(entry, scenario.signaling, scenario.backhaul, 0.0, options, frozenset())
        self.resolved = ResolvedScenario(scenario, {_NAME: rival})
        if scenario.traffic.utilization:
            self.resolved = at_found_load(self.resolved)
            scenario = self.resolved.scenario
        self._arguments = scenario, sizes
        # Those that are drawn lie past the drops of any run, so that a run tests on unseen ones.
        trace = self.resolved.trace
        self.drawn = range(trace.drops) if trace and trace.drops else range(limits.DROPS, _DROPS)

    def __reduce__(self) -> tuple[Any, ...]:
        return DropSource, self._arguments

    def drop(self, number: int) -> Drop:
        return _NumberedDrop(**vars(self.resolved.channel.drop(number)), source=self, number=number)

    def run(self, number: int) -> DropRun:
        return self.resolved.drop_run(_NAME, number, self.drop(number))


@dataclass(frozen=True, kw_only=True)
class _NumberedDrop(Drop):
    """A drop that is pickled as its number."""

    source: DropSource
    number: int

    def __reduce__(self) -> tuple[Any, ...]:
        return self.source.drop, (self.number,)


class Outcome(NamedTuple):
    """What a slot brought each station. Stations are numbered drop by drop."""

    slot: int
    scored: bool
    reward: Floats  # [station]
    wire_bytes: Indices  # [station]
    # Not arrays: vector environments stack those, and a cell's users differ by drop.
    user_rate_bps: list[tuple[float, ...]]
    last: bool  # of the episode


class Episode:
    """The slots of some drops, from the first of the warm-up, since a run's policy plays those too.

    Between steps a slot is under way: the stations have their reports, and its messages are sent.
    """

    def __init__(self, source: DropSource, numbers: Sequence[int], rule: RewardRule) -> None:
        resolved, self.drops = source.resolved, numbers
        self._end = resolved.scenario.slots
        # A learner values the state after the last step, so it sees one more slot, if any.
        self._shown_end = resolved.channel.trace_slots or self._end + 1
        self._loop = SlotLoop([*map(source.run, numbers)])
        self._engine = InlineEngine()
        self._rewards = Rewards(rule, resolved.scenario, self._loop.batch)
        self._engine.begin(self._loop.runs)
        self._rule = cast(AllAtOnce, self._engine.stations.rule)
        self._adapter = cast(PolicyAdapter, self._rule.scheme)
        # Each station's users in the batch's numbers. A stand-in is none.
        batch = self._loop.batch
        count = batch.users.count * (batch.in_drop[batch.users.first] >= 0)
        self._members = [
            *map(slice, batch.users.first.tolist(), (batch.users.first + count).tolist())
        ]
        self._start_slot()

    @property
    def over(self) -> bool:
        return self._loop.slot == self._end

    def nothing_yet(self) -> Outcome:
        """Return an outcome of zeros, in the shapes of a step's."""
        rates = [(0.0,) * (own.stop - own.start) for own in self._members]
        return Outcome(0, False, np.zeros(len(rates)), np.zeros(len(rates), np.int64), rates, False)

    def observations(self) -> Observation:
        """Return each part as [station, ...], from nothing but that station's view and inbox."""
        stations, reports = self._engine.stations, self._engine.stations.reports
        stations.ports.complete(len(stations.ports.declared))
        idle = np.ones(len(self._members), bool)
        idle[reports.views.station] = False
        parts = [reports.views] if len(reports.views.rows) else []
        if idle.any():
            parts += [reports.of_idle(idle.nonzero()[0])]
        seen = [self._adapter.observe(views, self._rule.inboxes(views.station)) for views in parts]
        order = np.concatenate([views.station for views in parts]).argsort()
        return {name: np.concatenate([own[name] for own in seen])[order] for name in seen[0]}

    def step(self, actions: Floats) -> Outcome:
        """End the slot with checked actions [station, action]."""
        self._adapter.actions, batch = actions, self._loop.batch
        active = self._engine.stations.reports.views.user
        result = self._loop.apply(self._engine.stations.transmit())
        rate_bps = np.zeros(len(batch.users))
        rate_bps[batch.of_drop] = result.user_rate_bps
        rates = tuple(rate_bps.tolist())
        outcome = Outcome(
            result.slot,
            result.slot >= self._loop.run.config.first_scored,
            self._rewards.of(rate_bps, active, self._wire_bytes),
            self._wire_bytes,
            [rates[own] for own in self._members],
            self.over,
        )
        if self._loop.slot < self._shown_end:
            self._start_slot()
        return outcome

    def _start_slot(self) -> None:
        self._engine.start(self._loop.slot, self._loop.observe())
        # The stations' counters leave out the warm-up, where a byte must have its price too.
        self._wire_bytes = np.zeros(len(self._members), np.int64)
        for mail in self._engine.exchange():
            ports = self._engine.stations.ports
            paid_bytes = mail.wire_bytes * ports.on_backhaul[0][mail.link]
            np.add.at(self._wire_bytes, mail.link // ports.outgoing[0].ends.width, paid_bytes)

"""The slot loop: one scheme on one drop, on any engine."""

import time
from collections.abc import Iterator

import numpy as np

from channel_server.pacing import Pacer
from channel_server.plan import Match
from channel_server.scoring import Scorer
from channel_server.weights import Weights
from intercell.arrays import Floats, Indices
from intercell.nodes.engine import Engine
from intercell.nodes.roles import Emission
from intercell.radio.rates import interference_at_users
from intercell.results.records import Block, Scores
from intercell.scenario import Scenario

# Fading, checks and scoring run on blocks of slots, at a fraction of the cost slot by slot.
_BLOCK_GAINS, _BLOCK_SLOTS = 2**21, 32


class Player:
    """Starts the episode on the engine, and plays its warm-up."""

    def __init__(self, engine: Engine, match: Match, scenario: Scenario) -> None:
        self._engine, self._match = engine, match
        setup, users = match.episode.setup, len(match.drop.serving)
        self._scorer = Scorer(setup, scenario.radio, users)
        self._interference_w: Floats | None = None
        size = _BLOCK_GAINS // (users * setup.cells * setup.subcarriers)
        self._block_slots = min(max(size, 1), _BLOCK_SLOTS)
        self.slot = match.episode.first_scored - match.warm_up
        self._weights = Weights(
            scenario, setup, match.drop.serving, match.drop.gains(self.slot, 1)[0]
        )
        engine.begin(match.episode, match.entry)
        for _ in self.play(match.warm_up):
            pass

    def play(self, slots: int, pacer: Pacer | None = None) -> Iterator[Block]:
        end = self.slot + slots
        while self.slot < end:
            count = min(self._block_slots, end - self.slot)
            yield self._block(count, pacer)
            self.slot += count

    def _block(self, count: int, pacer: Pacer | None) -> Block:
        match, began = self._match, time.perf_counter()
        gains = match.drop.gains(self.slot, count)
        shared_s = time.perf_counter() - began
        emissions, seconds, missed = [], [], 0
        for slot, gain in enumerate(gains, self.slot):
            if pacer:
                pacer.await_start()
            began = time.perf_counter()
            measurements = match.cells.measurements(
                gain, self._weights.current, self._interference_w
            )
            emissions.append(self._engine.play(slot, measurements))
            if self._weights.adaptive or match.entry.scheme.measures:
                self._feed_back(slot, gain, emissions[-1])
            seconds.append(time.perf_counter() - began)
            missed += bool(pacer and pacer.missed())
        began = time.perf_counter()
        user, power_w, scores = self._receive(self.slot, gains, emissions)
        affected = np.array([any(emission.affected for emission in slot) for slot in emissions])
        shared_s += time.perf_counter() - began
        times = np.array(seconds) + shared_s / count
        return Block(self.slot, gains, user, power_w, scores, affected, times, missed)

    def _receive(
        self, first: int, gains: Floats, emissions: list[list[Emission]]
    ) -> tuple[Indices, Floats, Scores]:
        match = self._match
        user, power_w = match.cells.on_air(emissions, first, match.episode, match.entry)
        fallback = np.array([[emission.fallback for emission in slot] for slot in emissions])
        return user, power_w, self._scorer.score(gains, user, power_w, fallback)

    def _feed_back(self, slot: int, gain: Floats, emissions: list[Emission]) -> None:
        """Work out now what the users take from this slot into the next."""
        user, power_w, scores = self._receive(slot, gain[None], [emissions])
        if self._match.entry.scheme.measures:
            self._interference_w = interference_at_users(gain, self._match.drop.serving, power_w[0])
        if self._weights.adaptive:
            rate_bps, promised_bps = scores.rate_bps[0], scores.promised_bps[0]
            promising = (promised_bps > 0) & self._match.entry.scheme.keeps_limit
            aim_bps = np.where(promising, promised_bps, rate_bps)
            self._weights.update(user[0], power_w[0], rate_bps, aim_bps)

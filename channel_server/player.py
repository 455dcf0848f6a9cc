"""The slot loop: one scheme on one drop, on any engine."""

import time
from collections.abc import Iterator

import numpy as np

from channel_server.pacing import Pacer
from channel_server.plan import Match
from channel_server.scoring import Scorer
from channel_server.weights import Weights
from intercell.arrays import Floats
from intercell.nodes.engine import Engine
from intercell.radio.rates import interference_at_users
from intercell.results.records import Block
from intercell.scenario import Scenario

# Fading and scoring run on blocks of slots, which costs a fraction of doing so slot by slot.
_BLOCK_GAINS, _BLOCK_SLOTS = 2**19, 32


class Player:
    """Starts the episode on the engine, and plays its warm-up."""

    def __init__(self, engine: Engine, match: Match, scenario: Scenario) -> None:
        self._engine, self._match = engine, match
        setup, users = match.episode.setup, len(match.drop.serving)
        self._scorer = Scorer(setup, scenario.radio, users)
        self._weights = Weights(scenario, users, setup.subcarriers)
        self._interference_w: Floats | None = None
        size = _BLOCK_GAINS // (users * setup.cells * setup.subcarriers)
        self._block_slots = min(max(size, 1), _BLOCK_SLOTS)
        self.slot = match.episode.first_scored - match.warm_up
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
        match, setup, weights = self._match, self._match.episode.setup, self._weights
        began = time.perf_counter()
        gains = match.drop.gains(self.slot, count)
        user = np.empty((count, setup.cells, setup.subcarriers), np.int64)
        power_w, fallback = np.empty(user.shape), np.empty(user.shape[:2], bool)
        affected, missed, seconds = np.zeros(count, bool), 0, np.empty(count)
        shared_s = time.perf_counter() - began
        for index, gain in enumerate(gains):
            if pacer:
                pacer.await_start()
            began, slot = time.perf_counter(), self.slot + index
            measurements = match.cells.measurements(gain, weights.current, self._interference_w)
            emissions = self._engine.play(slot, measurements)
            user[index], power_w[index] = match.cells.on_air(
                emissions, slot, match.episode, match.entry
            )
            fallback[index] = [emission.fallback for emission in emissions]
            affected[index] = any(emission.affected for emission in emissions)
            if match.entry.scheme.measures:
                self._interference_w = interference_at_users(
                    gain, match.drop.serving, power_w[index]
                )
            if weights.adaptive:
                now = slice(index, index + 1)
                scores = self._scorer.score(gains[now], user[now], power_w[now], fallback[now])
                weights.update(scores.user_rate_bps)
            seconds[index] = time.perf_counter() - began
            missed += bool(pacer and pacer.missed())
        began = time.perf_counter()
        scores = self._scorer.score(gains, user, power_w, fallback)
        seconds += (shared_s + time.perf_counter() - began) / count
        return Block(self.slot, gains, user, power_w, scores, affected, seconds, missed)

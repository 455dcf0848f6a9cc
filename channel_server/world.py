"""A whole run: every scheme on every drop, each drop stored as it ends."""

from collections.abc import Callable

import numpy as np

from channel_server.pacing import Pacer
from channel_server.pilots import choose_limit
from channel_server.plan import Match, Plan
from channel_server.player import Player
from channel_server.scoring import bound_bps, true_caps
from channel_server.traffic import value_bits
from intercell.arrays import Floats
from intercell.nodes.engine import Engine
from intercell.radio.channel import Drop
from intercell.results.drops import DropWriter
from intercell.results.folder import RunFolder
from intercell.results.records import Snapshot, Totals
from intercell.results.summary import Limit

Progress = Callable[[str, int, int], None]  # what is under way, slots done, slots in all


class World:
    def __init__(self, plan: Plan, engine: Engine, realtime: bool, progress: Progress) -> None:
        self._plan, self._engine, self._realtime, self._progress = plan, engine, realtime, progress
        self._per_drop = plan.scored_slots * (len(plan.rivals) + plan.scenario.bound)
        self._done = 0

    def run(self, folder: RunFolder) -> None:
        """Play the drops that the folder does not hold yet."""
        plan, limits = self._plan, {}
        self._done = len(folder.finished) * self._per_drop
        for name in plan.rivals:
            self._advance(f"preparing {name}", 0)
            limits[name] = choose_limit(plan, name)
        for number in range(plan.scenario.drops):
            if number not in folder.finished:
                drop = plan.channel.drop(number)
                bound = self._bound(drop) if plan.scenario.bound else None
                with folder.write_drop(number, drop) as writer:
                    for name, limit in limits.items():
                        match = plan.match(name, number, drop, limit.db or 0.0)
                        self._play(match, limit, bound, writer)

    def _play(self, match: Match, limit: Limit, bound: Floats | None, writer: DropWriter) -> None:
        plan, name, setup = self._plan, match.name, match.episode.setup
        player = Player(self._engine, match, plan.scenario)
        pacer = Pacer(plan.scenario.slot_ms / 1000) if self._realtime else None
        totals = Totals(
            limit=limit,
            guaranteed_rate_bps=0.0 if match.entry.scheme.keeps_limit else None,
            bound_bps=None if bound is None else float(bound.sum()),
            missed_deadlines=0 if pacer else None,
            warm_up=match.warm_up,
            bits=value_bits(match.episode, match.scheme),
            header_bytes=match.episode.signaling.header_bytes,
            warnings=plan.warnings(match),
            user_rate_bps=[0.0] * len(match.drop.serving),
        )
        for block in player.play(plan.scored_slots, pacer):
            if match.episode.drop == 0 and not totals.slots:
                cap_w = (
                    true_caps(block.gain[0], block.user[0], setup) if limit.db is not None else None
                )
                totals.snapshot = Snapshot.of(block.user[0], block.power_w[0], cap_w)
            done = slice(totals.slots, totals.slots + len(block.user))
            writer.add_slots(name, block, totals, None if bound is None else bound[done])
            totals.add(block)
            self._advance(name, len(block.user))
        totals.links, totals.ignored = self._engine.collect()
        writer.add_totals(name, totals)

    def _bound(self, drop: Drop) -> Floats:
        plan, bounds = self._plan, []
        for slot in range(plan.first_scored, plan.scenario.slots):
            bounds.append(bound_bps(drop.gains(slot, 1)[0], drop.serving, plan.scenario.radio))
            self._advance("bound", 1)
        return np.array(bounds)

    def _advance(self, task: str, slots: int) -> None:
        self._done += slots
        self._progress(task, self._done, self._per_drop * self._plan.scenario.drops)

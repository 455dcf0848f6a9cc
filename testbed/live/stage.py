"""One setting on an engine, from the slot at which it took effect. No I/O of its own."""

import numpy as np

from channel_server.pacing import Pacer
from channel_server.player import Player
from channel_server.scoring import true_caps
from intercell.nodes.engine import Engine
from intercell.protocol.counter import merged
from intercell.results.records import Totals
from intercell.results.summary import Limit
from testbed.live.preparation import Prepared
from testbed.live.state import Reading, Traffic


class Stage:
    """Making one starts a new episode in every process, between two slots."""

    def __init__(self, engine: Engine, prepared: Prepared, slot: int) -> None:
        self._engine, self._match = engine, prepared.match(slot)
        self._player = Player(engine, self._match, prepared.plan.scenario)
        self._totals = Totals(
            limit=Limit(prepared.setting.limit_db, None),
            warm_up=self._match.warm_up,
            user_rate_bps=[0.0] * len(prepared.drop.serving),
            guaranteed_rate_bps=0.0 if self._match.entry.scheme.keeps_limit else None,
            bound_bps=None,
            missed_deadlines=None,
        )
        self.slot_s: float | None = None  # what a slot takes of late, waiting apart

    @property
    def slot(self) -> int:
        """The next to be played."""
        return self._player.slot

    def play(self, slots: int, pacer: Pacer | None = None) -> Reading:
        """Play one or more slots, and return the reading of all so far."""
        totals, setup = self._totals, self._match.episode.setup
        for block in self._player.play(slots, pacer):
            totals.add(block)
        self.slot_s = float(np.median(block.seconds))
        totals.links = merged([*totals.links, *self._engine.collect().links])
        limited, guaranteed = totals.limit.db is not None, totals.guaranteed_rate_bps
        return Reading(
            since=self._match.episode.first_scored,
            slots=totals.slots,
            achieved_bps=totals.sum_rate_bps / totals.slots,
            guaranteed_bps=None if guaranteed is None else guaranteed / totals.slots,
            violation_rate=totals.violations / max(totals.powered, 1) if limited else None,
            fallback_rate=totals.fallbacks / (totals.slots * setup.cells),
            affected_slots=totals.affected,
            traffic=tuple(
                Traffic(
                    link.sender,
                    link.receiver,
                    link.kind,
                    link.wire_bytes / totals.slots,
                    link.lost / max(link.lost + link.delivered, 1),
                )
                for link in totals.links
            ),
            power_w=block.power_w[-1].copy(),
            cap_w=true_caps(block.gain[-1], block.user[-1], setup) if limited else None,
        )

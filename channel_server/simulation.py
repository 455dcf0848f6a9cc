"""Every scheme of a run on one drop after another."""

from collections import Counter
from collections.abc import Callable, Mapping

from channel_server.resolved import ResolvedScenario
from channel_server.scoring import bound_bps, true_caps
from channel_server.slot_loop import DropRun, Engine, Pacer, SlotLoop
from intercell.results.drops import DropRecord, DropWriter, Snapshot, Totals
from intercell.results.summary import Limit


class Simulation:
    """A scenario on an engine. `advance` is told what is under way, after each scored slot."""

    def __init__(
        self,
        resolved: ResolvedScenario,
        limits: Mapping[str, Limit],
        engine: Engine,
        realtime: bool = False,
        advance: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._resolved, self._limits, self._engine = resolved, limits, engine
        self._realtime, self._advance = realtime, advance

    def play(self, writer: DropWriter) -> DropRecord:
        """Play the writer's drop."""
        resolved, number = self._resolved, writer.number
        drop, bounds = resolved.channel.drop(number), []
        for slot in range(resolved.first_scored, resolved.scenario.slots * resolved.scenario.bound):
            bounds.append(
                bound_bps(
                    drop.gains(slot, 1)[0],
                    drop.serving,
                    resolved.scenario.radio,
                    resolved.bandwidth_hz,
                    resolved.channel.budgets_w,
                )
            )
            self._advance("bound")
        with writer.recording(drop) as record:
            writer.add_gains(drop, resolved.first_scored, resolved.scenario.slots)
            for name, limit in self._limits.items():
                run = resolved.drop_run(name, number, drop, limit.db or 0.0)
                self._play(run, limit, bounds, writer, record)
        return record

    def _play(
        self,
        run: DropRun,
        limit: Limit,
        bounds: list[float],
        writer: DropWriter,
        record: DropRecord,
    ) -> None:
        resolved, loop = self._resolved, SlotLoop(run)
        pacer = Pacer(run.config.slot_ms / 1000) if self._realtime else None
        totals = record.schemes[run.name] = resolved.new_totals(run, limit)
        totals.paced, totals.bound_bps = self._realtime, sum(bounds) if bounds else None
        loop.warm_up(self._engine)
        queued_bits = loop.queued_bits
        most = -1  # powered subcarriers in the snapshot; under traffic, most slots show little
        for result in loop.play(self._engine, resolved.scored_slots, pacer):
            if run.config.drop == 0 and result.powered > most and (run.traffic.files or most < 0):
                most = result.powered
                caps = None if limit.db is None else true_caps(result, run.config.setup).tolist()
                totals.snapshot = Snapshot(result.user.tolist(), result.power_w.tolist(), caps)
            writer.add(run.name, result, totals, bounds[totals.slots] if bounds else None)
            totals.add(result)
            self._advance(run.name)
        counters = self._engine.collect()
        totals.links, totals.ignored = counters.links, counters.ignored
        totals.counts["overload_bits"] = loop.overload_bits
        totals.counts["queue_growth_bits"] = loop.queued_bits - queued_bits
        self._play_tail(loop, totals)

    def _play_tail(self, loop: SlotLoop, totals: Totals) -> None:
        """Let the scored files end. Of these slots, nothing else counts but real failures."""
        if slots := self._resolved.scenario.tail_slots:
            for result in loop.play_tail(self._engine, slots):
                totals.files += result.files
                totals.counts["affected"] += result.affected
            totals.ignored = dict(Counter(totals.ignored) + Counter(self._engine.collect().ignored))
        totals.files += loop.unfinished_files()

"""A scenario made ready to run: its channel, its schemes and their episodes, all checked."""

import math
from dataclasses import dataclass
from typing import Any

from channel_server.memory import Need, check_memory
from channel_server.rivals import Rival, rivals_of
from channel_server.traffic import exchange_ns, held_bytes, overloaded
from intercell.errors import InputError
from intercell.nodes.cells import Cells
from intercell.protocol.backhaul import nanoseconds
from intercell.protocol.episode import Episode
from intercell.protocol.setup import Setup
from intercell.radio.channel import Drop
from intercell.radio.source import fading_bytes, open_channel
from intercell.scenario import Scenario, limits, load_scenario
from intercell.scenario.backhaul import COORDINATOR
from intercell.schemes import Scheme, registry
from intercell.streams import stream
from intercell.units import from_db

_ROW_BYTES = 500  # of a table's row while a report reads it


@dataclass(frozen=True)
class Match:
    """One scheme on one drop, as the channel server sees it."""

    name: str
    entry: registry.Entry
    scheme: Scheme  # for its declarations only: each node builds its own
    drop: Drop
    cells: Cells
    episode: Episode
    warm_up: int  # slots before `episode.first_scored`


class Plan:
    """Raises InputError for a scenario that cannot run, before any process starts."""

    def __init__(self, scenario: Scenario) -> None:
        self.rivals = rivals_of(scenario)
        self.channel = open_channel(scenario)
        self.scenario = scenario
        self.first_scored = 0
        if self.channel.trace_slots is None:
            check_memory(self._needs(scenario.network.user_count))
        drop = self.channel.drop(0)
        self._check_against_network(len(drop.serving))
        matches = [self.match(name, 0, drop, 0.0) for name in self.rivals]
        if self.channel.trace_slots is not None:
            self._fit_to_trace(self.channel.trace_slots, matches)
        for match in matches:
            check_memory([*self._needs(len(drop.serving)), *self._needs_of(match)])

    @property
    def scored_slots(self) -> int:
        """Per scheme and drop."""
        return self.scenario.slots - self.first_scored

    def warnings(self, match: Match) -> list[str]:
        """Return what makes this scheme's figures easy to misread."""
        episode, found = match.episode, []
        scheme, period = match.scheme, episode.signaling.period
        if scheme.rounds and self.scored_slots % period:
            found.append(
                f"a drop of {self.scored_slots} slots ends within a period of {period}, so there "
                "are more bytes and fresher messages than in the long run"
            )
        if overloaded(episode, scheme):
            found.append(
                "full messages exceed a link's capacity, so its queue grows and the results depend "
                "on the number of slots"
            )
        if scheme.keeps_limit and any(
            len(n) < episode.setup.cells - 1 for n in episode.setup.neighbors
        ):
            found.append("the guarantee and the limit leave out cells that are not neighbors")
        if scheme._note and episode.setup.cells > 1:
            found.append(scheme._note)
        return found

    def resolved(self) -> dict[str, Any]:
        """Return the scenario with every default spelled out."""
        table = self.scenario.model_dump(mode="json")
        table["radio"]["noise_dbm"] = self.scenario.radio.resolved_noise_dbm
        for name, rival in self.rivals.items():
            options = rival.entry.options(rival.options).model_dump(mode="json")
            if options and name == rival.entry.name:
                table["options"][name.lower()] = options
        return table

    def match(
        self, name: str, number: int, drop: Drop, limit_db: float, first_scored: int | None = None
    ) -> Match:
        scenario, channel, rival = self.scenario, self.channel, self.rivals[name]
        entry = rival.entry
        cells = Cells(drop.serving, channel.cells)
        setup = Setup(
            subcarriers=channel.subcarriers,
            power_w=scenario.radio.power_w,
            noise_w=scenario.radio.noise_w,
            limit_w=scenario.radio.noise_w * from_db(limit_db),
            gap=scenario.radio.gap,
            users=cells.users,
            neighbors=channel.neighbors,
            bands=channel.bands,
            weighted=scenario.scheduler.weights != "equal",
            period=rival.signaling.period,
            rate_model=scenario.radio.rate_model,
        )
        episode = Episode(
            scheme=entry.name,
            setup=setup,
            digest=entry.digest,
            options=rival.options,
            signaling=rival.signaling,
            backhaul=rival.backhaul,
            slot_ms=scenario.slot_ms,
            drop=number,
            first_scored=self.first_scored if first_scored is None else first_scored,
            backhaul_seed=int(stream(scenario.seed, number, "backhaul").integers(2**63)),
        )
        scheme = entry.build(setup, episode.options)
        return Match(name, entry, scheme, drop, cells, episode, self._warm_up(episode, scheme))

    def _needs(self, users: int) -> list[Need]:
        """Return the memory that the channel and the results take."""
        scenario, channel, schemes = self.scenario, self.channel, len(self.rivals)
        key = "network.users" if scenario.network.users else "network.users_per_cell"
        drawn, grid = channel.trace_slots is None, channel.cells * channel.subcarriers
        return [
            Need(24 * users * grid, key if drawn else "channel.trace", "the gains of a slot"),
            Need(16 * channel.cells * grid, "radio.subcarriers", "scoring a slot"),
            Need(fading_bytes(scenario) if drawn else 0, "channel.fading", "the fading"),
            Need(_ROW_BYTES * schemes * users * scenario.drops, "drops", "the users' rates"),
            Need(_ROW_BYTES * schemes * grid, "radio.subcarriers", "the first slot's powers"),
            Need(40 * scenario.slots * scenario.bound, "slots", "the bound"),
        ]

    def _needs_of(self, match: Match) -> list[Need]:
        scheme, episode = f"scheme '{match.name}'", match.episode
        held = held_bytes(episode, match.scheme, self.scenario.slots)
        key = "backhaul.delay_ms" if episode.backhaul.timed else "network.neighbors"
        key = "backhaul.capacity_kbps" if overloaded(episode, match.scheme) else key
        return [
            Need(held, key, f"the messages of {scheme} on their way"),
            Need(match.scheme._working_bytes, "network.users_per_cell", f"the solver of {scheme}"),
        ]

    def _warm_up(self, episode: Episode, scheme: Scheme, settling: bool = True) -> int:
        """Return the slots that bring a drop to its steady state: whole periods, ending at 0."""
        backhaul, period = episode.backhaul, episode.signaling.period
        slot_ns = nanoseconds(episode.slot_ms)
        late_ns = exchange_ns(episode, scheme) - round(backhaul.deadline * slot_ns)
        slots = max(0, -(-late_ns // slot_ns)) + scheme.settling_slots * settling
        # These only fade a start-up effect, which is not worth the scarce slots of a trace.
        if self.channel.trace_slots is None:
            if backhaul.lossy:
                slots += min(len(scheme.rounds), 2) * (period + backhaul.max_age_slots)
            if self.scenario.scheduler.weights == "proportional-fair":
                slots += 2 * self.scenario.scheduler.window_slots
        if slots > limits.WARM_UP_SLOTS:
            raise InputError(
                f"backhaul: scheme '{episode.scheme}' would need {slots:,} warm-up slots, and the "
                f"limit is {limits.WARM_UP_SLOTS:,}; lower delay_ms or raise capacity_kbps"
            )
        slots = period * math.ceil(slots / period) if scheme.rounds else slots
        return max(slots, self.scenario.warm_up_slots)

    def _check_against_network(self, users: int) -> None:
        scenario, cells = self.scenario, self.channel.cells
        if scenario.bound and cells != 2:
            raise InputError(f"bound: it is defined for two cells, and this network has {cells}")
        weights = scenario.scheduler.weights
        if isinstance(weights, list) and len(weights) != users:
            raise InputError(f"scheduler.weights: {len(weights)} weights for {users} users")
        for rival in self.rivals.values():
            self._check_links(rival)

    def _check_links(self, rival: Rival) -> None:
        cells = self.channel.cells
        for index, link in enumerate(rival.backhaul.links):
            first, last = min(link.ends), max(link.ends)
            if last >= cells or first == last:
                raise InputError(
                    f"backhaul.links[{index}].between: needs two of the cells 0 to {cells - 1}, or "
                    f"one and 'coordinator', not {link.between}"
                )
            if first != COORDINATOR and last not in self.channel.neighbors[first]:
                raise InputError(
                    f"backhaul.links[{index}].between: cells {first} and {last} are not neighbors"
                )

    def _fit_to_trace(self, slots: int, matches: list[Match]) -> None:
        """Score all schemes on the same slots: those after the longest warm-up."""
        if any(rival.limit_db == "auto" for rival in self.rivals.values()):
            raise InputError(
                "radio.interference_limit_db: 'auto' needs pilot drops, and a trace has none; "
                "give a number"
            )
        warm_up = {match.name: match.warm_up for match in matches}
        if max(warm_up.values()) >= slots:  # schemes then settle on repeats of the first slot
            warm_up = {m.name: self._warm_up(m.episode, m.scheme, settling=False) for m in matches}
        slowest = max(warm_up, key=lambda name: warm_up[name])
        self.first_scored = warm_up[slowest]
        if self.first_scored >= slots:
            raise InputError(
                f"channel.trace: its {slots} slots leave none to score after the "
                f"{self.first_scored} warm-up slots of scheme '{slowest}'"
            )
        shape = {"drops": 1, "slots": slots, "radio.subcarriers": self.channel.subcarriers}
        self.scenario = load_scenario(self.scenario, shape)

"""The base station's slot, for one station in its process or for those of many drops at once."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bs_agent.all_at_once import AllAtOnce
from bs_agent.fair_weights import FairWeights
from bs_agent.handing_on import Schedule, fit_to_queues, within_limit
from bs_agent.link_adaptation import IdealRates, OuterLoop
from bs_agent.one_by_one import OneByOne
from bs_agent.reports import Decided, Reports
from bs_agent.retries import with_retries
from intercell.arrays import Flags, Floats, Indices
from intercell.protocol.slot import Measurements, Transmissions
from intercell.schemes import Views, of_user
from intercell.schemes.batch import runs_as_batch
from intercell.schemes.rows import Users
from intercell.schemes.views import Plan
from intercell.signaling.instances import EntryOf
from intercell.signaling.links import Mail
from intercell.signaling.node import NodeConfig


class Stations:
    """Base stations, each of which knows its own users' reports and the messages it received.

    A slot is `observe`, then `send` for each round of signaling, then `transmit`.
    """

    reports: Reports

    def __init__(
        self,
        cells: Sequence[int],
        configs: Sequence[NodeConfig],
        entry_of: EntryOf,
        curve: bool = False,
    ) -> None:
        """These cells' stations in each drop. The drops differ in nothing but users and seeds."""
        self._config = config = configs[0]
        batched = runs_as_batch(entry_of(0, cells[0]).scheme)
        self.rule = (AllAtOnce if batched else OneByOne)(cells, configs, entry_of, curve)
        self.ports = self.rule.ports
        self.users = Users([own.setup.users[cell] for own in configs for cell in cells])
        self.rows = self.users.rows()  # the users who had bits to receive in the last slot
        self._plan = Plan(config.setup, np.tile(cells, len(configs)))
        self._earlier: Reports | None = None
        self._retry_size: Floats | None = None
        self._fair = (
            FairWeights(len(self.users), config.fair_window) if config.fair_window else None
        )
        self._unit_weight = np.ones(len(self.users)) if self._fair else None
        self._rates: IdealRates | OuterLoop = IdealRates()
        if config.link.olla:
            self._rates = OuterLoop(
                config.link, config.setup.rates, len(self.users), config.symbols
            )

    def observe(self, slot: int, measured: Measurements) -> None:
        """Take in the users' reports and acknowledgements, and work out their weights."""
        rows, fixed, idle = measured.rows, measured.weight, None
        if measured.backlog_bits is not None:
            idle = np.ones(len(self.users.count), bool)
            idle[rows.station] = False
        self.ports.start(slot, idle)
        self.rows, self._retry_size = rows, measured.retry_size
        weight = None if fixed is None else fixed[rows.user]
        parts = (measured.gain, weight, measured.interference_w, measured.backlog_bits)
        views = Views(self._plan, slot, rows, *parts)
        if measured.acks and isinstance(self._rates, OuterLoop):
            self._rates.acknowledge(measured.acks)
        if self._fair:
            self._fair.update(measured.delivered)
            views.weight = self._fair.weights(views)
        for part in (*parts, views.weight):
            if part is not None:
                part.setflags(write=False)  # the station goes by them after its scheme
        reports = Reports(views, self.users, self._unit_weight if fixed is None else fixed)
        self._earlier = self.reports if self._earlier else reports
        self.reports = reports
        if self.ports.placebo:
            for number in self.ports.due_rounds():
                self.send(number)  # a placebo's messages are composed, and none leaves

    def send(self, number: int) -> Mail | None:
        """Return the messages of one round, encoded and counted."""
        return self.rule.send(number, self.reports, self._earlier or self.reports)

    def transmit(self) -> Transmissions:
        """Decide, choose the rates, fit to the queues, and note what was sent."""
        views, config = self.reports.views, self._config
        complete = self.ports.complete(len(self.ports.declared))[views.station]
        if not len(views.rows):
            nothing = np.zeros((0, config.setup.subcarriers))
            return Transmissions(nothing.astype(np.int64), nothing, None, complete)
        decided = self.rule.decide(self.reports, complete)
        schedule = Schedule(decided.decision.user, decided.decision.power_w)
        retrying = np.zeros(len(views.rows), bool)
        if config.setup.traffic or config.link.olla or (self._fair and not config.setup.exact):
            gamma = views.gamma(self._expected_w(decided))
            if self._retry_size is not None and self._retry_size.any():
                schedule, retrying = self._retries_first(decided, gamma, schedule)
            else:
                schedule = self._new_blocks(decided, gamma, schedule)
        if self._fair:
            self._fair.note_turns(views.rows, self._as_aimed(decided, schedule))
        power_w, block_rates = self._rates.on_the_air(views, schedule, retrying)
        return Transmissions(schedule.user, power_w, block_rates, decided.fell_back)

    def _new_blocks(self, decided: Decided, gamma: Floats, schedule: Schedule) -> Schedule:
        """Return the schedule with its rates, and fitted to any queues."""
        views, (user, power_w, _) = self.reports.views, schedule
        schedule = Schedule(user, power_w, self._rates.efficiency(views, gamma, user, power_w))
        return self._fitted_to_queues(decided, gamma, schedule) if views.setup.traffic else schedule

    def _retries_first(
        self, decided: Decided, gamma: Floats, schedule: Schedule
    ) -> tuple[Schedule, Flags]:
        """Return the schedule with the retries and new blocks, and [row] who gets a retry."""
        assert self._retry_size is not None
        views = self.reports.views
        allowed = self._may_take(decided, views, np.ones(len(views.station), bool), schedule.user)
        size = self._retry_size.astype(np.int64)
        (user, power_w, _), retried = with_retries(views, gamma, schedule, size, allowed)
        retrying = np.bincount(user[retried], minlength=len(views.rows)) > 0
        rest = Schedule(user, power_w * ~retried)
        new = self._new_blocks(decided, gamma * (size == 0)[:, None], rest)
        # The phone knows a retry's rate. This one only counts as its user's turn.
        turn = self._rates.efficiency(views, gamma, user, power_w * retried)
        assert new.efficiency is not None
        return Schedule(new.user, new.power_w + power_w * retried, new.efficiency + turn), retrying

    def _keeping_limit(self, decided: Decided) -> Flags:
        """Return [station] who keeps the limit I. In a fallback, a station promises nothing."""
        return ~decided.fell_back & self.rule.scheme.keeps_limit

    def _expected_w(self, decided: Decided) -> Floats:
        """Return the interference [row, subcarrier], by the scheme's word or the last report."""
        views, told_w = self.reports.views, decided.decision.interference_w
        if told_w is not None and not np.isnan(told_w).any():
            return np.asarray(told_w)
        expected_w = views.interference() if views.interference_w is None else views.interference_w
        if self._config.link.olla and self.rule.scheme.keeps_limit:
            limited = views.per_row(self._keeping_limit(decided))[:, None]
            expected_w = np.where(limited, self._under_the_limit_w(views), expected_w)
        return expected_w if told_w is None else np.where(np.isnan(told_w), expected_w, told_w)

    def _under_the_limit_w(self, views: Views) -> Floats:
        """Return the watts [row, subcarrier] to expect while all neighbors keep the limit."""
        idle = self._idle_neighbors(views)
        power_w = (
            views.neighbor_power_w if idle is None else views.neighbor_power_w * ~idle[..., None]
        )
        each_w = views.cross_gain * views.per_row(power_w)
        near_w = np.minimum(each_w, views.per_row(views.allowance_w)[..., None]).sum(1)
        if idle is None:  # as with grants, so the users' reports must say who is idle
            return views.unless_idle(near_w + views.from_far_cells_w)
        expected_w: Floats = near_w + views.unless_idle(views.from_far_cells_w)
        return expected_w

    def _idle_neighbors(self, views: Views) -> Flags | None:
        """Return [station, neighbor] who last said that it was idle, if neighbors say so."""
        declared = self.ports.declared
        if not declared or declared[-1].route != "neighbors":
            return None
        return self.ports.inboxes(len(declared), views.station).idle

    def _may_take(self, decided: Decided, views: Views, some: Flags, user: Indices) -> Flags | bool:
        """Return [row, subcarrier] who can take the chosen user's place, at `some` stations."""
        limited = self._keeping_limit(decided)[some]
        caps_w = decided.decision.neighbor_caps_w
        if not limited.any():
            return True
        # Only if no message can be late or lost is a neighbor that said it was idle still idle.
        prompt = self._config.setup.period == 1 and not (self.ports.timed or self.ports.lossy)
        silent = self._idle_neighbors(views) if prompt else None
        safe = within_limit(views, user, None if caps_w is None else caps_w[some], silent)
        return safe | ~views.per_row(limited)[:, None]

    def _fitted_to_queues(self, decided: Decided, gamma: Floats, schedule: Schedule) -> Schedule:
        may_take = partial(self._may_take, decided)
        views, symbols = self.reports.views, self._config.symbols
        # A block that no rate fits is not handed on. Its watts stay, to count as a turn given.
        futile = self._config.link.olla & (schedule.efficiency == 0) & (schedule.user >= 0)
        useful = schedule._replace(power_w=schedule.power_w * ~futile)
        fitted = fit_to_queues(views, gamma, useful, self._rates.efficiency, symbols, may_take)
        return fitted._replace(power_w=np.where(futile, schedule.power_w, fitted.power_w))

    def _as_aimed(self, decided: Decided, schedule: Schedule) -> Schedule:
        """Return the schedule with the rates that count in the fair means, or 0 if none does.

        Those are the rates that a station chose, or that its scheme guaranteed, or else those
        delivered. With means of anything else, users whose rates it misjudges would get unequal
        turns.
        """
        views, setup, (user, power_w, aimed) = self.reports.views, self._config.setup, schedule
        if self._config.link.olla:
            return schedule
        if setup.exact or aimed is None:
            aimed = np.zeros(user.shape)
        if self.rule.scheme.keeps_limit:
            assured = setup.rates.efficiency(of_user(views.gamma(setup.limit_w), user) * power_w)
            aimed = np.where(self._keeping_limit(decided)[:, None], assured, aimed)
        return Schedule(user, power_w, aimed)

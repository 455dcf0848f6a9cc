"""Choosing a scheme's limit and options on pilot drops. Every scheme gets the same effort."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from intercell.errors import InputError
from intercell.results.drops import DropRecord
from intercell.results.metrics import unserved_bps
from intercell.results.summary import Found, Tuned
from testbed.planning.resolved import ResolvedScenario
from testbed.running.pilots import Advance, play_pilots, shortened

_TRIALS = 20  # the defaults, and then those of the optimizer; the ends of the ranges may follow
_DROPS, _SLOTS = 20, 2
_OLLA_DROPS, _OLLA_SLOTS = 4, 50  # each needs a long warm-up, and its slots vary by luck
_CELLS_WITH_FILES, _SLOTS_WITH_FILES = 160, 30_000  # in all the drops of a trial
_REFUSED = 1e300  # the cost of values that the scheme does not take


class _Trials:
    """A scheme at several settings, each on the same pilot drops."""

    def __init__(self, resolved: ResolvedScenario, name: str, advance: Advance) -> None:
        rival = replace(resolved.rivals[name], placebo=False)
        self._pilots, self.drops = _pilots_of(resolved.with_rivals({name: rival}), name)
        self._name, self._ranges, self._advance = name, rival.searched, advance
        self.costs: dict[tuple[float, ...], float] = {}  # by the values, in the order of trying
        self.refusal: InputError | None = None

    def cost(self, values: tuple[float, ...]) -> float:
        if values not in self.costs:
            tuned = Tuned(values=dict(zip(self._ranges, values, strict=True)), maximizes="")
            pilots = self._pilots.with_found(Found(schemes={self._name: tuned}))
            try:
                records = play_pilots(pilots, range(-self.drops, 0), self._advance_in_trial)
                self.costs[values] = -_merit(pilots, records)
            except InputError as error:
                self.costs[values], self.refusal = _REFUSED, error
        return self.costs[values]

    def _advance_in_trial(self, share: float) -> None:
        self._advance((len(self.costs) + share) / (_TRIALS + 2 * len(self._ranges)))

    @property
    def best(self) -> tuple[float, ...]:
        """Of equals it is the first, so an option with no effect keeps its default."""
        return min(self.costs, key=self.costs.__getitem__)


def tune(resolved: ResolvedScenario, name: str, advance: Advance = lambda _: None) -> Tuned:
    """Return the best values that were tried for all of a scheme's "auto" keys together.

    The optimizer is DIRECT (Jones, Perttunen and Stuckman 1993). It needs no gradient, leaves a
    local optimum, and draws no random number.
    """
    from scipy.optimize import direct  # slow to import

    ranges = resolved.rivals[name].searched
    trials = _Trials(resolved, name, advance)
    trials.cost(tuple(own.default for own in ranges.values()))

    def cost(shares: Sequence[float]) -> float:
        values = tuple(own.at(float(at)) for own, at in zip(ranges.values(), shares, strict=True))
        spent = len(trials.costs) >= _TRIALS and values not in trials.costs
        return _REFUSED if spent else trials.cost(values)

    direct(cost, [(0.0, 1.0)] * len(ranges), maxfun=5 * _TRIALS)
    # DIRECT tries the middles of boxes, and so never the end of a range.
    for place, own in enumerate(ranges.values()):
        tried = [values[place] for values in trials.costs]
        best = trials.best
        for outermost, end in ((min(tried), own.least), (max(tried), own.most)):
            if best[place] == outermost:
                trials.cost((*best[:place], end, *best[place + 1 :]))
    if trials.refusal and trials.costs[trials.best] == _REFUSED:
        raise trials.refusal
    values = dict(zip(ranges, trials.best, strict=True))
    return Tuned(
        values=values,
        maximizes=f"{_objective(resolved)} on {trials.drops} pilot drops",
        at_range_end=[key for key, own in ranges.items() if values[key] in (own.least, own.most)],
    )


def _pilots_of(resolved: ResolvedScenario, name: str) -> tuple[ResolvedScenario, int]:
    """Return the scenario of a trial, and its number of drops."""
    scenario = resolved.scenario
    if scenario.traffic.files:
        drops = min(max(math.ceil(_CELLS_WITH_FILES / resolved.channel.cells), 4), _DROPS)
        return shortened(resolved, _SLOTS_WITH_FILES // drops), drops
    # A user's mean rate needs a window, and a stale message a whole period.
    fair = scenario.scheduler.weights == "proportional-fair"
    slots = scenario.scheduler.window_slots if fair else _SLOTS
    slots = max(slots, min(resolved.rivals[name].signaling.period, scenario.slots))
    slots = max(slots, _OLLA_SLOTS * scenario.link.olla)
    pilots = resolved.with_lengths(scenario.warm_up_slots, slots, 0.0)
    return pilots, _OLLA_DROPS if scenario.link.olla else _DROPS


def _objective(resolved: ResolvedScenario) -> str:
    weights = resolved.scenario.scheduler.weights
    if resolved.scenario.traffic.files:
        return "geometric-mean file rate"
    if weights == "proportional-fair":
        return "sum of the logarithms of achieved user rates"
    return "weighted achieved sum rate" if isinstance(weights, list) else "achieved sum rate"


def _merit(resolved: ResolvedScenario, records: Sequence[DropRecord]) -> float:
    scenario = resolved.scenario
    totals = [own for r in records for own in r.schemes.values()]
    if scenario.traffic.files:
        radio = {"radio": dict(scenario.radio)}
        least_bps = unserved_bps(radio, resolved.channel.cells, resolved.users)
        return sum(math.log(max(file.rate_bps, least_bps)) for own in totals for file in own.files)
    weights = scenario.scheduler.weights
    rate_bps = np.array([own.user_rate_bps / own.slots for own in totals])
    if weights == "proportional-fair":
        return float(np.log1p(rate_bps).sum())
    return float((rate_bps * (weights if isinstance(weights, list) else 1.0)).sum())

"""From the records of a run's drops to each scheme's figures."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from intercell.arrays import Floats
from intercell.results import metrics
from intercell.results.drops import DropRecord, Totals
from intercell.results.summary import SchemeSummary, SignalingTotals, SlotTime
from intercell.signaling.counter import COSTS

_NOTABLE_CLIPPING = 0.02  # of the values sent


class RunTotals:
    """Each scheme's totals over the drops added so far, and its rates in each of them."""

    def __init__(self) -> None:
        self.totals: dict[str, Totals] = {}
        self.user_rates_bps: dict[str, list[Floats]] = {}
        self._guaranteed_bps: dict[str, list[float]] = {}

    def add(self, record: DropRecord) -> None:
        for name, totals in record.schemes.items():
            self.user_rates_bps.setdefault(name, []).append(totals.user_rate_bps / totals.slots)
            self._guaranteed_bps.setdefault(name, []).append(totals.guaranteed_bps or 0.0)
            if name in self.totals:
                self.totals[name].absorb(totals)
            else:
                self.totals[name] = copy.deepcopy(totals)

    @property
    def bound_bps(self) -> float | None:
        return next(iter(self.totals.values())).mean_bound_bps

    def summaries(self, scenario: Mapping[str, Any]) -> dict[str, SchemeSummary]:
        estimates = {}
        for name, totals in self.totals.items():
            rates_bps = np.array(self.user_rates_bps[name])
            floor_bps = metrics.unserved_bps(scenario, totals.cells, rates_bps.shape[1])
            estimates[name] = {
                m: metrics.estimate(m, rates_bps, floor_bps) for m in metrics.MEASURES
            }
        lead = metrics.leading_measures(scenario)[0]
        silent = [not any(link.messages for link in t.links) for t in self.totals.values()]
        base = list(estimates)[
            metrics.baseline([e[lead].value for e in estimates.values()], silent)
        ]
        summaries = {}
        for name, own in estimates.items():
            keys: dict[str, Any] = {"baseline": base}
            for measure, figure in own.items():
                gap = figure.minus(estimates[base][measure])
                keys |= {measure.key: figure.value, measure.ci95_key: figure.ci95}
                keys |= {measure.difference_key: gap.value, measure.difference_ci95_key: gap.ci95}
            summaries[name] = self._summary(name, keys)
        return summaries

    def _summary(self, name: str, compared: dict[str, Any]) -> SchemeSummary:
        totals, rates_bps = self.totals[name], np.concatenate(self.user_rates_bps[name])
        costs = {cost: sum(getattr(link, cost) for link in totals.links) for cost in COSTS}
        costs["packet_bytes"] = sum(link.packet_bytes(totals.header_bytes) for link in totals.links)
        warnings = list(totals.warnings)
        if costs["clipped_values"] > _NOTABLE_CLIPPING * costs["values"]:
            warnings.append(
                "many of the values sent lay outside their field's range and were clipped "
                "(clipped_values in summary.json); try more signaling.bits, or another range_db"
            )
        guaranteed_ci95 = metrics.mean_estimate(self._guaranteed_bps[name]).ci95
        return SchemeSummary(
            **compared,
            slots=totals.slots,
            bits=totals.bits,
            guaranteed_rate_bps=totals.guaranteed_bps,
            guaranteed_rate_ci95_bps=guaranteed_ci95 if totals.promises else None,
            broken_guarantee_rate=totals.share("broken", "promised") if totals.promises else None,
            unserved_share=float(np.mean(rates_bps == 0)),
            jain_index=metrics.jain_index(rates_bps),
            limit_violation_rate=totals.violation_rate,
            fallback_rate=totals.fallback_rate,
            bound_share=totals.sum_rate_bps / totals.bound_bps if totals.bound_bps else None,
            interference_limit_db=totals.limit.db,
            limit_maximizes=totals.limit.maximizes,
            warm_up_slots=totals.warm_up,
            affected_slots=totals.counts["affected"],
            missed_deadline_rate=totals.counts["missed_deadline"] / totals.slots
            if totals.paced
            else None,
            slot_time_us=SlotTime(
                p50=metrics.time_percentile_us(totals.time_bins, 50),
                p99=metrics.time_percentile_us(totals.time_bins, 99),
            ),
            signaling=SignalingTotals(**costs),
            ignored_messages=totals.ignored,
            warnings=warnings,
        )

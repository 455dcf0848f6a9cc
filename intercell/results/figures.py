"""From the records of a run's drops to each scheme's figures."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from intercell.arrays import Floats
from intercell.results import metrics
from intercell.results.drops import DropRecord, FileResult, Totals
from intercell.results.gains import Comparison
from intercell.results.misreadings import block_warnings, retry_warnings, traffic_warnings
from intercell.results.summary import Files, SchemeSummary, SignalingTotals, SlotTime
from intercell.signaling.counter import COSTS, LinkCount

_NOTABLE_CLIPPING = 0.02  # of the values sent


class RunTotals:
    """Each scheme's totals over the drops added so far, and its rates in each of them."""

    def __init__(self) -> None:
        self.totals: dict[str, Totals] = {}
        self.user_rates_bps: dict[str, list[Floats]] = {}
        self._guaranteed_bps: dict[str, list[float]] = {}
        self._files: dict[str, list[list[FileResult]]] = {}

    def add(self, record: DropRecord) -> None:
        for name, totals in record.schemes.items():
            self.user_rates_bps.setdefault(name, []).append(totals.user_rate_bps / totals.slots)
            self._guaranteed_bps.setdefault(name, []).append(totals.guaranteed_bps or 0.0)
            self._files.setdefault(name, []).append(totals.files)
            if name in self.totals:
                self.totals[name].absorb(totals)
            else:
                self.totals[name] = copy.deepcopy(totals)

    @property
    def bound_bps(self) -> float | None:
        return next(iter(self.totals.values())).mean_bound_bps

    def summaries(self, scenario: Mapping[str, Any]) -> dict[str, SchemeSummary]:
        comparison = self._comparison(scenario)
        base = comparison.baseline(*metrics.leading_measures(scenario))
        summaries = {}
        for name in self.totals:
            keys: dict[str, Any] = {"baseline": base, "gains": comparison.gains(name)}
            for measure in comparison.measures:
                figure = comparison.estimate(name, measure)
                gap = figure.minus(comparison.estimate(base, measure))
                keys |= {measure.key: figure.value, measure.ci95_key: figure.ci95}
                keys |= {measure.difference_key: gap.value, measure.difference_ci95_key: gap.ci95}
            summaries[name] = self._summary(name, keys, scenario)
        return summaries

    def _comparison(self, scenario: Mapping[str, Any]) -> Comparison:
        files = {
            name: [np.array([file.rate_bps for file in drop]) for drop in drops]
            for name, drops in self._files.items()
            if scenario["traffic"]["model"] == "ftp"
        }
        silent = [name for name, totals in self.totals.items() if totals.silent]
        cells = next(iter(self.totals.values())).cells
        return Comparison(self.user_rates_bps, files, silent, scenario, cells)

    def _summary(
        self, name: str, compared: dict[str, Any], scenario: Mapping[str, Any]
    ) -> SchemeSummary:
        totals = self.totals[name]
        rates_bps = np.concatenate(self.user_rates_bps[name])
        costs = _costs(totals.links, totals.header_bytes)
        of_sites = _costs(totals.site_links, 0)
        if of_sites["messages"]:
            compared["within_site"] = SignalingTotals(**of_sites)
        if (transmissions := scenario["link"].get("transmissions", 1)) > 1:
            compared["error_rates"] = totals.error_rates(transmissions)
        warnings = list(totals.warnings)
        clipped, values = (costs[key] + of_sites[key] for key in ("clipped_values", "values"))
        if clipped > _NOTABLE_CLIPPING * values:
            warnings.append(
                "many of the values sent lay outside their field's range and were clipped "
                "(clipped_values in summary.json); for a log field try more signaling.bits or "
                "another range_db, and scale a linear one's greatest value into 1e-5 to 6e4"
            )
        if not (totals.silent or costs["messages"]):
            warnings.append("it sent messages in the warm-up alone, where no byte is counted")
        warnings += block_warnings(totals, scenario) + retry_warnings(totals, scenario)
        files = None
        if of_files := {k[5:]: compared.pop(k) for k in list(compared) if k.startswith("file_")}:
            file_bits = 8 * scenario["traffic"]["file_bytes"]
            files = self._file_figures(name, file_bits, of_files)
            warnings += traffic_warnings(totals, self._files[name], files, file_bits)
        guaranteed_ci95 = metrics.mean_estimate(self._guaranteed_bps[name]).ci95
        return SchemeSummary(
            **compared,
            slots=totals.slots,
            description=totals.description,
            bits=totals.bits,
            files=files,
            block_error_rate=totals.block_error_rate,
            utilization=totals.utilization(scenario["radio"]["subcarriers"]),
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
            warm_up_messages=totals.counts["warm_up_messages"],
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

    def _files_in(self, name: str, state: str) -> list[FileResult]:
        return [file for drop in self._files[name] for file in drop if file.state == state]

    def _file_figures(self, name: str, file_bits: int, rates: dict[str, Any]) -> Files:
        done, queued, dropped = (
            self._files_in(name, state) for state in ("done", "unfinished", "dropped")
        )
        files = done + queued + dropped
        return Files(
            **(rates if files else dict.fromkeys(rates)),
            count=len(files),
            unfinished=len(queued),
            dropped=len(dropped),
            arrived_bits=self.totals[name].counts["arrived_bits"],
            delivered_bits=sum(file.bits for file in files),
            queued_bits=sum(file_bits - file.bits for file in queued),
            dropped_bits=sum(file_bits - file.bits for file in dropped),
            mean_time_s=float(np.mean([file.time_s for file in done])) if done else None,
        )


def _costs(links: Sequence[LinkCount], header_bytes: int) -> dict[str, int]:
    costs = {cost: sum(getattr(link, cost) for link in links) for cost in COSTS}
    return costs | {"packet_bytes": sum(link.packet_bytes(header_bytes) for link in links)}

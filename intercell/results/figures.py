"""From the records of a run's drops to each scheme's figures."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from intercell.arrays import Floats
from intercell.results import metrics
from intercell.results.drops import DropRecord, FileResult, Totals
from intercell.results.gains import Comparison
from intercell.results.summary import Files, SchemeSummary, SignalingTotals, SlotTime
from intercell.scenario.link import LinkAdaptation
from intercell.signaling.counter import COSTS, LinkCount

_NOTABLE_CLIPPING = 0.02  # of the values sent
_NOTABLY_UNSERVED = 0.02  # of the files: the 5th percentile is then the 3rd of the others
_NOTABLY_UNFINISHED = 0.05  # of the files: they are mostly the slowest
_LATE_ACK_SLOTS = 16  # twice LTE's round trip
_ENOUGH_FILES = 100  # for five of them to lie below the 5th percentile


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
        base, summaries = comparison.baseline(*metrics.leading_measures(scenario)), {}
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
        totals, rates_bps = self.totals[name], np.concatenate(self.user_rates_bps[name])
        costs, of_sites = _costs(totals.links, totals.header_bytes), _costs(totals.site_links, 0)
        if of_sites["messages"]:
            compared["within_site"] = SignalingTotals(**of_sites)
        if (transmissions := scenario["link"].get("transmissions", 1)) > 1:
            compared["error_rates"] = totals.error_rates(transmissions)
        warnings = list(totals.warnings)
        clipped, values = (costs[key] + of_sites[key] for key in ("clipped_values", "values"))
        if clipped > _NOTABLE_CLIPPING * values:
            warnings.append(
                "many of the values sent lay outside their field's range and were clipped "
                "(clipped_values in summary.json); try more signaling.bits, or another range_db"
            )
        if not (totals.silent or costs["messages"]):
            warnings.append("it sent messages in the warm-up alone, where no byte is counted")
        warnings += _block_warnings(totals, scenario) + _retry_warnings(totals, scenario)
        files = None
        if of_files := {k[5:]: compared.pop(k) for k in list(compared) if k.startswith("file_")}:
            file_bits = 8 * scenario["traffic"]["file_bytes"]
            files = self._file_figures(name, file_bits, of_files)
            warnings += self._traffic_warnings(name, files, file_bits)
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

    def _traffic_warnings(self, name: str, files: Files, file_bits: int) -> list[str]:
        totals, found = self.totals[name], []
        # In a steady state the queues end as they began, give or take a few files in each cell.
        notable = max(0.05 * files.count, 2 * math.sqrt(totals.cells * len(self._files[name])))
        if totals.counts["overload_bits"] > notable * file_bits:
            found.append(
                "overloaded: cells that always have more to send deliver less than arrives, so the "
                "file rates fall with the length of the run; lower traffic.offered_mbps"
            )
        elif totals.counts["queue_growth_bits"] > notable * file_bits:
            found.append(
                "the queues were still filling, so the file rates are higher than in the long "
                "run; leave out slots, or raise warm_up_slots. If that does not help, some users "
                "are under the lowest rate or never chosen"
            )
        unserved = sum(not file.bits for file in self._files_in(name, "unfinished"))
        if unserved and files.edge_rate_bps == 0:
            found.append(
                "over 5 % of the files got nothing before their drop ended, so the 5th percentile "
                "is zero; compare the mean, or raise traffic.tail_s"
            )
        elif unserved > _NOTABLY_UNSERVED * files.count:
            found.append(
                f"over {100 * _NOTABLY_UNSERVED:g} % of the files got nothing before their drop "
                "ended, which lowers the 5th percentile; raise traffic.tail_s"
            )
        elif files.unfinished > _NOTABLY_UNFINISHED * files.count:
            found.append(
                f"over {100 * _NOTABLY_UNFINISHED:g} % of the files were unfinished when their "
                "drop ended, and count with the rate that they had so far; raise traffic.tail_s"
            )
        if files.dropped > 0.01 * files.count:
            found.append("some files were dropped after traffic.drop_after_s, and count as zero")
        if files.count < _ENOUGH_FILES:
            found.append(
                f"too short for its percentiles, with fewer than {_ENOUGH_FILES} files; raise "
                "slots or drops"
            )
        return found


def _costs(links: Sequence[LinkCount], header_bytes: int) -> dict[str, int]:
    costs = {cost: sum(getattr(link, cost) for link in links) for cost in COSTS}
    return costs | {"packet_bytes": sum(link.packet_bytes(header_bytes) for link in links)}


def _retry_warnings(totals: Totals, scenario: Mapping[str, Any]) -> list[str]:
    if not totals.counts["block_errors"]:
        return []
    link = LinkAdaptation.model_validate(scenario["link"])
    retrying_slots = link.resend_slots * (link.transmissions - 1)
    if scenario["slots"] >= 4 * retrying_slots:
        return []
    return [
        f"a block's retries take up to {retrying_slots} slots, and those that fall after its drop "
        "can count as given up; raise slots to several times that"
    ]


def _block_warnings(totals: Totals, scenario: Mapping[str, Any]) -> list[str]:
    if (rate := totals.block_error_rate) is None:
        return []
    target, blocks = scenario["link"]["target_bler"], totals.counts["blocks"]
    if abs(rate - target) <= max(0.2 * target, 3 * math.sqrt(target / blocks)):
        return []
    delay_slots = scenario["link"]["ack_delay_slots"]
    if delay_slots > _LATE_ACK_SLOTS:
        return [
            f"block errors are {'under' if rate < target else 'over'} the target: with "
            f"link.ack_delay_slots = {delay_slots}, the outer loop needs drops of many times that "
            "to settle and to average out, unless users are at the highest or the lowest rate"
        ]
    if rate < target:
        return [
            "block errors are under the target: users are at the highest rate, or get less "
            "interference than their station expects"
        ]
    return [
        "block errors are over the target: even the lowest rate fails for some users, or those "
        "who are rarely served need more warm_up_slots"
    ]

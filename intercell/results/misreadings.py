"""Warnings where the figures of files or blocks are easy to misread."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from intercell.results.drops import FileResult, Totals
from intercell.results.summary import Files
from intercell.scenario.link import LinkAdaptation

_NOTABLY_UNSERVED = 0.02  # of the files: the 5th percentile is then the 3rd of the others
_NOTABLY_UNFINISHED = 0.05  # of the files: they are mostly the slowest
_LATE_ACK_SLOTS = 16  # twice LTE's round trip
_ENOUGH_FILES = 100  # for five of them to lie below the 5th percentile


def traffic_warnings(
    totals: Totals, by_drop: Sequence[Sequence[FileResult]], files: Files, file_bits: int
) -> list[str]:
    found = []
    # In a steady state the queues end as they began, give or take a few files in each cell.
    notable = max(0.05 * files.count, 2 * math.sqrt(totals.cells * len(by_drop)))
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
    unserved = sum(file.state == "unfinished" and not file.bits for own in by_drop for file in own)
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


def retry_warnings(totals: Totals, scenario: Mapping[str, Any]) -> list[str]:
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


def block_warnings(totals: Totals, scenario: Mapping[str, Any]) -> list[str]:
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

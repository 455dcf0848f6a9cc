"""From the finished drops to the tables, the allocations and the summary of a run."""

import shutil
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from intercell.protocol.counter import COSTS, FATES, LinkCount, merged
from intercell.radio.channel import Channel
from intercell.results.drops import ALLOCATION_TYPES, SLOT_COLUMNS, read_record
from intercell.results.files import atomic, write_csv, write_rows
from intercell.results.metrics import (
    MEASURES,
    Estimate,
    Measure,
    baseline,
    estimate,
    jain_index,
    leading_measures,
    mean_estimate,
    time_percentile_us,
    unserved_bps,
)
from intercell.results.records import DropRecord, Totals
from intercell.results.summary import SchemeSummary, Signaling, SlotTime, Summary
from intercell.scenario.backhaul import COORDINATOR

TABLES = ("slots", "drops", "users", "links", "cells", "snapshot")

_LINK_COLUMNS = (*COSTS[:-1], *FATES, COSTS[-1])  # newer columns go last
_NOTABLE_CLIPPING = 0.02  # of the values sent


def assemble(folder: Path, drops: Sequence[Path], summary: Summary, channel: Channel) -> Summary:
    """Write every file but summary.json, and return that file's contents."""
    with atomic(folder / "slots.csv") as file:
        write_rows(file, [SLOT_COLUMNS])
        for drop in drops:
            with (drop / "slots.csv").open(encoding="utf-8", newline="") as part:
                shutil.copyfileobj(part, file)
    first = read_record(drops[0])
    schemes = {name: _Scheme(totals) for name, totals in first.schemes.items()}
    with atomic(folder / "users.csv") as file:
        write_rows(file, [("scheme", "drop", "user", "label", "cell", "x_m", "y_m", "rate_bps")])
        for record in map(read_record, drops):
            write_rows(file, _user_rows(record))
            for name, totals in record.schemes.items():
                schemes[name].add(record.number, totals)
    write_csv(
        folder / "drops.csv",
        (
            "scheme",
            "drop",
            "slots",
            "sum_rate_bps",
            "guaranteed_rate_bps",
            "bound_bps",
            "wire_bytes",
        ),
        ((name, *row) for name, scheme in schemes.items() for row in scheme.drop_rows),
    )
    write_csv(
        folder / "links.csv",
        ("scheme", "sender", "receiver", "kind", *_LINK_COLUMNS, "packet_bytes"),
        (
            (*_link_row(name, link), scheme.packet_bytes(link))
            for name, scheme in schemes.items()
            for link in scheme.links
        ),
    )
    write_csv(
        folder / "cells.csv",
        ("cell", "label", "x_m", "y_m", "boresight_deg", "neighbors"),
        _cell_rows(channel),
    )
    write_csv(
        folder / "snapshot.csv",
        ("scheme", "cell", "subcarrier", "user", "power_w", "cap_w"),
        _snapshot_rows(first),
    )
    for name, scheme in schemes.items() if summary.allocations_saved else ():
        shape = (scheme.counts["slots"], channel.cells, channel.subcarriers)
        _write_allocations(folder / "allocations", name, shape, drops)
    floor_bps = unserved_bps(summary.scenario, channel.cells, len(first.serving))
    estimates = {name: scheme.estimates(floor_bps) for name, scheme in schemes.items()}
    lead = leading_measures(summary.scenario)[0]
    silent = [not any(link.messages for link in scheme.links) for scheme in schemes.values()]
    base = list(schemes)[baseline([own[lead].value for own in estimates.values()], silent)]
    summaries = {
        name: scheme.summary(channel.cells, _compared(estimates[name], estimates[base], base))
        for name, scheme in schemes.items()
    }
    bound_bps = next(iter(schemes.values())).mean("bound_bps")
    return summary.model_copy(
        update={"schemes": summaries, "drops": len(drops), "bound_bps": bound_bps}
    )


def _compared(
    own: dict[Measure, Estimate], other: dict[Measure, Estimate], other_name: str
) -> dict[str, Any]:
    """Return the summary's keys of each measure, and of its paired difference from the baseline."""
    keys: dict[str, Any] = {"baseline": other_name}
    for measure, figure in own.items():
        gap = figure.minus(other[measure])
        keys |= {measure.key: figure.value, measure.ci95_key: figure.ci95}
        keys |= {measure.difference_key: gap.value, measure.difference_ci95_key: gap.ci95}
    return keys


class _Scheme:
    """One scheme over all drops."""

    _COUNTS: tuple[str, ...] = (
        "slots",
        "powered",
        "violations",
        "fallbacks",
        "affected",
        "missed_deadlines",
    )
    _COUNTS += ("promised", "broken")
    _RATES = ("sum_rate_bps", "guaranteed_rate_bps", "bound_bps")

    def __init__(self, first: Totals) -> None:
        self._first, self._warm_up = first, 0
        self.counts: Counter[str] = Counter()
        self._ignored: Counter[str] = Counter()
        self._warnings: dict[str, None] = {}
        self._time_bins: Counter[int] = Counter()
        self._rates: dict[str, list[float]] = {name: [] for name in self._RATES}
        self._user_rates: list[Any] = []
        self.links: list[LinkCount] = []
        self.drop_rows: list[tuple[Any, ...]] = []

    def add(self, number: int, totals: Totals) -> None:
        self.counts.update({name: getattr(totals, name) or 0 for name in self._COUNTS})
        self._ignored.update(totals.ignored)
        self._warnings |= dict.fromkeys(totals.warnings)
        self._time_bins.update(totals.time_bins)
        self._warm_up = max(self._warm_up, totals.warm_up)
        self._user_rates.append(np.array(totals.user_rate_bps) / totals.slots)
        self.links = merged([*self.links, *totals.links])
        sums = [getattr(totals, name) for name in self._RATES]
        means = [None if total is None else total / totals.slots for total in sums]
        for name, mean in zip(self._RATES, means, strict=True):
            self._rates[name] += [] if mean is None else [mean]
        wire_bytes = sum(link.wire_bytes for link in totals.links)
        self.drop_rows.append((number, totals.slots, *means, wire_bytes))

    def mean(self, name: str) -> float | None:
        return float(np.mean(self._rates[name])) if self._rates[name] else None

    def packet_bytes(self, link: LinkCount) -> int:
        return link.wire_bytes + self._first.header_bytes * link.messages

    def estimates(self, unserved_bps: float) -> dict[Measure, Estimate]:
        rates_bps = np.array(self._user_rates)
        return {measure: estimate(measure, rates_bps, unserved_bps) for measure in MEASURES}

    def summary(self, cells: int, compared: dict[str, Any]) -> SchemeSummary:
        counts, limit, user_rates = self.counts, self._first.limit, np.concatenate(self._user_rates)
        rate, bound = self.mean("sum_rate_bps") or 0.0, self.mean("bound_bps")
        paced = self._first.missed_deadlines is not None
        violation_rate = counts["violations"] / max(counts["powered"], 1)
        costs = {cost: sum(getattr(link, cost) for link in self.links) for cost in COSTS}
        warnings, promises = list(self._warnings), self._rates["guaranteed_rate_bps"]
        if costs["clipped_values"] > _NOTABLE_CLIPPING * costs["values"]:
            warnings.append(
                "many of the values sent lay outside their field's range and were clipped "
                "(clipped_values in summary.json); try more signaling.bits, or another range_db"
            )
        guaranteed = mean_estimate(promises) if promises else None
        return SchemeSummary(
            **compared,
            slots=counts["slots"],
            bits=self._first.bits,
            guaranteed_rate_bps=guaranteed.value if guaranteed else None,
            guaranteed_rate_ci95_bps=guaranteed.ci95 if guaranteed else None,
            broken_guarantee_rate=counts["broken"] / max(counts["promised"], 1)
            if promises
            else None,
            unserved_share=float(np.mean(user_rates == 0)),
            jain_index=jain_index(user_rates),
            limit_violation_rate=None if limit.db is None else violation_rate,
            fallback_rate=counts["fallbacks"] / (counts["slots"] * cells),
            bound_share=rate / bound if bound else None,
            interference_limit_db=limit.db,
            limit_maximizes=limit.maximizes,
            warm_up_slots=self._warm_up,
            affected_slots=counts["affected"],
            missed_deadline_rate=counts["missed_deadlines"] / counts["slots"] if paced else None,
            slot_time_us=SlotTime(
                p50=time_percentile_us(self._time_bins, 50),
                p99=time_percentile_us(self._time_bins, 99),
            ),
            signaling=Signaling(**costs, packet_bytes=sum(map(self.packet_bytes, self.links))),
            ignored_messages=dict(self._ignored),
            warnings=warnings,
        )


def _user_rows(record: DropRecord) -> Iterator[tuple[Any, ...]]:
    for name, totals in record.schemes.items():
        for user, (cell, rate) in enumerate(zip(record.serving, totals.user_rate_bps, strict=True)):
            label = record.user_labels[user] if record.user_labels else None
            position = record.user_xy_m[user] if record.user_xy_m else (None, None)
            yield name, record.number, user, label, cell, *position, rate / totals.slots


def _link_row(name: str, link: LinkCount) -> tuple[Any, ...]:
    ends = ("coordinator" if end == COORDINATOR else end for end in (link.sender, link.receiver))
    return name, *ends, link.kind, *(getattr(link, count) for count in _LINK_COLUMNS)


def _cell_rows(channel: Channel) -> Iterator[tuple[Any, ...]]:
    for cell, near in enumerate(channel.neighbors):
        label = channel.cell_labels[cell] if channel.cell_labels else None
        position = (None, None) if channel.cell_xy_m is None else channel.cell_xy_m[cell].tolist()
        boresight = np.nan if channel.boresight_deg is None else float(channel.boresight_deg[cell])
        yield (
            cell,
            label,
            *position,
            None if np.isnan(boresight) else boresight,
            " ".join(map(str, near)),
        )


def _snapshot_rows(record: DropRecord) -> Iterator[tuple[Any, ...]]:
    for name, totals in record.schemes.items():
        shot = totals.snapshot
        if shot is None:
            continue
        for cell, (users, powers) in enumerate(zip(shot.user, shot.power_w, strict=True)):
            for n, (user, power) in enumerate(zip(users, powers, strict=True)):
                yield name, cell, n, user, power, shot.cap_w[cell][n] if shot.cap_w else None


def _write_allocations(
    folder: Path, name: str, shape: tuple[int, ...], drops: Sequence[Path]
) -> None:
    """Stream the drops' raw arrays into an .npz file, which is a zip of .npy files."""
    folder.mkdir(exist_ok=True)
    with atomic(folder / f"{name}.npz", "wb") as file, zipfile.ZipFile(file, "w") as archive:
        for array, kind in ALLOCATION_TYPES.items():
            with archive.open(f"{array}.npy", "w", force_zip64=True) as member:
                header = {"descr": kind, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, header)
                for drop in drops:
                    with (drop / f"{name}.{array}").open("rb") as part:
                        shutil.copyfileobj(part, member)

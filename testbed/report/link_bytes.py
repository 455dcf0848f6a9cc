"""Signaling bytes by link and by kind of message."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection

from intercell.units import counted
from testbed.report.canvas import INK, Chart, new_figure, shown, text_width_in, tint
from testbed.report.palette import look
from testbed.report.series import Series

_MOST_BARS = 24  # beyond this, the links of a kind share a bar
_HEADER = ("scheme", "kind", "sender", "receiver", "wire_bytes_per_slot", "messages", "lost")


class _Link(NamedTuple):
    """One bar: a kind of message on one link."""

    series: Series
    kind: str
    sender: str
    receiver: str
    bytes_per_slot: float
    messages: int
    lost: int


def link_bytes_chart(series: Sequence[Series]) -> Chart:
    links = [link for own in series for link in _links(own)]
    merged = len(links) > _MOST_BARS
    bars: dict[tuple[Series, str, str], list[float]] = defaultdict(list)
    for link in links:
        route = "" if merged else " → ".join(map(_short, (link.sender, link.receiver)))
        bars[link.series, link.kind, route].append(link.bytes_per_slot)
    owners = [own for own, _, _ in bars]
    labels = [
        shown(f"{kind}, {route or counted(len(sizes), 'link')}")
        for (_, kind, route), sizes in bars.items()
    ]
    labels_in = 0.2 + text_width_in(labels)
    ranks = {own: rank for rank, own in enumerate(dict.fromkeys(owners))}
    y = [place + 0.5 * ranks[own] for place, own in enumerate(owners)]
    width = 3.7
    figure, (axes,) = new_figure(
        "Signaling on one link (bytes per slot)",
        "",
        panel_in=(width, 0.19 * (y[-1] + 1.6)),
        left_in=0.2 + labels_in + text_width_in(own.label for own in owners),
    )
    axes.grid(False)
    axes.set_yticks([])
    top = max(link.bytes_per_slot for link in links)
    beside = axes.get_yaxis_transform()
    boxes = []
    for place, (row, label, sizes) in enumerate(zip(y, labels, bars.values(), strict=True)):
        mean = float(np.mean(sizes))
        boxes.append([(0, row - 0.38), (mean, row - 0.38), (mean, row + 0.38), (0, row + 0.38)])
        amount = f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}"
        if min(sizes) < max(sizes):
            amount = f"mean {amount}"
            axes.plot([min(sizes), max(sizes)], [row, row], "|-", color=INK, linewidth=0.8)
        axes.text(max(sizes) + 0.015 * top, row, amount, va="center", size=8.5)
        axes.text(-0.06 / width, row, label, transform=beside, ha="right", va="center")
        if place == owners.index(owners[place]):
            name = shown(owners[place].label)
            axes.text(
                -(labels_in + 0.1) / width, row, name, transform=beside, ha="right", va="center"
            )
    colors = [look(own.scheme).color for own in owners]
    axes.add_collection(
        PolyCollection(boxes, facecolors=[*map(tint, colors)], edgecolors=colors, linewidths=0.7)
    )
    axes.set_xlim(0, (1.25 if merged else 1.12) * top)
    axes.set_ylim(y[-1] + 0.8, -0.8)
    caption = "Bytes on the wire by kind of message and by link, framing included."
    if merged:
        caption += " A bar is the mean over the links, and a whisker their range."
    elif any("coordinator" in (link.sender, link.receiver) for link in links):
        caption += " Numbers are cells, and C is the coordinator."
    rows = [(link.series.label, *link[1:]) for link in links]
    return Chart("link-bytes", figure, _HEADER, rows, caption)


def _links(series: Series) -> list[_Link]:
    table, slots = series.tables["links"], series.figures.slots
    keys = ("kind", "sender", "receiver", "wire_bytes", "messages", "lost")
    columns = {key: table[key].tolist() for key in keys}
    for place in np.flatnonzero(table.get("within_site", ())):  # earlier releases have none
        columns["kind"][place] += " within a site"
    rows = zip(*columns.values(), strict=True)
    return [
        _Link(series, kind, sender, receiver, size / slots, messages, lost)
        for kind, sender, receiver, size, messages, lost in sorted(rows, key=lambda row: row[0])
        if size
    ]


def _short(node: str) -> str:
    return "C" if node == "coordinator" else node

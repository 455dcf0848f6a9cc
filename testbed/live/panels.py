"""The page's figures and tables, as HTML. Names and messages are escaped: they stay text."""

from html import escape

import numpy as np

from intercell.scenario.backhaul import COORDINATOR, node_name
from testbed.live.state import STALE_S, Process, State, difference
from testbed.report.palette import look
from testbed.report.table import NONE, percent, rate_unit

_MOST_LINKS = 100


def status(state: State, age_s: float) -> str:
    if not state.reading:
        return "<p class='status'>starting the processes…</p>"
    reading = state.reading
    parts = [f"<b>{escape(state.setting.scheme)}</b>"]
    parts.append("trace, looped" if state.outline.trace else f"drop {state.setting.drop}")
    parts.append(f"slot {reading.since + reading.totals.slots - 1:,}")
    if age_s > STALE_S:
        parts.append(f"<span class='bad'>no slot for {age_s:.0f} s</span>")
    elif state.reached_pace is not None:
        behind = f" of the {state.pace:,g} asked" if state.reached_pace < 0.9 * state.pace else ""
        parts.append(f"{state.reached_pace:,.0f} slots a second{behind}")
    return f"<p class='status'>{' · '.join(parts)}</p>"


def notice(state: State) -> str:
    _, kind, text = state.notice
    return f"<p class='notice {kind}' role='status'>{escape(text)}</p>" if text else ""


def figures(state: State) -> str:
    if not (reading := state.reading):
        return ""
    totals = reading.totals
    scale, unit = rate_unit([totals.achieved_bps])
    guaranteed, violations = totals.guaranteed_bps, totals.violation_rate
    tiles = [
        ("achieved", f"{totals.achieved_bps / scale:.1f}", unit),
        ("guaranteed", NONE if guaranteed is None else f"{guaranteed / scale:.1f}", unit),
        (
            "signaling",
            f"{reading.wire_bytes / totals.slots:,.0f}",
            "B/slot",
        ),
        ("over I", NONE if violations is None else _percent(violations), "%"),
        ("fallback", _percent(totals.fallback_rate), "%"),
        ("affected", f"{totals.counts['affected']:,}", "slots"),
    ]
    if totals.counts["arrived_bits"] or totals.files:
        rates = [file.rate_bps / scale for file in totals.files]
        edge, mean = (
            (f"{x:.1f}" for x in (np.percentile(rates, 5), np.mean(rates)))
            if rates
            else (NONE, NONE)
        )
        used = _percent(totals.utilization(state.outline.subcarriers))
        tiles[:2] = [
            ("carried", *tiles[0][1:]),
            ("mean file", mean, unit),
            ("5 % file", edge, unit),
        ]
        tiles.insert(3, ("utilized", used, "%"))
    if totals.block_error_rate is not None:
        tiles.insert(-2, ("block errors", _percent(totals.block_error_rate), "%"))
    body = "".join(
        f"<div>{title}<br><b>{value}</b> {'' if value == NONE else unit}</div>"
        for title, value, unit in tiles
    )
    return f"<div class='tiles'>{body}</div><p class='aside'>all since slot {reading.since:,}</p>"


def tried(state: State) -> str:
    """Each scheme's newest stretch. A note says where its setting was not the present one."""
    if not state.tried:
        return ""
    scale, unit = rate_unit([own.achieved_bps for own in state.tried])
    rows = []
    for setting, achieved_bps, wire_bytes in state.tried:
        other = difference(state.setting._replace(scheme=setting.scheme), setting)
        note = f"<br><span class='aside'>{escape(other)}</span>" if other else ""
        dot = f"<span style='color: {look(setting.scheme).color}'>■</span>"
        rows.append(
            f"<tr><td>{dot} {escape(setting.scheme)}{note}"
            f"<td class='number'>{achieved_bps / scale:.1f}<td class='number'>{wire_bytes:,.0f}"
        )
    head = f"<tr><th>Tried<th class='number'>{unit}<th class='number'>B/slot"
    return f"<table>{head}{''.join(rows)}</table>"


def traffic(state: State) -> str:
    links = state.reading.totals.links if state.reading else ()
    if not (state.reading and links):
        beyond = " beyond its site" if state.reading and state.reading.totals.site_links else ""
        nothing = f"<p>This scheme sends nothing{beyond}.</p>"
        return "<h2>Signaling</h2>" + nothing * bool(state.reading)
    lossy = any(link.lost for link in links)
    rows = "".join(
        f"<tr><td>{_end(link.sender)} → {_end(link.receiver)}<td>{escape(link.kind)}"
        f"<td class='number'>{link.wire_bytes / state.reading.totals.slots:,.0f}"
        + (
            f"<td class='number'>{_percent(link.lost / max(link.lost + link.delivered, 1))} %"
            if lossy
            else ""
        )
        for link in links[:_MOST_LINKS]
    )
    head = "<tr><th colspan='2'>Signaling<th class='number'>B/slot"
    if lossy:
        head += "<th class='number'>lost"
    more = (
        f"<p class='aside'>and {len(links) - _MOST_LINKS} more</p>"
        if len(links) > _MOST_LINKS
        else ""
    )
    return f"<table>{head}{rows}</table>{more}"


def processes(state: State) -> str:
    troubled_first = sorted(state.processes, key=lambda p: (p.state == "running", not p.rejoins))
    news = f"<p class='aside news'>{escape(state.news)}</p>" if state.news else ""
    rows = "".join(map(_process, troubled_first))
    server = "<tr><td>channel server<td class='running'>running"
    return f"<h2>Processes</h2>{news}<table>{rows}{server}</table>"


def _process(process: Process) -> str:
    again = (
        f", rejoined {process.rejoins}×" if process.rejoins and process.state == "running" else ""
    )
    name = node_name(process.node).removeprefix("the ")
    return f"<tr><td>{name}<td class='{process.state}'>{process.state}{again}"


def _end(node: int) -> str:
    return "coord." if node == COORDINATOR else str(node)


def _percent(share: float) -> str:
    return escape(percent(share))

"""One slot of each signaling scheme as a sequence diagram."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from intercell.results.messages import COLUMNS, Message, Node
from intercell.results.metrics import Measure
from intercell.units import counted
from testbed.report.canvas import INK, Chart, new_figure, shown
from testbed.report.message_text import ms_text, node_text
from testbed.report.palette import look
from testbed.report.series import Series
from testbed.report.table import amount, rate_unit

_MOST_ARROWS = 8
_ARROW_IN, _HEAD_ROWS = 0.42, 0.9  # the height of a message, and the rows that the names take


def exchange_chart(series: Sequence[Series], measure: Measure) -> Chart:
    """`series` are those with a logged message."""
    slots = [[m for m in own.messages if m.slot == own.messages[0].slot] for own in series]
    drawn = [_between_two_cells(slot)[:_MOST_ARROWS] for slot in slots]
    rows = _HEAD_ROWS + max(map(len, drawn)) + 0.5
    figure, panels = new_figure(
        "",
        "",
        titles=[_title(own, measure) for own in series],
        columns=2,
        panel_in=(3.3, _ARROW_IN * rows),
        left_in=0.25,
        gap_in=0.4,
        bottom_in=0.05,
    )
    for axes, own, slot, arrows in zip(panels, series, slots, drawn, strict=True):
        _draw(axes, arrows, look(own.scheme).color)
        axes.set_ylim(rows - _HEAD_ROWS, -_HEAD_ROWS)
        size = counted(sum(message.wire_bytes for message in slot), "byte")
        total = f"slot {slot[0].slot}: {counted(len(slot), 'message')}, {size}"
        if len(arrows) < len(slot):
            total += f"; {len(arrows)} are drawn"
        axes.text(0.5, len(arrows) + 0.25, total, ha="center", va="center", size=9, color=INK)
    caption = (
        "The messages of one slot, from top to bottom, with their bytes on the wire and the times "
        "at which they left and arrived. The titles give each scheme's means over the run. "
        "The command intercell messages prints what the messages say."
    )
    if any(m.round and m.arrived_ms != m.sent_ms for arrows in drawn for m in arrows):
        caption += " With delay, a later round answers the messages of an earlier slot."
    table = [
        (own.label, *(getattr(message, column) for column in COLUMNS))
        for own, arrows in zip(series, drawn, strict=True)
        for message in arrows
    ]
    return Chart("exchange", figure, ("scheme", *COLUMNS), table, caption)


def _title(series: Series, measure: Measure) -> str:
    cost = f"{amount(series.figures.wire_bytes_per_slot)} bytes a slot"
    if (rate_bps := series.figures.get(measure.key)) is not None:
        scale, unit = rate_unit([rate_bps])
        cost += f"; {measure.title.lower()} {rate_bps / scale:.1f} {unit}"
    return f"{shown(series.label)}\n{cost}"


def _between_two_cells(messages: Sequence[Message]) -> list[Message]:
    """Return the messages among the first two stations that have any, and the coordinator."""
    ends = (node for message in messages for node in (message.sender, message.receiver))
    kept = {*[node for node in dict.fromkeys(ends) if node != "coordinator"][:2], "coordinator"}
    return [message for message in messages if {message.sender, message.receiver} <= kept]


def _draw(axes: Axes, messages: Sequence[Message], color: str) -> None:
    nodes = {node for message in messages for node in (message.sender, message.receiver)}
    x: dict[Node, float] = dict(zip(sorted(nodes - {"coordinator"}), (0.0, 1.0), strict=False))
    x |= {"coordinator": 0.5} if "coordinator" in nodes else {}
    axes.set_axis_off()
    axes.set_xlim(-0.11, 1.11)
    plate = {"boxstyle": "round,pad=0.25", "facecolor": "#f1f1f1", "edgecolor": INK, "lw": 0.6}
    for node, place in x.items():
        axes.plot([place, place], [-0.5, len(messages) - 0.05], color="#999999", linewidth=0.8)
        axes.text(place, -0.5, node_text(node), ha="center", va="center", size=9, bbox=plate)
    for row, message in enumerate(messages):
        start = x[message.sender]
        end = x[message.receiver]
        y = row + 0.45
        middle = (start + end) / 2
        times = f"{ms_text(message.sent_ms)}, "
        if message.fate == "lost":
            times, stop = times + "lost", start + 0.8 * (end - start)
            axes.plot([start, stop], [y, y], "--x", color=color, markevery=[1], markeredgewidth=1.5)
        else:
            arrived = message.arrived_ms
            times += "on its way" if arrived is None else f"arrives {ms_text(arrived)}"
            arrow = {"arrowstyle": "-|>", "color": color, "lw": 1.3, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (end, y), (start, y), arrowprops=arrow)
        label = f"{shown(message.kind)[:16]}, {message.wire_bytes:,} B"
        axes.text(middle, y - 0.04, label, ha="center", va="bottom", size=9.5)
        axes.text(middle, y + 0.09, times, ha="center", va="top", size=7.5, color="#555555")

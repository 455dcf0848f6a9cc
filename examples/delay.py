"""How much backhaul delay coordination survives, at three speeds."""

from matplotlib.scale import SymmetricalLogScale
from study import draw, gain_percent, tabulate

from testbed.sweep import run_sweep

vary = {"backhaul.delay_ms": [0, 1, 2, 5, 10, 20, 40], "channel.speed_kmh": [3, 30, 120]}
scenario = {"drops": 40, "slots": 4}
rows = run_sweep(
    {**scenario, "schemes": ["reuse-1", "distributed-aware", "centralized", "benefit"]}, vary
)
# In a sweep of its own, so that the differences above are from `reuse-1`.
rows += run_sweep({**scenario, "schemes": ["reuse-hard"]}, vary)
delays = vary["backhaul.delay_ms"]
scale = SymmetricalLogScale(None, linthresh=1, linscale=0.3)
axes = {
    "xscale": scale,
    "xticks": delays,
    "xticklabels": delays,
    "xlim": (-0.3, 50),
    "ylim": (85, 150),
}
draw("delay", vary, rows, **axes)
rows.sort(key=lambda row: row["channel.speed_kmh"])
tabulate("Against reuse-1", [*reversed(vary)], rows, gain_percent)
tabulate(
    "Over the limit", [*reversed(vary)], rows, lambda row, _: f"{row['limit_violation_rate']:.0%}"
)

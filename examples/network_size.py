"""Rate and bytes per cell, from 3 to 57 cells."""

from study import draw, gain_percent, tabulate

from testbed.sweep import run_sweep

schemes = [
    "reuse-1",
    "distributed",
    "distributed-aware",
    "centralized",
    "benefit",
    "pricing",
    "joint",
]
changes = {"network.layout": "hex", "network.users_per_cell": 10, "slots": 1, "schemes": schemes}
# The default of 10 dB suits two cells; among six neighbors it would cost these schemes far more.
changes["radio.interference_limit_db"] = 30

rows = []
for sites, drops in [(1, 60), (7, 12), (19, 6)]:
    found = run_sweep(None, {"network.sites": [sites]}, {**changes, "drops": drops})
    for row in found:
        row["cells"] = 3 * sites
        row["cell_rate_bps"] = row["sum_rate_bps"] / row["cells"]
        row["cell_bytes"] = row["wire_bytes_per_slot"] / row["cells"]
    rows += found

draw("network-size", {"cells": [3, 21, 57]}, rows, "Achieved rate per cell", "cell_rate_bps")
tabulate("Against reuse-1", ["cells"], rows, gain_percent)
tabulate(
    "Wire bytes per cell and slot", ["cells"], rows, lambda row, _: f"{row['cell_bytes']:,.0f}"
)

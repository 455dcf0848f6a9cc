"""Rate and bytes per cell, from 3 to 57 cells."""

from study import draw, gain_percent, tabulate

from testbed.sweep import run_sweep

LIMITED = ["distributed", "distributed-aware", "centralized"]
LIMIT = "radio.interference_limit_db"

rows = []
for sites, drops in [(1, 60), (7, 12), (19, 6)]:
    scenario = {"drops": drops, "slots": 1}
    scenario["network"] = {"layout": "hex", "sites": sites, "users_per_cell": 10}
    found = run_sweep(
        scenario,
        {LIMIT: [10]},
        {"schemes": ["reuse-1", "reuse-hard", "benefit", "pricing", "joint"]},
    )
    # Each of these gets the best of four limits on the measured drops, which favors them a little.
    tried = run_sweep(scenario, {LIMIT: [10, 20, 30, 40]}, {"schemes": ["reuse-1", *LIMITED]})
    for name in LIMITED:
        own = [row for row in tried if row["scheme"] == name]
        found.append(max(own, key=lambda row: row["sum_rate_bps"]))
    for row in found:
        row["cells"] = 3 * sites
        row["cell_rate_bps"] = row["sum_rate_bps"] / row["cells"]
        row["cell_bytes"] = row["wire_bytes_per_slot"] / row["cells"]
    rows += found

draw(
    "network-size",
    {"cells": [3, 21, 57]},
    rows,
    "Achieved rate per cell",
    "cell_rate_bps",
    ylim=(20, 75),
)
tabulate("Against reuse-1", ["cells"], rows, gain_percent)
tabulate(
    "Wire bytes per cell and slot", ["cells"], rows, lambda row, _: f"{row['cell_bytes']:,.0f}"
)
tabulate(
    "Limit in dB",
    ["cells"],
    [r for r in rows if r["scheme"] in LIMITED],
    lambda row, _: str(row[LIMIT]),
)

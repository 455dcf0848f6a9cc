"""The claims of Hosseini Andargoli and Mohamed-pour 2013, one at a time."""

from study import draw, gain_percent, sweep_rows, tabulate

import intercell

PAPER = ["distributed", "centralized"]
DROPS = {"drops": 100, "slots": 1}
AUTO = {"radio.interference_limit_db": "auto"}
TEXTBOOK = {"network.layout": "symmetric", "network.users_per_cell": 1, "network.snr_db": 30}

for name, key, values, changes in [
    ("claims-limit", "radio.interference_limit_db", [-10, 0, 10, 20, 30, 40, 50], {}),
    ("claims-power", "radio.power_dbm", [6, 16, 26, 36, 46], AUTO),
    ("claims-users", "network.users_per_cell", [1, 2, 4, 8, 16], AUTO),
    ("claims-sir", "network.sir_db", [-10, 0, 10, 20, 30], AUTO | TEXTBOOK),
]:
    vary = {key: values}
    rows = sweep_rows({**DROPS, **changes, "schemes": ["uncoordinated", *PAPER]}, vary)
    # In sweeps of their own, so that the differences above are from `uncoordinated`.
    for silent in ("reuse-1", "reuse-hard", "autonomous"):
        rows += sweep_rows({**DROPS, **changes, "schemes": [silent]}, vary)
    draw(name, vary, rows, interval="sum_rate_ci95_bps")
    tabulate("Against uncoordinated", vary, rows, gain_percent)

vary = {"radio.subcarriers": [2, 4, 6]}
schemes = ["exhaustive", *PAPER, "centralized-literal"]
rows = sweep_rows({**DROPS, "network.users_per_cell": 2, "schemes": schemes}, vary)
tabulate(
    "Guaranteed rate as a share of the optimum, 2 users a cell",
    vary,
    rows,
    lambda row, found: (
        f"{row['guaranteed_rate_bps'] / found['exhaustive']['guaranteed_rate_bps']:.2%}"
    ),
)

vary = {"network.users_per_cell": [1, 8, 64], "radio.subcarriers": [6, 50, 400]}
rows = sweep_rows({"drops": 1, "slots": 1, "schemes": PAPER}, vary)
tabulate("Wire bytes a slot", vary, rows, lambda row, _: f"{row['wire_bytes_per_slot']:,.0f}")

print("\nRun time of the stations and the coordinator in one slot, 2 users a cell\n")
print(
    "| subcarriers | assignments | distributed | centralized | exhaustive |\n|---|---|---|---|---|"
)
for subcarriers in (2, 4, 6, 8):
    scenario = {"drops": 10, "slots": 1, "schemes": [*PAPER, "exhaustive"]}
    scenario |= {"radio": {"subcarriers": subcarriers}, "network": {"users_per_cell": 2}}
    times = [s.slot_time_us.p50 for s in intercell.run(scenario, engine="inline").schemes.values()]
    print(f"| {subcarriers} | {4**subcarriers:,} |", *(f"{t / times[0]:.1f}× |" for t in times))

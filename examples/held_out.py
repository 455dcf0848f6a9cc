"""Our two schemes on a seed and on speeds that they were not tuned on."""

from study import tabulate

from testbed.sweep import run_sweep

scenario = {"seed": 2026, "drops": 30, "slots": 10}
vary = {
    "network.placement": ["edge", "uniform"],
    "network.users_per_cell": [2, 8],
    "channel.speed_kmh": [3, 60],
}
rows = run_sweep(
    {**scenario, "schemes": ["joint", "centralized", "distributed-aware", "benefit"]}, vary
)
for name, signaling in [
    ("benefit, 2 bits", {"bits": 2}),
    ("benefit, changes only", {"full_every": 10}),
    ("benefit, period 5", {"period": 5}),
]:
    found = run_sweep({**scenario, "schemes": ["benefit"], "signaling": signaling}, vary)
    rows += [row | {"scheme": name} for row in found]


def shares(row, found):
    if row["guaranteed_rate_bps"]:
        rate = row["guaranteed_rate_bps"] / found["centralized"]["guaranteed_rate_bps"]
    else:
        rate = row["sum_rate_bps"] / found["joint"]["sum_rate_bps"]
    return f"{rate:.1%} for {row['wire_bytes'] / found['centralized']['wire_bytes']:.2%}"


def fairness(row, _):
    total, edge = row["sum_rate_bps"] / 1e6, row["edge_rate_bps"] / 1e6
    return f"{total:.0f} / {edge:.1f} / {row['jain_index']:.2f}"


title = (
    "Guaranteed rate of centralized, or else achieved rate of joint, for the bytes of centralized"
)
tabulate(title, vary, rows, shares)
tabulate("Sum rate / edge rate (Mbit/s) / Jain index", vary, rows[: 4 * 8], fairness)

vary = {"network.attach": ["placed", "strongest"]}
schemes = ["reuse-1", "reuse-hard", "joint", "centralized", "distributed-aware", "benefit"]
fair = {**scenario, "slots": 40, "schemes": schemes, "scheduler": {"weights": "proportional-fair"}}
tabulate(
    "Geometric mean / edge rate (Mbit/s) with fair weights: 8 edge users, 3 km/h",
    vary,
    run_sweep(fair, vary),
    lambda row, _: " / ".join(
        f"{row[f'{kind}_rate_bps'] / 1e6:.2f} ± {row[f'{kind}_rate_ci95_bps'] / 1e6:.2f}"
        for kind in ("geomean", "edge")
    ),
)

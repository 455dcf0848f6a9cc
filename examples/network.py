"""Full buffers and fair weights on 21 cells: how much of the gain of `joint` a few bytes buy."""

from study import FAIR, NETWORK, gain_text, print_table, run

SCENARIO = NETWORK | FAIR | {"scheduler.window_slots": 50, "slots": 80}
LATE = "@delay_ms=5@period=5"

schemes = ["reuse-1", "reuse-hard", "reuse-soft", "iterative-waterfilling"]
schemes += ["autonomous", "gradient@placebo=true"]
schemes += ["joint", "gradient", f"gradient{LATE}"]
# On seed 101, more bits than these bought the rivals nothing.
schemes += ["benefit@bits=2", f"benefit@bits=2{LATE}", "pricing@bits=8"]
results = run("fair", SCENARIO | {"drops": 6, "schemes": schemes})
rates = {name: own.geomean_rate_bps for name, own in results.schemes.items()}
print_table(
    "Against the best silent scheme",
    ["scheme", "geometric mean", "of joint's gain over reuse-1", "edge", "bytes a cell and slot"],
    [
        [
            name,
            gain_text(results, name, "geomean_rate"),
            f"{(rates[name] - rates['reuse-1']) / (rates['joint'] - rates['reuse-1']):.1%}",
            gain_text(results, name, "edge_rate"),
            f"{own.wire_bytes_per_slot / 21:,.0f}",
        ]
        for name, own in results.schemes.items()
    ],
)

fast = {"channel.speed_kmh": 120, "radio.rate_model": "lte-cqi", "backhaul.loss": 0.3}
schemes = ["reuse-1", "autonomous", "gradient@delay_ms=5", "gradient@delay_ms=50"]
results = run("fast", SCENARIO | fast | {"drops": 4, "slots": 50, "schemes": schemes})
print_table(
    "At 120 km/h with 30 % loss and lte-cqi",
    ["scheme", "geometric mean"],
    [[name, gain_text(results, name, "geomean_rate")] for name in schemes],
)

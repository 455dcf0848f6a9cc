"""The claims of Hosseini Andargoli and Mohamed-pour 2013, on the default two cells."""

from matplotlib.figure import Figure
from study import Study, percent, print_table

PAPER = ["distributed", "centralized"]
SILENT = ["uncoordinated", "reuse-1", "reuse-hard", "autonomous", "distributed@placebo=true"]
TWO_CELLS = {"engine": "inline", "seed": 2027, "precision": 3, "drops": 200, "slots": 1}
TUNED = {"radio.interference_limit_db": "auto"}
TEXTBOOK = {"network.layout": "symmetric", "network.users_per_cell": 1, "network.snr_db": 30}
AXES = {
    "Limit I, dB over the noise": ("radio.interference_limit_db", [-10, 10, 20, 30, 50], {}),
    "Power, dBm": ("radio.power_dbm", [6, 26, 46], TUNED),
    "Users a cell": ("network.users_per_cell", [1, 4, 16], TUNED),
    "SIR, dB, with one user a cell": ("network.sir_db", [0, 10, 20, 30], TUNED | TEXTBOOK),
}

study = Study(__doc__)
figure = Figure(figsize=(11, 3.3), layout="constrained")
panels = figure.subplots(1, len(AXES))
for panel, (title, (key, values, keys)) in zip(panels, AXES.items(), strict=True):
    keys = TWO_CELLS | keys | {"schemes": SILENT + PAPER}
    runs = [study.run(f"{key}={value}", keys | {key: value}, scenario=None) for value in values]
    print_table(
        "Sum rate over uncoordinated, and over the best scheme that sends nothing",
        [title, *PAPER, *PAPER, "That scheme"],
        [
            [value]
            + [percent(own.gain(name, over=over)) for over in (SILENT[0], None) for name in PAPER]
            + [own.gain(PAPER[0]).baseline]
            for value, own in zip(values, runs, strict=True)
        ],
    )
    curves = {name: [own.schemes[name] for own in runs] for name in [*PAPER, SILENT[0]]}
    curves["best that sends nothing"] = [own.schemes[own.gain(PAPER[0]).baseline] for own in runs]
    for (name, figures), style in zip(curves.items(), ("o-", "D-", "x:", "s--"), strict=True):
        panel.plot(values, [own.sum_rate_bps / 1e6 for own in figures], style, label=name)
    panel.set(xlabel=title, xticks=values, ylim=(0, None))
panels[0].set_ylabel("Sum rate, Mbit/s")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)

rivals, rows = [*PAPER, "centralized-literal"], []
for subcarriers in (2, 4, 6):
    keys = TWO_CELLS | {"network.users_per_cell": 2, "radio.subcarriers": subcarriers}
    keys |= {"schemes": ["exhaustive", *rivals], "precision": 0, "drops": 100}
    found = study.run(f"optimum-{subcarriers}", keys, scenario=None).schemes
    optimum = found["exhaustive"]
    shares = [found[name].guaranteed_rate_bps / optimum.guaranteed_rate_bps for name in rivals]
    rows.append([subcarriers, *(f"{share:.2%}" for share in shares)])
print_table(
    "Guaranteed rate as a share of that of exhaustive, with 2 users a cell",
    ["Subcarriers", *rivals],
    rows,
)

late = [*PAPER, "distributed-aware", "distributed-safe", "benefit"]
keys = TWO_CELLS | {"schemes": [*SILENT, *late], "slots": 4}
runs = {ms: study.run(f"{ms}-ms", keys | {"backhaul.delay_ms": ms}, None) for ms in (0, 1, 5, 20)}
print_table(
    "Gain in sum rate, and in brackets the share of subcarriers over the limit",
    ["Delay, ms", *late],
    [
        [ms] + [f"{percent(own.gain(s))} ({own.schemes[s].limit_violation_rate:.0%})" for s in late]
        for ms, own in runs.items()
    ],
)
study.save(figure, "paper")

"""Compare the UMa channel with the curves that 3GPP published, and draw UMa and UMi.

python examples/calibration.py [FIGURE.png]
"""

import argparse
from pathlib import Path

import numpy as np

from intercell.arrays import Floats
from intercell.radio.source import open_channel
from intercell.scenario import load_scenario

HERE = Path(__file__).parent
PERCENTILES = np.arange(5, 100, 5)

# UMa at 6 GHz, in dB at each percentile: the mean, least and greatest of the companies' results in
# 3GPP R1-165974, as carried by the MIT-licensed package handoverlab.
PUBLISHED = {
    "coupling loss": (
        (86.00, 93.66, 98.82, 102.75, 106.10, 109.09, 111.81, 114.68, 117.55, 120.35,
         123.10, 125.77, 128.39, 131.06, 133.91, 136.99, 140.57, 144.73, 150.38),
        (83.35, 91.87, 96.92, 100.90, 104.75, 107.84, 110.38, 113.08, 115.49, 118.09,
         120.75, 123.39, 126.13, 128.67, 131.31, 134.51, 138.30, 142.48, 147.54),
        (87.33, 94.73, 100.64, 104.47, 107.66, 110.63, 113.86, 117.27, 120.13, 123.08,
         125.71, 128.39, 130.92, 133.73, 136.54, 139.54, 142.85, 146.66, 153.88),
    ),
    "SINR": (
        (-9.48, -4.63, -2.15, -0.68, 0.42, 1.41, 2.43, 3.50, 4.62, 5.83,
         7.20, 8.68, 10.27, 12.00, 13.95, 16.17, 18.72, 21.73, 24.71),
        (-13.04, -6.08, -3.34, -1.55, -0.23, 0.74, 1.73, 2.88, 4.12, 5.37,
         6.64, 8.05, 9.53, 11.36, 13.01, 15.10, 17.70, 20.74, 24.09),
        (-6.78, -3.30, -1.47, -0.19, 1.36, 2.35, 3.32, 4.14, 5.05, 6.34,
         7.70, 9.36, 11.38, 13.24, 15.78, 17.85, 20.09, 23.01, 25.09),
    ),
    "SIR": (
        (-0.97, 0.14, 1.06, 1.96, 2.93, 3.92, 4.95, 6.03, 7.25, 8.55,
         9.87, 11.32, 12.94, 14.65, 16.50, 18.63, 20.91, 23.38, 25.55),
        (-1.35, -0.14, 0.73, 1.60, 2.46, 3.45, 4.45, 5.48, 6.62, 7.80,
         9.03, 10.41, 11.91, 13.40, 15.23, 17.42, 19.86, 22.54, 24.82),
        (-0.60, 0.26, 1.62, 2.44, 3.39, 4.38, 5.44, 6.38, 7.58, 8.90,
         10.35, 12.09, 14.04, 16.24, 17.89, 19.91, 21.99, 24.20, 25.86),
    ),
}  # fmt: skip


def measure(path: Path) -> dict[str, Floats]:
    """Return each metric in dB at PERCENTILES, over all users and drops, at full power."""
    scenario = load_scenario(path)
    channel, radio = open_channel(scenario), scenario.radio
    noise = radio.noise_w * radio.subcarriers / radio.power_w  # as a gain
    owns, totals = [], []
    for number in range(scenario.drops):
        drop = channel.drop(number)
        gain = drop.gains(0, 1)[0, :, :, 0]
        owns.append(gain[np.arange(len(gain)), drop.serving])
        totals.append(gain.sum(axis=1))
    own = np.concatenate(owns)
    others = np.concatenate(totals) - own
    ratios = {"coupling loss": 1 / own, "SINR": own / (others + noise), "SIR": own / others}
    return {name: np.percentile(10 * np.log10(x), PERCENTILES) for name, x in ratios.items()}


def draw(uma: dict[str, Floats], umi: dict[str, Floats], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, len(PUBLISHED), sharey=True)
    for panel, (name, (mean, least, greatest)) in zip(panels, PUBLISHED.items(), strict=True):
        panel.fill_betweenx(PERCENTILES, least, greatest, color="0.85", label="3GPP UMa, range")
        panel.plot(mean, PERCENTILES, "k.", label="3GPP UMa, mean", zorder=3)
        panel.plot(uma[name], PERCENTILES, label="intercell UMa")
        panel.plot(umi[name], PERCENTILES, "--", label="intercell UMi (no reference)")
        panel.set(xlabel=f"{name} (dB)", ylim=(0, 100))
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("percentile of users")
    panels[-1].legend(loc="lower right", fontsize="small")
    figure.suptitle("TR 38.901 large-scale calibration at 6 GHz, against 3GPP R1-165974")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Check the UMa channel against 3GPP's curves.")
    parser.add_argument("figure", nargs="?", type=Path, default=Path("calibration.png"))
    path = parser.parse_args().figure
    if not path.parent.is_dir():
        parser.error(f"there is no folder {path.parent}")
    uma, umi = (measure(HERE / f"calibration-{model}.toml") for model in ("uma", "umi"))
    print("UMa against the published mean, 5th to 95th percentile")
    for name, (mean, _, _) in PUBLISHED.items():
        error = np.abs(uma[name] - mean)
        print(f"{name:>14}: largest error {error.max():.2f} dB, mean {error.mean():.2f} dB")
    draw(uma, umi, path)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()

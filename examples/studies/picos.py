"""Do bytes pay with small cells? Three sectors with two picos each, and LTE's blank subframes."""

from study import AUTONOMOUS, IN_SITE, MEASURES, PLACEBO, Study, cell_kbps, percent, print_table

PICOS = {"network.sites": 1, "network.picos_per_cell": 2, "network.pico_bias_db": 6}
PICOS |= {"traffic.file_bytes": 100_000, "traffic.utilization": 0.4, "drops": 90}
# A fixed share of blank subframes is the rival's chance to do better than its own policy.
SCHEMES = [*AUTONOMOUS, *IN_SITE, "reuse-1", "abs", "abs@share=0.1"]
SCHEMES += ["slow-prices", "slow-prices@fairness=0", PLACEBO]

study = Study(__doc__)
for antennas in (1, 2):
    keys = PICOS | {"receiver.antennas": antennas, "schemes": SCHEMES}
    results = study.run(f"{antennas}-antennas", keys)
    print_table(
        f"{antennas} antennas, {results.scenario.traffic.offered_mbps:g} Mbit/s a cell, "
        f"{results.summary.drops} drops; each gain over its own baseline, at +0.0",
        ["Scheme", "kbit/s a cell", *MEASURES.values()],
        [
            [name, f"{cell_kbps(results, name):,.0f}"]
            + [percent(results.gain(name, measure)) for measure in MEASURES]
            for name in SCHEMES
        ],
    )

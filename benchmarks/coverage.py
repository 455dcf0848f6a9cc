"""How often a gain's 95 % interval holds the true gain: `python -m benchmarks.coverage`.

A run of many drops stands for the truth. Shorter runs are drawn from its drops, with replacement.
"""

import numpy as np

import intercell
from intercell.results import metrics
from intercell.results.gains import Comparison, enough_drops
from intercell.results.reader import rates_by_drop

RUNS = 400
PLAIN = {"schemes": ["uncoordinated", "benefit"]}
FAIR = {"scheduler.weights": "proportional-fair", "scheduler.window_slots": 8}
FAIR |= {"radio.subcarriers": 12, "schemes": ["reuse-1", "benefit"]}
FILES = FAIR | {"network.layout": "hex", "traffic.model": "ftp", "traffic.file_bytes": 4000}
FILES |= {"traffic.offered_mbps": 2.2, "traffic.tail_s": 1, "warm_up_slots": 50}
CASES = {  # the scenario, and the drops of the shorter runs besides those that are enough
    "Two cells": (PLAIN | {"drops": 1500, "slots": 1}, (5, 50)),
    "Two cells, fair": (FAIR | {"drops": 500, "slots": 16}, (5, 50)),
    "Three cells, files": (FILES | {"network.sites": 1, "drops": 250, "slots": 250}, (10,)),
    "21 cells, files": (FILES | {"network.sites": 7, "drops": 100, "slots": 120}, (5,)),
}


def main() -> None:
    print("| Network | Measure | Drops | Covered | With a note |\n|---|---|---|---|---|")
    for title, (scenario, sizes) in CASES.items():
        results = intercell.run(scenario, engine="inline")
        (base, own), drops = results.schemes, range(results.summary.drops)
        cells, rng = len(results.table("cells")["cell"]), np.random.default_rng(0)
        tables = ["users", "files"] if results.scenario.traffic.files else ["users"]
        pools = [
            {name: rates_by_drop(results.table(table, name), drops) for name in (base, own)}
            for table in tables
        ]
        for measure in metrics.leading_measures(results.summary.scenario):
            truth = results.gain(own, measure.name).percent
            for size in sorted({*sizes, enough_drops(measure, cells)}):
                gains = []
                for drawn in rng.choice(drops, (RUNS, size)):
                    users, *files = ({n: [p[n][d] for d in drawn] for n in p} for p in pools)
                    scenario = results.summary.scenario
                    run = Comparison(users, files[0] if files else {}, [base], scenario, cells)
                    gains.append(run.gain(own, measure))
                given = [gain for gain in gains if gain.percent is not None]
                covered = np.mean([abs(g.percent - truth) <= g.ci95_percent for g in given])
                noted = np.mean([gain.note is not None for gain in gains])
                row = (title, f"`{measure.name}`", size, f"{covered:.1%}", f"{noted:.0%}")
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()

"""Files of 500 kB in the `lte` template's network: what 5 ms of backhaul buys when files last."""

import subprocess
import sys

from file_rates import print_gains
from study import FOLDER, run

import intercell

FOLDER.mkdir(parents=True, exist_ok=True)
template = FOLDER / "lte.toml"
init = ["init", "lte", "--out", template, "--overwrite"]
subprocess.run([sys.executable, "-m", "testbed", *init], check=True)

keys = {"seed": 2027, "drops": 8, "precision": None, "placebos": False, "traffic.offered_mbps": 6.5}
keys |= {"warm_up_slots": 1500, "slots": 2000, "traffic.tail_s": 2}
keys["schemes"] = ["reuse-1", "autonomous", "gradient"]
print_gains(run("6.5-mbps", intercell.load_scenario(template, keys)))

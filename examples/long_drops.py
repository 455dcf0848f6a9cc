"""One load of the downloads in longer drops, where the end cuts off few files.

`python examples/long_drops.py [FOLDER [MBPS]]` offers each cell MBPS, by default 6.
"""

import sys

from file_rates import print_gains, run_at
from study import NETWORK, REAL

load_mbps = float(sys.argv[2]) if len(sys.argv) > 2 else 6
schemes = [f"gradient@delay_ms={ms}" for ms in (0, 5, 30)] + ["gradient@period=4@delay_ms=5"]
schemes += ["benefit@period=2", "distributed-aware@bits=8"]
print_gains(run_at(load_mbps, NETWORK | REAL | {"drops": 6, "slots": 1000}, schemes))

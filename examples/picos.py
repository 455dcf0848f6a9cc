"""File rates against backhaul kbit/s with two picos in each of three sectors, beside `abs`."""

from file_rates import file_rate_study
from study import NETWORK, REAL

PICOS = {"network.sites": 1, "network.picos_per_cell": 2, "network.pico_bias_db": 6}

file_rate_study(
    "picos",
    NETWORK | REAL | PICOS | {"drops": 10, "slots": 320},
    loads_mbps=[4, 7],
    delays_ms={"gradient": [0, 5, 30], "abs": [5], "abs@share=0.1": [5]},
)

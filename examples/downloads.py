"""File rates against backhaul kbit/s, at two loads and three delays: the headline."""

from file_rates import MAIN_SCHEMES, file_rate_study
from study import NETWORK, REAL

file_rate_study(
    "downloads",
    NETWORK | REAL | {"drops": 20, "slots": 400},
    loads_mbps=[2.5, 6],
    delays_ms=MAIN_SCHEMES,
)

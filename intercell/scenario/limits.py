"""The largest inputs that are accepted. Past one, a run is refused before it allocates."""

CELLS = 256
USERS = 20_000
SUBCARRIERS = 8192
DROPS = 1_000_000
SLOTS = 1_000_000_000
DEFAULT_SLOTS = 200_000  # of a drop whose length follows from its traffic
WARM_UP_SLOTS = 30_000
GAINS_PER_SLOT = 50_000_000  # users × cells × subcarriers
USER_PAIRS = 50_000_000  # users² × subcarriers, where two cells' users are tried in pairs
FILES_PER_SLOT = 100  # that arrive in a cell, on average
MESSAGE_BYTES = 512 * 2**20  # holds one slot's gains
LOG_BYTES = 20_000_000  # of one scheme's logged messages, with their decoded fields
SCENARIO_BYTES = 16 * 2**20
TRACE_GAINS = 2**36  # slots × users × cells × subcarriers
TRACE_GAIN = 1e15  # one linear power gain; leaves room for gains divided by the noise
LINE_CHARACTERS = 65_536  # of a CSV file
COLUMNS = 4096  # of any table
LIST_ROWS = 1_000_000  # of a list of cells or users, before a part of it is kept
TABLE_BYTES = 256 * 2**20  # of such a list as CSV, and of any workbook when unpacked
WORKBOOK_MEMORY = 2**30  # of the process that reads one
MAP_BYTES = 64 * 2**20  # of GeoJSON or KML
MAP_VALUES = 4_000_000

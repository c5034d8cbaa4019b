"""The largest inputs accepted. Each is far above any real survey."""

MAX_FILE_BYTES = 200_000_000
# Rows × columns of a table, and sites × times of a grid.
MAX_CELLS = 20_000_000
MAX_COLUMNS = 50_000
MAX_TIMES = 1_000_000
# Below 2**53, so that a float64 holds every count exactly.
MAX_COUNT = 1e15

"""The largest files that are read. Each limit is far above real use."""

MAX_FILE_BYTES = 32 * 2**20
MAX_UNPACKED_BYTES = 128 * 2**20
MAX_CELLS = 5_000_000
MAX_COLUMNS = 5_000

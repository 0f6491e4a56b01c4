"""Size limits on input, set above real use. Each is checked before the memory for it is taken."""

# Rows or columns: the factors hold a row for each, observed or not.
LINES = 50_000_000
# Values stored in one file, gaps in a dense table included.
CELLS = 2_000_000_000
# Cells of the unknown matrix in sensing, whose gradient is dense.
SENSING_CELLS = 100_000_000
RANK = 1000
# Numbers in the two factors together.
FACTOR_ENTRIES = 500_000_000
DECOMPRESSED_BYTES = 16 << 30
JSON_DEPTH = 16
# Larger values would overflow when they are subtracted from each other.
MAGNITUDE = 1e307


def largest_rank(shape: tuple[int, int]) -> int:
    return max(min(RANK, FACTOR_ENTRIES // sum(shape)), 1)

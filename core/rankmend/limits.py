"""Size limits on input, set above real use. Each is checked before the memory for it is taken."""

# Rows or columns: the factors hold a row for each, observed or not.
LINES = 50_000_000
# Values stored in one file, gaps in a dense table included.
CELLS = 1_200_000_000
# Cells of the unknown matrix in sensing, whose gradient is dense.
SENSING_CELLS = 100_000_000
RANK = 1000
# Numbers in the two factors together.
FACTOR_ENTRIES = 500_000_000
DECOMPRESSED_BYTES = 8 << 30
# Past its first 128 MiB, how many times its own size a compressed file may unpack to.
COMPRESSION_RATIO = 500
# Cells of a workbook's used range, and pixels of an image: both are held densely while they are read.
SHEET_CELLS = 50_000_000
PIXELS = 50_000_000
# A log is held densely for its local part: up to this many cells, and this many for each value.
LOG_CELLS, LOG_SPARSENESS = 10_000_000, 20
JSON_DEPTH = 16
# Larger values would overflow when they are subtracted from each other.
MAGNITUDE = 1e307


def largest_rank(shape: tuple[int, int]) -> int:
    return max(min(RANK, FACTOR_ENTRIES // sum(shape)), 1)

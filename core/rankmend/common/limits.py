"""Size limits, set above real use. Each is checked before the memory for it is taken."""

import math
from collections.abc import Sequence

from rankmend.common import host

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
# A compressed file may unpack to this many bytes, plus this many times its own size.
COMPRESSION_ALLOWANCE_BYTES, COMPRESSION_RATIO = 128 << 20, 500
# Cells of a workbook's used range, and pixels of an image: both are held densely while they are read.
SHEET_CELLS = 50_000_000
PIXELS = 50_000_000
# A matrix written as a workbook: Excel's rows and columns, less one for the labels, and the cells held in memory.
OUTPUT_SHEET_ROWS, OUTPUT_SHEET_COLUMNS, OUTPUT_SHEET_CELLS = 1_048_575, 16_383, 2_000_000
# A table is held densely for its local part: up to this many cells, and without a time column this many for each value.
DENSE_CELLS, DENSE_SPARSENESS = 10_000_000, 20
# A time series may be larger. It takes up to this many bytes a cell, and may have half of the memory.
SERIES_CELLS, _SERIES_BYTES = DENSE_CELLS, 130
# A cube is held densely, and takes as much memory as a time series of as many cells. These are its other limits.
CUBE_AXES, CP_RANK, CP_ENTRIES = 6, 256, 100_000_000
# A feed's window is read and written whole for each request.
FEED_SERIES = 500
JSON_DEPTH = 16
# Larger values would overflow when they are subtracted from each other.
MAGNITUDE = 1e307
# The squares of two operators' entries are multiplied.
OPERATOR_MAGNITUDE = 1e60


def largest_rank(shape: tuple[int, int]) -> int:
    return max(min(RANK, FACTOR_ENTRIES // sum(shape)), 1)


def largest_cp_rank(shape: Sequence[int]) -> int:
    """No rank is higher than the fibres along the longest axis are many. Each slice takes rank² numbers."""
    fibres, places = math.prod(shape) // max(shape), math.prod(shape[1:])
    return max(min(CP_RANK, fibres, math.isqrt(CP_ENTRIES // max(shape)), CP_ENTRIES // places), 1)


def allow_memory(size: int) -> None:
    """Set the limits that follow the memory, for a process that may use `size` bytes."""
    global SERIES_CELLS
    SERIES_CELLS = max(DENSE_CELLS, size // 2 // _SERIES_BYTES // 1_000_000 * 1_000_000)


allow_memory(host.memory_bytes())

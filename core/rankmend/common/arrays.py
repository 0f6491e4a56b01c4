"""The array type of annotations, and small numerical helpers that every layer uses."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# The median of |z| for a standard normal z.
NORMAL_MEDIAN = 0.6744897501960817
# The mean of |z|, and the chance that it is below 1.
NORMAL_MEAN, ONE_DEVIATION = math.sqrt(2 / math.pi), math.erf(math.sqrt(0.5))
SAMPLE_SIZE = 16_384


def thin_positions(count: int, size: int = SAMPLE_SIZE) -> Array:
    """At most `size` fixed, evenly spread positions that no period in the data lines up with."""
    if count <= size:
        return np.arange(count)
    return ((np.arange(size) + _jitter(size)) * (count / size)).astype(np.intp)


@functools.lru_cache(maxsize=8)
def _jitter(size: int) -> Array:
    return np.random.default_rng(0).random(size)


def thin(values: Array, size: int = SAMPLE_SIZE) -> Array:
    return values[:] if len(values) <= size else values[thin_positions(len(values), size)]


def median(values: Array) -> float:
    """The upper median: one of the values themselves, so it cannot overflow."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def robust_scale(residuals: Array) -> float:
    """The standard deviation that normal residuals with this median size would have."""
    return median(np.abs(thin(residuals))) / NORMAL_MEDIAN


def root_mean_square(values: Array) -> float:
    """Safe for values whose squares overflow or underflow."""
    largest = float(np.abs(values).max(initial=0))
    scaled = values / (largest or 1)
    return largest * math.sqrt(np.vdot(scaled, scaled) / max(values.size, 1))


def typical_size(deviations: Array) -> float:
    """A robust scale that is still positive when most deviations are zero. Zero if all but two are."""
    sizes = np.abs(thin(deviations))
    if scale := median(sizes):
        return scale / NORMAL_MEDIAN
    nonzero = sizes[sizes > 0]
    return median(nonzero) if len(nonzero) > 2 else 0.0


def ratio(sums: Array, counts: Array) -> Array:
    """Means from sums and counts: NaN where the count is zero."""
    return sums / np.where(counts > 0, counts, np.nan)


def groups_of(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct whole number, with the positions at which it stands, in order."""
    order = np.argsort(keys, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[positions[0]]), positions


def cell_keys(rows: Array, cols: Array) -> Array:
    """One number for each cell, which sorts in row-major order."""
    return np.asarray(rows.astype(np.int64) << 32 | cols)

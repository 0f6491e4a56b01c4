"""Sums over the observed cells of each slice of an array, for a CP decomposition.

`table` holds the factors of all axes, one above the other and padded. `rows`, shape (count, axes), gives each cell's
row of it for each axis.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import cholesky
from rankmend.kernels.compiler import helper, kernel
from rankmend.kernels.lines import CHUNK, add_line_gram, add_line_sum
from rankmend.kernels.vectors import LANES, load, splat, store, total


@helper
def _khatri_rao_row(table: Array, rows: Array, cell: int, skipped: int, out: Array, at: int) -> float:
    """out[at] = the product of the cell's factors on every axis but the `skipped` one. Returns the fitted value."""
    width, fitted = table.shape[1], splat(table, 0)
    for lane in range(0, width, LANES):
        product = splat(table, 1)
        for axis in range(rows.shape[1]):
            if axis != skipped:
                product = product * load(table, rows[cell, axis] * width + lane)
        store(out, at * width + lane, product)
        fitted += product * load(table, rows[cell, skipped] * width + lane)
    return float(total(fitted))


@kernel
def cp_values(first: int, last: int, table: Array, rows: Array, out: Array) -> None:
    """The model's value at each cell."""
    scratch = np.empty((1, table.shape[1]), table.dtype)
    for cell in range(first, last):
        out[cell] = _khatri_rao_row(table, rows, cell, 0, scratch, 0)


@kernel
def slice_systems(
    first: int,
    last: int,
    starts: Array,
    order: Array,
    axis: int,
    rows: Array,
    table: Array,
    values: Array,
    weights: Array,
    grams: Array,
    gradients: Array,
) -> None:
    """For each slice, Σ w z zᵀ and Σ w r z over its cells, where z is the Khatri-Rao row and r the residual.

    The cells of a slice are order[starts[slice] : starts[slice + 1]]. The outputs begin at the slice `first`.
    """
    width, rank = table.shape[1], grams.shape[1]
    design, places = np.empty((CHUNK, width), table.dtype), np.arange(CHUNK).astype(np.int32)
    own, pulls = np.empty(CHUNK, table.dtype), np.empty(CHUNK, table.dtype)
    gram, gradient = np.empty((width, width), table.dtype), np.empty((1, width), table.dtype)
    for line in range(first, last):
        gram[:], gradient[:] = 0, 0
        for start in range(starts[line], starts[line + 1], CHUNK):
            count = min(CHUNK, starts[line + 1] - start)
            for k in range(count):
                cell = order[start + k]
                own[k] = weights[cell]
                pulls[k] = own[k] * (values[cell] - _khatri_rao_row(table, rows, cell, axis, design, k))
            add_line_gram(own, design, places, 0, count, rank, gram)
            add_line_sum(pulls, design, places, 0, count, gradient, 0)
        for a in range(rank):
            gradients[line - first, a] = gradient[0, a]
            for b in range(a + 1):
                grams[line - first, a, b] = grams[line - first, b, a] = gram[a, b]


@kernel
def invert_all(systems: Array, floor: float) -> None:
    """Overwrite positive definite matrices, shape (count, size, size), with their inverses."""
    count, size = systems.shape[:2]
    packed, scratch = np.empty((size * (size + 1) // 2, LANES)), np.empty((2 * size, LANES))
    for first in range(0, count, LANES):
        for lane in range(LANES):
            system = systems[min(first + lane, count - 1)]
            for a in range(size):
                for b in range(a + 1):
                    packed[a * (a + 1) // 2 + b, lane] = system[a, b]
        cholesky.factor(packed, size, floor)
        cholesky.invert(packed, size, scratch)
        for lane in range(min(LANES, count - first)):
            system = systems[first + lane]
            for a in range(size):
                for b in range(a + 1):
                    system[a, b] = system[b, a] = packed[a * (a + 1) // 2 + b, lane]

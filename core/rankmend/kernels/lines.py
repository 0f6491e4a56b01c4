"""Sums over the observed cells of each line (a row or a column).

`starts` and `crossings` are a compressed sparse index. Tables have one padded row for each crossing line.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import helper, kernel
from rankmend.kernels.vectors import HALF, LANES, four_totals, load, load_half, peek, splat, splat_half, store, total

# Cells are taken this many at a time, so that a second pass over them finds their rows in the cache.
CHUNK = 256


@helper
def line_products(own: Array, line: int, table: Array, crossings: Array, first: int, count: int, out: Array) -> None:
    """out[k] = own[line] · table[crossings[first + k]]."""
    width = table.shape[1]
    head, whole = load(own, line * width), count - count % 4
    for k in range(0, whole, 4):
        base0, base1 = peek(crossings, first + k) * width, peek(crossings, first + k + 1) * width
        base2, base3 = peek(crossings, first + k + 2) * width, peek(crossings, first + k + 3) * width
        sum0, sum1 = head * load(table, base0), head * load(table, base1)
        sum2, sum3 = head * load(table, base2), head * load(table, base3)
        for lane in range(LANES, width, LANES):
            part = load(own, line * width + lane)
            sum0, sum1 = sum0 + part * load(table, base0 + lane), sum1 + part * load(table, base1 + lane)
            sum2, sum3 = sum2 + part * load(table, base2 + lane), sum3 + part * load(table, base3 + lane)
        store(out, k, four_totals(sum0, sum1, sum2, sum3))
    for k in range(whole, count):
        base = peek(crossings, first + k) * width
        products = head * load(table, base)
        for lane in range(LANES, width, LANES):
            products += load(own, line * width + lane) * load(table, base + lane)
        out[k] = total(products)


@helper
def add_line_sum(weights: Array, table: Array, crossings: Array, first: int, count: int, out: Array, at: int) -> None:
    """out[at:] += Σ_k weights[k] · table[crossings[first + k]]."""
    width = table.shape[1]
    lane = 0
    while lane + 4 * LANES <= width:
        sum0 = sum1 = sum2 = sum3 = splat(table, 0)
        for k in range(count):
            base = peek(crossings, first + k) * width + lane
            weight = splat(table, peek(weights, k))
            sum0 += weight * load(table, base)
            sum1 += weight * load(table, base + LANES)
            sum2 += weight * load(table, base + 2 * LANES)
            sum3 += weight * load(table, base + 3 * LANES)
        for part in (sum0, sum1, sum2, sum3):
            store(out, at + lane, load(out, at + lane) + part)
            lane += LANES
    while lane < width:
        # Two chains, so that an addition need not wait for the one before it.
        even, odd = load(out, at + lane), splat(table, 0)
        for k in range(0, count - 1, 2):
            even += splat(table, peek(weights, k)) * load(table, peek(crossings, first + k) * width + lane)
            odd += splat(table, peek(weights, k + 1)) * load(table, peek(crossings, first + k + 1) * width + lane)
        if count % 2:
            base = peek(crossings, first + count - 1) * width + lane
            even += splat(table, peek(weights, count - 1)) * load(table, base)
        store(out, at + lane, even + odd)
        lane += LANES


@helper
def add_line_gram(
    weights: Array, table: Array, crossings: Array, first: int, count: int, size: int, out: Array
) -> None:
    """Add Σ_k weights[k] f fᵀ over the rows f of `table` to the lower triangle of out[:size, :size].

    A tile is 4 rows of a whole vector, or on the diagonal 8 rows of half of one. Either fits AVX2's registers.
    """
    width = table.shape[1]
    for lane in range(0, size, LANES):
        sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = sum7 = splat_half(table, 0)
        for k in range(count):
            base = peek(crossings, first + k) * width + lane
            half = splat_half(table, peek(weights, k)) * load_half(table, base)
            sum0 += half * splat_half(table, peek(table, base))
            sum1 += half * splat_half(table, peek(table, base + 1))
            sum2 += half * splat_half(table, peek(table, base + 2))
            sum3 += half * splat_half(table, peek(table, base + 3))
            sum4 += half * splat_half(table, peek(table, base + 4))
            sum5 += half * splat_half(table, peek(table, base + 5))
            sum6 += half * splat_half(table, peek(table, base + 6))
            sum7 += half * splat_half(table, peek(table, base + 7))
        at = lane * width + lane
        for part in (sum0, sum1, sum2, sum3, sum4, sum5, sum6, sum7):
            store(out, at, load_half(out, at) + part)
            at += width
        for top in range(lane + HALF, size, 4):
            row0 = row1 = row2 = row3 = splat(table, 0)
            for k in range(count):
                base = peek(crossings, first + k) * width
                weighted = splat(table, peek(weights, k)) * load(table, base + lane)
                row0 += weighted * splat(table, peek(table, base + top))
                row1 += weighted * splat(table, peek(table, base + top + 1))
                row2 += weighted * splat(table, peek(table, base + top + 2))
                row3 += weighted * splat(table, peek(table, base + top + 3))
            at = top * width + lane
            for row in (row0, row1, row2, row3):
                store(out, at, load(out, at) + row)
                at += width


@kernel
def products(first: int, last: int, starts: Array, crossings: Array, own: Array, table: Array, out: Array) -> None:
    """The product of the two factors at each cell."""
    for line in range(first, last):
        start = starts[line]
        line_products(own, line, table, crossings, start, starts[line + 1] - start, out[start:])


@kernel
def sums(first: int, last: int, starts: Array, crossings: Array, weights: Array, table: Array, out: Array) -> None:
    """Add the product of the sparse matrix of `weights` and `table` to `out`."""
    for line in range(first, last):
        start = starts[line]
        add_line_sum(weights[start:], table, crossings, start, starts[line + 1] - start, out, line * out.shape[1])


@kernel
def pattern_sums(starts: Array, crossings: Array, vector: Array) -> Array:
    """For each line, the sum of the `vector` over the crossing lines in which it has values."""
    out = np.empty(len(starts) - 1)
    for line in range(len(out)):
        total = 0.0
        for cell in range(np.uint64(starts[line]), np.uint64(starts[line + 1])):
            total += vector[np.uint64(crossings[cell])]
        out[line] = total
    return out


@kernel
def pair_products(left: Array, right: Array, rows: Array, cols: Array) -> Array:
    """left[rows[k]] · right[cols[k]] for unpadded factors."""
    out = np.empty(len(rows))
    for k in range(len(rows)):
        row, col, product = rows[k], cols[k], 0.0
        for component in range(left.shape[1]):
            product += left[row, component] * right[col, component]
        out[k] = product
    return out


@kernel
def clipped_residual_sums(
    first: int,
    last: int,
    starts: Array,
    crossings: Array,
    values: Array,
    own: Array,
    inverse_scales: Array,
    other: Array,
    scale_lane: int,
    table: Array,
    out: Array,
) -> None:
    """Add the product of the residuals and `table` to `out`, skipping NaN values.

    A residual is divided by its line's scale and by the one in `other`, and clipped to ±1.
    """
    real, width = other.dtype.type, other.shape[1]
    residuals = np.empty(CHUNK, other.dtype)
    for line in range(first, last):
        for start in range(starts[line], starts[line + 1], CHUNK):
            count = min(CHUNK, starts[line + 1] - start)
            line_products(own, line, other, crossings, start, count, residuals)
            for k in range(count):
                inverse = real(inverse_scales[line]) * peek(other, peek(crossings, start + k) * width + scale_lane)
                residual = (real(peek(values, start + k)) - residuals[k]) * inverse
                residuals[k] = min(max(residual, real(-1)), real(1)) if residual == residual else real(0)
            add_line_sum(residuals, table, crossings, start, count, out, line * out.shape[1])

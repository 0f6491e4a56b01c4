"""One half-sweep of the variational solver: residuals, weights, Gram matrices and solves in a single pass.

A line's unknowns are its `rank` factors and its offset, `size` numbers in all. Its padded row is laid out as

    own:    factors, offset, anchor
    other:  factors, anchor, offset, 1/noise scale, leverage

so that their product is the fitted value. An anchor is 1 if the opposite side has offsets, else 0.
"""

from collections.abc import Callable

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import cholesky
from rankmend.kernels.compiler import helper, kernel
from rankmend.kernels.lines import CHUNK, add_line_gram, add_line_sum, line_products
from rankmend.kernels.vectors import LANES, below, float_bits, larger, load, peek, smaller, splat, store, total

# Columns of the statistics that each line reports, all sums over its cells. LEVERAGE is the share of each value that
# the line's own unknowns absorb, and CROSS_LEVERAGE the share that the crossing lines' do. PRESENT counts the
# cells that are not hidden.
NEAR, WEIGHT, PRECISION, SIZE, SIZE_SQUARED, LEVERAGE, CROSS_LEVERAGE, PRESENT = range(8)
STATISTICS = 8

# A squared residual e counts as e / (e + SIZE_KNEE) in a line's noise scale, and not at all past FAR_SQUARE.
SIZE_KNEE, FAR_SQUARE = 3.0, 25.0

# A loss reaches the kernel as its weights at 16 squared residuals an octave, so that one compiled loop serves
# every loss. The bits of a float32 index that grid directly.
_SHIFT, _SMALLEST, _LARGEST = 19, 2.0**-24, 2.0**60
_FIRST, _LAST = (int(np.float32(edge).view(np.int32)) >> _SHIFT for edge in (_SMALLEST, _LARGEST))
_GRID = np.sqrt((np.arange(_FIRST, _LAST + 2, dtype=np.int32) << _SHIFT).view(np.float32).astype(np.float64))


def tabulate(weight: Callable[[Array], Array], symmetric: bool) -> Array:
    """The weights of positive and of negative residuals on the kernel's grid, shape (2, points)."""
    above = weight(_GRID)
    table = np.stack([above, above if symmetric else weight(-_GRID)])
    # Products of smaller weights would be subnormal, which is slow.
    return np.where(table < 1e-14, 0, table).astype(np.float32)


@helper
def _weigh(
    first: int,
    count: int,
    crossings: Array,
    values: Array,
    root_weights: Array,
    other: Array,
    size: int,
    inverse_scale: float,
    leverage: float,
    loss: Array,
    tilt: float,
    pulls: Array,
    weights: Array,
    inverses: Array,
    squares: Array,
    places: Array,
    statistics: Array,
) -> None:
    """Turn the fitted values in `pulls` into each cell's slope, and fill `weights` with its precision.

    `inverses`, `squares` and `places` are scratch space. The loops that look values up are scalar, so all else is
    kept out of them.
    """
    real, width, points = other.dtype.type, other.shape[1], loss.shape[1]
    padded = (count + LANES - 1) // LANES * LANES
    for k in range(count):
        base = peek(crossings, first + k) * width + size
        inverses[k], squares[k] = peek(other, base + 1), peek(other, base + 2)
    for k in range(count):
        pulls[k] = real(peek(values, first + k)) - pulls[k]
    for k in range(count if len(root_weights) else 0):
        inverses[k] *= real(peek(root_weights, first + k))
    zero, largest = splat(other, 0), splat(other, np.sqrt(_LARGEST))
    # The lanes past the last cell count as held out.
    store(pulls, count, splat(other, np.nan))
    store(inverses, count, zero)
    store(squares, count, zero)
    store(weights, count, zero)

    present_sum = near_sum = size_sum = size_squares = weight_sum = precision_sum = zero
    for k in range(0, padded, LANES):
        present = below(load(pulls, k), splat(other, np.inf))
        inverse = load(inverses, k) * splat(other, inverse_scale)
        residual = smaller(larger(load(pulls, k) * inverse, zero - largest), largest)
        square = residual * residual + larger(load(squares, k) + splat(other, leverage), zero)
        near = below(square, splat(other, FAR_SQUARE))
        bounded = near * square / (square + splat(other, SIZE_KNEE))
        near_sum, size_sum, size_squares = near_sum + near, size_sum + bounded, size_squares + bounded * bounded
        present_sum = present_sum + present
        store(pulls, k, residual)
        store(inverses, k, inverse * present)
        store(squares, k, smaller(larger(square, splat(other, _SMALLEST)), splat(other, _LARGEST)))
    for k in range(padded):
        bits = float_bits(peek(squares, k))
        places[k] = (bits >> _SHIFT) - _FIRST + (points & (float_bits(peek(pulls, k)) >> 31))
        squares[k] = real(np.int32(bits & ((1 << _SHIFT) - 1))) * real(1 / (1 << _SHIFT))
    for k in range(count):
        point = peek(places, k)
        weights[k] = peek(loss, point) + peek(squares, k) * (peek(loss, point + 1) - peek(loss, point))
    for k in range(0, padded, LANES):
        weight, inverse = load(weights, k), load(inverses, k)
        store(pulls, k, (weight * load(pulls, k) + splat(other, tilt)) * inverse)
        store(weights, k, weight * inverse * inverse)
        weight_sum, precision_sum = weight_sum + weight * below(zero, inverse), precision_sum + load(weights, k)
    statistics[PRESENT] += total(present_sum)
    statistics[NEAR] += total(near_sum)
    statistics[WEIGHT] += total(weight_sum)
    statistics[PRECISION] += total(precision_sum)
    statistics[SIZE] += total(size_sum)
    statistics[SIZE_SQUARED] += total(size_squares)


@helper
def _repel(spreads: Array, size: int, caution: float, points: Array, gradients: Array, forms: Array) -> None:
    """In every lane, take caution · spreads @ points from the factors' gradients, and set the quadratic form."""
    form = splat(spreads, 0)
    for a in range(size):
        entry = splat(spreads, 0)
        for b in range(size):
            position = a * (a + 1) // 2 + b if b <= a else b * (b + 1) // 2 + a
            entry += load(spreads, position * LANES) * load(points, b * LANES)
        form += entry * load(points, a * LANES)
        if a < size - 1:
            store(gradients, a * LANES, load(gradients, a * LANES) - splat(spreads, caution) * entry)
    store(forms, 0, form)


@kernel
def update_lines(
    first: int,
    last: int,
    starts: Array,
    crossings: Array,
    values: Array,
    root_weights: Array,
    own: Array,
    inverse_scales: Array,
    leverages: Array,
    other: Array,
    other_covariances: Array,
    shared_covariance: Array,
    caution: float,
    prior_precision: Array,
    prior_strengths: Array,
    prior_pulls: Array,
    loss: Array,
    tilt: float,
    steps: Array,
    variances: Array,
    covariances: Array,
    statistics: Array,
) -> Array:
    """Compute the Newton step and the covariance of the lines first..last. NaN values are skipped.

    Covariances and `prior_precision` are packed lower triangles. An empty `other_covariances` means that every
    crossing line has `shared_covariance`, and `caution` scales either kind. An empty `covariances` is not
    written. `prior_pulls` is the gradient of the log prior. The step form keeps rounding in the Gram matrices out of
    the fixed point.

    Returns the sums of the covariances weighted by prior strength and by precision, shape (2, entries). Lines with
    no values are in neither: their covariance, the prior's, can be so much the larger that its rounding would swamp
    the others', and taking it out afterwards would leave a matrix that is not positive definite.
    """
    real = other.dtype
    size, width = steps.shape[1], other.shape[1]
    entries, factor_entries = size * (size + 1) // 2, size * (size - 1) // 2
    floor = 4e-6 if other.itemsize == 4 else 1e-13
    pulls, weights = np.empty(CHUNK + LANES, real), np.empty(CHUNK + LANES, real)
    inverses, squares = np.empty(CHUNK + LANES, real), np.empty(CHUNK + LANES, real)
    places = np.empty(CHUNK, np.int32)
    gram, gradient = np.empty((width, width), real), np.empty(width, real)
    spread_sum = np.empty(other_covariances.shape[1], real)
    systems, spreads = np.zeros((entries, LANES), real), np.zeros((entries, LANES), real)
    vectors, points = np.zeros((size, LANES), real), np.zeros((size, LANES), real)
    scratch = np.zeros((2 * size, LANES), real)
    strengths, precisions = np.zeros(LANES, real), np.zeros(LANES, real)
    traces, forms = np.zeros(LANES, real), np.zeros(LANES, real)
    totals = np.zeros((2, entries, LANES), real)
    for batch in range(first, last, LANES):
        lanes = min(LANES, last - batch)
        if lanes < LANES:
            strengths[:], precisions[:], systems[:], spreads[:], vectors[:] = 0, 0, 0, 0, 0
        for lane in range(lanes):
            line = batch + lane
            gram[:size], gradient[:], spread_sum[:] = 0, 0, 0
            for start in range(starts[line], starts[line + 1], CHUNK):
                count = min(CHUNK, starts[line + 1] - start)
                line_products(own, line, other, crossings, start, count, pulls)
                _weigh(
                    start, count, crossings, values, root_weights, other, size, inverse_scales[line], leverages[line],
                    loss, tilt, pulls, weights, inverses, squares, places, statistics[line],
                )  # fmt: skip
                add_line_sum(pulls, other, crossings, start, count, gradient, 0)
                add_line_gram(weights, other, crossings, start, count, size, gram)
                if len(other_covariances):
                    add_line_sum(weights, other_covariances, crossings, start, count, spread_sum, 0)
            strengths[lane], precisions[lane] = prior_strengths[line], statistics[line, PRECISION]
            entry = np.uint64(0)
            for a in range(size):
                for b in range(a + 1):
                    systems[entry, lane] = peek(gram, a * width + b)
                    entry += np.uint64(1)
                vectors[a, lane] = gradient[a] + prior_pulls[line, a]
                points[a, lane] = own[line, a]
            points[size - 1, lane] = own[line, size]
            if len(other_covariances):
                for position in range(entries):
                    spreads[position, lane] = spread_sum[position]

        # The crossing lines' uncertainty acts as a further ridge on the factors.
        if not len(other_covariances):
            for position in range(entries):
                store(spreads, position * LANES, load(precisions, 0) * splat(other, shared_covariance[position]))
        _repel(spreads, size, caution, points, vectors, forms)
        for position in range(entries):
            system = load(systems, position * LANES) + load(strengths, 0) * splat(other, prior_precision[position])
            if position < factor_entries:
                system += splat(other, caution) * load(spreads, position * LANES)
            store(systems, position * LANES, system)
        for a in range(size):
            diagonal = (a * (a + 3) // 2) * LANES
            store(systems, diagonal, load(systems, diagonal) * splat(other, 1 + floor))
            for lane in range(lanes, LANES):
                systems[a * (a + 3) // 2, lane] = 1
        cholesky.factor(systems, size, floor)
        cholesky.solve(systems, size, vectors)
        cholesky.invert(systems, size, scratch)

        for lane in range(lanes):
            if not statistics[batch + lane, PRESENT]:
                strengths[lane] = 0
        trace, position = splat(other, 0), 0
        for a in range(size):
            for b in range(a + 1):
                covariance, at = load(systems, position * LANES), position * LANES
                trace += covariance * splat(other, prior_precision[position] * (1 if a == b else 2))
                store(totals, at, load(totals, at) + covariance * load(strengths, 0))
                at += entries * LANES
                store(totals, at, load(totals, at) + covariance * load(precisions, 0))
                position += 1
        store(traces, 0, trace * load(strengths, 0))
        for lane in range(lanes):
            line = batch + lane
            statistics[line, LEVERAGE] = max(size - traces[lane], 0) if statistics[line, PRESENT] else 0
            statistics[line, CROSS_LEVERAGE] = forms[lane]
            for a in range(size):
                steps[line, a] = vectors[a, lane]
                variances[line, a] = systems[a * (a + 3) // 2, lane]
            if len(covariances):
                for position in range(entries):
                    covariances[line, position] = systems[position, lane]

    sums = np.zeros((2, entries))
    for kind in range(2):
        for position in range(entries):
            for lane in range(LANES):
                sums[kind, position] += totals[kind, position, lane]
    return sums

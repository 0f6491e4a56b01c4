"""The precision of an autoregression among a series' gaps: a banded matrix, its Cholesky factor and its inverse.

`taps`, shape (series, ORDER + 1), holds a row of each series' precision from its diagonal on. The gaps of series s are
ends[s]:ends[s + 1], at the `steps`. Row g of `factor`, shape (gaps, ORDER + 1), holds one over the lower factor's
diagonal entry and then the entries to its left, nearest first. Each kernel works on the series first..last.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import kernel

# Enough to follow a spectrum that falls through a dozen decades.
ORDER = 6


@kernel
def factorize(first: int, last: int, ends: Array, steps: Array, taps: Array, factor: Array) -> None:
    """`factor` starts as zeros."""
    for series in range(first, last):
        for gap in range(ends[series], ends[series + 1]):
            reach = 0
            while reach < ORDER and gap - reach > ends[series] and steps[gap] - steps[gap - reach - 1] <= ORDER:
                reach += 1
            diagonal = taps[series, 0]
            for back in range(reach, 0, -1):
                entry = taps[series, steps[gap] - steps[gap - back]]
                for further in range(back + 1, reach + 1):
                    entry -= factor[gap, further] * factor[gap - back, further - back]
                factor[gap, back] = entry * factor[gap - back, 0]
                diagonal -= factor[gap, back] ** 2
            factor[gap, 0] = 1 / np.sqrt(max(diagonal, 1e-14 * taps[series, 0]))


@kernel
def solve(first: int, last: int, ends: Array, factor: Array, pulls: Array, out: Array) -> None:
    """The last ORDER results stay in registers. Between series the factor's entries are zeros."""
    one = two = three = four = five = six = 0.0
    for place in range(ends[first], ends[last]):
        gap = np.uint64(place)
        row = factor[gap]
        rest = pulls[gap] - (row[6] * six + row[5] * five + row[4] * four + row[3] * three + row[2] * two)
        one, two, three, four, five, six = (rest - row[1] * one) * row[0], one, two, three, four, five
        out[gap] = one
    one = two = three = four = five = six = 0.0
    for back in range(ends[last] - ends[first]):
        gap = np.uint64(ends[last] - 1 - back)
        row = factor[gap]
        out[gap] = value = (out[gap] - one) * row[0]
        one, two, three = two + row[1] * value, three + row[2] * value, four + row[3] * value
        four, five, six = five + row[4] * value, six + row[5] * value, row[6] * value


@kernel
def left_out_variances(
    first: int, last: int, ends: Array, steps: Array, taps: Array, factor: Array, out: Array
) -> None:
    """Each step's variance given its series' observed steps, itself left out. `out` has the shape (series, length).

    The band of the gaps' covariance Σ comes from Takahashi's recurrence. An observed step with couplings q to the
    gaps has the precision taps[0] − qᵀ Σ q.
    """
    for series in range(first, last):
        start, count = ends[series], ends[series + 1] - ends[series]
        band, sums = np.empty((count, 4 * ORDER + 1)), np.empty(2 * ORDER)
        for gap in range(count - 1, -1, -1):
            # Only gaps within 2 ORDER steps are ever paired, and only those within ORDER steps are coupled.
            paired = coupled = 0
            while gap + paired + 1 < count and steps[start + gap + paired + 1] - steps[start + gap] <= 2 * ORDER:
                paired += 1
                coupled += steps[start + gap + paired] - steps[start + gap] <= ORDER
            diagonal = factor[start + gap, 0]
            sums[:] = 0.0
            for below in range(1, coupled + 1):
                coupling, theirs = (
                    factor[start + gap + below, below] * diagonal,
                    band[gap + below, 2 * ORDER + 1 - below :],
                )
                for apart in range(paired):
                    sums[apart] -= coupling * theirs[apart]
            variance = diagonal
            for apart in range(1, paired + 1):
                band[gap, 2 * ORDER + apart] = band[gap + apart, 2 * ORDER - apart] = sums[apart - 1]
                variance -= factor[start + gap + apart, apart] * sums[apart - 1] if apart <= coupled else 0.0
            band[gap, 2 * ORDER] = variance * diagonal
        low = high = at = 0
        for step in range(out.shape[1]):
            if at < count and steps[start + at] == step:
                out[series, step] = max(band[at, 2 * ORDER], 1 / taps[series, 0])
                at += 1
                continue
            while low < count and steps[start + low] < step - ORDER:
                low += 1
            while high < count and steps[start + high] <= step + ORDER:
                high += 1
            precision = taps[series, 0]
            for one in range(low, high):
                coupling = taps[series, abs(steps[start + one] - step)]
                total = coupling * band[one, 2 * ORDER]
                for other in range(one + 1, high):
                    total += 2 * taps[series, abs(steps[start + other] - step)] * band[one, 2 * ORDER + other - one]
                precision -= coupling * total
            out[series, step] = 1 / max(precision, 1e-12 * taps[series, 0])


@kernel
def fading_sums(values: Array, memory: float, out: Array) -> None:
    """out[s, t] = Σ memory^|t − u| values[s, u] over the other steps u: a first-order filter, run both ways."""
    steps = values.shape[1]
    for series in range(len(values)):
        total = 0.0
        for step in range(steps):
            out[series, step] = total
            total = memory * (total + values[series, step])
        total = 0.0
        for step in range(steps - 1, -1, -1):
            out[series, step] += total
            total = memory * (total + values[series, step])

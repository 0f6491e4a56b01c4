"""Variances under an autoregression, from the banded Cholesky factor of the gaps' precision."""

import numpy as np

from rankmend.arrays import Array
from rankmend.kernels.compiler import kernel


@kernel
def left_out_variances(factor: Array, taps: Array, missing: Array, out: Array) -> None:
    """Each step's variance given the observed steps, itself left out, for one series.

    `taps`, shape (order + 1,), is a row of the precision from its diagonal on. `factor`, shape (gaps, order + 1), holds
    the columns of the lower Cholesky factor of its part in the gaps. The band of the gaps' covariance Σ comes from
    Takahashi's recurrence, and an observed step with couplings q to the gaps has the precision taps[0] − qᵀ Σ q.
    """
    count, order = len(factor), len(taps) - 1
    band, steps = np.zeros((count, 2 * order + 1)), np.empty(count, np.int64)
    gap = count
    for step in range(len(missing) - 1, -1, -1):
        if not missing[step]:
            continue
        gap -= 1
        steps[gap] = step
        for apart in range(min(2 * order, count - 1 - gap), -1, -1):
            entry = 0.0 if apart else 1 / factor[gap, 0]
            for below in range(1, min(order, count - 1 - gap) + 1):
                entry -= factor[gap, below] * band[gap + min(below, apart), abs(apart - below)]
            band[gap, apart] = entry / factor[gap, 0]
        out[step] = band[gap, 0]
    first = last = 0
    for step in range(len(missing)):
        while first < count and steps[first] < step - order:
            first += 1
        while last < count and steps[last] <= step + order:
            last += 1
        if missing[step]:
            continue
        precision = taps[0]
        for one in range(first, last):
            for other in range(first, last):
                couplings = taps[abs(steps[one] - step)] * taps[abs(steps[other] - step)]
                precision -= couplings * band[min(one, other), abs(one - other)]
        out[step] = 1 / max(precision, 1e-12 * taps[0])

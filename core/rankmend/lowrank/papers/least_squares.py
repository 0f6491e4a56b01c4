"""Weighted least squares for every line at once, on the compiled kernel."""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.lines import Lines
from rankmend.kernels import posterior
from rankmend.kernels.vectors import aligned_zeros
from rankmend.lowrank.line_update import Opposite, Update, update
from rankmend.lowrank.packing import pack

_SQUARED = posterior.tabulate(np.ones_like, True)


def weighted_steps(lines: Lines, weights: Array, own: Array, other: Array, ridge: float) -> Array:
    """The steps from `own`, shape (lines, rank), to each line's weighted ridge regression on `other`.

    A line with too few values to settle all its factors moves no further than it must.
    """
    count, rank = own.shape
    damping = 1e-11 * np.mean(other**2, axis=0) + 1e-200
    precision = pack(np.diag(np.append(ridge + damping, 1)))
    opposite = Opposite.of(np.pad(other, ((0, 0), (0, 1))), False, False, np.float64)
    shared = Update(opposite, aligned_zeros(0, 0, np.float64), precision, 0.0, precision, _SQUARED, 0.0, False)
    means = np.pad(own, ((0, 0), (0, 1)))
    weighted = replace(lines, root_weights=lines.weigh(np.sqrt(weights)))
    (steps, *_), _ = update(weighted, (means, np.ones(count), np.zeros(count), np.ones(count), -ridge * means), shared)
    return steps[:, :rank]

"""First guesses for series seen through an operator, from each column of observations on its own."""

import numpy as np
import scipy

from rankmend.common.arrays import Array, typical_size
from rankmend.data.problems.maps import Explicit

# A spike's noise variance is this many times its own square.
DISTRUST = 100.0
_WINDOW, _LONG_WINDOW, _SWEEPS, _VARIANCE_SWEEPS = 5, 31, 300, 30
# Against the long window, a value is suspected past this many deviations.
_GROSS = 20.0
# A flow's variance grows with about this power of its level.
_TAYLOR = 1.5
# No series starts with less than this share of the mean variance.
_LEAST_SHARE = 1e-9


def suspects(values: Array, seen: Array, operator: Explicit, threshold: float) -> Array:
    """The excess variance of each value that jumps away from its neighbours in time, and 0 for the others.

    A jump is no spike if a burst in one series explains it and the other values of its row better.
    """
    jumps, precisions = np.zeros(values.shape), np.zeros(values.shape)
    for column in np.flatnonzero(seen.sum(axis=0) > _WINDOW):
        rows = np.flatnonzero(seen[:, column])
        series = values[rows, column]
        if scale := typical_size(np.diff(series)) / np.sqrt(2):
            jumps[rows, column] = series - scipy.ndimage.median_filter(series, _WINDOW, mode="mirror")
            # A run of bad values is its own neighbours, and shows only against a longer stretch.
            far = series - scipy.ndimage.median_filter(series, _LONG_WINDOW, mode="mirror")
            gross = np.abs(far) > _GROSS * max(typical_size(far), scale, np.median(np.abs(series)) / threshold)
            jumps[rows[gross], column], precisions[rows, column] = far[gross], 1 / scale**2
    scores, squared = jumps**2 * precisions, Explicit(operator.matrix**2)
    bursts = operator.adjoint((jumps * precisions).T) ** 2 / np.maximum(squared.adjoint(precisions.T), 1e-300)
    suspected = scores > threshold**2
    for row in np.flatnonzero(
        (suspected.sum(axis=1) > 1) & (suspected.sum(axis=1) <= np.maximum(seen.sum(axis=1) / 2, 6))
    ):
        series = int(np.argmax(bursts[:, row]))
        touched = squared.forward(np.eye(1, len(bursts), series)[0]) > 0
        if bursts[series, row] > max(0.9 * scores[row, touched].sum(), 1.2 * scores[row, touched].max(initial=0)):
            suspected[row] &= ~touched
    return np.where(suspected, DISTRUST * jumps**2, 0)


Moments = tuple[Array, Array, Array]


def moments(values: Array, seen: Array, operator: Explicit, usual: Moments | None = None) -> Moments:
    """Each series' level, its variance, and the variance of that level's error; each of shape (n,).

    What these values leave open keeps the proportions of the `usual` moments, which are those of a longer time series.
    """
    counts, squared = seen.sum(axis=0), Explicit(operator.matrix**2)
    means = np.sum(values * seen, axis=0) / np.maximum(counts, 1)
    variances = np.sum((values - means) ** 2 * seen, axis=0) / np.maximum(counts - 1, 1)
    levels, start = np.zeros(operator.shape[1]), np.ones(operator.shape[1])
    if operator.matrix.min() >= 0 and means.min() >= 0 and means.any():
        levels = _shares(operator, means, counts > 0, usual[0] + 1e-9 * means.mean() if usual else start, _SWEEPS)
        start, standard_errors = levels**_TAYLOR + 1e-6 * levels.mean() ** _TAYLOR, (levels / 2) ** 2
    else:
        standard_errors = _shares(squared, means**2, counts > 0, start, 3)
    own = _shares(squared, variances, counts > 1, usual[1] if usual else start, _VARIANCE_SWEEPS)
    own += _LEAST_SHARE * (own.mean() + np.mean(values[seen] ** 2) or 1)
    return levels, own, own + standard_errors


def _shares(operator: Explicit, totals: Array, known: Array, start: Array, sweeps: int) -> Array:
    """Positive parts that add up to the known `totals` and otherwise keep the proportions of `start` (Richardson-Lucy).

    On a network's totals in and out this is the gravity model.
    """
    parts, reach = start.copy(), operator.adjoint(known.astype(float))
    for _ in range(sweeps):
        ratios = np.where(known, totals / np.maximum(operator.forward(parts), 1e-200), 0)
        parts *= operator.adjoint(ratios) / np.where(reach > 0, reach, 1)
    return np.where(reach > 0, parts, parts.mean())

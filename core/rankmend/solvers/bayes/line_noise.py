"""A noise scale for each row and each column, as far as the data shows that they differ."""

import numpy as np

from rankmend.arrays import Array
from rankmend.kernels.posterior import NEAR, SIZE, SIZE_SQUARED

# A line is never pulled further than this many standard errors towards the others. So a line whose fit has gone
# astray widens its own scale and recovers, rather than having all its values set aside as outliers.
_MOST_PULL = 3.0
_WIDEST = 12.0
_LEAST_VARIANCE = 0.1


def learn_log_noise(log_noise: Array, cells: Array, statistics: Array, log_units: Array | None, differ: bool) -> Array:
    """One Newton step towards each line's M-estimate of scale, shrunk by empirical Bayes. Shapes are (lines,).

    Where lines were divided by their own units, the scales shrink to a line in `log_units` and not to a constant.
    """
    # Outliers say nothing of a line's noise, unless it has more of them than chance explains.
    near = statistics[:, NEAR]
    expected = cells * (1 - near.sum() / cells.sum())
    excess = np.maximum(cells - near - expected - 3 * np.sqrt(expected) - 1, 0)
    counts, sizes = near + excess, statistics[:, SIZE] + excess
    total = max(counts.sum(), 1)
    mean, mean_square = sizes.sum() / total, (statistics[:, SIZE_SQUARED].sum() + excess.sum()) / total
    slope = 2 * (mean - mean_square)
    if slope < 1e-3:
        return log_noise
    seen = np.maximum(counts, 1e-9)
    line_means = sizes / seen
    # The statistic is bounded, so the step is taken on its odds.
    odds = np.clip(line_means, 0.01, 0.99)
    raw = log_noise + np.log(odds / (1 - odds) * (1 - mean) / mean) * (mean * (1 - mean) / slope)
    variance = max(mean_square - mean**2, 0.03) / slope**2
    errors = variance / seen
    share = counts / total
    centre: Array | float = share @ raw
    if log_units is not None:
        spread = log_units - share @ log_units
        centre = centre + spread * np.clip(share @ (spread * raw) / max(share @ spread**2, 1e-9), -1, 0)
    departures = raw - centre
    lines = np.count_nonzero(counts)
    chance = variance * lines / total
    between = max(share @ departures**2 - chance * (1 + 3 * np.sqrt(2 / lines)), 0) * differ
    shrinkage = errors / (errors + between)
    # Downwards the variances are averaged, not their logarithms: a line that is fitted exactly must not become
    # infinitely precise.
    least = np.maximum(shrinkage, _LEAST_VARIANCE)
    lowered = np.log(least + (1 - least) * np.exp(2 * np.minimum(departures, 0))) / 2
    raised = departures - np.minimum(departures * shrinkage, _MOST_PULL * np.sqrt(errors))
    updated = centre + np.where(departures < 0, lowered, raised)
    updated = np.where(counts > 0, updated, centre)
    return np.clip(updated - share @ updated, -_WIDEST, _WIDEST)

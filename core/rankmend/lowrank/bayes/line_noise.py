"""A noise scale for each row and each column, as far as the data shows that they differ.

The kernel sums g = e² / (e² + knee) over a line's standardised residuals e, leaving out far ones. With ḡ_i the
line's mean and ḡ that of all lines, g rises with log(scale) at the slope 2 (ḡ − mean of g²), and

    raw_i = ρ_i + (logit ḡ_i − logit ḡ) · ḡ (1 − ḡ) / slope        with the error variance var(g) / (slope² count_i)
    ρ_i   = centre + (raw_i − centre) · between / (between + error variance), within the limits below

where `between` is the variance of raw beyond what chance explains. The ρ average zero: the common scale is σ.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.posterior import NEAR, SIZE, SIZE_SQUARED
from rankmend.lowrank.bayes.tuning import SLIGHT, TUNING

_TUNING = TUNING.line_noise


def learn_log_noise(log_noise: Array, cells: Array, statistics: Array, log_units: Array | None, differ: bool) -> Array:
    """One Newton step towards each line's M-estimate of scale, shrunk by empirical Bayes. Shapes are (lines,).

    Where lines were divided by their own units, the scales shrink to a line in `log_units` and not to a constant.
    """
    # Outliers say nothing of a line's noise, unless it has more of them than chance explains.
    near = statistics[:, NEAR]
    expected = cells * (1 - near.sum() / cells.sum())
    excess = np.maximum(cells - near - expected - _TUNING.significance * np.sqrt(expected) - 1, 0)
    counts, sizes = near + excess, statistics[:, SIZE] + excess
    total = max(counts.sum(), 1)
    mean, mean_square = sizes.sum() / total, (statistics[:, SIZE_SQUARED].sum() + excess.sum()) / total
    slope = 2 * (mean - mean_square)
    if slope < _TUNING.least_slope:
        return log_noise
    seen = np.maximum(counts, SLIGHT)
    line_means = sizes / seen
    # The statistic is bounded, so the step is taken on its odds.
    odds = np.clip(line_means, *_TUNING.statistic_bounds)
    raw = log_noise + np.log(odds / (1 - odds) * (1 - mean) / mean) * (mean * (1 - mean) / slope)
    variance = max(mean_square - mean**2, _TUNING.least_statistic_variance) / slope**2
    errors = variance / seen
    share = counts / total
    centre: Array | float = share @ raw
    if log_units is not None:
        spread = log_units - share @ log_units
        centre = centre + spread * np.clip(share @ (spread * raw) / max(share @ spread**2, SLIGHT), -1, 0)
    departures = raw - centre
    lines = np.count_nonzero(counts)
    chance = variance * lines / total
    between = max(share @ departures**2 - chance * (1 + _TUNING.significance * np.sqrt(2 / lines)), 0) * differ
    shrinkage = errors / (errors + between)
    # Downwards the variances are averaged, not their logarithms: a line that is fitted exactly must not become
    # infinitely precise.
    least = np.maximum(shrinkage, _TUNING.least_variance)
    lowered = np.log(least + (1 - least) * np.exp(2 * np.minimum(departures, 0))) / 2
    raised = departures - np.minimum(departures * shrinkage, _TUNING.most_pull * np.sqrt(errors))
    updated = centre + np.where(departures < 0, lowered, raised)
    updated = np.where(counts > 0, updated, centre)
    return np.clip(updated - share @ updated, -_TUNING.widest, _TUNING.widest)

"""The size that a residual is expected to have, from the other residuals in its fibres.

Gross errors strike cells singly. What a model has missed, such as a moving object or a shower, lies together. So a
residual is judged beside its neighbours: its logarithm is regressed on their mean logarithms, along each axis, both
nearby and over the whole fibre, and on the fitted value's distance from the median.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from rankmend.common.arrays import NORMAL_MEDIAN, Array, thin_positions
from rankmend.data.cube import clustered_sizes

# The logarithm of a residual that happens to be near zero says little, so this share of the usual size is added first.
_FLOOR = 0.3
_WINDOW = 5
# The cells' worth of prior belief that a window, or a fibre, is like the whole.
_PRIOR = 2.0
# No cell has more say than this quantile of them.
_MOST_SAY = 0.995
# In standard units. float32 resolves no finer noise.
LEAST_SCALE = 1e-6


def fibre_means(values: Array, seen: Array) -> Iterator[Array]:
    """For each axis, the shrunken mean of the other values in each cell's window, and then that in its whole fibre.

    Both arrays are float32. `seen` is 1 or 0, and `values` is 0 where that is.
    """
    for axis in range(values.ndim):
        near = (scipy.ndimage.correlate1d(each, np.ones(_WINDOW), axis, mode="constant") for each in (values, seen))
        for sums, counts in (near, (each.sum(axis, keepdims=True) for each in (values, seen))):
            yield (sums - values) / (counts + (_PRIOR - seen))


def local_scales(residuals: Array, fitted: Array, resolution: Array) -> tuple[Array, float]:
    """For every cell of an array with NaN for gaps; and their usual size. None is below half of the `resolution`.

    What is usual is judged where the residuals are, since a dry or a dark region has none and may be most of the array.
    """
    seen = ~np.isnan(residuals)
    cells = np.flatnonzero(seen)
    chosen = thin_positions(len(cells))
    sample, says = cells[chosen], clustered_sizes(residuals[seen], chosen).astype(float)
    sizes, says = np.abs(residuals.ravel()[sample]), np.minimum(says, np.quantile(says, _MOST_SAY)) + LEAST_SCALE

    def usual(values: Array) -> float:
        return float(np.quantile(values, 0.5, weights=says, method="inverted_cdf"))

    logs = np.log(np.abs(residuals) + np.float32(_FLOOR * usual(sizes) / NORMAL_MEDIAN + LEAST_SCALE))
    logs = np.where(seen, logs - logs.ravel()[sample].mean(), np.float32(0))
    features = [each.astype(np.float16) for each in fibre_means(logs, seen.astype(np.float32))]
    levels = np.log(np.abs(fitted) + np.float32(_FLOOR))
    features.append((levels - levels.ravel()[sample].mean()).astype(np.float16))
    design = np.array([each.ravel()[sample] for each in features], float)
    root = np.linalg.cholesky(design @ design.T + np.eye(len(design)))
    slopes = scipy.optimize.nnls(root.T, np.linalg.solve(root, design @ logs.ravel()[sample]))[0]
    scales = np.exp(sum(slope * each for slope, each in zip(slopes.astype(np.float32), features, strict=True)))
    scales *= usual(sizes / scales.ravel()[sample]) / NORMAL_MEDIAN
    np.maximum(scales, np.maximum(resolution / 2, LEAST_SCALE), out=scales)
    return scales, usual(scales.ravel()[sample])

"""The size that a residual is expected to have, from the other residuals in its fibres.

Gross errors strike cells singly. What a model has missed, such as a moving object or a busy route, lies together. So
a residual is judged beside its neighbours: its logarithm is regressed on their mean logarithms, along each axis, both
nearby and over the whole fibre.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from rankmend.common.arrays import Array, robust_scale, thin, typical_size

# The logarithm of a residual that happens to be near zero says little, so this share of the usual size is added first.
_FLOOR = 0.3
_WINDOW = 5
# The cells' worth of prior belief that a window, or a fibre, is like the whole.
_PRIOR = 2.0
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


def local_scales(residuals: Array, fitted: Array, resolution: Array) -> Array:
    """For every cell of an array with NaN for gaps. None is below half of the step between the data's values."""
    seen = ~np.isnan(residuals)
    sample = thin(np.flatnonzero(seen))
    logs = np.log(np.abs(residuals) + np.float32(_FLOOR * typical_size(residuals.ravel()[sample]) + LEAST_SCALE))
    logs = np.where(seen, logs - logs.ravel()[sample].mean(), np.float32(0))
    features = [each.astype(np.float16) for each in fibre_means(logs, seen.astype(np.float32))]
    levels = np.log(np.abs(fitted) + np.float32(_FLOOR))
    features.append((levels - levels.ravel()[sample].mean()).astype(np.float16))
    design = np.array([each.ravel()[sample] for each in features], float)
    root = np.linalg.cholesky(design @ design.T + np.eye(len(design)))
    slopes = scipy.optimize.nnls(root.T, np.linalg.solve(root, design @ logs.ravel()[sample]))[0]
    scales = np.exp(sum(slope * each for slope, each in zip(slopes.astype(np.float32), features, strict=True)))
    scales *= robust_scale(residuals.ravel()[sample] / scales.ravel()[sample])
    return np.asarray(np.maximum(scales, np.maximum(resolution / 2, LEAST_SCALE), out=scales))

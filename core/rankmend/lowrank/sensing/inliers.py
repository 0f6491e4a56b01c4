"""Which residuals belong to the noise, when half or more of them may not."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.lowrank.noise import NOISE_FLOOR, fitted_scale

# The first scale comes from this quantile of the residuals that the fit cannot pass through.
_DEPTH = 0.25
# Residuals within this many scales are kept. The outliers inflate the first scale, so the cut is made a few times.
_REACH, _CUTS = 4.0, 3
# The unknowns are never taken for more than this share of the values, so that some residuals speak for the noise.
_MOST_SHARE = 0.9


def unknown_share(unknowns: int, count: int) -> float:
    return min(unknowns / count, _MOST_SHARE)


def find_inliers(residuals: Array, unknowns: int) -> Array:
    """A mask of the residuals, shape (count,), that lie in the peak around zero, for a fit with so many unknowns."""
    inliers, depth = np.ones(len(residuals), bool), _DEPTH
    for _ in range(_CUTS):
        scale = fitted_scale(residuals[inliers], unknown_share(unknowns, int(inliers.sum())), depth)
        inliers, depth = np.abs(residuals) <= _REACH * max(scale, NOISE_FLOOR), 0.5
    return inliers


def inlier_scale(residuals: Array, unknowns: int) -> float:
    inliers = residuals[find_inliers(residuals, unknowns)]
    return max(fitted_scale(inliers, unknown_share(unknowns, len(inliers))), NOISE_FLOOR)

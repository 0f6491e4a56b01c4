"""The paired test of two predictors' errors on the same cells, with cluster-robust standard errors."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array

# Errors and their differences are winsorised at this many times the upper quartile.
_WORST = 10.0


def evidence(clusters: Array) -> Array:
    """What each cell is worth, where those of a cluster are much alike: one over the root of the cluster's size."""
    _, which, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    return np.asarray(1 / np.sqrt(sizes)[which])


def paired_difference(errors: Array, others: Array, clusters: Array | None = None) -> tuple[float, float]:
    """By how much the `errors` are smaller than the `others` on average, and the standard error of that."""
    gains = others - errors
    deviations = gains - gains.mean()
    if clusters is not None:
        deviations = np.bincount(np.unique(clusters, return_inverse=True)[1], deviations)
    return float(gains.mean()), float(np.sqrt(np.sum(deviations**2)) / len(gains))


def clearly_smaller(errors: Array, others: Array, sigmas: float = 2) -> bool:
    """Whether paired errors are smaller on average, by more than so many standard errors."""
    gain, error = paired_difference(errors, others)
    return gain > sigmas * error


@dataclass(frozen=True)
class FoldErrors:
    """A predictor's absolute errors at some of the problem's values. Shapes are (cells,)."""

    positions: Array
    errors: Array
    clusters: Array

    def at(self, cells: Array) -> "FoldErrors":
        return FoldErrors(self.positions[cells], self.errors[cells], self.clusters[cells])

    def gain_over(self, other: "FoldErrors", units: Array | float = 1.0) -> tuple[float, float]:
        """On the cells that both have: the share by which its errors are smaller, and the standard error of that.

        Its own cells' `units` make them comparable. An outlier that both miss hardly counts.
        """
        _, ours, theirs = np.intersect1d(self.positions, other.positions, return_indices=True)
        if not len(ours):
            return 0.0, np.inf
        with np.errstate(over="ignore"):
            sizes = np.array([self.errors[ours], other.errors[theirs]]) / np.broadcast_to(units, len(self.errors))[ours]
            reach = _WORST * np.quantile(np.minimum(sizes, 1e300).max(axis=0), 0.75) or sizes.max() or 1.0
            sizes = np.minimum(sizes / reach, 1e100)
        sizes = np.minimum(shared := sizes.min(axis=0), 1) + np.minimum(sizes - shared, 1)
        sizes *= evidence(self.clusters[ours])
        sizes /= sizes.mean(axis=1).max() or 1
        return paired_difference(sizes[0], sizes[1], self.clusters[ours])

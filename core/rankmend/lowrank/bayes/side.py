"""The posterior of one side of the factorization: all rows, or all columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.vectors import aligned_zeros
from rankmend.lowrank.bayes.pattern import Directions
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.line_update import Opposite
from rankmend.lowrank.packing import triangle


@dataclass
class Side:
    """A line's unknowns are its factors and then its offset: size = rank + 1 numbers."""

    # Shape (lines,). Lines with no values stay at the prior and have no say in it.
    counts: Array
    has_offsets: bool
    # Shape (lines, size).
    means: Array
    variances: Array
    # Shape (size, size): the covariances averaged by prior strength, and by the precision of the lines' cells.
    mean_covariance: Array
    shared_covariance: Array
    # Shape (lines,): each line's noise scale as a logarithm; the posterior variance of its fitted values, over the
    # noise variance; and a multiple of the prior's precision, which is low for a line of unusual size.
    log_noise: Array
    leverages: Array
    strengths: Array
    # Every line's covariance, packed and padded, where the next half-sweep will use it.
    covariances: Array | None = None
    # Where it helps, what the choice of each line's cells says of that line.
    directions: Directions | None = None

    @classmethod
    def blank(cls, counts: Array, has_offsets: bool) -> "Side":
        lines = len(counts)
        means, variances, covariance = np.zeros((lines, 1)), np.zeros((lines, 1)), np.zeros((1, 1))
        return cls(
            counts,
            has_offsets,
            means,
            variances,
            covariance,
            covariance,
            np.zeros(lines),
            np.zeros(lines),
            np.ones(lines),
        )

    @property
    def size(self) -> int:
        return int(self.means.shape[1])

    @property
    def rank(self) -> int:
        return self.size - 1

    def influence(self) -> Array:
        """Each line's share in the prior, shape (lines,)."""
        return self.strengths * (self.counts > 0) / np.count_nonzero(self.counts)

    def opposite(self, anchored: bool, dtype: Any) -> Opposite:
        """This side as the other side's update reads it. `anchored` is whether that side has offsets."""
        return Opposite.of(self.means, self.has_offsets, anchored, dtype, np.exp(-self.log_noise), self.leverages)

    def transform(self, matrix: Array) -> None:
        """Change the unknowns x to x @ matrix, for a matrix of shape (size, new size)."""
        size, new_size = matrix.shape
        self.means = self.means @ matrix
        # Exact only for diagonal covariances, but the next update replaces these.
        self.variances = self.variances @ matrix**2
        self.mean_covariance = matrix.T @ self.mean_covariance @ matrix
        self.shared_covariance = matrix.T @ self.shared_covariance @ matrix
        if self.covariances is not None:
            old, rough = self.covariances, matrix.astype(self.covariances.dtype)
            positions = triangle(new_size)[0]
            self.covariances = aligned_zeros(len(old), len(positions), old.dtype)
            step = max(1, TUNING.cost.turned_entries // size**2)
            for start in range(0, len(old), step):
                full = old[start : start + step].take(triangle(size)[1], axis=1).reshape(-1, size, size)
                turned = (rough.T @ full @ rough).reshape(len(full), -1)
                self.covariances[start : start + step, : len(positions)] = turned.take(positions, axis=1)

    def widen(self, factors: Array) -> None:
        """Add factors of shape (lines, added), as if they were certain."""
        rank, added = self.rank, factors.shape[1]
        self.transform(np.delete(np.eye(self.size + added), np.s_[rank : rank + added], axis=0))
        self.means[:, rank : rank + added] = factors

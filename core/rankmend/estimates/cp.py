"""An array held as a CP decomposition: a sum of outer products."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmend.common.arrays import Array
from rankmend.estimates.factors import Factors


@dataclass(frozen=True)
class CP:
    """x[i, j, …] = Σ_r factors[0][i, r] · factors[1][j, r] · …"""

    # For each axis, shape (its length, rank).
    factors: tuple[Array, ...]

    @property
    def rank(self) -> int:
        return int(self.factors[0].shape[1])

    def unfolded(self) -> Factors:
        """The first axis against the rest."""
        return Factors.plain(self.factors[0], functools.reduce(scipy.linalg.khatri_rao, self.factors[1:]))

    @classmethod
    def nearest(cls, matrix: Factors, shape: tuple[int, ...]) -> "CP":
        """The inverse of `unfolded`. Any other column of `right` becomes a rank-one array that is near it."""
        rest, factors = matrix.right.T.reshape(matrix.rank, *shape[1:]), []
        for length in shape[1:]:
            rest = rest.reshape(matrix.rank, length, -1)
            leading = np.linalg.svd(rest, full_matrices=False)[0][:, :, 0]
            factors.append(leading.T)
            rest = np.einsum("ri,rij->rj", leading, rest)
        return cls((matrix.left * rest[:, 0], *factors))

    def dense(self) -> Array:
        matrix = self.unfolded()
        return np.asarray(matrix.left @ matrix.right.T).reshape([len(each) for each in self.factors])

    def normalised(self) -> tuple[Array, list[Array]]:
        """Weights of shape (rank,), largest first, and factors whose columns have length 1.

        On every axis but the first, a column's sum is not negative.
        """
        peaks = [np.maximum(np.abs(each).max(axis=0), 1e-300) for each in self.factors]
        lengths = [peak * np.linalg.norm(each / peak, axis=0) for each, peak in zip(self.factors, peaks, strict=True)]
        signs = [np.where(each.sum(axis=0) < 0, -1, 1) for each in self.factors[1:]]
        weights, scales = np.prod(lengths, axis=0), np.maximum(lengths, 1e-300) * [np.prod(signs, axis=0), *signs]
        order = np.argsort(-weights, kind="stable")
        return weights[order], [(each / scale)[:, order] for each, scale in zip(self.factors, scales, strict=True)]

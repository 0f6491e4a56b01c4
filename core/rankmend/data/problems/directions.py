"""The directions of one side of the matrix that an operator measures, and how well."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.maps import Explicit, Map

# They take a dense eigendecomposition of this size at most.
MOST_LINES = 2000
# An eigenvalue below this share of the largest is rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Directions:
    # Shape (lines, count), orthonormal.
    vectors: Array
    # Shape (count,). Their squares sum to the number of lines.
    strengths: Array

    @classmethod
    def of(cls, operator: Map, weights: Array) -> "Directions | None":
        """`weights` count the operator's rows. None for an operator that is no matrix, or is too wide."""
        if not isinstance(operator, Explicit) or operator.shape[1] > MOST_LINES:
            return None
        gram = operator.gram(weights / weights.max())
        values, vectors = np.linalg.eigh(gram)
        kept = values > _ROUNDING * values[-1]
        return cls(vectors[:, kept], np.sqrt(values[kept] * len(gram) / values[kept].sum()))

    def whiten(self, factor: Array) -> Array:
        return np.asarray(self.strengths[:, None] * (self.vectors.T @ factor))

    def restore(self, coefficients: Array) -> Array:
        return np.asarray(self.vectors @ (coefficients / self.strengths[:, None]))

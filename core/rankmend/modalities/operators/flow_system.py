"""The posterior mean of series seen through an operator, for given variances.

What is white in time, noise included, ties only the values of one row, so it is integrated out exactly: B is each
row's inverse covariance. The rest of X is a sum of modes in time with the variances P. Its coefficients √P u solve

    (I + √P Cᵀ B C √P) u = √P Cᵀ B y.

With B's mean in place of each row's own, that falls apart into one small system for each mode: the preconditioner.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.data.problems.maps import Explicit
from rankmend.modalities.operators.conjugate_gradient import descend
from rankmend.modalities.operators.row_blocks import RowBlocks

_MOST_STEPS = 100
# A solve ends when its error, in posterior variances, is this much for each value.
_ENOUGH = 1e-3
# Past this many series the preconditioner treats each on its own.
_MOST_COUPLED = 1000


class FlowSystem:
    """The modes are the cosines, and then the `patterns`, shape (steps, count), of length 1.

    `variances` has the shape (modes, n) and `white` (n,). Every method takes and returns a stack.
    """

    def __init__(
        self, operator: Explicit, patterns: Array, variances: Array, white: Array, noise: Array, seen: Array
    ) -> None:
        self.operator, self.patterns, self.white, self.noise, self.seen = operator, patterns, white, noise, seen
        self.roots, self.blocks, steps = np.sqrt(variances), RowBlocks(operator, white, noise, seen), len(seen)
        # Cosines within an octave share one small system.
        edges = np.unique(
            [0, *np.minimum(2 ** np.arange(steps.bit_length() + 1), steps), *range(steps, len(variances) + 1)]
        )
        self._bands = [slice(start, stop) for start, stop in pairwise(edges)]
        back, roots = operator.adjoint(self.blocks.mean), [self.roots[band].mean(axis=0) for band in self._bands]
        if len(white) > _MOST_COUPLED:
            own = np.maximum(np.asarray((operator.matrix.T * back).sum(axis=1)), 0)
            self._inverses = [1 / (1 + own * each**2) for each in roots]
        else:
            information = operator.adjoint(back.T)
            self._inverses = [_inverse(information * each * each[:, None]) for each in roots]

    def to_modes(self, series: Array) -> Array:
        cosines = scipy.fft.dct(series, axis=-2, norm="ortho")
        return np.concatenate([cosines, self.patterns.T @ series], axis=-2)

    def from_modes(self, modes: Array) -> Array:
        steps = len(self.seen)
        series = scipy.fft.idct(modes[..., :steps, :], axis=-2, norm="ortho")
        return np.asarray(series + self.patterns @ modes[..., steps:, :] if self.patterns.size else series)

    def measure(self, matrices: Array) -> Array:
        return np.reshape(matrices.reshape(-1, len(self.white)) @ self.operator.matrix.T, (*matrices.shape[:-1], -1))

    def back(self, tables: Array) -> Array:
        return np.reshape(tables.reshape(-1, tables.shape[-1]) @ self.operator.matrix, (*tables.shape[:-1], -1))

    def draw(self, generator: np.random.Generator) -> tuple[Array, Array]:
        """One X, and its observations."""
        matrix = self.from_modes(self.roots * generator.standard_normal(self.roots.shape))
        matrix += np.sqrt(self.white) * generator.standard_normal(matrix.shape)
        return matrix, self.measure(matrix) + np.sqrt(self.noise) * generator.standard_normal(self.noise.shape)

    def solve(self, tables: Array, modes: Array, attend: Callable[[], bool]) -> tuple[Array, Array, Array]:
        """From a guess at the `modes`: the modes, X, and S⁻¹ y, where S is the observations' covariance."""

        def left_of(stack: Array) -> Array:
            return self.measure(self.from_modes(self.roots * stack))

        def pull(residuals: Array) -> Array:
            return np.asarray(self.roots * self.to_modes(self.back(self.blocks.solve(residuals))))

        solution = modes / self.roots
        residual, enough = pull(tables - left_of(solution)) - solution, _ENOUGH * self.seen.sum()
        descend(
            lambda stack: stack + pull(left_of(stack)),
            self._precondition,
            solution,
            residual,
            _MOST_STEPS,
            enough,
            attend,
        )
        duals = self.blocks.solve(tables - left_of(solution))
        return self.roots * solution, self.from_modes(self.roots * solution) + self.white * self.back(duals), duals

    def _precondition(self, stack: Array) -> Array:
        scaled = np.empty(stack.shape)
        for band, inverse in zip(self._bands, self._inverses, strict=True):
            scaled[:, band] = stack[:, band] @ inverse if inverse.ndim == 2 else stack[:, band] * inverse
        return scaled


def _inverse(matrix: Array) -> Array:
    """Of I + matrix, kept positive definite though rounding has left the matrix slightly indefinite."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors / (1 + np.abs(values)) @ vectors.T)

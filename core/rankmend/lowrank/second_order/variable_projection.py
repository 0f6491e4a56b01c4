"""The Gauss-Newton step of a completion in one factor alone, with the other always at its least-squares optimum."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion
from rankmend.kernels import threads

# Up to these sizes the reduced Hessian is formed and factored. Past them, conjugate gradients only multiply by it.
_DIRECT_UNKNOWNS, _DIRECT_WORK = 1500, 2e9
_MOST_PRODUCTS = 400
# A direct solve counts as one product for so many multiplications.
_WORK_A_PRODUCT = 1e7


@dataclass(frozen=True)
class Weighted:
    """½ Σ weights · (targets − fitted)² + ridge/2 · (‖left‖² + ‖right‖²), over the cells of `problem`."""

    problem: Completion
    targets: Array
    weights: Array
    # One for each component, shape (rank,).
    ridge: Array


class Projection:
    """A `right` factor, shape (n, size), with the `left` that is best for it."""

    def __init__(self, weighted: Weighted, right: Array) -> None:
        self.weighted, self.right, rows = weighted, right, weighted.problem.by_row
        self.ridge, targets = weighted.ridge, weighted.targets
        # Products with the Hessian that steps from here have taken, or their worth in work.
        self.products = 0
        grams = self._grams(rows.times(weighted.weights, _outer(self.right)), self.right)
        self.whiteners = np.linalg.inv(np.linalg.cholesky(grams))
        self.left = self._solve_rows(rows.times(weighted.weights * targets, self.right))
        self.residuals = targets - rows.products(self.left, self.right)
        # One round of refinement wins back the digits that the normal equations lose.
        self.left += self._solve_rows(
            rows.times(weighted.weights * self.residuals, self.right) - self.left * self.ridge
        )
        self.residuals = targets - rows.products(self.left, self.right)
        penalty = self.ridge @ (np.sum(self.left**2, axis=0) + np.sum(right**2, axis=0))
        self.objective = float(weighted.weights @ self.residuals**2 + penalty) / 2

    def _grams(self, sums: Array, features: Array) -> Array:
        size = features.shape[1]
        grams = sums.reshape(-1, size, size) + np.diag(self.ridge + 1e-13 * np.mean(features**2, axis=0) + 1e-200)
        grams[:, range(size), range(size)] *= 1 + 1e-13
        return grams

    def _solve_rows(self, vectors: Array) -> Array:
        return np.einsum("iba,ib->ia", self.whiteners, np.einsum("iab,ib->ia", self.whiteners, vectors))

    def _column_sums(self, values: Array, table: Array) -> Array:
        return self.weighted.problem.apply_adjoint(values).T @ table

    def step(self, damping: float, metric: Array) -> tuple[Array, float]:
        """The damped step for `right`, and the fall in the objective that the Gauss-Newton model predicts."""
        weighted = self.weighted
        downhill = self._column_sums(weighted.weights * self.residuals, self.left) - self.right * self.ridge
        blocks = self._grams(self._column_sums(weighted.weights, _outer(self.left)), self.left) + damping * metric
        direct = downhill.size <= _DIRECT_UNKNOWNS and len(self.left) * downhill.size**2 <= _DIRECT_WORK
        step = (self._factor if direct else self._iterate)(blocks, downhill).reshape(downhill.shape)
        return step, float(np.vdot(step, downhill + damping * step @ metric)) / 2

    def _factor(self, blocks: Array, downhill: Array) -> Array:
        (n, size), rows = downhill.shape, self.weighted.problem.by_row
        self.products += int((len(rows) + downhill.size / 3) * downhill.size**2 / _WORK_A_PRODUCT)

        def coupling(piece: tuple[int, int]) -> Array:
            block, cells = rows.block(*piece), slice(*rows.starts[list(piece)])
            weights = np.zeros((len(block), n))
            np.add.at(weights, (block.owners(), block.crossings), self.weighted.weights[cells])
            white = (self.whiteners[slice(*piece)] @ self.right.T) * weights[:, None, :]
            # The copy keeps NumPy from its symmetric product, which is several times slower at these sizes.
            return (white.transpose(0, 2, 1).copy() @ white).reshape(len(block), -1).T @ _outer(
                self.left[slice(*piece)]
            )

        pieces = threads.ranges(len(rows), max(8, (1 << 20) // n**2))
        coupled = sum(sum(threads.run_all(coupling, pieces[start : start + 8])) for start in range(0, len(pieces), 8))
        hessian = -np.reshape(coupled, (n, n, size, size))
        hessian[range(n), range(n)] += blocks
        factor = scipy.linalg.cho_factor(hessian.transpose(0, 2, 1, 3).reshape(n * size, -1), check_finite=False)
        return np.asarray(scipy.linalg.cho_solve(factor, downhill.ravel(), check_finite=False))

    def _iterate(self, blocks: Array, downhill: Array) -> Array:
        rows, weights, inverses = self.weighted.problem.by_row, self.weighted.weights, np.linalg.inv(blocks)

        def each(matrices: Array, vector: Array) -> Array:
            return np.einsum("jab,jb->ja", matrices, vector.reshape(downhill.shape)).ravel()

        def multiply(vector: Array) -> Array:
            self.products += 1
            moved = weights * rows.products(self.left, vector.reshape(downhill.shape))
            absorbed = weights * rows.products(self._solve_rows(rows.times(moved, self.right)), self.right)
            return each(blocks, vector) - self._column_sums(absorbed, self.left).ravel()

        shape = downhill.size, downhill.size
        hessian = scipy.sparse.linalg.LinearOperator(shape, multiply, dtype=float)
        inverse = scipy.sparse.linalg.LinearOperator(shape, lambda vector: each(inverses, vector), dtype=float)
        return np.asarray(
            scipy.sparse.linalg.cg(hessian, downhill.ravel(), rtol=1e-2, maxiter=_MOST_PRODUCTS, M=inverse)[0]
        )


def _outer(table: Array) -> Array:
    return (table[:, :, None] * table[:, None, :]).reshape(len(table), -1)

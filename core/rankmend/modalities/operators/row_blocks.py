"""The inverse covariance of each row's observations, for a matrix of independent cells."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.maps import Explicit


class RowBlocks:
    """X's columns have these `variances`, shape (n,). `noise` and `seen` have the table's shape, (rows, q)."""

    def __init__(self, operator: Explicit, variances: Array, noise: Array, seen: Array) -> None:
        (rows, width), size = seen.shape, max(int(seen.sum(axis=1).max()), 1)
        cols = np.argsort(~seen, axis=1, kind="stable")[:, :size]
        # A row with fewer values is padded with gaps, whose rows and columns of the inverse are zero.
        real, self._places = np.take_along_axis(seen, cols, axis=1), cols + width * np.arange(rows)[:, None]
        shared = Explicit(operator.matrix.T).gram(variances)
        own = np.diag(shared)[cols] + noise.ravel()[self._places]
        # Observations differ in size by many decades, and pivoting is safe only among equals.
        scales = real / np.sqrt(own)
        self._inverses, total = np.empty((rows, size, size)), np.zeros(width * width)
        for start in range(0, rows, step := max(500_000 // size**2, 1)):
            piece = slice(start, start + step)
            pairs, both = cols[piece, :, None] * width + cols[piece, None], scales[piece, :, None] * scales[piece, None]
            blocks = shared.ravel()[pairs] * both
            blocks[:, np.arange(size), np.arange(size)] = 1
            self._inverses[piece] = np.linalg.inv(blocks) * both
            total += np.bincount(pairs.ravel(), self._inverses[piece].ravel(), len(total))
        # Shape (q, q): the mean of the rows' inverses, each with zeros in its gaps.
        self.mean = total.reshape(width, width) / rows
        self.diagonal = np.zeros(seen.shape)
        self.diagonal.ravel()[self._places] = np.einsum("kii->ki", self._inverses)

    def solve(self, tables: Array) -> Array:
        """For a stack of shape (count, rows, q)."""
        solved = np.zeros((len(tables), tables[0].size))
        gathered = np.take(tables.reshape(len(tables), -1), self._places, axis=1)
        solved[:, self._places] = (gathered.transpose(1, 0, 2) @ self._inverses).transpose(1, 0, 2)
        return solved.reshape(tables.shape)

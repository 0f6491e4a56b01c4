"""A matrix held as two factors and two vectors of offsets."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.lines import pair_products


@dataclass(frozen=True)
class Factors:
    """The matrix left @ right.T + row_offsets[:, None] + col_offsets. Shapes: (m, rank), (n, rank), (m,), (n,)."""

    left: Array
    right: Array
    row_offsets: Array
    col_offsets: Array

    @classmethod
    def plain(cls, left: Array, right: Array) -> "Factors":
        return cls(np.ascontiguousarray(left), np.ascontiguousarray(right), np.zeros(len(left)), np.zeros(len(right)))

    @property
    def rank(self) -> int:
        return int(self.left.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def parts(self) -> tuple[Array, Array, Array, Array]:
        return self.left, self.right, self.row_offsets, self.col_offsets

    def at(self, rows: Array, cols: Array) -> Array:
        return pair_products(self.left, self.right, rows, cols) + self.row_offsets[rows] + self.col_offsets[cols]

    def select(self, rows: Array | slice, cols: Array | slice) -> "Factors":
        return Factors(self.left[rows], self.right[cols], self.row_offsets[rows], self.col_offsets[cols])

    def in_single_precision(self) -> "Factors":
        """With `left` and `right` in float32, unless their products would leave its range."""
        sizes = [np.abs(each).max(axis=1, initial=0) for each in (self.left, self.right)]
        if not all(((each < 1e15) & ((each > 1e-15) | (each == 0))).all() for each in sizes):
            return self
        return Factors(self.left.astype(np.float32), self.right.astype(np.float32), self.row_offsets, self.col_offsets)

    def scattered(self, kept: tuple[Array, Array]) -> "Factors":
        """The inverse of `select` by boolean masks, with zeros in the other lines."""
        parts = [np.zeros((len(lines), *part.shape[1:])) for part, lines in zip(self.parts, kept * 2, strict=True)]
        for whole, part, lines in zip(parts, self.parts, kept * 2, strict=True):
            whole[lines] = part
        return Factors(*parts)

    def stacked(self) -> tuple[Array, Array]:
        """Two factors of rank + 2 columns whose product is the matrix."""
        left = np.column_stack([self.left, self.row_offsets, np.ones(len(self.left))])
        return left, np.column_stack([self.right, np.ones(len(self.right)), self.col_offsets])

    def truncated(self, rank: int) -> "Factors":
        """Exactly `rank` components: the first ones, and zeros for any that are lacking."""
        left, right = (
            np.pad(part[:, :rank], ((0, 0), (0, max(rank - self.rank, 0)))) for part in (self.left, self.right)
        )
        return replace(self, left=left, right=right)

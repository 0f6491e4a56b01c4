"""Completion: some cells of the matrix are observed. The full matrix is never formed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.description import Description
from rankmend.data.problems.base import Labels, Problem
from rankmend.data.problems.blocks import BlockSet, CellBlock, LocalBlockSet, Work
from rankmend.data.problems.lines import NO_WEIGHTS, Lines, group
from rankmend.data.problems.operator import Matrix
from rankmend.kernels.indexing import count_components, count_starts

# The most lines for each value at which cells are sorted by counting.
_COUNTING_LINES = 8


@dataclass(frozen=True)
class Traits:
    """What the table says of a matrix, beyond its values."""

    # The axis whose lines are even steps of time, in order. If None, an order may still be found in the values.
    time_axis: int | None = None
    # For each column of text, the columns of 0 and 1 that stand for its words. In a row all are given, or none.
    indicators: tuple[tuple[int, ...], ...] = ()
    # Shape (steps,): the steps that have no line in the table, and are there only for the distance.
    absent: Array | None = None
    # The rows and the columns of the faulty values that were taken out. The user's table has no gaps there.
    withheld: tuple[Array, Array] | None = None


@dataclass
class Completion(Problem):
    """The observed cells in row-major order."""

    by_row: Lines
    row_labels: Labels = None
    col_labels: Labels = None
    traits: Traits = field(default_factory=Traits)
    # The table that the matrix was read from.
    description: Description = field(default_factory=Description)

    kind = "completion"

    def __post_init__(self) -> None:
        self.shape = (len(self.by_row), self.by_row.crossing_count)
        self.values = self.by_row.values
        self.root_weights = self.by_row.root_weights if len(self.by_row.root_weights) else None

    @classmethod
    def from_cells(
        cls, shape: tuple[int, int], rows: Array, cols: Array, values: Array, root_weights: Array | None = None
    ) -> Self:
        """Cells in any order give the same problem. The coordinates must lie within `shape`."""
        rows, cols = (np.require(each, np.int32, ["C", "W"]) for each in (rows, cols))
        values = np.require(values, np.float64, ["C", "W"])
        weights = NO_WEIGHTS if root_weights is None else root_weights
        if max(shape) > _COUNTING_LINES * len(values):
            # A counting sort keeps several numbers for each line, and here nearly all lines are empty.
            order = np.lexsort((cols, rows))
            weights = weights[order] if len(weights) else weights
            return cls(Lines(count_starts(rows, shape[0]), cols[order], values[order], shape[1], weights))
        return cls(group(cols, rows, values, weights, (shape[1], shape[0])).flipped())

    @cached_property
    def by_col(self) -> Lines:
        return self.by_row.flipped()

    @cached_property
    def column_order(self) -> Array:
        """The row-major position of each cell of `by_col`."""
        return self.by_row.with_values(np.arange(self.count, dtype=np.float64)).flipped().values.astype(np.intp)

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The number of values in each row and in each column."""
        return self.by_row.counts, self.by_row.crossing_counts()

    @cached_property
    def known(self) -> tuple[Array, Array]:
        starts, crossings, cols = self.by_row.starts, self.by_row.crossings, np.zeros(self.shape[1], bool)
        # The first cells often show every column.
        cols[crossings[: 32 * len(cols)]] = True
        if not cols.all():
            cols[crossings] = True
        return starts[1:] > starts[:-1], cols

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @property
    def negative_count(self) -> int:
        return int(np.count_nonzero(self.values < 0))

    @property
    def group_count(self) -> int:
        """The number of groups of cells that share no row and no column."""
        return int(count_components(self.by_row.starts, self.by_row.crossings, self.shape[1]))

    def over_rows(self, work: Work, own: Sequence[Array], shared: Any) -> tuple[Sequence[Array], Array]:
        """One pass over the values, wherever they are."""
        return work(self.by_row, own, shared)

    def block_set(self) -> BlockSet:
        """The values by rows and by columns, wherever they are."""
        return LocalBlockSet((CellBlock.plain(self.by_row), CellBlock.plain(self.by_col)))

    def without_empty_lines(self) -> "Completion":
        """The same values, in the same order, as a matrix of the lines that have any."""
        lines, (rows, cols) = self.by_row, self.known
        if rows.all() and cols.all():
            return self
        starts, used = np.append(lines.starts[:-1][rows], self.count), np.flatnonzero(cols)
        crossings = lines.crossings if cols.all() else np.searchsorted(used, lines.crossings).astype(np.int32)
        return Completion(Lines(starts, crossings, lines.values, len(used), lines.root_weights))

    def cells(self, positions: Array) -> tuple[Array, Array]:
        """The rows and columns of the values at `positions`."""
        return self.by_row.owners(positions), self.by_row.crossings[positions].astype(np.intp)

    def dense_rows(self, rows: Array) -> Array:
        """Shape (len(rows), n), with NaN for gaps."""
        starts, counts, table = (
            self.by_row.starts[rows],
            self.counts[0][rows],
            np.full((len(rows), self.shape[1]), np.nan),
        )
        positions = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        table[np.repeat(np.arange(len(rows)), counts), self.by_row.crossings[positions]] = self.values[positions]
        return table

    def unknowns(self, rank: int) -> int:
        return rank * (sum(int(np.count_nonzero(lines)) for lines in self.known) - rank)

    def apply(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        return [self.by_row.products(left, right) for left, right in pairs]

    def apply_adjoint(self, values: Array) -> Matrix:
        return SparseMatrix(self, np.require(values, np.float64, ["C", "W"]))

    @property
    def gain(self) -> float:
        mass = self.count if self.root_weights is None else float(self.root_weights @ self.root_weights)
        return mass / (self.shape[0] * self.shape[1])

    def select(self, kept: Array) -> Self:
        lines = self.by_row
        starts = np.concatenate([[0], np.cumsum(kept)])[lines.starts]
        weights = NO_WEIGHTS if self.root_weights is None else self.root_weights[kept]
        return replace(self, by_row=Lines(starts, lines.crossings[kept], self.values[kept], self.shape[1], weights))

    def with_values(self, values: Array) -> Self:
        return replace(self, by_row=self.by_row.with_values(values))


@dataclass(frozen=True)
class SparseMatrix:
    """`values` in a completion's observed cells, and zeros elsewhere."""

    problem: Completion
    values: Array
    transposed: bool = False

    @cached_property
    def T(self) -> "SparseMatrix":
        return replace(self, transposed=not self.transposed)

    @cached_property
    def _by_col(self) -> Array:
        return self.values[self.problem.column_order]

    def __matmul__(self, dense: Array) -> Array:
        if self.transposed:
            return self.problem.by_col.times(self._by_col, dense)
        return self.problem.by_row.times(self.values, dense)

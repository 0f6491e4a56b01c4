"""Where each cell of an outer matrix lies in an inner one."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion
from rankmend.estimates.factors import Factors
from rankmend.estimates.uncertainty import Uncertainty


@dataclass(frozen=True)
class Placement:
    """Cell (i, j) lies at (rows[i], cols[j] + shifts[i]). Several may share a place."""

    rows: Array
    # -1 for a column that has no place.
    cols: Array
    shifts: Array
    # The inner matrix's.
    shape: tuple[int, int]

    @classmethod
    def along(cls, axis: int, lines: Array, length: int, shape: tuple[int, int]) -> "Placement":
        """Moves the lines of one axis, of a matrix of that `shape`, among `length` others."""
        if axis:
            return cls(np.arange(shape[0]), lines, np.zeros(shape[0], np.intp), (shape[0], length))
        return cls(lines, np.arange(shape[1]), np.zeros(shape[0], np.intp), (length, shape[1]))

    def cells(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """One past the last line stays so, and a column with no place becomes so."""
        inner = np.append(self.cols, -1)[cols]
        shifted = inner + np.append(self.shifts, 0)[rows]
        return np.append(self.rows, self.shape[0])[rows], np.where(inner < 0, self.shape[1], shifted)

    def moved(self, problem: Completion, merged: bool) -> Completion:
        """With `merged`, values that share a place become their weighted mean, of their mean weight."""
        cells = self.cells(problem.by_row.owners(), problem.by_row.crossings)
        inner = Completion.from_cells(self.shape, *cells, problem.values, problem.root_weights)
        lines = inner.by_row
        last = np.append(lines.crossings[1:] != lines.crossings[:-1], True)
        last[lines.starts[1:] - 1] = True
        if not merged or last.all():
            return inner
        groups = np.cumsum(last) - last
        weights = lines.weigh(lines.weigh(np.ones(inner.count)))
        totals, kept = np.bincount(groups, weights), inner.select(last)
        if kept.root_weights is not None:
            kept.root_weights[:] = np.sqrt(totals / np.bincount(groups))
        return kept.with_values(np.bincount(groups, lines.values * (weights / totals[groups])))

    def outwards(self, factors: Factors) -> Factors:
        """Only where no row is shifted. A column with no place gets zeros."""
        placed, chosen = self.cols >= 0, factors.select(self.rows, self.cols)
        return replace(chosen, right=chosen.right * placed[:, None], col_offsets=chosen.col_offsets * placed)

    def uncertainty_outwards(self, old: Uncertainty) -> Uncertainty:
        return replace(old.select(self.rows, self.cols), deviations=self.outwards(old.deviations))

    def inwards(self, factors: Factors) -> Factors:
        """The inverse of `outwards`, with zeros in the further lines."""
        parts = [
            np.zeros((length, *part.shape[1:])) for part, length in zip(factors.parts, self.shape * 2, strict=True)
        ]
        for inner, outer, lines in zip(parts, factors.parts, (self.rows, self.cols) * 2, strict=True):
            inner[lines[lines >= 0]] = outer[lines >= 0]
        return Factors(*parts)

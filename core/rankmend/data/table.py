"""A completion as a dense table with a variable in each row, in units that make the variables comparable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array, median, thin, typical_size
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import ROWS

# Values are clipped at this many of their variable's robust standard deviations, which keeps every square finite.
FAR = 1e12


@dataclass(frozen=True)
class Table:
    problem: Completion
    # The problem's axis along which each variable runs: that of time, or that of the records.
    axis: int
    # Shape (variables, steps), NaN for gaps, in `units`. Variables with no values are left out.
    values: Array
    # Shape (variables, 1).
    units: Array

    @classmethod
    def of(cls, problem: Completion, axis: int) -> "Table":
        count = np.count_nonzero(problem.known[1 - axis])
        table = cls(problem, axis, np.full((count, problem.shape[axis]), np.nan), np.ones((count, 1)))
        table.values[table.locate(problem.by_row.owners(), problem.by_row.crossings)] = problem.values
        for variable, unit in zip(table.values, table.units, strict=True):
            seen = thin(variable[~np.isnan(variable)])
            centre = median(seen)
            unit[0] = typical_size(seen - centre) or float(np.abs(seen - centre).max()) or abs(centre) or 1.0
            with np.errstate(over="ignore"):
                variable[:] = np.clip(variable / unit, centre / unit - FAR, centre / unit + FAR)
        return table

    @cached_property
    def missing(self) -> Array:
        return np.asarray(np.isnan(self.values))

    @cached_property
    def lines(self) -> Array:
        """The problem's line that each variable is."""
        return np.flatnonzero(self.problem.known[1 - self.axis])

    def locate(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The variables and the steps of the problem's cells."""
        steps, lines = (rows, cols) if self.axis == ROWS else (cols, rows)
        known = self.problem.known[1 - self.axis]
        return lines if known.all() else (np.cumsum(known) - 1)[lines], steps

    def cells(self, positions: Array) -> tuple[Array, Array]:
        """The same of the values at these positions."""
        return self.locate(*self.problem.cells(positions))

    def mask(self, positions: Array) -> Array:
        chosen = np.zeros(self.values.shape, bool)
        chosen[self.cells(positions)] = True
        return chosen

    def positions(self, chosen: Array) -> Array:
        """The inverse of `mask`, sorted. Gaps are passed over."""
        return np.flatnonzero(chosen.T[~self.missing.T] if self.axis == ROWS else chosen[~self.missing])

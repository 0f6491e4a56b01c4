"""The errors of the simple tools that a fit is reported beside: linear interpolation, and each column's median."""

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array, ratio, thin_positions
from rankmend.data.problems import Completion
from rankmend.data.table import Table

# Medians are read from a sample of this many values for each column, within these limits in all.
_SAMPLE_EACH, _LEAST_SAMPLE, _MOST_SAMPLE = 20, 50_000, 150_000


def interpolation_errors(table: Table, positions: Array) -> Array:
    """The absolute errors at the values with these positions, when all of them are hidden. In the data's unit."""
    shown, cells = table.values.copy(), table.cells(positions)
    shown[cells] = np.nan
    return np.asarray(np.abs(table.values[cells] - interpolation.linear(shown)[cells]) * table.units[cells[0], 0])


def median_errors(problem: Completion) -> Array:
    """The mean distance of each column's values from their median, shape (n,). NaN where none is in the sample."""
    width = problem.shape[1]
    sample = thin_positions(problem.count, int(np.clip(_SAMPLE_EACH * width, _LEAST_SAMPLE, _MOST_SAMPLE)))
    values, cols = problem.values[sample], problem.by_row.crossings[sample].astype(np.min_scalar_type(width))
    order = np.argsort(values)
    ranked, counts = values[order[np.argsort(cols[order], kind="stable")]], np.bincount(cols, minlength=width)
    middles = ranked.take(np.cumsum(counts) - (counts + 1) // 2, mode="clip")
    return ratio(np.bincount(cols, np.abs(values - middles[cols]) / counts[cols], width), 1.0 * (counts > 0))

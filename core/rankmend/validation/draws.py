"""A diagnostic for multiple imputation: whether a column's draws scatter more widely than its measured values.

Gaps that depend on other columns may hold values far from the measured ones, so where the draws lie proves nothing.
But knowing a cell's row cannot leave it less certain, on average, than knowing only its column. So two draws of one
cell should differ by no more than two measured values do. Both are taken as normal scores of the measured values'
ranks, which suits any shape of column.
"""

import itertools

import numpy as np
import scipy.special

from rankmend.common.arrays import Array, groups_of, thin, thin_positions
from rankmend.common.notices import Notice, listing
from rankmend.data.problems import Completion, Problem
from rankmend.estimates.estimate import Estimate
from rankmend.validation.scoring import DENSE

# The mean and the standard deviation of the distance between two standard normal numbers.
_DISTANCE, _DEVIATION = 1.128, 0.853
# Draws may be this much further apart, and then so many standard errors.
_TOLERANCE, _SIGNIFICANCE = 1.2, 3.0
# Tables of up to so many columns are checked, in a sample of so many cells and of their gaps.
_MOST_COLUMNS, _CELLS, _GAPS = 200, 100_000, 4000
_DRAWS = 4


def unlike_draws(problem: Problem, estimate: Estimate) -> list[Notice]:
    (m, n), unlike = problem.shape, []
    if not isinstance(problem, Completion) or n > _MOST_COLUMNS or not DENSE * m * n <= problem.count < m * n:
        return []
    table = problem.dense_rows(lines := np.unique(thin_positions(m, _CELLS // n)))
    gaps = np.isnan(table) & estimate.filled[0][lines, None] & ~np.isnan(table).all(axis=0)
    rows, cols = np.divmod(thin(np.flatnonzero(gaps), _GAPS), n)
    draws = np.array([estimate.draw_as_intervals(number)(lines[rows], cols) for number in range(_DRAWS)])
    for col, cells in groups_of(cols):
        pairs = itertools.combinations(_normal_scores(draws[:, cells], table[:, col]), 2)
        distance = np.mean([np.abs(first - second) for first, second in pairs])
        if distance > _TOLERANCE * _DISTANCE + _SIGNIFICANCE * _DEVIATION / np.sqrt(len(cells)):
            unlike.append(repr(problem.col_labels[col]) if problem.col_labels else str(col))
    message = (
        f"Random draws in the column{'s' * (len(unlike) > 1)} {listing(unlike)} scatter more widely than the measured "
        "values do, so the intervals there are too wide and an analysis of the draws will understate relations. If "
        "such a column is computed from others, leave it out and compute it afterwards; or add rows."
    )
    return [Notice("unlike_draws", message)] if unlike else []


def _normal_scores(values: Array, column: Array) -> Array:
    """Each value takes the rank of the nearest measured one, and ties share their middle rank."""
    distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    shares = (np.cumsum(counts) - counts / 2) / counts.sum()
    nearest = np.searchsorted(distinct[:-1] / 2 + distinct[1:] / 2, values)
    return np.asarray(scipy.special.ndtri(shares)[nearest])

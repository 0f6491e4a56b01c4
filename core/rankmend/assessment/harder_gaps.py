"""Gaps gather in lines that have few values, and held-out values in those that have many.

So a table's held-out errors can be far below those in its gaps. The estimate's spreads, which the holdout calibrates,
say by how much. That is added and not multiplied, since spikes among the held-out values do not grow with the spread.
"""

from dataclasses import replace

import numpy as np

from rankmend.assessment import columns
from rankmend.assessment.holdout import HeldOut, Holdout
from rankmend.common.arrays import Array, median, robust_scale
from rankmend.data.problems import Completion
from rankmend.estimates.low_rank import LowRank

# With a smaller share of values, as in ratings, the cells that people ask for are like those that they have.
DENSE = 0.25
# Gaps count as harder than the held-out cells from this ratio of their mean spreads.
_HARDER = 1.15
# Errors of exact data lie far below their spreads, which says nothing of a line that its values do not determine.
_LEAST_SCALE = 0.7
_GAPS_DRAWN, _ROWS_DRAWN = 5000, 50
MEAN_DEVIATION = float(np.sqrt(2 / np.pi))


def allow_for(
    held: HeldOut, final: LowRank, errors: Holdout, column_errors: Array | None, seed: int
) -> tuple[Holdout, Array | None]:
    """The held-out errors, and those of the columns, shape (n, 2), as they are to be expected in the gaps."""
    problem, (m, n) = held.problem, held.problem.shape
    if not isinstance(problem, Completion) or not DENSE * m * n <= problem.count < m * n:
        return errors, column_errors
    generator, cells = np.random.default_rng([seed, 1]), problem.cells(held.positions)
    rows, cols = _draw_lines(n - problem.counts[0], _GAPS_DRAWN), _draw_lines(m - problem.counts[1], _GAPS_DRAWN)
    here, there = final.spreads(*cells), final.spreads(rows, generator.permutation(cols))
    unit = max(here.max(), there.max())
    if not 0 < unit < np.inf or np.mean(there / unit) < _HARDER * np.mean(here / unit):
        return errors, column_errors
    here, there = here / unit, there / unit
    scale = float(unit * max(robust_scale(held.residuals / held.blind.spreads(*cells)), _LEAST_SCALE))
    draws = np.abs(generator.standard_normal(_GAPS_DRAWN))
    errors = replace(
        errors,
        rmse=float(np.hypot(errors.rmse, scale * np.sqrt(max(np.mean(there**2) - np.mean(here**2), 0)))),
        mae=errors.mae + scale * MEAN_DEVIATION * float(there.mean() - here.mean()),
        median_error=errors.median_error
        * max(median(there * draws) / median(generator.choice(here, len(draws)) * draws), 1),
    )
    if column_errors is not None:
        few, every = _draw_lines(n - problem.counts[0], _ROWS_DRAWN), np.arange(n)
        in_gaps = np.mean([final.spreads(np.full(n, row), every) / unit for row in few], axis=0)
        weights, noise = columns.gap_odds(problem.counts[0], n)[cells[0]], held.blind.line_noise(1)
        tested = columns.column_means(
            cells[1], here, weights, noise * np.mean(here / noise[cells[1]]), problem.counts[1]
        )
        ours = column_errors[:, 0] + scale * MEAN_DEVIATION * np.maximum(in_gaps - tested, 0)
        column_errors = np.column_stack([ours, column_errors[:, 1]])
    return errors, column_errors


def _draw_lines(gaps: Array, count: int) -> Array:
    """So many lines, each as often as its share of the `gaps`."""
    return np.searchsorted(np.cumsum(gaps), (np.arange(count) + 0.5) / count * gaps.sum())

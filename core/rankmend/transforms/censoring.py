"""Let detection limits inform the fit. Left out, they would leave only the detected values, and every fill too high.

A censored regression draws a value for each such cell, within its limit, and the fit takes that as measured. So any
model of the fit sees the whole distribution, as in stochastic EM.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy

from rankmend.common import limits
from rankmend.common.arrays import Array, cell_keys, groups_of
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.stored import StoredCompletion
from rankmend.estimates.censored import Censored
from rankmend.findings import Findings
from rankmend.kernels.threads import single_threaded_blas
from rankmend.transforms.request import FitRequest, Transformed
from rankmend.transforms.tobit import FAR, Marginal, Regression, truncated_normal

# The sampler keeps every second sweep after these first ones, as many as fit in so many cells, within limits.
_BURN_IN, _CELLS, _FEWEST_DRAWS, _MOST_DRAWS = 30, 2_000_000, 20, 100


def with_censored_values(problem: Problem, request: FitRequest) -> Transformed | None:
    """A named method fits the measured values alone."""
    if not isinstance(problem, Completion) or isinstance(problem, StoredCompletion) or request.spec.method != "auto":
        return None
    if not len(problem.description.limits) or problem.shape[0] * problem.shape[1] > limits.DENSE_CELLS:
        return None
    rows, cols, ends = _limited_cells(problem)
    if not len(rows):
        return None
    with single_threaded_blas():
        censored = _sample(problem, rows, cols, ends, request)
    own = problem.by_row.owners(), problem.by_row.crossings, problem.values
    all_rows, all_cols, values = map(np.concatenate, zip(own, (rows, cols, censored.draws[-1]), strict=True))
    roots = problem.root_weights
    roots = None if roots is None else np.append(roots, np.full(len(rows), np.median(roots)))
    inner = replace(problem, by_row=Completion.from_cells(problem.shape, all_rows, all_cols, values, roots).by_row)

    def restore(findings: Findings) -> Findings:
        outliers, faults = findings.outliers, findings.sensor_faults
        measured = [~np.isin(cell_keys(each.rows, each.cols), cell_keys(rows, cols)) for each in (outliers, faults)]
        outliers, faults = outliers.where(measured[0]), faults.at(measured[1])
        return replace(findings, outliers=outliers, sensor_faults=faults, censored=censored, fold_errors=None)

    return Transformed(inner, request, restore)


def _limited_cells(problem: Completion) -> tuple[Array, Array, Array]:
    """The cells that have a limit and no value, each once, in row-major order; and their ends, shape (2, count)."""
    description, ends = problem.description, problem.description.limits[:, 2:].T
    rows, cols = description.limits[:, :2].T.astype(np.intp)
    others = [column.index for column in description.columns if column.index is not None and column.role != "value"]
    keys, usable = cell_keys(rows, cols), ~np.isin(cols, others)
    if description.is_long and usable.any():
        usable &= ~np.isin(keys, cell_keys(problem.by_row.owners(), problem.by_row.crossings))
    # A limit that is only named, as in "<LOD", is taken to be the series' most extreme value, so there must be one.
    usable &= ~np.isnan(ends).any(axis=0) | (problem.known[0][rows] if _is_across(problem) else problem.known[1][cols])
    chosen = np.flatnonzero(usable)[np.unique(keys[usable], return_index=True)[1]]
    return rows[chosen], cols[chosen], ends[:, chosen]


def _is_across(problem: Completion) -> bool:
    """Whether each series is a row."""
    return bool(problem.description.timeline and problem.description.timeline.axis)


def _sample(problem: Completion, rows: Array, cols: Array, ends: Array, request: FitRequest) -> Censored:
    table, timeline = problem.dense_rows(np.arange(problem.shape[0])), problem.description.timeline
    table, steps, series = (table.T, cols, rows) if _is_across(problem) else (table, rows, cols)
    order = timeline.steps if timeline else np.arange(len(table)) if time_axis(problem, [True, False]) == 0 else None
    scores, generator = _scores(problem, table), np.random.default_rng([request.spec.seed, 7])
    models = []
    for line, cells in groups_of(series):
        measured = np.flatnonzero(~np.isnan(table[:, line]))
        values = table[measured, line]
        for side, extreme in enumerate([values.max(), values.min()] if len(values) else []):
            ends[side, cells] = np.where(np.isnan(ends[side, cells]), extreme, ends[side, cells])
        marginal = Marginal.fit(values, *ends[:, cells])
        if (values >= 0).all() and (ends[1, cells] > 0).all():
            ends[0, cells] = np.where(np.isinf(ends[0, cells]), 0, ends[0, cells])
        standard = marginal.standardise(ends[:, cells])
        scores[measured, line] = marginal.standardise(values).clip(-FAR, FAR)
        scores[steps[cells], line] = truncated_normal(standard, generator.uniform(0.01, 0.99, len(cells)))
        known = np.union1d(measured, steps[cells])
        models.append((cells, marginal, Regression(scores, line, known, steps[cells], standard, order)))
    for _, _, regression in models:
        regression.choose_predictors()
    count = int(np.clip(_CELLS // (len(table) * len(models)), _FEWEST_DRAWS, _MOST_DRAWS))
    draws = np.empty((count, len(rows)))
    for sweep in range(-_BURN_IN, 2 * count):
        request.attend(problem.shape)
        for cells, marginal, regression in models:
            draws[max(sweep, 0) // 2, cells] = marginal.restore(regression.sweep(generator))
    draws = np.clip(draws, *ends)
    return Censored(rows, cols, ends[0], ends[1], np.median(draws, axis=0), draws)


def _scores(problem: Completion, table: Array) -> Array:
    """The predictors, with 0 for gaps: each series' normal scores, and then an indicator for each category."""
    ranks = scipy.stats.rankdata(table, axis=0, nan_policy="omit")
    scores = np.nan_to_num(scipy.special.ndtri(ranks / (np.count_nonzero(~np.isnan(table), axis=0) + 1)))
    words = problem.description.words
    texts: Iterable[Array] = [] if words is None or _is_across(problem) else words.T
    return np.column_stack([scores, *(codes[:, None] == np.arange(codes.max()) for codes in texts)])

"""Say what a fit of an inner matrix found in the outer one's terms."""

from dataclasses import replace

import numpy as np

from rankmend.data.problems import Completion
from rankmend.faults.events import NO_FAULTS, Faults
from rankmend.faults.outliers import Outliers
from rankmend.findings import Findings
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.placement import Placement


def outwards(problem: Completion, part: Arrangement) -> Findings:
    """For a placement that shifts no row."""
    placement, inner = part.placement, part.inner
    factors, uncertainty = inner.low_rank.as_factors()
    errors, outliers = inner.column_errors, outliers_outwards(problem, placement, inner.outliers)
    return replace(
        inner,
        factors=placement.outwards(factors),
        uncertainty=placement.uncertainty_outwards(uncertainty),
        known_rows=inner.known_rows[placement.rows],
        known_cols=problem.known[1],
        row_labels=problem.row_labels,
        col_labels=problem.col_labels,
        outliers=outliers,
        sensor_faults=_faults_outwards(problem, placement, inner.sensor_faults, outliers),
        column_errors=None if errors is None else np.where(placement.cols[:, None] < 0, np.nan, errors[placement.cols]),
        row_errors=None if inner.row_errors is None else inner.row_errors[placement.rows],
        problem=problem,
        local=None,
        part=replace(part, inner=replace(inner, problem=None, sensor_faults=NO_FAULTS)),
        fold_errors=None,
    )


def outliers_outwards(problem: Completion, placement: Placement, inner: Outliers) -> Outliers:
    """Where several values share a flagged place, each is judged by its own distance from the fit."""
    rows, cols = problem.by_row.owners(), problem.by_row.crossings.astype(np.intp)
    cells = placement.cells(rows, cols)
    flagged = np.flatnonzero(inner.holds(*cells))
    keys = inner.rows.astype(np.int64) * placement.shape[1] + inner.cols
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], cells[0][flagged] * placement.shape[1] + cells[1][flagged])]
    observed, fitted = problem.values[flagged], inner.fitted[found]
    with np.errstate(all="ignore"):
        shares = np.abs((observed - fitted) / (inner.observed[found] - fitted))
    scores = inner.scores[found] * np.where(observed == inner.observed[found], 1, np.nan_to_num(shares, posinf=1))
    outer = replace(inner, rows=rows[flagged], cols=cols[flagged], observed=observed, fitted=fitted, scores=scores)
    return outer.where(scores >= inner.threshold)


def _faults_outwards(problem: Completion, placement: Placement, inner: Faults, outliers: Outliers) -> Faults:
    """Where several values share a place that fails, those of them do that are `outliers`."""
    if not len(inner):
        return inner
    rows, cols = problem.by_row.owners(), problem.by_row.crossings.astype(np.intp)
    positions = np.flatnonzero((places := inner.find(*placement.cells(rows, cols))) >= 0)
    positions = positions[np.argsort(places[positions], kind="stable")]
    outer = replace(
        inner.at(places[positions]), rows=rows[positions], cols=cols[positions], observed=problem.values[positions]
    )
    return outer.at(~outer.fails[outer.owners] | outliers.holds(outer.rows, outer.cols))

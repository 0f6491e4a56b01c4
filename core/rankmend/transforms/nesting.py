"""Fit an inner matrix in place of an outer one, and say what was found in the outer one's terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankmend.assessment.outliers import Outliers
from rankmend.common.arrays import Array
from rankmend.data.problems import Completion, Problem
from rankmend.estimates.factors import Factors
from rankmend.findings import Findings
from rankmend.lowrank.monitor import Callback, Trace
from rankmend.lowrank.standard_cells import StandardCells
from rankmend.pipeline import fit_and_assess
from rankmend.spec import Spec
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.placement import Placement

Place = Callable[[StandardCells], StandardCells]


@dataclass(frozen=True)
class FitRequest:
    """The arguments of `fit_and_assess`, which each stage hands on."""

    spec: Spec
    report: dict[str, Any] | None
    start: Factors | None
    callback: Callback | None
    history: Trace | None
    place: Place | None

    def run(self, problem: Problem) -> Findings:
        return fit_and_assess(problem, self.spec, self.report, self.start, self.callback, self.history, self.place)

    def through(self, placement: Placement) -> "FitRequest":
        """Starts and checkpoints keep the outer shape."""
        outer = self.callback

        def callback(trace: Trace, factors: Callable[[], Factors]) -> None:
            assert outer
            outer(trace, lambda: placement.outwards(factors()))

        return replace(self, start=self.start and placement.inwards(self.start), callback=callback if outer else None)


def outwards(problem: Completion, part: Arrangement) -> Findings:
    """For a placement that shifts no row."""
    placement, inner = part.placement, part.inner
    factors, uncertainty = inner.low_rank.as_factors()
    errors = inner.column_errors
    return replace(
        inner,
        factors=placement.outwards(factors),
        uncertainty=placement.doubts_outwards(uncertainty),
        known_rows=inner.known_rows[placement.rows],
        known_cols=problem.known[1],
        row_labels=problem.row_labels,
        col_labels=problem.col_labels,
        outliers=outliers_outwards(problem, placement, inner.outliers),
        column_errors=None if errors is None else np.where(placement.cols[:, None] < 0, np.nan, errors[placement.cols]),
        problem=problem,
        local=None,
        part=replace(part, inner=replace(inner, problem=None)),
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
    return worst_first(outer, scores >= inner.threshold)


_ARRAYS = "rows", "cols", "observed", "fitted", "scores"


def worst_first(outliers: Outliers, kept: Array) -> Outliers:
    """Those that are `kept`, worst first."""
    order = np.flatnonzero(kept)[np.argsort(-outliers.scores[kept], kind="stable")]
    return replace(outliers, **{name: getattr(outliers, name)[order] for name in _ARRAYS})


def joined(first: Outliers, second: Outliers) -> Outliers:
    arrays: dict[str, Any] = {name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in _ARRAYS}
    both = replace(first, **arrays)
    return worst_first(both, np.ones(len(both), bool))

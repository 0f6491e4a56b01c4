"""The findings, built once from the winner's imputation: its error in the gaps, its outliers and its warnings."""

from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.dataset import Dataset
from rankmend.data.problems import Completion
from rankmend.estimates.estimate import Estimate
from rankmend.findings import Findings
from rankmend.lowrank import warnings
from rankmend.modalities.base import Imputation
from rankmend.modalities.selection import Entry, Selection
from rankmend.validation import baselines
from rankmend.validation.draws import unlike_draws
from rankmend.validation.folds import FEWEST_HELD
from rankmend.validation.scoring import MOST_COLUMNS, Holdout, Scorer, Targets


def build_findings(selection: Selection, winner: Entry, found: Imputation) -> Findings:
    data, spec, monitor = selection.data, selection.spec, selection.plan.monitor
    fit, is_local = winner.low_rank.fit, winner.modality is not selection.matrix
    estimate = found.part.added_to(found.low_rank) if found.part else found.low_rank
    reason = selection.holdout_reason if not is_local or not spec.holdout else None
    if not reason and not (len(winner.ensemble.table) >= FEWEST_HELD and (is_local or fit.blind)):
        reason = "Too few values can be held out."
    holdout, column_errors, row_errors = (None, None, None) if reason else _score(data, winner, found, estimate)
    local, narrowed = selection.report(winner)
    notices = found.notices + narrowed + warnings.set_aside(data.problem, found.outliers)
    # Copies of the gaps calibrate the draws along time and in pictures.
    notices += [] if winner.modality.iterations else unlike_draws(data.problem, estimate)
    notices += [] if monitor.stop_reason == "tolerance" else [warnings.not_converged(monitor.stop_reason)]
    outliers = found.outliers.where(~data.is_indicator(found.outliers.cols)) if data.categorical else found.outliers
    parts: dict[str, Any] = {found.part.field: found.part} if found.part else {}
    return Findings(
        spec=spec,
        kind=data.problem.kind,
        factors=found.low_rank.factors,
        known_rows=found.low_rank.known[0],
        known_cols=found.low_rank.known[1],
        row_labels=data.problem.row_labels,
        col_labels=data.problem.col_labels,
        fitted_loss=fit.loss,
        noise_scale=found.outliers.scale if is_local else float(fit.noise_scale),
        uncertainty=found.low_rank.uncertainty,
        outliers=outliers,
        holdout=holdout,
        holdout_reason=reason,
        warnings=notices,
        choices=fit.choices | ({"local": local | found.choices} if local else {}),
        trace=monitor.trace,
        stop_reason=monitor.stop_reason,
        solve_seconds=monitor.seconds,
        problem=data.problem,
        column_errors=column_errors,
        row_errors=row_errors,
        fold_errors=winner.shared if is_local or fit.blind else None,
        **parts,
    )


def _score(
    data: Dataset, winner: Entry, found: Imputation, estimate: Estimate
) -> tuple[Holdout, Array | None, Array | None]:
    """The error to expect in the gaps, and the findings' `column_errors` and `row_errors`."""
    problem, table, errors = data.problem, winner.ensemble.table, winner.modality.errors(winner.ensemble)
    if not found.held or not found.difficulty or not isinstance(problem, Completion):
        return Holdout.plain(errors), None, None
    targets, cols = Targets.of(problem, estimate.filled), problem.cells(table.positions)[1]
    targets.weights[data.is_indicator(targets.cols)] = 0
    wanted, weights = (
        found.difficulty(targets.rows, targets.cols),
        table.weights if found.weights is None else found.weights,
    )
    scorer = Scorer(found.held, cols, weights, table.clusters, targets, wanted)
    simple, by_row = found.simple_errors, None
    if simple is not None and 1 in (estimate.time_axis, problem.traits.time_axis) and problem.shape[0] <= MOST_COLUMNS:
        by_row = np.column_stack([scorer.by_row(each, problem.shape[0]) for each in (errors, simple)])
    if problem.shape[1] > MOST_COLUMNS:
        return scorer.holdout(errors, simple), None, by_row
    ours = scorer.by_column(errors if found.rounded_errors is None else found.rounded_errors, problem.counts[1])
    theirs = baselines.median_errors(problem) if simple is None else scorer.by_column(simple, problem.counts[1])
    return scorer.holdout(errors, simple), np.column_stack([ours, np.where(np.isnan(ours), np.nan, theirs)]), by_row

"""Run a method on the lines that have values, and assess the low-rank fit that it returns."""

import numpy as np

from rankmend.assessment import harder_gaps, warnings
from rankmend.assessment.holdout import HeldOut
from rankmend.assessment.outliers import find_outliers
from rankmend.common.arrays import Array
from rankmend.data.problems import Completion, Problem, Sensing
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.errors import SolverError
from rankmend.estimates.uncertainty import Between
from rankmend.findings import Findings
from rankmend.lowrank import methods
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.groups.finding import find_groups
from rankmend.lowrank.groups.uncertainty import doubt_between
from rankmend.lowrank.shrinkage import over_shrunk
from rankmend.measured_lines import MeasuredLines
from rankmend.spec import Spec

# A component this much smaller than the largest is what the solver's tolerance left.
_NEGLIGIBLE = 1e-7


def run_method(measured: MeasuredLines, spec: Spec, plan: FitPlan) -> Fit:
    fit = methods.METHODS[spec.method].solve(measured.problem, plan)
    if not all(np.isfinite(part).all() for part in fit.factors.parts):
        raise SolverError("The fit overflowed. Divide the values by a constant and try again.")
    return fit


def assess(
    measured: MeasuredLines, spec: Spec, plan: FitPlan, fit: Fit, reason: str | None, simple: Array | None = None
) -> Findings:
    """`reason` says why nothing was held out, if nothing was. For a log, `simple` are interpolation's errors there."""
    monitor, problem = plan.monitor, measured.problem
    notices = warnings.data_warnings(problem, plan.rank or 1, bool(fit.choices.get("offsets")))
    problem = problem.with_rough(isinstance(problem, Sensing) and _is_noisy(problem, fit))
    held = HeldOut.of(problem, plan.held, fit.blind) if fit.blind else None
    estimate = fit.estimate(problem, held.noise_with_error() if held and problem.kind == "sensing" else None)
    if held:
        estimate, held = held.recentre(estimate, fit)
        notices += [] if held.shows_structure() or not len(monitor.trace) else [warnings.NO_STRUCTURE]
    notices += [*fit.notices, *over_shrunk(problem, plan, fit, measured.name)]
    outliers = find_outliers(problem, estimate, fit, monitor.trace.change[-1] if len(monitor.trace) else 1)
    if isinstance(spec.rank, int):
        # `auto` drops the components that the data does not support, and a named method leaves them at rounding.
        sizes = np.ones(estimate.rank) if spec.method == "auto" else estimate.singular_values
        if (used := int(np.count_nonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0)))) < spec.rank:
            notices.append(warnings.spare_rank(spec.rank, used))
            estimate = estimate.truncated(spec.rank)
    holdout, column_errors = None, None
    if held:
        holdout, column_errors = held.errors(*spec.limits, simple), held.column_errors(*spec.limits, simple)
        # Held-out runs are copies of the gaps, and as hard.
        if not plan.held_in_runs:
            holdout, column_errors = harder_gaps.allow_for(held, estimate, holdout, column_errors, spec.seed)
    estimate = held.calibrate(estimate, outliers) if held else estimate
    if isinstance(problem, Completion):
        estimate = estimate.with_doubt(_between_groups(problem, spec, fit))
    estimate = measured.widen(estimate, fit)
    return Findings(
        spec=spec,
        kind=problem.kind,
        factors=estimate.factors,
        known_rows=estimate.known[0],
        known_cols=estimate.known[1],
        row_labels=measured.whole.row_labels,
        col_labels=measured.whole.col_labels,
        fitted_loss=fit.loss,
        noise_scale=float(fit.noise_scale),
        uncertainty=estimate.uncertainty,
        outliers=measured.widen_outliers(outliers),
        holdout=holdout,
        holdout_reason=reason,
        warnings=notices,
        choices=fit.choices,
        trace=monitor.trace,
        stop_reason=monitor.stop_reason,
        problem=measured.whole,
        solve_seconds=monitor.seconds,
        column_errors=measured.widen_columns(column_errors),
    )


def _between_groups(problem: Completion, spec: Spec, fit: Fit) -> Between | None:
    groups = fit.groups if spec.method == "auto" else find_groups(problem.block_set(), problem.counts)
    if not groups:
        return None
    side = ROWS if fit.choices.get("own_units") == ["rows"] else COLS
    rows, cols = fit.line_noise or map(np.ones, problem.shape)
    noise = fit.noise_scale * rows[groups.rows] * cols[groups.cols]
    return doubt_between(fit.factors, groups, side, problem.values[groups.positions], noise)


def _is_noisy(problem: Problem, fit: Fit) -> bool:
    """Whether the noise is far above the rounding of float32."""
    return bool(fit.noise_scale > 1e-4 * np.median(np.abs(problem.values)))

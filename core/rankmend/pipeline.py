"""From a problem that has been read to its findings: plan the fit, run it, and assess it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rankmend import methods
from rankmend.assessment import warnings
from rankmend.assessment.holdout import HeldOut, choose_held
from rankmend.assessment.outliers import find_outliers
from rankmend.errors import SolverError
from rankmend.findings import Findings
from rankmend.kernels.threads import single_threaded_blas
from rankmend.losses import LOSSES
from rankmend.measured_lines import MeasuredLines
from rankmend.model.factors import Factors
from rankmend.notices import Notice
from rankmend.problems import Problem, Sensing
from rankmend.solvers.fit import Fit, FitPlan
from rankmend.solvers.monitor import Callback, Monitor, Trace
from rankmend.solvers.standard_cells import StandardCells
from rankmend.spec import Spec


def fit_and_assess(
    problem: Problem,
    spec: Spec,
    report: dict[str, Any] | None = None,
    start: Factors | None = None,
    callback: Callback | None = None,
    history: Trace | None = None,
    place: Callable[[StandardCells], StandardCells] | None = None,
) -> Findings:
    """Fit a problem that `assemble` has read, and assess the fit.

    `start` is an earlier fit to begin from. `history` is its trace, if this fit carries it on within the same limits.
    `place` may move a completion's cells elsewhere for the fit.
    """
    methods.check(spec, problem.kind, problem.shape)
    method = methods.METHODS[spec.method]
    measured, report = MeasuredLines(problem), report or {}
    iterations, callback = spec.max_iterations or method.max_iterations, measured.widen_callback(callback)
    monitor = Monitor(spec.tolerance, iterations, spec.time_limit, callback, history)
    with single_threaded_blas():
        plan, reason = _plan(measured.problem, spec, monitor, measured.narrow(start))
        plan = replace(plan, place=place) if place else plan
        try:
            fit = method.solve(measured.problem, plan)
        except np.linalg.LinAlgError as error:
            raise SolverError(f"The fit broke down ({error}). Try a lower rank or a ridge.") from error
        if not all(np.isfinite(part).all() for part in fit.factors.parts):
            raise SolverError("The fit overflowed. Divide the values by a constant and try again.")
        return _assess(measured, spec, plan, fit, reason, report)


def _plan(problem: Problem, spec: Spec, monitor: Monitor, start: Factors | None) -> tuple[FitPlan, str | None]:
    """The spec with its defaults filled in, and the reason if nothing is held out."""
    rank = min(spec.rank, *problem.shape) if isinstance(spec.rank, int) else None
    held, reason = np.zeros(0, np.intp), None
    if not spec.holdout:
        reason = "The spec turned the holdout off."
    elif monitor.max_iterations < 8:
        reason = "A holdout needs a `max_iterations` of at least 8."
    else:
        held, reason = choose_held(problem, rank, spec.seed)
    loss = methods.loss_of(spec)
    ridge = ("auto" if spec.method == "auto" else 0.0) if spec.ridge is None else spec.ridge
    offsets = ("auto" if spec.method == "auto" else False) if spec.offsets is None else spec.offsets
    plan = FitPlan(
        rank=rank,
        loss=None if loss.name == "auto" else LOSSES[loss.name](**loss.parameters),
        fixed_width=loss.width is not None,
        ridge=None if ridge == "auto" else float(ridge),
        offsets=None if offsets == "auto" else bool(offsets),
        options=methods.options_of(spec),
        seed=spec.seed,
        monitor=monitor,
        held=held,
        start=start,
    )
    return plan, reason


def _assess(
    measured: MeasuredLines, spec: Spec, plan: FitPlan, fit: Fit, reason: str | None, report: dict[str, Any]
) -> Findings:
    monitor, problem = plan.monitor, measured.problem
    notices = [Notice(**notice) for notice in report.get("warnings", [])]
    notices += warnings.unobserved(measured.whole, measured.whole.known)
    notices += warnings.data_warnings(problem, plan.rank or 1, bool(fit.choices.get("offsets")))
    problem = problem.with_rough(isinstance(problem, Sensing) and _is_noisy(problem, fit))
    held = HeldOut.of(problem, plan.held, fit.blind) if fit.blind else None
    estimate = fit.estimate(problem, held.noise_with_error() if held and isinstance(problem, Sensing) else None)
    if held:
        estimate, held = held.recentre(estimate, fit)
        notices += [] if held.shows_structure() else [warnings.NO_STRUCTURE]
    notices += fit.notices
    if monitor.stop_reason != "tolerance":
        notices.append(warnings.not_converged(monitor.stop_reason))
    outliers = find_outliers(problem, estimate, fit, monitor.trace.change[-1] if len(monitor.trace) else 1)
    if isinstance(spec.rank, int) and estimate.rank < spec.rank:
        notices.append(warnings.spare_rank(spec.rank, estimate.rank))
        estimate = estimate.truncated(spec.rank)
    estimate = measured.widen(held.calibrate(estimate, outliers) if held else estimate)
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
        holdout=held.errors(*spec.limits) if held else None,
        holdout_reason=reason,
        warnings=notices,
        choices=fit.choices,
        trace=monitor.trace,
        stop_reason=monitor.stop_reason,
        input=report,
        problem=measured.whole,
        solve_seconds=monitor.seconds,
    )


def _is_noisy(problem: Problem, fit: Fit) -> bool:
    """Whether the noise is far above the rounding of float32."""
    return bool(fit.noise_scale > 1e-4 * np.median(np.abs(problem.values)))

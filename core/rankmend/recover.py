"""The library's entry: observations in, result out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rankmend import methods
from rankmend.arrays import Array
from rankmend.assessment import warnings
from rankmend.assessment.holdout import HeldOut, choose_held
from rankmend.assessment.outliers import find_outliers
from rankmend.assessment.uncertainty import Uncertainty
from rankmend.errors import SolverError
from rankmend.inputs.assembly import assemble
from rankmend.kernels.threads import single_threaded_blas
from rankmend.losses import LOSSES
from rankmend.model.factors import Factors
from rankmend.notices import Notice
from rankmend.problems import Completion, Problem, Sensing
from rankmend.result import Result
from rankmend.solvers.fit import Fit, FitPlan
from rankmend.solvers.monitor import Callback, Monitor, Trace
from rankmend.solvers.standard_cells import StandardCells
from rankmend.spec import Spec, parse_spec


def recover(
    observations: Any,
    mask: Any = None,
    sensing: Any = None,
    weights: Any = None,
    *,
    callback: Callback | None = None,
    **spec: Any,
) -> Result:
    """Recover a low-rank matrix from incomplete, corrupted observations.

    Each input is an array, a SciPy sparse matrix, a DataFrame, nested lists or the path of a file.

    observations: shape (m, n) with NaN for gaps; with `sensing`, the measurements, shape (p,).
    mask: the shape of `observations`; true or 1 where a value is observed.
    sensing: shape (p, m, n), or (p, m·n) in row-major order with `input={"shape": (m, n)}`.
    weights: the shape of `observations`; each value's inverse noise variance, up to a common factor.
    callback: called after each iteration with the trace, and a function that returns the factors so far.
    spec: the fields of `rankmend.Spec`, all optional.
    """
    parsed = parse_spec(spec)
    problem, report = assemble(observations, mask, weights, sensing, parsed.input)
    return solve(problem, parsed, report, callback=callback)


def solve(
    problem: Problem,
    spec: Spec,
    report: dict[str, Any] | None = None,
    start: Factors | None = None,
    callback: Callback | None = None,
    history: Trace | None = None,
    place: Callable[[StandardCells], StandardCells] | None = None,
) -> Result:
    """Fit a problem that `assemble` has read, and assess the fit.

    `start` is an earlier fit to begin from. `history` is its trace, if this fit carries it on within the same limits.
    `place` may move a completion's cells elsewhere for the fit.
    """
    methods.check(spec, problem.kind, problem.shape)
    method = methods.METHODS[spec.method]
    monitor = Monitor(spec.tolerance, spec.max_iterations or method.max_iterations, spec.time_limit, callback, history)
    with single_threaded_blas():
        plan, reason = _plan(problem, spec, monitor, start)
        plan = replace(plan, place=place) if place else plan
        try:
            fit = method.solve(problem, plan)
        except np.linalg.LinAlgError as error:
            raise SolverError(f"The fit broke down ({error}). Try a lower rank or a ridge.") from error
        if not all(np.isfinite(part).all() for part in fit.factors.parts):
            raise SolverError("The fit overflowed. Divide the values by a constant and try again.")
        return _assess(problem, spec, plan, fit, reason, report or {})


def _plan(problem: Problem, spec: Spec, monitor: Monitor, start: Factors | None) -> tuple[FitPlan, str | None]:
    """The spec with its defaults filled in, and the reason if nothing is held out."""
    rank = spec.rank if isinstance(spec.rank, int) else None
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
    problem: Problem, spec: Spec, plan: FitPlan, fit: Fit, reason: str | None, report: dict[str, Any]
) -> Result:
    monitor = plan.monitor
    notices = [Notice(**notice) for notice in report.get("warnings", [])]
    notices += warnings.data_warnings(problem, plan.rank or 1, bool(fit.choices.get("offsets")))
    if isinstance(problem, Sensing):
        problem = replace(problem, rough=fit.noise_scale > 1e-4 * np.median(np.abs(problem.values)))
    held = HeldOut.of(problem, plan.held, fit.blind) if fit.blind else None
    if held:
        fit, held = held.recentre(fit)
        notices += [] if held.shows_structure() else [warnings.NO_STRUCTURE]
    notices += fit.notices
    if monitor.stop_reason != "tolerance":
        notices.append(warnings.not_converged(monitor.stop_reason))
    outliers = find_outliers(problem, fit, monitor.trace.change[-1] if len(monitor.trace) else 1)
    sensed = held.noise_with_error() if held and isinstance(problem, Sensing) else None
    uncertainty = Uncertainty.of(problem, fit, sensed)
    factors = fit.factors
    if plan.rank and factors.rank < plan.rank:
        notices.append(warnings.spare_rank(plan.rank, factors.rank))
        factors = factors.truncated(plan.rank)
        uncertainty = replace(uncertainty, deviations=uncertainty.deviations.truncated(plan.rank))
    known_rows, known_cols = _known(problem)
    return Result(
        spec=spec,
        kind=problem.kind,
        factors=factors,
        known_rows=known_rows,
        known_cols=known_cols,
        row_labels=problem.row_labels,
        col_labels=problem.col_labels,
        fitted_loss=fit.loss,
        noise_scale=float(fit.noise_scale),
        uncertainty=held.calibrate(uncertainty, factors) if held else uncertainty,
        outliers=outliers,
        holdout=held.errors(*spec.limits) if held else None,
        holdout_reason=reason,
        warnings=notices,
        choices=fit.choices,
        trace=monitor.trace,
        stop_reason=monitor.stop_reason,
        input=report,
        problem=replace(problem, rough=False) if isinstance(problem, Sensing) else problem,
        solve_seconds=monitor.seconds,
    )


def _known(problem: Problem) -> tuple[Array, Array]:
    if isinstance(problem, Completion):
        return problem.counts[0] > 0, problem.counts[1] > 0
    return np.ones(problem.shape[0], bool), np.ones(problem.shape[1], bool)

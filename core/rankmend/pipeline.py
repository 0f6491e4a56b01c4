"""From a problem that has been read to its findings: plan the fit, run it, and assess it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rankmend import between_groups, log_fit, log_rank, records_trial
from rankmend.assessment import warnings
from rankmend.assessment.draws import unlike_draws
from rankmend.assessment.operators import set_aside, unreached
from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.problems import Completion, Implicit, Problem, Separable
from rankmend.data.problems.stored import StoredCompletion
from rankmend.errors import SolverError
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.findings import Findings
from rankmend.kernels.threads import single_threaded_blas
from rankmend.log_fit import LogFit
from rankmend.low_rank_fit import assess, run_method
from rankmend.lowrank import methods
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.monitor import Callback, Monitor, Trace
from rankmend.lowrank.standard_cells import StandardCells
from rankmend.measured_lines import MeasuredLines
from rankmend.modalities.operators import fit_through
from rankmend.picture_fit import Place, fit_picture
from rankmend.planning import LogPlan, plan_fit, plan_log
from rankmend.ratings_fit import with_tastes
from rankmend.spec import Spec

# The share of a time limit that is kept for the local part.
_LOCAL_TIME = 0.6
# Groups are joined again in a rehearsal only if the links left less than this doubt, in the cells' sizes.
_SETTLED = 0.5
# Warnings that speak of the low-rank part, and no longer hold of the whole estimate.
_MENDED_BY_LOCAL = ("no_structure", "underdetermined")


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
    methods.check(spec, problem.kind, problem.matrix_shape, problem.is_complex)
    measured, report = MeasuredLines(problem), report or {}
    iterations = spec.max_iterations or methods.METHODS[spec.method].max_iterations
    monitor = Monitor(spec.tolerance, iterations, spec.time_limit, measured.widen_callback(callback), history)
    with single_threaded_blas():
        try:
            if isinstance(problem, Separable | Implicit):
                findings: Findings | None = fit_through(problem, spec, monitor, start)
            elif isinstance(problem, StoredCompletion):
                plan, reason = plan_fit(measured.problem, spec, monitor, measured.narrow(start), None)
                findings = with_tastes(assess(measured, spec, plan, run_method(measured, spec, plan), reason))
            else:
                findings = fit_picture(measured, spec, report, monitor, start, place)
            findings = findings or with_tastes(_fit_table(measured, spec, monitor, start, place))
        except np.linalg.LinAlgError as error:
            raise SolverError(f"The fit broke down ({error}). Try a lower rank or a ridge.") from error
    if isinstance(problem, Completion):
        findings = between_groups.allow_for(findings, problem)
    notices = [Notice(**notice) for notice in report.get("warnings", [])]
    notices += warnings.unobserved(problem, findings.estimate.filled) + unreached(problem) + findings.warnings
    notices += set_aside(problem, findings.outliers)
    if monitor.stop_reason != "tolerance":
        notices.append(warnings.not_converged(monitor.stop_reason))
    findings = replace(findings, outliers=measured.excuse_words(findings.outliers))
    return replace(
        findings, input=report, warnings=notices, stop_reason=monitor.stop_reason, solve_seconds=monitor.seconds
    )


def _fit_table(measured: MeasuredLines, spec: Spec, monitor: Monitor, start: Factors | None, place: Place) -> Findings:
    log = plan_log(measured.whole, spec, monitor.max_iterations)
    plan, reason = plan_fit(measured.problem, spec, monitor, measured.narrow(start), log)
    plan = replace(plan, place=place) if place else plan
    if log and not log.obstacle:
        findings = _with_local_part(measured, spec, plan, reason, log)
    else:
        findings = _low_rank_alone(measured, spec, plan, run_method(measured, spec, plan), reason, log)
    # A log's draws are calibrated on copies of its own gaps, and each would add a twentieth to the fit's time.
    notices = [] if findings.local else unlike_draws(measured.whole, findings.estimate)
    return replace(findings, warnings=findings.warnings + notices)


def _low_rank_alone(
    measured: MeasuredLines, spec: Spec, plan: FitPlan, fit: Fit, reason: str | None, log: LogPlan | None
) -> Findings:
    simple = log.table.interpolation_errors(measured.whole, plan.held) if log and log.table and fit.blind else None
    findings = assess(measured, spec, plan, fit, reason, simple)
    findings = _reporting(findings, log, {"used": False, "reason": log.obstacle}) if log else findings
    return records_trial.instead_of_low_rank(findings, measured, spec, plan, fit)


def _with_local_part(measured: MeasuredLines, spec: Spec, plan: FitPlan, reason: str | None, log: LogPlan) -> Findings:
    """The low-rank fit comes first, for its outliers. The holdout decides the rest, even where it is not reported."""
    assert log.table and log.look and log.held is not None and isinstance(measured.whole, Completion)
    table, monitor = log.table, plan.monitor
    most_rank = log_rank.usual_limit(table)
    first = replace(plan, held=table.positions(log.held), held_in_runs=True, most_rank=most_rank)

    def blind(each: Fit) -> LowRank:
        assert each.blind is not None
        return measured.widen(each.blind.estimate(measured.problem), each)

    with monitor.leaving(log_fit.ITERATIONS, _LOCAL_TIME):
        fit = run_method(measured, spec, first)
        limited = fit.factors.rank == most_rank and not monitor.exhausted()
        if limited and log_rank.is_cut_short(table, log.held, blind(fit)):
            fit = run_method(measured, spec, first := replace(first, most_rank=None))
    findings = assess(measured, spec, first, fit, None)

    between = findings.uncertainty.between

    def refit(held: Array) -> LowRank:
        # The second-order solver is slow, and worth another try only if it won the first time.
        options = plan.options.model_copy(update={"second_order": "second_order" in fit.choices})
        again = replace(
            first,
            held=table.positions(held),
            monitor=monitor.aside(0.2),
            start=None,
            place=FitPlan.place,
            options=options,
            joins_groups=bool(between and between.doubts.max() < _SETTLED),
        )
        return blind(run_method(measured, spec, again))

    found, obstacle = None, "The fit reached its limit first."
    if not monitor.exhausted():
        found = LogFit(measured.whole, table, log.look, plan, findings.low_rank, findings.outliers).run(
            log.held, blind(fit), refit
        )
        obstacle = records_trial.NO_BETTER
    if found is None:
        if not monitor.exhausted() and (
            findings.low_rank.rank == most_rank or not np.array_equal(plan.held, first.held)
        ):
            first, fit = plan, run_method(measured, spec, plan)
        findings = _low_rank_alone(measured, spec, first, fit, reason, replace(log, obstacle=obstacle))
        return replace(findings, holdout=None, column_errors=None) if reason and not findings.part else findings
    holdout = found.holdout if spec.holdout else None
    findings = replace(
        findings,
        local=found.local,
        outliers=found.outliers,
        noise_scale=found.outliers.scale,
        holdout=holdout,
        column_errors=found.column_errors if holdout else None,
        holdout_reason=None if holdout else reason or "Too few values can be held out.",
        warnings=[*(each for each in findings.warnings if each.code not in _MENDED_BY_LOCAL), *found.notices],
    )
    findings = _reporting(findings, log, {"used": True} | found.choices)
    return records_trial.instead_of_log(findings, found.column_errors, measured, plan, log)


def _reporting(findings: Findings, log: LogPlan, choices: dict[str, Any]) -> Findings:
    local = {"kind": "log", "time": ("rows", "columns")[log.axis]} | choices
    return replace(findings, choices=findings.choices | {"local": local})

"""The order of a fit through operators."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rankmend.assessment.holdout import Holdout, hold_some
from rankmend.assessment.operators import determined, hold_like_gaps
from rankmend.assessment.outliers import Outliers
from rankmend.common.arrays import Array, median, root_mean_square
from rankmend.data.problems import Problem, Separable
from rankmend.estimates.factors import Factors
from rankmend.findings import Findings
from rankmend.low_rank_fit import assess, run_method
from rankmend.lowrank import methods
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.monitor import Monitor
from rankmend.lowrank.separable.whitening import with_deviations
from rankmend.measured_lines import MeasuredLines
from rankmend.modalities.operators import complex_numbers, films, local
from rankmend.modalities.operators.local import Candidate, Local, Rounds
from rankmend.modalities.operators.series import Series
from rankmend.planning import local_obstacle, plan_fit
from rankmend.spec import Spec

# Beside a local part, the low-rank one gets this rank, these iterations and that share of a time limit at most.
_MOST_RANK, _MOST_ITERATIONS, _LOCAL_TIME = 10, 120, 0.7
# Fits are compared on this share of the held-out values. The rest, which all of them miss most, may be spikes.
_KEPT = 0.95
# A low-rank fit whose held-out errors are this share of the values leaves nothing to gain.
_EXACT = 1e-6
# The low-rank fit's patterns are offered to the local part if its errors are below this many times that part's.
_PROMISING = 1.3
# A low-rank film is refused if more than this share of its frequencies have fewer values than it has components.
_UNDETERMINED = 0.02
_NO_BETTER = "The holdout showed no gain."
# Warnings that speak of the low-rank part, and no longer hold of the whole estimate.
_MENDED_BY_LOCAL = ("no_structure", "underdetermined", "over_shrunk", "determined")


def fit_through(problem: Problem, spec: Spec, monitor: Monitor, start: Factors | None) -> Findings:
    if not problem.is_complex:
        return _fit_real(problem, spec, monitor, start)
    paired = complex_numbers.paired_spec(spec, problem)
    findings = _fit_real(problem, paired, monitor, complex_numbers.paired_factors(start))
    return complex_numbers.unpaired(findings, spec, problem)


def _fit_real(problem: Problem, spec: Spec, monitor: Monitor, start: Factors | None) -> Findings:
    plan, reason = plan_fit(problem, spec, monitor, start, None)
    if not isinstance(problem, Separable):
        return _low_rank(problem, spec, plan, reason)[0]
    series = Series.of(problem) if getattr(methods.options_of(spec), "ordered", True) else None
    if not series and not films.is_film(problem):
        return _low_rank(problem, spec, plan, reason)[0]
    obstacle = local_obstacle(spec, monitor.max_iterations)
    if spec.ridge not in (None, "auto") or spec.offsets is True:
        obstacle = obstacle or "The spec gives a ridge or offsets."
    if obstacle:
        return _without_local(_low_rank(problem, spec, plan, reason)[0], obstacle)
    return _with_local_part(problem, spec, plan, reason, series)


def _low_rank(problem: Problem, spec: Spec, plan: FitPlan, reason: str | None) -> tuple[Findings, Fit]:
    measured = MeasuredLines(problem)
    fit = run_method(measured, spec, plan)
    if isinstance(problem, Separable) and fit.deviations is None:
        fit = with_deviations(problem, fit)
    findings = assess(measured, spec, plan, fit, reason)
    notices = determined(problem, lambda: problem.apply([fit.factors.stacked()])[0])
    return replace(findings, warnings=findings.warnings + notices), fit


def _without_local(findings: Findings, reason: str) -> Findings:
    return replace(findings, choices=findings.choices | {"local": {"used": False, "reason": reason}})


def _with_local_part(
    problem: Separable, spec: Spec, plan: FitPlan, reason: str | None, series: Series | None
) -> Findings:
    """The holdout decides between the parts, even where it is not reported."""
    monitor, turned = plan.monitor, bool(series and series.axis)
    table = replace(problem.table, by_row=problem.table.by_col) if turned else problem.table
    held = hold_like_gaps(table, spec.seed)
    held, like_gaps = np.sort(problem.table.column_order[held]) if turned else held, bool(len(held))
    held = held if like_gaps else hold_some(problem, spec.seed)
    first = replace(plan, held=held, held_in_runs=True, most_rank=_MOST_RANK * (1 + problem.is_complex))
    spared = max(monitor.max_iterations - len(monitor.trace) - _MOST_ITERATIONS, local.ITERATIONS)
    with monitor.leaving(spared, _LOCAL_TIME):
        findings, fit = _low_rank(problem, spec, first, None)
    assert fit.blind
    was_cut = monitor.stop_reason != "tolerance" or fit.factors.rank == first.most_rank
    truth, plain = problem.values[held], _predicted(problem, fit.blind, held)
    candidates: list[Candidate] = []
    if not monitor.exhausted() and root_mean_square(truth - plain) > _EXACT * root_mean_square(truth):
        monitor.stop_reason = "tolerance"
        candidates += _candidates(problem, series, held, like_gaps, fit, plan, bool(spec.bounds))
    errors = _mean_errors(truth, [plain, *(each.blind for each in candidates)])
    if candidates and _has_hidden_faults(problem, findings, held, candidates[0]):
        errors[0] = np.inf
    if best := int(np.argmin(errors)):
        chosen = candidates[best - 1]
        return _joined(findings, problem, chosen.finish(), np.abs(truth - chosen.blind), reason)
    if was_cut and not monitor.exhausted():
        findings = _low_rank(problem, spec, replace(first, start=None, most_rank=None), None)[0]
    findings = replace(findings, holdout=None, holdout_reason=reason) if reason else findings
    return _without_local(findings, _NO_BETTER)


def _candidates(
    problem: Separable, series: Series | None, held: Array, like_gaps: bool, fit: Fit, plan: FitPlan, signed: bool
) -> Iterator[Candidate]:
    rounds = Rounds(plan.monitor, fit.factors, plan.loss is None or plan.loss.robust)
    if series is None:
        yield films.try_film(problem, held, rounds)
        return
    alone = series.attempt(held, None, rounds, plan.seed, like_gaps, signed)
    yield alone
    assert fit.blind
    errors = _mean_errors(problem.values[held], [_predicted(problem, fit.blind, held), alone.blind])
    if fit.blind.factors.rank and errors[0] < _PROMISING * errors[1] and not plan.monitor.exhausted():
        yield series.attempt(held, series.patterns(fit.blind.factors), rounds, plan.seed, like_gaps, signed)


def _has_hidden_faults(problem: Separable, findings: Findings, held: Array, rival: Candidate) -> bool:
    """Whether the low-rank fit fails where nothing is held out: in what is always measured, or hardly ever."""
    if any(notice.code == "no_structure" for notice in findings.warnings):
        return True
    if rival.trusted is None:
        return False
    residuals = problem.values - problem.apply([findings.factors.stacked()])[0]
    unseen = (problem.values[held] - rival.blind)[rival.trusted[held]]
    undetermined = np.mean(problem.table.counts[1] < findings.factors.rank) > _UNDETERMINED
    return bool(undetermined or root_mean_square(residuals[rival.trusted]) > root_mean_square(unseen))


def _predicted(problem: Separable, fit: Fit, held: Array) -> Array:
    return np.asarray(problem.apply([fit.factors.stacked()])[0][held])


def _mean_errors(truth: Array, predictions: list[Array]) -> Array:
    errors = np.abs(truth - np.array(predictions))
    least = errors.min(axis=0)
    return np.asarray(errors[:, least <= np.quantile(least, _KEPT)].mean(axis=1))


def _joined(findings: Findings, problem: Separable, found: Local, errors: Array, reason: str | None) -> Findings:
    worst = np.flatnonzero(found.spike_scores)
    worst = worst[np.argsort(-found.spike_scores[worst])]
    observed, fitted, scores = (each[worst] for each in (problem.values, found.fitted, found.spike_scores))
    holdout = Holdout(root_mean_square(errors), float(np.sum(errors / len(errors))), median(errors), len(errors))
    return replace(
        findings,
        part=found.solution,
        outliers=Outliers(problem.used[worst], worst[:0], observed, fitted, scores, found.threshold, found.noise_scale),
        noise_scale=found.noise_scale,
        holdout=None if reason else holdout,
        holdout_reason=reason,
        warnings=[notice for notice in findings.warnings if notice.code not in _MENDED_BY_LOCAL],
        choices=findings.choices | {"local": {"used": True} | found.choices},
    )

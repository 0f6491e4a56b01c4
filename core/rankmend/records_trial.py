"""Whether a table gets a records part, in place of the low-rank part alone or of a log's local part."""

from dataclasses import replace

import numpy as np

from rankmend.assessment import warnings
from rankmend.assessment.draws import unlike_draws
from rankmend.assessment.holdout import HeldOut, hold_some
from rankmend.common.arrays import Array, thin_positions
from rankmend.data.problems import Completion
from rankmend.findings import Findings
from rankmend.low_rank_fit import run_method
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.measured_lines import MeasuredLines
from rankmend.modalities.records.signs import may_gain
from rankmend.planning import LogPlan, suits_records
from rankmend.records_fit import RecordsFindings, RecordsFit
from rankmend.spec import Spec

NO_BETTER = "On held-out values it was no better than the low-rank part alone."
# The first look is at so many rows.
_ROWS = 1000
_CROWDED = 0.6
# The columns' errors must be under this share of their medians' for the table to show a structure.
_STRUCTURE = 0.98


def instead_of_low_rank(findings: Findings, measured: MeasuredLines, spec: Spec, plan: FitPlan, fit: Fit) -> Findings:
    """`findings` are those of the low-rank `fit`, and stay as they are unless a records part does better."""
    if not (records := _learn(findings, measured, spec, plan)):
        return findings
    if fit.blind is None:
        options = plan.options.model_copy(update={"second_order": False})
        held, monitor = hold_some(measured.problem, spec.seed), plan.monitor.aside(0.5)
        plan = replace(plan, held=held, monitor=monitor, start=None, place=FitPlan.place, options=options)
        fit = run_method(measured, spec, plan) if len(held) else fit
    if fit.blind and records.beats(
        HeldOut.of(measured.problem, plan.held, fit.blind), _favoured(findings, measured), len(findings.outliers)
    ):
        return _adopted(findings, measured, records.conclude())
    refusal = {"local": {"kind": "records", "used": False, "reason": NO_BETTER}}
    return replace(findings, choices=refusal | findings.choices)


def instead_of_log(
    findings: Findings, errors: Array | None, measured: MeasuredLines, plan: FitPlan, log: LogPlan
) -> Findings:
    """`findings` are a log's, with these `errors` for its columns. Sorted records may only look like one."""
    if errors is None or not log.doubtful or not (records := _learn(findings, measured, findings.spec, plan)):
        return findings
    found = records.conclude()
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = np.clip(np.log(errors[measured.whole.known[1], 0] / found.column_errors[:, 0]), -1, 1)
    gaps = len(records.table) - records.problem.counts[1] + 1e-6
    return _adopted(findings, measured, found) if np.nansum(gains * gaps) > 0 else findings


def _favoured(findings: Findings, measured: MeasuredLines) -> bool:
    """Whether a records part should win a tie.

    A low-rank fit has no notion of a word. And with nearly as many components as a row has values, it follows them
    whatever they are, so its outliers, intervals and draws mean little. Its draws may also show that themselves.
    """
    most = _CROWDED * measured.problem.count / measured.problem.shape[0]
    crowded = findings.factors.rank > most and findings.low_rank.strong_components() > most
    return bool(measured.indicators or crowded or unlike_draws(measured.whole, findings.low_rank))


def _learn(findings: Findings, measured: MeasuredLines, spec: Spec, plan: FitPlan) -> RecordsFit | None:
    def attend() -> bool:
        return plan.monitor.attend(lambda: findings.factors)

    problem = measured.problem
    if not isinstance(problem, Completion) or not suits_records(
        measured.whole, problem, spec, plan.monitor.max_iterations
    ):
        return None
    if not (_favoured(findings, measured) or may_gain(*_sample(findings, measured, problem))) or not attend():
        return None
    return RecordsFit(measured, spec, plan.loss is None or plan.loss.robust, attend)


def _sample(findings: Findings, measured: MeasuredLines, problem: Completion) -> tuple[Array, Array, Array]:
    """Some rows as a dense table in the columns' own units, their low-rank fit, and its outliers."""
    chosen = np.zeros(problem.shape[0], bool)
    chosen[thin_positions(len(chosen), _ROWS)] = True
    positions = np.flatnonzero(np.repeat(chosen, problem.counts[0]))
    rows, cols = problem.cells(positions)
    cells = tuple(np.flatnonzero(known)[lines] for known, lines in zip(measured.whole.known, (rows, cols), strict=True))
    tables = np.full((3, chosen.sum(), problem.shape[1]), np.nan)
    numbers = problem.values[positions], findings.low_rank.at(*cells), findings.outliers.holds(*cells)
    tables[:, (np.cumsum(chosen) - 1)[rows], cols] = numbers
    sizes = np.sort(np.abs(tables[0]), axis=0)
    units = np.nan_to_num(sizes[3 * (~np.isnan(sizes)).sum(axis=0) // 4, np.arange(sizes.shape[1])])
    with np.errstate(over="ignore"):
        table, fitted = np.clip(tables[:2] / np.where(units > 0, units, 1), -1e15, 1e15)
    return table, fitted, tables[2] == 1


def _adopted(findings: Findings, measured: MeasuredLines, found: RecordsFindings) -> Findings:
    holdout, (ours, simple) = found.holdout if findings.spec.holdout else None, found.column_errors.T
    told = simple > 0
    structured = told.any() and np.mean(ours[told] / simple[told]) < _STRUCTURE
    mended = ("underdetermined", "long_gaps", *[warnings.NO_STRUCTURE.code] * bool(structured))
    # An order that was found is still reported.
    order = {key: value for key, value in findings.choices.get("local", {}).items() if key == "time"}
    return replace(
        findings,
        local=None,
        part=found.part,
        outliers=measured.widen_outliers(found.outliers),
        noise_scale=found.outliers.scale,
        holdout=holdout,
        holdout_reason=None if holdout else findings.holdout_reason or "Too few values can be held out.",
        column_errors=measured.widen_columns(found.column_errors) if holdout else None,
        warnings=[each for each in findings.warnings if each.code not in mended],
        choices=findings.choices | {"local": {"kind": "records", **order, "used": True, **found.choices}},
    )

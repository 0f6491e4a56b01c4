"""Keep faults from bending the fit: correct the stretches that can be corrected, and turn the others into gaps."""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import ONE_DEVIATION, Array, groups_of
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.stored import StoredCompletion
from rankmend.errors import InputError
from rankmend.faults.events import KINDS, NO_FAULTS, Faults
from rankmend.faults.notices import notices_of
from rankmend.faults.outliers import Outliers
from rankmend.faults.peaks import Peaks
from rankmend.faults.ranges import USUAL_MARKERS
from rankmend.findings import Findings
from rankmend.transforms import declared
from rankmend.transforms.detection import detect, is_searched
from rankmend.transforms.request import FitRequest, Transformed
from rankmend.transforms.series_table import SeriesTable

# A run of more outliers than this is no spike, but noise.
_FEW = 5
# So many good values are enough to fit a series.
_ENOUGH = 32


def without_faults(problem: Problem, request: FitRequest) -> Transformed | None:
    """A named method fits the values as they are."""
    spec, table = request.spec, None
    is_table = isinstance(problem, Completion) and not isinstance(problem, StoredCompletion) and not request.planes
    if is_table and not request.cube and request.follows_time and (request.may_rearrange or spec.columns):
        assert isinstance(problem, Completion)
        table = SeriesTable.of(problem)
    if declared.is_calibrated(spec) and not table:
        raise InputError(
            "spec.columns: `calibrated` needs a time series, and the method `auto` with `ordered` left on."
        )
    if not is_table or spec.method != "auto":
        return None
    assert isinstance(problem, Completion)
    faults, positions = NO_FAULTS, declared.out_of_bounds(problem, spec)
    if table and (is_searched(request) or spec.columns) and (found := detect(table, positions, request)):
        faults, positions = table.gather(found)
    elif len(positions):
        faults = Faults.of_cells("range", *problem.cells(positions), *[problem.values[positions]] * 2)
    elif not table:
        return None

    def restore(findings: Findings) -> Findings:
        own = _named_spikes(table, faults, findings.outliers) if table else faults
        if not len(own):
            return findings
        own = _with_fallbacks(own, findings)
        outliers = own.as_outliers(findings.outliers, findings.estimate)
        warnings = findings.warnings + notices_of(own, (problem.row_labels, problem.col_labels))
        return replace(findings, outliers=outliers, sensor_faults=own, warnings=warnings)

    return Transformed(_repaired(problem, faults, positions), request, restore)


def _repaired(problem: Completion, faults: Faults, positions: Array) -> Completion:
    failing, is_lost = faults.fails[faults.owners], np.isnan(faults.repairs)
    if (corrected := failing & ~is_lost).any():
        values = problem.values.copy()
        values[positions[corrected]] = faults.repairs[corrected]
        problem = problem.with_values(values)
    # A series that is nearly all out of bounds would leave too little to fit. Its fills are clipped instead.
    lines = (faults.rows, faults.cols)[1 - faults.axis]
    counts = problem.counts[1 - faults.axis]
    left = counts - np.bincount(lines, failing & is_lost, len(counts))
    lost = failing & is_lost & (left >= np.minimum(counts / 2, _ENOUGH))[lines]
    if not lost.any():
        return problem
    kept = np.ones(problem.count, bool)
    kept[positions[lost]] = False
    withheld = faults.rows[lost], faults.cols[lost]
    return replace(problem.select(kept), traits=replace(problem.traits, withheld=withheld))


def _with_fallbacks(faults: Faults, findings: Findings) -> Faults:
    """A line whose only values were faults is left unfilled by the fit, but its faults must still be replaced."""
    filled = findings.estimate.filled
    if not (bare := np.isnan(faults.repairs) & ~(filled[0][faults.rows] & filled[1][faults.cols])).any():
        return faults
    cells, repairs, errors = (faults.rows[bare], faults.cols[bare]), faults.repairs.copy(), faults.errors.copy()
    repairs[bare] = findings.estimate.at(*cells)
    errors[bare] = np.ptp(findings.estimate.interval(*cells, ONE_DEVIATION), axis=0) / 2
    return replace(faults, repairs=repairs, errors=errors)


def _named_spikes(table: SeriesTable, faults: Faults, outliers: Outliers) -> Faults:
    """With the fit's own outliers, gathered into runs that each have a verdict. All are put in the order of time."""
    problem = table.problem
    if len(outliers):
        # An outlier within a shifted stretch is a fault of its own, since a correction would leave it there.
        taken = faults.find(outliers.rows, outliers.cols)
        is_known = np.append(np.isnan(faults.repairs), False)[taken]
        faults = faults.at(np.setdiff1d(np.arange(len(faults.owners)), taken[~is_known]))
        outliers = outliers.where(~is_known)
    if len(outliers):
        values, (series, steps) = table.spread(problem.values, np.nan), table.locate(outliers.rows, outliers.cols)
        measured, failing = values[series, steps], faults.fails[faults.owners]
        values[table.locate(faults.rows[failing], faults.cols[failing])] = faults.repairs[failing]
        order = np.lexsort((steps, series))
        departures, parts = (outliers.observed - outliers.fitted)[order], []
        for line, cells in groups_of(series[order]):
            flagged = np.zeros(table.shape[1], bool)
            flagged[steps[order[cells]]] = True
            seen = ~np.isnan(values[line])
            parts.append(Peaks.of(np.flatnonzero(seen), values[line, seen], flagged[seen], departures[cells]))
        lengths, sizes, is_event = (
            np.concatenate([getattr(each, name) for each in parts]) for name in ("lengths", "sizes", "is_event")
        )
        owners, measured = np.repeat(np.arange(len(lengths)), lengths), measured[order]
        firsts = np.cumsum(lengths) - lengths
        is_marker = np.logical_and.reduceat(np.isin(measured, USUAL_MARKERS[np.abs(USUAL_MARKERS) > 99]), firsts)
        kinds = np.where(is_marker, KINDS.index("range"), np.where(lengths > _FEW, KINDS.index("noise"), 0))
        fails, unknown = is_marker | ~is_event, np.where((is_marker | ~is_event)[owners], np.nan, 1)
        spikes = Faults(
            table.axis, kinds.astype(np.uint8), np.where(is_marker, measured[firsts], sizes), fails, owners,
            outliers.rows[order], outliers.cols[order], measured,
            unknown * outliers.fitted[order], unknown * np.abs(departures) / outliers.scores[order],
        )  # fmt: skip
        faults = faults.joined(spikes)
    return replace(faults, axis=table.axis).in_order()

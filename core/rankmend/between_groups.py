"""Carry the doubt between weakly linked groups of lines into the findings' errors and warnings."""

from dataclasses import replace

import numpy as np
import scipy.special

from rankmend.assessment.harder_gaps import DENSE, MEAN_DEVIATION
from rankmend.common.arrays import Array, median, root_mean_square
from rankmend.common.notices import Notice
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.estimates.local import LocalPart
from rankmend.estimates.uncertainty import Between
from rankmend.findings import Findings
from rankmend.lowrank.groups.finding import draw_between
from rankmend.modalities.images.estimate import Picture

# The warning comes from this ratio of the spreads between groups to what they would otherwise be.
_WORSE = 2.0
# Nor does it come for errors below this share of the cells' sizes.
_HARMLESS = 1e-4
# A local part falls back on each series' level where it knows nothing, and so errs by about a cell's size at most.
_MOST_LOCAL_DOUBT = 1.0
_ONE_DEVIATION = float(scipy.special.erf(np.sqrt(0.5)))


def allow_for(findings: Findings, problem: Completion) -> Findings:
    if not (between := findings.uncertainty.between):
        return findings
    plain = _with(findings, None)
    # A picture's gaps are filled from their surroundings, and its holdout copies them.
    if isinstance(plain.estimate, Picture):
        return plain
    if has_local := bool(findings.local or findings.part):
        between = replace(between, doubts=np.minimum(between.doubts, _MOST_LOCAL_DOUBT))
    whole = _for_every_line(between, findings.low_rank.known)
    rows, cols = draw_between((whole.row_groups, whole.col_groups))
    if not len(rows) or problem.extremes[0] == problem.extremes[1]:
        return plain
    lower, upper = plain.estimate.interval(rows, cols, _ONE_DEVIATION)
    # A local part's spreads already grow far from the values, so the two do not add.
    actual = (np.maximum if has_local else np.hypot)(usual := upper / 2 - lower / 2, whole.at(rows, cols))
    findings = _raise_errors(_with(findings, between), problem, whole, cols, usual, actual)
    if findings.local:
        findings = replace(findings, local=_widened(findings.local, whole, findings.low_rank.known))
    sizes = whole.row_sizes[rows] * whole.col_sizes[cols]
    weak = actual.mean() > max(_WORSE * usual.mean(), _HARMLESS * sizes.mean())
    if not weak or any(each.code == "disconnected" for each in findings.warnings):
        return findings
    message = (
        f"The values fall into {len(between.doubts)} groups of rows and columns, and those that link the groups do not "
        f"settle how they relate. Cells between groups may be off by about {MEAN_DEVIATION * actual.mean():.2g}. "
        "Fit each group alone, or add values that link them."
    )
    return replace(findings, warnings=[*findings.warnings, Notice("weakly_linked", message)])


def _with(findings: Findings, between: Between | None) -> Findings:
    return replace(findings, uncertainty=replace(findings.uncertainty, between=between))


def _for_every_line(between: Between, known: tuple[Array, Array]) -> Between:
    """An estimate may hold only the lines that have values."""
    rows, cols = (
        np.where(lines, np.arange(len(lines)) if len(held) == len(lines) else np.cumsum(lines) - 1, len(held))
        for lines, held in zip(known, (between.row_groups, between.col_groups), strict=True)
    )
    return between.with_blank().select(rows, cols)


def _raise_errors(
    findings: Findings, problem: Completion, between: Between, cols: Array, usual: Array, actual: Array
) -> Findings:
    """Not where the groups themselves are sparse: as with ratings, the figures are for cells like those given."""
    count, (m, n) = len(between.doubts), (float(lines.sum()) for lines in problem.known)
    heights, widths = (
        np.bincount(each[each >= 0], minlength=count) for each in (between.row_groups, between.col_groups)
    )
    crossing = (heights.sum() - heights) @ widths.astype(float)
    if not (holdout := findings.holdout) or problem.count < DENSE * (m * n - crossing):
        return findings
    share, added = min(crossing / max(m * n - problem.count, 1), 1), MEAN_DEVIATION * (actual - usual)
    generator = np.random.default_rng(0)
    draws = np.abs(generator.standard_normal(len(cols)))
    gaps = np.where(generator.random(len(cols)) < share, actual, usual)
    more = root_mean_square(np.sqrt(share * (actual - usual)) * np.sqrt(actual + usual))
    holdout = replace(
        holdout,
        rmse=float(np.hypot(holdout.rmse, more)),
        mae=holdout.mae + share * float(added.mean()),
        median_error=holdout.median_error + median(gaps * draws) - median(usual * draws),
    )
    if (errors := findings.column_errors) is not None:
        gap_counts, grouped = m - problem.counts[COLS], between.col_groups >= 0
        shares = np.minimum(heights.sum() - heights[between.col_groups], gap_counts) / np.maximum(gap_counts, 1)
        theirs = shares * grouped * between.col_sizes * np.mean(added / between.col_sizes[cols])
        errors = np.column_stack([errors[:, 0] + theirs, errors[:, 1]])
    return replace(findings, holdout=holdout, column_errors=errors)


def _widened(local: LocalPart, between: Between, known: tuple[Array, Array]) -> LocalPart:
    """A log's spreads come from copies of its gaps, and no copy lies between groups."""
    doubts = between.at(*np.ix_(*(np.arange(len(lines)) for lines in known)))
    doubts = (doubts.T if local.axis == ROWS else doubts)[known[1 - local.axis]] / local.units * local.missing
    return replace(local, spreads=np.maximum(local.spreads, np.minimum(doubts, 1e30)).astype(local.spreads.dtype))

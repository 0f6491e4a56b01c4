"""Carry the doubt between weakly linked groups of lines into the findings' errors and warnings."""

from dataclasses import replace

import numpy as np

from rankmend.arrays import Array, median, root_mean_square
from rankmend.assessment.harder_gaps import DENSE, MEAN_DEVIATION
from rankmend.findings import Findings
from rankmend.model.local import LocalPart
from rankmend.model.picture import Picture
from rankmend.model.uncertainty import Between
from rankmend.notices import Notice
from rankmend.problems import Completion
from rankmend.problems.blocks import ROWS
from rankmend.problems.groups import draw_between

# The warning comes from this ratio of the spreads between groups to what they would otherwise be.
_WORSE = 2.0
# Nor does it come for errors below this share of the values' own spread.
_HARMLESS = 1e-4


def allow_for(findings: Findings, problem: Completion) -> Findings:
    # A picture's gaps are filled from their surroundings, and its holdout copies them.
    if not (between := findings.uncertainty.between) or isinstance(findings.estimate, Picture):
        return findings
    estimate, labels = findings.low_rank, _labels(findings, between)
    rows, cols = draw_between(labels, np.random.default_rng(0))
    actual = estimate.spreads(rows, cols)
    usual = replace(estimate, uncertainty=replace(findings.uncertainty, between=None)).spreads(rows, cols)
    if findings.local:
        findings = replace(findings, local=_widened(findings.local, findings, labels, between.doubts))
    findings = _raise_errors(findings, problem, labels, cols, usual, actual)
    fills = estimate.at(rows, cols)
    weak = actual.mean() > max(_WORSE * usual.mean(), _HARMLESS * root_mean_square(fills - median(fills)))
    if not weak or any(each.code == "disconnected" for each in findings.warnings):
        return findings
    message = (
        f"The values fall into {len(between.doubts)} groups of rows and columns, and those that link the groups do not "
        f"settle how they relate. Cells between groups may be off by about {MEAN_DEVIATION * actual.mean():.2g}. "
        "Fit each group alone, or add values that link them."
    )
    return replace(findings, warnings=[*findings.warnings, Notice("weakly_linked", message)])


def _labels(findings: Findings, between: Between) -> tuple[Array, Array]:
    """For every line of the matrix, with −1 for an empty one."""
    sides = []
    for known, labels in zip(findings.low_rank.known, (between.row_groups, between.col_groups), strict=True):
        sides.append(np.full(len(known), -1, labels.dtype))
        sides[-1][known] = labels[known] if len(labels) == len(known) else labels
    return sides[0], sides[1]


def _raise_errors(
    findings: Findings, problem: Completion, labels: tuple[Array, Array], cols: Array, usual: Array, actual: Array
) -> Findings:
    """Not where the groups themselves are sparse: as with ratings, the figures are for cells like those given."""
    heights, widths = (np.bincount(each[each >= 0]) for each in labels)
    cells, inside = float(heights.sum()) * widths.sum(), heights @ widths.astype(float)
    if not (holdout := findings.holdout) or problem.count < DENSE * inside:
        return findings
    share, added = min((cells - inside) / max(cells - problem.count, 1), 1), MEAN_DEVIATION * (actual - usual)
    generator = np.random.default_rng(0)
    draws = np.abs(generator.standard_normal(len(cols)))
    gaps = np.where(generator.random(len(cols)) < share, actual, usual)
    holdout = replace(
        holdout,
        rmse=float(np.hypot(holdout.rmse, root_mean_square(actual * np.sqrt(share * (1 - (usual / actual) ** 2))))),
        mae=holdout.mae + share * float(added.mean()),
        median_error=holdout.median_error + median(gaps * draws) - median(usual * draws),
    )
    if (errors := findings.column_errors) is not None:
        shares = np.minimum((heights.sum() - heights[labels[1]]) / np.maximum(heights.sum() - problem.counts[1], 1), 1)
        noise = findings.low_rank.line_noise(1)
        errors = np.column_stack([errors[:, 0] + shares * noise * np.mean(added / noise[cols]), errors[:, 1]])
    return replace(findings, holdout=holdout, column_errors=errors)


def _widened(local: LocalPart, findings: Findings, labels: tuple[Array, Array], doubts: Array) -> LocalPart:
    """A log's spreads come from copies of its gaps, and no copy lies between groups."""
    noise, series = [findings.low_rank.line_noise(side) for side in (0, 1)], findings.low_rank.known[1 - local.axis]
    more = np.pad(doubts, (0, 1))[np.ix_(*labels)] * np.outer(*noise)
    more = (more.T if local.axis == ROWS else more)[series] / local.units * local.missing
    return replace(local, spreads=np.hypot(local.spreads, np.minimum(more, 1e30)).astype(local.spreads.dtype))

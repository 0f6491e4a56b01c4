"""How far the cells between groups of lines may be off, when few values link the groups.

Held-out values lie within the groups, and scales treat lines as independent, so neither shows that a whole group can
turn. Small turns Θ move a cell in a row of group g and a column of group k by (u_i, 1) (Θ_g − Θ_k) (v_j, 1)ᵀ. The links
are a linear regression for the Θ, whose posterior gives those cells a variance. What the links are missed by adds.

All this is in units of a cell's size: how much its row and its column vary within their own groups.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, groups_of, robust_scale, root_mean_square
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.estimates.algebra import principal_axes, triangular_root
from rankmend.estimates.factors import Factors
from rankmend.estimates.uncertainty import Between
from rankmend.lowrank.groups.finding import Groups

# Only the strongest components are turned, so that all groups have at most this many unknowns.
_MOST_UNKNOWNS = 1200
# A link that is missed by this many of the links' scales counts half.
_WIDTH = 3.0
# With fewer links for each unknown, other turns fit them as well, however sharply they fix this one.
_LINKS_AN_UNKNOWN = 1.3
# A component with this share of the largest one's size has half an unknown's say in that count.
_FAINT = 0.1
# This multiple of the information that is expected from errors alone is taken off.
_SPURIOUS = 2.0
# Groups also bend, which no turn shows. In planted bands that multiplied the variance about so, across a chain.
_BENDING = 4.0
# Misses below this share of a cell's size are what the solver's tolerance left.
_EXACT = 1e-9
# A line counts as at least this share of the usual size, since it is divided by it.
_LEAST_SIZE = 1e-9


@dataclass(frozen=True)
class Sizes:
    """A cell varies about its column's level by rows[i] · cols[j]; or about its row's, if `side` is the rows."""

    side: int
    levels: Array
    rows: Array
    cols: Array

    @classmethod
    def of(cls, fit: Factors, groups: Groups, side: int) -> "Sizes":
        """The lines of `side` may each have a unit and an origin of their own."""
        own, other = fit.stacked()[::-1] if side == COLS else fit.stacked()
        levels, sizes, relative = np.zeros(len(own)), np.zeros(len(own)), np.ones(len(other))
        for group in range(len(groups)):
            lines, crossing = groups.labels[side] == group, groups.labels[1 - side] == group
            mean = other[crossing].mean(axis=0)
            levels[lines], centred = own[lines] @ mean, other[crossing] - mean
            sizes[lines] = _root_mean_squares(own[lines], centred)
            if (varying := lines & (sizes > 0)).any():
                found = _root_mean_squares(centred, own[varying] / sizes[varying, None])
                # A line near the group's mean is no surer of its place among the others.
                relative[crossing] = np.sqrt((1 + found**2) / 2)
        sizes = np.maximum(sizes, _LEAST_SIZE * (np.median(sizes) or sizes.max() or 1e-200))
        return cls(side, levels, relative, sizes) if side == COLS else cls(side, levels, sizes, relative)

    def at(self, rows: Array, cols: Array) -> Array:
        return np.asarray(self.rows[rows] * self.cols[cols])

    def standardise(self, fit: Factors, rows: Array, cols: Array) -> Array:
        """The fit at these cells, about their levels and over their sizes."""
        return _over(fit.at(rows, cols) - self.levels[(rows, cols)[self.side]], self.at(rows, cols))


def uncertainty_between(fit: Factors, groups: Groups, side: int, values: Array, noise: Array) -> Between:
    """`values` are those of the links, and `noise` their scales of noise. `side` is as in `Sizes.of`."""
    cells, count, sizes = (groups.rows, groups.cols), len(groups), Sizes.of(fit, groups, side)
    left, right, strengths = _features(fit, sizes, int(np.sqrt(_MOST_UNKNOWNS / count)) - 1)
    noise = np.maximum(_over(noise / groups.root_weights, sizes.at(*cells)), _EXACT)
    misses = _over(_over(values - fit.at(*cells), sizes.at(*cells)), noise)
    information, missed = _information(groups, left, right, misses, noise, strengths)
    # With no links at all, two turns add twice a cell's variance.
    precisions, vectors = np.linalg.eigh(information)
    root = vectors / np.sqrt(np.where(precisions > 1e-12 * abs(precisions[-1]), precisions, 0) + strengths.sum() ** 2)
    roots = root.reshape(count, len(strengths), len(strengths), -1)
    # The roots of each group's mean squares, which average a cell's variance over a block.
    moments = [
        [triangular_root(part[lines] / np.sqrt(len(lines))) for _, lines in groups_of(labels)]
        for part, labels in zip((left, right), groups.labels, strict=True)
    ]
    variances, linked = np.zeros((count, count)), np.eye(count, dtype=bool)
    linked[groups.labels[ROWS][groups.rows], groups.labels[COLS][groups.cols]] = True
    for one, other in itertools.permutations(range(count), 2):
        moves = moments[COLS][other] @ np.tensordot(moments[ROWS][one], roots[one] - roots[other], 1)
        turning = np.vdot(moves, moves) * (1 if linked[one, other] or linked[other, one] else _BENDING)
        variances[one, other] = turning + max(missed[one], missed[other])
    # The truth varies by 1 about the levels, so a fit that knows nothing of it is off by this much.
    most = np.expand_dims(1 + _reaches(fit, groups, sizes) ** 2, 1 - sizes.side)
    standard_errors = np.sqrt(np.minimum(variances * np.maximum(most / 2, 1), most))
    return Between(*groups.unbridged, sizes.rows, sizes.cols, standard_errors)


def _reaches(fit: Factors, groups: Groups, sizes: Sizes) -> Array:
    """How far the fills between groups lie from their levels, in sizes, for each group of the lines with levels."""
    cells, reaches = groups.cells_between(), np.ones(len(groups))
    scales = sizes.at(*cells)
    fills = sizes.standardise(fit, *cells) * scales
    for group, theirs in groups_of(groups.labels[sizes.side][cells[sizes.side]]):
        reaches[group] = min(root_mean_square(fills[theirs]) / root_mean_square(scales[theirs]), 1e12)
    return reaches


def _over(values: Array, scales: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(np.clip(values / np.maximum(scales, 1e-300), -1e12, 1e12))


def _root_mean_squares(own: Array, other: Array) -> Array:
    """Of each row of own @ other.T, whose squares may overflow."""
    roots = own @ triangular_root(other / np.sqrt(len(other))).T
    return np.asarray(np.hypot.reduce(np.abs(roots), axis=1))


def _features(fit: Factors, sizes: Sizes, most_rank: int) -> tuple[Array, Array, Array]:
    """(u, 1) and (v, 1) over the lines' sizes, shape (lines, count), and the mean square of each column."""
    left, right = (
        _over(each / (np.abs(each).max(initial=0) or 1), lines[:, None] / lines.max())
        for each, lines in ((fit.left, sizes.rows), (fit.right, sizes.cols))
    )
    left, values, right = principal_axes(left - left.mean(axis=0), right - right.mean(axis=0))
    strengths = values[:most_rank] / (values.max(initial=0) or 1)
    strengths = np.append(strengths, strengths.mean() if strengths.any() else 1)
    left, right = (
        np.column_stack([each[:, :most_rank] * np.sqrt(len(each)), np.ones(len(each))]) * np.sqrt(strengths)
        for each in (left, right)
    )
    return left, right, strengths


def _information(
    groups: Groups, left: Array, right: Array, misses: Array, noise: Array, strengths: Array
) -> tuple[Array, Array]:
    """What the links say of all the Θ, as a precision; and each group's variance of misses beyond the noise."""
    count, size = len(groups), left.shape[1] ** 2
    ends = groups.labels[ROWS][groups.rows], groups.labels[COLS][groups.cols]
    theirs = [(ends[ROWS] == group) | (ends[COLS] == group) for group in range(count)]
    scales, usual = np.array(
        [(max(robust_scale(misses[each]), 1), np.median(noise[each])) if each.any() else (1, 0) for each in theirs]
    ).T
    link_scales = np.maximum(scales[ends[ROWS]], scales[ends[COLS]])
    weights = 1 / (1 + (misses / (_WIDTH * link_scales)) ** 2)
    # Each link serves two groups, and one group's turn is no unknown.
    needed = _LINKS_AN_UNKNOWN * np.sum(strengths / (strengths + _FAINT)) ** 2 * 2 * (count - 1) / count
    spare = np.array([max(1 - needed / max(weights[each].sum(), 1), 0) for each in theirs])
    roots = np.sqrt(weights * np.minimum(spare[ends[ROWS]], spare[ends[COLS]])) / (link_scales * noise)
    # The factors' own errors look like information too, even in directions in which the linking lines do not differ.
    ratios = np.divide.outer(*[np.maximum(strengths, _FAINT)] * 2) * np.sum(strengths[:-1] ** 2) * _SPURIOUS
    shares = [
        (roots * noise) ** 2 / each[lines]
        for each, lines in zip(groups.counts, (groups.rows, groups.cols), strict=True)
    ]
    information = np.zeros((count, size, count, size))
    for pair, links in groups_of(ends[ROWS] * count + ends[COLS]):
        design = (left[groups.rows[links]] * roots[links, None])[:, :, None] * right[groups.cols[links]][:, None]
        gram = design.reshape(-1, size).T @ design.reshape(-1, size)
        gram -= np.diag((ratios.T * shares[ROWS][links].sum() + ratios * shares[COLS][links].sum()).ravel())
        for one, other in itertools.product(divmod(pair, count), repeat=2):
            information[one, :, other] += gram if one == other else -gram
    return information.reshape(count * size, -1), (scales**2 - 1) * usual**2
